"""The real engine against a vendor that keeps its own bill, through faults of every kind.

CROWDSORT_SIMULATIONS sets how many seeds each judge and store gets.
"""

import asyncio
import os
import random
import sys
import time
from decimal import Decimal

import pytest

from crowdsort import Budget, BudgetExceeded, Interrupted, LedgerError, Retry, Session
from crowdsort.engine.members import identify
from tests.engine.simulation import JUDGES, TIMEOUT, Loop, Vendor
from tests.ledger.places import PLACES

pytestmark = pytest.mark.filterwarnings("ignore::crowdsort.CrowdsortWarning")
SEEDS = int(os.environ.get("CROWDSORT_SIMULATIONS", 3))
QUERIES = ("tea", "jams")


@pytest.fixture
def loop(monkeypatch):
    with asyncio.Runner(loop_factory=Loop) as runner:
        loop, real = runner.get_loop(), time.monotonic
        for name, module in list(sys.modules.items()):
            if name.startswith("crowdsort.engine"):
                if getattr(module, "monotonic", None) is real:
                    monkeypatch.setattr(module, "monotonic", loop.time)
                if getattr(module, "time", None) is time:
                    clock = type("clock", (), {"monotonic": loop.time, "time": loop.time})
                    monkeypatch.setattr(module, "time", clock)
        yield loop


class Job:
    """Two queries that are sorted again and again on one ledger."""

    def __init__(self, kind, place, vendor, dice):
        self.kind, self.place, self.vendor = kind, place, vendor
        self.concurrency, self.method = (
            dice.choice([1, 3, 16]),
            dice.choice(["adaptive", "round_robin"]),
        )
        self.items = range(9 if self.method == "round_robin" else 14)
        self.store, self.topics = None, set()

    def session(self, cap):
        job = self

        class OnPlace(Session):
            @classmethod
            async def _open_store(cls, path, concurrency):
                job.store = store = job.place.open()
                claim = store.claim
                store.claim = lambda topic: job.topics.add(topic) or claim(topic)
                return store

        hedge = 3 if "hedged" in self.kind else None
        return OnPlace(
            JUDGES[self.kind](self.vendor), ledger="unused", budget=Budget(cost=cap),
            set_aside=True, concurrency=self.concurrency, timeout=TIMEOUT,
            retry=Retry(attempts=99, reasks=99, initial=0.1, maximum=1, hedge=hedge),
        )  # fmt: skip

    async def sort(self, session, each):
        async with session:
            options = {"method": self.method, "budget": Budget(cost=each)}
            calls = [session.k_sort(self.items, query=query, **options) for query in QUERIES]
            results = await asyncio.gather(*calls, return_exceptions=True)
        for result in results:
            if isinstance(result, BaseException) and not isinstance(
                result, BudgetExceeded | Interrupted
            ):
                raise result
        return results

    async def broken_run(self, ending, dice, cap, each):
        """Run until a random turn of the event loop, and there crash, cancel or stop."""
        loop, session = asyncio.get_running_loop(), self.session(cap)
        turns, self.store = iter(range(dice.randrange(3, dice.choice([30, 80, 250])), -1, -1)), None
        task = asyncio.create_task(self.sort(session, each))

        def on_turn():
            if next(turns, None) != 0 or task.done():
                return
            self.vendor.seen[ending] += 1
            if ending == "crash" and self.store is not None:
                self.vendor.deaf = True
                self.place.crash(self.store)
            loop.call_soon(session.stop if ending == "stop" else task.cancel)

        loop.on_turn = on_turn
        await asyncio.wait([task])
        loop.on_turn = lambda: None
        error = None if task.cancelled() else task.exception()
        if error and not (self.vendor.deaf and isinstance(error, LedgerError)):
            raise error
        self.vendor.deaf = False
        while len(asyncio.all_tasks()) > 1:  # those that a cancelled gather has left to unwind
            await asyncio.sleep(1)

    async def audit(self):
        """Check the ledger against the vendor's bill. Returns what it has as unconfirmed."""
        if not self.topics:
            return 0
        reader, stored = self.place.watch(), set()
        for topic in self.topics:
            history = await reader.history(topic)
            item = {listing.number: int(listing.label) for listing in history.listings}
            pairs = [
                frozenset((item[e.first], item[e.second]))
                for e in history.entries
                if e.p is not None
            ]
            assert len(pairs) == len(set(pairs)), "an answer is stored twice"
            stored |= {(topic.judge_name, topic.query, pair) for pair in pairs}
        members = identify(JUDGES[self.kind](self.vendor), lasting=True).family()
        spent = [await reader.spending(member.identity) for member in members if member.paid]
        await reader.close()
        assert self.vendor.stored <= stored, "a stored answer is lost"
        assert not self.vendor.bought_twice
        self.vendor.stored = stored
        cost, held, doubt = (
            sum(getattr(s, n) for s in spent) for n in ("cost", "held", "unconfirmed")
        )
        assert cost - doubt <= self.vendor.bills.total() <= cost + held
        return doubt


async def simulate(kind, store, seed, folder):
    dice = random.Random(f"{kind} {store} {seed}")
    random.seed(seed)  # for the jitter between retries
    filtering, shape = dice.random() < 0.4, dice.random()

    def job(name, faults):
        place = PLACES[store](folder / name, lambda: dice.uniform(0, 0.02))
        vendor = Vendor(dice.random(), faults=faults, filtering=filtering)
        return Job(kind, place, vendor, random.Random(shape))

    calm, rough = job("calm", 0), job("rough", dice.choice([0.05, 0.15]))
    unbroken = await calm.sort(calm.session(None), None)
    needed, bills = calm.vendor.bills.total(), rough.vendor.bills
    assert sum(ranking.cost for ranking in unbroken) == needed

    for share in (Decimal(dice.randrange(10, 50)) / 100, Decimal(dice.randrange(60, 110)) / 100):
        cap = needed * share
        each = cap * Decimal("0.55") if shape < 0.5 else None
        for ending in dice.sample(["crash", "crash", "cancel", "stop"], 4):
            await rough.broken_run(ending, dice, cap, each)
            await rough.audit()
            assert bills.total() <= cap
            assert each is None or max(bills.values(), default=0) <= each
        await rough.sort(rough.session(cap), each)
        assert bills.total() <= cap
        assert each is None or max(bills.values()) <= each

    await rough.audit()
    rankings = await rough.sort(rough.session(None), None)
    doubt = await rough.audit()
    for ranking, expected in zip(rankings, unbroken, strict=True):
        assert (list(ranking), ranking.unplaced) == (list(expected), expected.unplaced)
        assert ranking.error <= 2
    assert sum(ranking.unconfirmed for ranking in rankings) == doubt
    if kind.startswith("idempotent") or kind == "batches":  # every doubt has been cleared up
        assert (sum(ranking.cost for ranking in rankings), doubt) == (bills.total(), 0)
    return rough.vendor.seen


@pytest.mark.parametrize("store", PLACES)
@pytest.mark.parametrize("kind", JUDGES)
def test_the_cap_holds_and_no_answer_is_lost_or_bought_twice(loop, tmp_path, kind, store):
    seen = set()
    for seed in range(SEEDS):
        print("seed", seed)
        seen |= loop.run_until_complete(simulate(kind, store, seed, tmp_path / str(seed))).keys()
    assert seen >= {"crash", "cancel", "stop", "cut off", "unreachable", "prose"}
