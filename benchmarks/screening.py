"""How many careless labellers the server still serves after 60 answers, and how many careful ones
it stops.

Simulated teams take turns at the server's own desk and database, without HTTP. A careful person is
right nine times in ten. Everybody takes about 6 seconds over a pair, so speed gives nobody away,
except in the row that says so. Pairs come from queries of 12 items, so items often stay in place.
"""

import argparse
import asyncio
import itertools
import random
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from crowdsort_connectors.web.server import gold, wire
from crowdsort_connectors.web.server.database import Database
from crowdsort_connectors.web.server.desk import Desk
from crowdsort_connectors.web.server.leases import Leases
from crowdsort_connectors.web.server.questions import Questions
from crowdsort_connectors.web.server.settings import Settings

ANSWERS, TARGET = 60, 0.02
KINDS = "random", "one-sided", "careful"


@dataclass(frozen=True)
class Job:
    gold: int
    votes: int
    #: How many of each of the kinds are in a team.
    team: tuple[int, int, int] = (2, 1, 5)
    #: The careless first give so many careful answers.
    good_start: int = 0
    careless_seconds: float = 6
    careful_answers: int = ANSWERS
    #: How often careful people are right on real questions, and the left item is the better.
    right: float = 0.9
    left_better: float = 0.5
    #: Careful people each misjudge one item of every query, which makes most of their errors.
    by_item: bool = False
    has_target: bool = True


JOBS = {
    "40 gold pairs, 1 vote": Job(40, 1),
    "8 gold pairs, 1 vote": Job(8, 1),
    "40 gold pairs, 3 votes": Job(40, 3),
    "no gold, 3 votes": Job(0, 3),
    "no gold, 3 votes, a team of 3": Job(0, 3, team=(1, 0, 2)),
    "no gold, 2 votes": Job(0, 2),
    "no gold, 2 votes, 1 random in 6": Job(0, 2, team=(1, 0, 5)),
    "no gold, 1 vote, careless in 0.4 s": Job(0, 1, careless_seconds=0.4),
    "no gold, 1 vote": Job(0, 1),
    "gold, 1 vote, careless after 40": Job(40, 1, good_start=40, has_target=False),
    "no gold, 3 votes, careless after 40": Job(0, 3, good_start=40, has_target=False),
    "no gold, 3 votes, errors by item": Job(0, 3, right=0.955, by_item=True),
    "gold, 3 votes, 600 answers each": Job(40, 3, team=(0, 0, 5), careful_answers=600),
    "no gold, 3 votes, close pairs": Job(
        0, 3, team=(0, 0, 5), careful_answers=200, right=0.65, has_target=False
    ),
    "no gold, 3 votes, careful are 80%": Job(0, 3, team=(0, 0, 5), right=0.8, has_target=False),
    "no gold, 1 vote, better on the left": Job(0, 1, team=(0, 0, 5), left_better=1),
}


def questions(job, gold_set, chance):
    """Endless: a list of questions for each new query."""
    for query in itertools.count():
        pairs = chance.sample(list(itertools.combinations(range(12), 2)), 30)
        shown = [pair[::-1] if chance.random() < job.left_better else pair for pair in pairs]
        yield [
            wire.NewQuestion(
                query=f"q{query}",
                a=f"{query} {a}",
                b=f"{query} {b}",
                pair=f"{query} {a} {b}",
                gold=gold_set,
            )
            for a, b in shown
            for _ in range(job.votes)
        ]


