"""Judges that keep to the model, and checks that trust neither algorithm nor certificate."""

import asyncio
import random
from dataclasses import dataclass

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from benchmarks._contenders import ADVERSARIES
from crowdsort.algorithms import Comparator
from crowdsort.algorithms.methods import solve


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=[HealthCheck.too_slow],
    )


class Recorder(Comparator):
    """Keeps every answer, and fails on a wasted question."""

    def __init__(self, judge):
        super().__init__()
        self.judge = judge
        self.answers = {}
        self.batches = []

    async def answer(self, pairs):
        self.batches.append(len(pairs))
        for a, b in pairs:
            assert a != b and (a, b) not in self.answers and (b, a) not in self.answers
            self.answers[a, b] = float(self.judge(a, b))
        return [self.answers[pair] for pair in pairs]

    @property
    def comparisons(self):
        return len(self.answers)

    @property
    def wins(self):
        forward = [(a, b) for (a, b), p in self.answers.items() if p >= 0.5]
        return forward + [(b, a) for (a, b), p in self.answers.items() if p <= 0.5]

    def reach(self, n, k):
        """For each player, a bitset of those that it reaches within k wins."""
        wins, reach = self.wins, [1 << player for player in range(n)]
        for _ in range(min(k, n)):
            wider = reach[:]
            for winner, loser in wins:
                wider[winner] |= reach[loser]
            if wider == reach:
                break
            reach = wider
        return reach


@dataclass(frozen=True)
class Case:
    """A judge by name. The adaptive ones have no values until they have answered."""

    name: str
    seed: int = 0
    span: float = 10  # of the values, in δ

    def values(self, n):
        dice = random.Random(self.seed)
        values = [dice.uniform(0, self.span) for _ in range(n)]
        return (
            None if self.name in ADVERSARIES else sorted(values) if self.seed % 5 == 4 else values
        )

    def judge(self, n):
        if self.name in ADVERSARIES:
            return ADVERSARIES[self.name]()
        values, dice = self.values(n), random.Random(self.seed)
        close = {
            "exact": lambda gap: gap > 0,
            "inverted": lambda gap: gap < 0,
            "random": lambda gap: dice.random(),
            "tying": lambda gap: 0.5,
        }[self.name]
        return lambda a, b: gap > 0 if abs(gap := values[a] - values[b]) > 1 else close(gap)


NAMES = ["inverted", "random", "tying", "exact", *ADVERSARIES]
cases = st.builds(
    Case, st.sampled_from(NAMES), st.integers(0, 10**6), st.sampled_from([0.9, 2.5, 4, 8, 30])
)


def rotating(n):
    """A judge for each n, so that a sweep over sizes meets them all."""
    return Case(NAMES[n % len(NAMES)], n, (2.5, 5, 12)[n % 3])


def run(algorithm, n, case, *arguments, **keywords):
    compare = Recorder(case.judge(n))
    return asyncio.run(algorithm(list(range(n)), compare, *arguments, **keywords)), compare


def run_goal(goal, n, case):
    return run(lambda _, compare: solve(goal, n, compare), n, case)


def assert_above(claims, n, k, compare, case=None):
    """Each (player, those below) holds within k: by chains of wins, and by the true values."""
    reach, values = compare.reach(n, k), case and case.values(n)
    for player, below in claims:
        assert all(reach[player] >> other & 1 for other in below), f"{player} is not proved"
        if values and below:
            assert max(values[other] for other in below) <= values[player] + k


def assert_meets(goal, order, n, compare, case=None):
    assert sorted(order) == list(range(n))
    if goal.kind == "select":
        claims = [(player, order[goal.position :]) for player in order[: goal.position + 1]]
    else:
        head = {"sort": n, "top": goal.count, "max": 1}[goal.kind]
        claims = [(player, order[i:]) for i, player in enumerate(order[:head])]
    assert_above(claims, n, goal.k, compare, case)
