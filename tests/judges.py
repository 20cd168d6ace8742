"""Judges that let a test see what the engine does."""

import asyncio
import random
import time
from decimal import Decimal

from crowdsort import Retry, Verdict
from crowdsort.plugin import BatchJudge, Judge

QUICK = Retry(attempts=4, initial=0.001, maximum=0.002)


def shuffled(n, seed=0):
    return random.Random(seed).sample(range(n), n)


def descending(n):
    return list(range(n - 1, -1, -1))


class Spy(Judge):
    """Prefers the larger item. `script(number of the call, question)` may raise or answer."""

    identity = "spy"

    def __init__(self, script=None, *, latency=0.0, cost=None, price=None, identity="spy"):
        self.script, self.latency, self.cost, self.price = script, latency, cost, price
        self.identity = identity
        self.asked, self.starts = [], []
        self.active = self.peak = self.answered = self.opened = self.closed = 0
        self.billed = Decimal(0)

    @property
    def calls(self):
        return len(self.asked)

    def quote(self, question):
        return self.price and Decimal(self.price)

    async def open(self):
        self.opened += 1

    async def close(self):
        self.closed += 1

    async def ask(self, question):
        self.asked.append(question)
        self.starts.append(time.monotonic())
        number = self.calls
        self.active += 1
        self.peak = max(self.peak, self.active)
        try:
            await asyncio.sleep(self.latency(question) if callable(self.latency) else self.latency)
            answer = self.script(number, question) if self.script else None
        finally:
            self.active -= 1
        cost = self.cost(number) if callable(self.cost) else self.cost
        self.billed += Decimal(cost or 0)
        self.answered += 1
        return Verdict(question.a > question.b, cost) if answer is None else answer


def fail_at(numbers, error):
    def script(number, question):
        if number in numbers:
            raise error

    return script


class Office(BatchJudge):
    """A batch back end whose state outlives a job. It answers only while `working`."""

    identity = "office"
    poll_seconds = (0.001, 0.005)

    def __init__(self, price=None):
        self.price = price and Decimal(price)
        self.batches, self.posted, self.outcomes = [], {}, {}
        self.working = True
        self.after_submit = None

    @property
    def submitted(self):
        return [question.id for batch in self.batches for question in batch]

    def quote(self, question):
        return self.price

    async def submit(self, questions):
        self.batches.append(list(questions))
        self.posted |= {question.id: f"batch-{len(self.batches)}" for question in questions}
        hook, self.after_submit = self.after_submit, None
        if hook:
            await hook()
        return [self.posted[question.id] for question in questions]

    async def recover(self, questions, since):
        return {q.id: self.posted[q.id] for q in questions if q.id in self.posted}

    async def collect(self, posted):
        assert all(self.posted[each.question.id] == each.ticket for each in posted)
        questions = [each.question for each in posted] if self.working else []
        return {q.id: self.outcomes.pop(q.id, q.a > q.b) for q in questions}

    async def withdraw(self, tickets):
        return [question for question in tickets if self.posted.pop(question, None)]


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.002)
