"""Every goal under every method: the guarantee, the stated bounds, and the order of answers."""

import asyncio
import random
from itertools import combinations, product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crowdsort.algorithms.costs.worst import worst
from crowdsort.algorithms.methods import Goal, check, guarantee, solve
from crowdsort.algorithms.rehearsal import Rehearsal
from tests.algorithms.harness import Case, Recorder, assert_meets, cases, run_goal, seeded


@st.composite
def jobs(draw, methods, sizes):
    n, method = draw(sizes), draw(st.sampled_from(methods))
    kind = "max" if method == "sampled" else draw(st.sampled_from(["sort", "top", "max", "select"]))
    n = max(n, kind in ("max", "select"))
    capped = method == "adaptive" and kind in ("sort", "top")
    return n, Goal(
        kind,
        k=draw(st.sampled_from([2, 2, 3, 4, 50])),
        method=method,
        max_rounds=draw(st.none() | st.integers(1, 6) | st.integers(7, 30)) if capped else None,
        count=draw(st.integers(0, 12) | st.integers(0, n + 2)) if kind == "top" else None,
        position=draw(st.integers(0, n - 1)) if kind == "select" else None,
    )


def check_job(n, goal, case):
    order, compare = run_goal(goal, n, case)
    if guarantee(goal):
        assert_meets(goal, order, n, compare, case)
    most = worst(goal, n)
    assert compare.comparisons <= most.comparisons
    assert compare.rounds <= most.rounds <= (goal.max_rounds or most.rounds)


@seeded(450)
@given(jobs(["adaptive"], st.integers(0, 30) | st.integers(0, 130)), cases)
def test_the_adaptive_method(job, case):
    check_job(*job, case)


@seeded(100)
@given(jobs(["deterministic", "round_robin", "sampled"], st.integers(0, 110)), cases)
def test_the_other_methods(job, case):
    check_job(*job, case)


def small_goals(n):
    yield from (Goal("sort", max_rounds=rounds) for rounds in (None, 2, 3))
    yield Goal("sort", 3)
    yield Goal("top", count=2, max_rounds=2)
    for method in ("adaptive", "deterministic"):
        yield from (Goal("top", 2, method, count=count) for count in (2, 3))
        yield from [Goal("max", 2, method)] if n else []
        yield from (Goal("select", 2, method, position=position) for position in range(1, n))
    yield Goal("sort", 2, "round_robin")
    yield Goal("sort", 2, "deterministic")


@pytest.mark.parametrize("n", range(6))
def test_every_tournament(n):
    pairs = list(combinations(range(n), 2))
    for outcomes in product((False, True), repeat=len(pairs)):
        wins = {pair if won else pair[::-1] for pair, won in zip(pairs, outcomes, strict=True)}
        for goal in small_goals(n):
            record = Recorder(None)

            def judge(a, b, wins=wins, answers=record.answers):
                return answers.setdefault((a, b), (a, b) in wins)

            compare = Rehearsal(judge)
            assert_meets(goal, compare.run(solve(goal, n, compare)), n, record)


class Unpunctual(Recorder):
    def __init__(self, judge, seed):
        super().__init__(judge)
        self.dice = random.Random(seed)

    async def answer(self, pairs):
        for _ in range(self.dice.randrange(20)):
            await asyncio.sleep(0)
        return await super().answer(pairs)


@pytest.mark.parametrize(
    "goal",
    [
        Goal("sort"),
        Goal("sort", max_rounds=4),
        Goal("top", count=150),
        Goal("sort", 3, "deterministic"),
        Goal("max", 3, "deterministic"),
        Goal("max", method="sampled"),
    ],
)
async def test_the_order_in_which_answers_arrive_changes_nothing(goal):
    runs = []
    for seed in range(2):
        compare = Unpunctual(Case("tying").judge(250), seed)
        runs.append((await solve(goal, 250, compare), compare.answers, compare.rounds))
    assert runs[0] == runs[1]
    assert list(runs[0][1]) != list(runs[1][1])


@pytest.mark.parametrize("goal", [Goal("sort"), Goal("sort", method="deterministic")])
def test_a_rehearsal_counts_as_a_real_run_does(goal):
    order, real = run_goal(goal, 300, Case("exact"))
    compare = Rehearsal(Case("exact").judge(300))
    assert compare.run(solve(goal, 300, compare)) == order
    assert (compare.comparisons, compare.rounds) == (real.comparisons, real.rounds)


@pytest.mark.parametrize(
    ("goal", "n", "error", "reason"),
    [
        (Goal("sort", 1), 5, ValueError, "at least 2.*c beats a"),
        (Goal("sort", 2.0), 5, TypeError, "k must be a whole number"),
        (Goal("sort", True), 5, TypeError, "k must be a whole number"),
        (Goal("sort", method="quick"), 5, ValueError, "one of adaptive"),
        (Goal("sort", method="sampled"), 5, ValueError, "k_max"),
        (Goal("sort", max_rounds=0), 5, ValueError, "at least 1"),
        (Goal("sort", method="deterministic", max_rounds=3), 5, ValueError, "'adaptive'"),
        (Goal("top", count=-1), 5, ValueError, "negative"),
        (Goal("top"), 5, TypeError, "count"),
        (Goal("max"), 0, ValueError, "no items"),
        (Goal("select", position=-1), 5, ValueError, "from 0"),
        (Goal("select", position=5), 5, ValueError, "to 4"),
    ],
)
def test_impossible_goals_are_refused(goal, n, error, reason):
    with pytest.raises(error, match=reason):
        check(goal, n)