class Person:
    def __init__(self, desk, job, kind, name, chance):
        self.desk, self.job, self.kind, self.chance = desk, job, kind, chance
        self.token = desk.invite(name)["token"]
        self.side, self.taste = chance.choice("ab"), chance.random()
        self.quota = job.good_start + (job.careful_answers if kind == "careful" else ANSWERS)
        self.view = {"tasks": [], "state": "waiting"}
        self.answers = self.golds = 0

    def choose(self, task):
        a, b = (int(task[side]["text"].split()[-1]) for side in "ab")
        self.golds += (is_gold := a >= 100)
        if self.kind == "careful" or self.answers < self.job.good_start:
            if self.job.by_item and not is_gold:
                opinion = random.Random(f"{self.taste} {task['query']}")
                odd, value = opinion.randrange(12), opinion.uniform(-1, 12)
                a, b = (value if each == odd else each for each in (a, b))
            right = self.chance.random() < (0.9 if is_gold else self.job.right)
            return "a" if (a > b) == right else "b", 6
        choice = self.side if self.kind == "one-sided" else self.chance.choice("ab")
        return choice, self.job.careless_seconds

    def take_turn(self):
        """Answer a pair. False if there was none to be had."""
        self.view = self.desk.next(self.token, None)
        if not self.view["tasks"]:
            return self.view["state"] == "screened"
        task = self.view["tasks"][0]
        choice, seconds = self.choose(task)
        seconds *= self.chance.lognormvariate(0, 0.4)
        self.view = self.desk.answer(
            self.token, wire.Choice(task=task["task"], choice=choice, seconds=seconds)
        )
        self.answers += 1
        if self.answers == self.quota:
            self.desk.release(self.token)
        return True

    @property
    def stopped(self):
        return self.view["state"] == "screened"


def work(db, job, chance):
    """One team, until each has given their answers or been stopped."""
    desk = Desk(Leases(Questions(db, Settings(undo_seconds=0))))
    pairs = [wire.Shown(a=str(900 + i), b=str(100 + i)) for i in range(job.gold)]
    rounds = questions(job, gold.add_set(db, pairs) if pairs else None, chance)
    kinds = [kind for kind, count in zip(KINDS, job.team, strict=True) for _ in range(count)]
    people = [Person(desk, job, kind, f"labeller-{i}", chance) for i, kind in enumerate(kinds)]
    while working := [each for each in people if each.answers < each.quota and not each.stopped]:
        for person in chance.sample(working, len(working)):
            if not person.take_turn():
                desk.questions.submit(next(rounds))
                person.take_turn()
    return people


async def measure(name, job, teams):
    people = []
    # Longer shifts, and jobs that only inform, get fewer teams.
    fewer = job.careful_answers // ANSWERS * (1 if job.has_target else 3)
    for team in range(max(teams // fewer, 1)):
        with tempfile.TemporaryDirectory() as folder:
            db = Database(Path(folder))
            people += await db.run(work, db, job, random.Random(f"{name} {team}"))
            await db.close()
    counts = Counter(person.kind for person in people)
    wrong = Counter(each.kind for each in people if each.stopped == (each.kind == "careful"))
    cells = [
        f"{wrong[kind] / counts[kind]:.1%} of {counts[kind]:,}" if counts[kind] else ""
        for kind in KINDS
    ]
    careful = [person for person in people if person.kind == "careful"]
    share = sum(each.golds for each in careful) / sum(each.answers for each in careful)
    met = not job.has_target or all(wrong[kind] <= TARGET * counts[kind] for kind in KINDS)
    verdict = "" if not job.has_target else "met" if met else "MISSED"
    print(row(name, *cells, f"{share:.0%}", verdict), flush=True)
    return met


def row(name, *cells):
    return f"{name:<38}" + "".join(f"{cell:>18}" for cell in cells)


async def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--teams", type=int, default=150, help="teams for each job")
    parser.add_argument("--only", default="", help="the jobs whose names hold this text")
    options = parser.parse_args()
    print(
        row(
            "",
            "random served",
            "one-sided served",
            "careful stopped",
            "gold, of careful",
            "target of 2%",
        )
    )
    chosen = {name: job for name, job in JOBS.items() if options.only in name}
    return 0 if all([await measure(*each, options.teams) for each in chosen.items()]) else 1


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
