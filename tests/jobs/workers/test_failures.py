"""Four workers, with kills, a frozen worker and a database restart, against the judge's bill."""

import asyncio
import signal
from collections import Counter
from decimal import Decimal

import pytest

from tests import postgres
from tests.jobs.workers.processes import until, write_items

QUERIES, AT_ONCE, PRICE = 120, 3, Decimal("0.01")


@pytest.fixture
def server():
    with postgres.Server() as own:
        yield own


def settings(judge):
    options = f'{{price = "{PRICE}"}}'
    return (
        f'judge = {{spec = "{judge.url}", options = {options}}}',
        f"limits.concurrency = {AT_ONCE}",
    )


def bill(judge):
    return Counter(frozenset((body["a"], body["b"])) for _, body in judge.requests)


async def four_with_every_failure(workers, judge):
    """Gives the workers that live, and the answers that were stored before each failure."""
    kept, judge.latency = set(), 1.0
    for _ in range(4):
        workers.start()

    async def at_work(count):
        await until(lambda: len(workers.owners()) == count == len(workers.joined()))
        kept.update(workers.answers())
        leader = workers.leader()
        return leader, next(each for each in workers.owners() if each is not leader)

    await until(workers.answers)
    _, follower = await at_work(4)
    follower.kill()
    workers.start()
    leader, _ = await at_work(4)
    leader.kill()
    workers.start()
    await until(lambda: workers.rows("SELECT 1 FROM runs WHERE id > 1"), 60)

    _, frozen = await at_work(4)
    frozen.send_signal(signal.SIGSTOP)
    name = f"name LIKE '% {frozen.pid}'"
    sql = f"SELECT topic FROM leases JOIN workers ON id = worker WHERE {name}"
    await asyncio.sleep(0.2)
    topics = ", ".join(str(topic) for (topic,) in workers.rows(sql))
    had = workers.rows(count := f"SELECT count(*) FROM answers WHERE topic IN ({topics})")
    await until(lambda: workers.rows(count) > had, 60)  # others have taken its queries up
    frozen.send_signal(signal.SIGCONT)

    await at_work(4)
    await asyncio.to_thread(workers.server.stop)
    await asyncio.sleep(2)
    asked = len(judge.requests)
    await asyncio.sleep(3)
    assert len(judge.requests) == asked
    await asyncio.to_thread(workers.server.start)
    judge.latency = 0
    return [each for each in workers.all if each.poll() is None], kept


async def test_with_enough_budget_the_rankings_are_those_of_one_process(workers, judge):
    write_items(workers.folder, QUERIES)
    workers.write(*settings(judge), shared=False)
    alone = workers.start()
    assert await alone.code() == 0, alone.said
    needed = bill(judge)
    judge.requests.clear()

    workers.write(*settings(judge), "budget.cost = 100")
    living, kept = await four_with_every_failure(workers, judge)
    assert [await each.code() for each in living] == [0] * 4, [each.said for each in living]
    assert {each.rankings for each in living} == {alone.rankings}
    assert kept <= workers.answers()
    assert len(workers.answers()) == needed.total()
    repeated = bill(judge) - needed
    assert bill(judge).keys() == needed.keys()
    assert repeated.total() <= 3 * AT_ONCE  # of two that were killed, and one that was frozen
    status = await workers.status()
    assert len(judge.requests) * PRICE <= Decimal(str(status["cost"]))
    assert all("waiting for the ledger" in each.said for each in living)
    assert not any("Traceback" in each.said for each in living)


async def test_the_bill_never_passes_the_cap(workers, judge):
    write_items(workers.folder, QUERIES)
    workers.write(*settings(judge), "budget.cost = 15")
    living, kept = await four_with_every_failure(workers, judge)
    assert [await each.code() for each in living] == [3] * 4, [each.said for each in living]
    assert 14 < len(judge.requests) * PRICE <= 15
    assert kept <= workers.answers()
    assert len(judge.requests) - len(bill(judge)) <= 3 * AT_ONCE
    assert len({each.rankings for each in living}) == 1
    assert all("Out of budget" in each.said for each in living)
