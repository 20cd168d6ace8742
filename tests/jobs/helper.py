"""Small jobs, and a judge that counts what it is asked."""

import random
from collections import Counter

from crowdsort import Verdict
from crowdsort.jobs import Job
from crowdsort.plugin import BatchJudge, Judge


def rows(queries=6, size=12):
    """The same rows for the same query and candidate, however many there are of each."""
    return [
        {"query_id": f"q{q}", "query": f"search {q}", "id": f"d{d}", "text": f"text {q} {d}"}
        | {"grade": round(random.Random(f"{q} {d}").random() * 100, 4)}
        for q in range(queries)
        for d in range(size)
    ]


def best_first(data, query_id):
    own = [row for row in data if row["query_id"] == query_id]
    return [row["id"] for row in sorted(own, key=lambda row: -row["grade"])]


def better(question):
    return question.a.fields["grade"] > question.b.fields["grade"]


class Counting(Judge):
    identity = "counting"

    def __init__(self, cost=None, before=None):
        self.asked = Counter()
        self._cost, self._before = cost, before

    async def ask(self, question):
        if self._before:
            await self._before(question)
        self.asked[question.id] += 1
        return Verdict(better(question), self._cost)


class Batches(BatchJudge):
    identity = "batches"
    poll_seconds = (0.001, 0.001)

    def __init__(self):
        self.sizes = []

    async def submit(self, questions):
        self.sizes.append(len(questions))
        return [str(len(self.sizes))] * len(questions)

    async def collect(self, posted):
        return {each.question.id: better(each.question) for each in posted}


def job(folder, judge, data=None, **settings):
    settings.setdefault("input", {"grade_column": "grade"})
    return Job({"ledger": folder / "job.ledger", **settings}, data=data or rows(), judge=judge)
