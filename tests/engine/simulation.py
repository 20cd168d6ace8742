"""A vendor that keeps its own bill, each kind of judge in front of it, and a clock that jumps."""

import asyncio
import random
import selectors
from collections import Counter
from decimal import Decimal

import crowdsort
from crowdsort import NoAnswer, TransientError, Verdict
from crowdsort.plugin import BatchJudge, Judge, Pending
from crowdsort_connectors.cascade import Cascade
from crowdsort_connectors.panel import Panel

BOUND, PRICE, TIMEOUT = Decimal("0.03"), Decimal("0.02"), 5.0
REFUSED = 7  # the item that a vendor with a filter never judges


class Loop(asyncio.SelectorEventLoop):
    """Time passes only when there is nothing to do. `on_turn` is called between any two turns."""

    def __init__(self):
        self.now, self.on_turn, loop = 1.0, lambda: None, self

        class Clock(selectors.DefaultSelector):
            def select(self, timeout=None):
                assert timeout is not None and loop.now < 1e7, "the engine hangs"
                loop.now += timeout + 1e-7
                loop.on_turn()
                return []

        super().__init__(Clock())

    def time(self):
        return self.now

    def add_reader(self, *_):
        raise NotImplementedError

    def run_in_executor(self, _, function, *arguments):
        future = self.create_future()
        future.set_result(function(*arguments))
        return future


class Vendor:
    """Bills a request as it arrives. It errs on close calls, always in the same way."""

    def __init__(self, seed, *, faults, filtering):
        self.dice, self.faults, self.filtering = random.Random(seed), faults, filtering
        self.bills, self.seen = Counter(), Counter()  # money by query, and faults by kind
        self.replies, self.posted = {}, {}
        self.stored = set()  # questions whose answers are known to be in the ledger
        self.bought_twice = []
        self.deaf = False  # to a process that has been killed

    def fault(self, *kinds):
        kind = self.dice.choice(kinds) if self.dice.random() < self.faults else None
        self.seen[kind] += 1
        return kind

    async def connect(self):
        if self.deaf:
            await asyncio.Event().wait()
        if kind := self.fault("unreachable", "busy"):
            raise ConnectionRefusedError if kind == "unreachable" else TransientError("busy")

    def serve(self, name, a, b, query, key=None):
        """A reply, or an error to raise. One with a `key` is made and billed only once."""
        if key not in self.replies or key is None:
            self.bills[query] += PRICE
            if (name, query, frozenset((a, b))) in self.stored:
                self.bought_twice.append((name, query, a, b))
            if self.filtering and REFUSED in (a, b):
                reply = NoAnswer("filtered", final=True, cost=PRICE)
            elif self.fault("prose"):
                reply = NoAnswer("prose", cost=PRICE)
            else:
                wrong = abs(a - b) < 3 and (a * b + len(query)) % 3 == 0
                sure = 0.5 if abs(a - b) > 4 else 0.2
                reply = Verdict(0.5 + (sure if (a > b) != wrong else -sure), PRICE)
            self.replies[key] = reply
        return self.replies[key]

    async def travel(self, *, hangs=True):
        """A reply's way back, on which it may be lost."""
        kind = self.fault("cut off", "slow", "hangs" if hangs else "slow")
        await asyncio.sleep({"slow": 2, "hangs": 2 * TIMEOUT}.get(kind, self.dice.uniform(0, 0.1)))
        if kind == "cut off":
            raise ConnectionResetError

    async def ask(self, *question):
        await self.connect()
        reply = self.serve(*question)
        await self.travel()
        if isinstance(reply, Exception):
            raise NoAnswer(str(reply), final=reply.final, cost=PRICE)
        return reply


class Paid:
    poll_seconds = (0.05, 0.5)

    def __init__(self, vendor, name="judge", *, idempotent=False):
        self.vendor, self._name, self.idempotent = vendor, name, idempotent

    identity = name = property(lambda self: self._name)

    def quote(self, question):
        return BOUND

    def parts(self, q):
        return self.name, q.a, q.b, q.query, q.key if self.idempotent else None

    def post(self, question):
        ticket = str(len(self.vendor.posted))
        when = asyncio.get_running_loop().time()
        self.vendor.posted[ticket] = question.key, when, self.vendor.serve(*self.parts(question))
        return ticket


class Direct(Paid, Judge):
    async def ask(self, question):
        return await self.vendor.ask(*self.parts(question))


class Collected(Paid):
    async def collect(self, posted):
        await self.vendor.connect()
        await self.vendor.travel(hangs=False)
        ready = [each for each in posted if self.vendor.dice.random() < 0.7]
        return {each.question.id: self.vendor.posted[each.ticket][2] for each in ready}


class Later(Collected, Judge):
    async def ask(self, question):
        await self.vendor.connect()
        ticket = self.post(question)
        await self.vendor.travel()
        return Pending(ticket)


class Batches(Collected, BatchJudge):
    batch_size = 7

    async def submit(self, questions):
        await self.vendor.connect()
        tickets = list(map(self.post, questions))
        await self.vendor.travel(hangs=False)
        return tickets


class ListedBatches(Batches):
    async def recover(self, questions, since):
        await self.vendor.connect()
        listed = {key: t for t, (key, when, _) in self.vendor.posted.items() if when >= since}
        return {q.id: listed[q.key] for q in questions if q.key in listed}


def function(vendor):
    async def judge(a, b, query):
        return await vendor.ask("judge", a, b, query)

    return crowdsort.named(judge, "judge", price=BOUND)


JUDGES = {
    "function": function,
    "direct": Direct,
    "hedged": Direct,
    "idempotent": lambda vendor: Direct(vendor, idempotent=True),
    "hedged, idempotent": lambda vendor: Direct(vendor, idempotent=True),
    "tickets": Later,
    "idempotent tickets": lambda vendor: Later(vendor, idempotent=True),
    "batches": ListedBatches,
    "unlisted batches": Batches,
    "idempotent batches": lambda vendor: Batches(vendor, idempotent=True),
    "panel": lambda v: Panel([Direct(v, "one"), ListedBatches(v, "two"), Later(v, "three")]),
    "cascade": lambda v: Cascade([Direct(v, "one"), Batches(v, "two")], check_order=False),
}
