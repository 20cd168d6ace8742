"""Voided answers and edited instructions, counted from the annotations in the project."""

import asyncio
import time
from decimal import Decimal

import pytest

import crowdsort
from crowdsort import Budget, BudgetExceeded
from crowdsort.jobs.voiding import change
from crowdsort.ledger.sqlite.reader import LedgerReader

pytestmark = pytest.mark.filterwarnings("ignore:the ledger holds")

ITEMS = [f"number {n}" for n in (3, 1, 4, 2)]
BEST_FIRST = sorted(ITEMS, reverse=True)
SPAMMER, OTHERS, PRICE = "one@example.com", ["two", "three"], Decimal("0.10")


def start(studio, ledger, instructions="", **options):
    judge = studio.unopened(price=PRICE, instructions=instructions)
    sort = crowdsort.k_sort(ITEMS, judge, ledger=ledger, method="round_robin", **options)
    return asyncio.create_task(sort)


async def posted(studio, count, brief=""):
    async with asyncio.timeout(120):
        while not await studio.projects() or count > sum(
            brief in task["data"]["brief"] for task in await studio.tasks()
        ):
            await asyncio.sleep(0.02 if studio.mock else 0.5)
    await asyncio.sleep(0.3 if studio.mock else 3)  # for the job to have the tickets


async def stop(job):
    job.cancel()
    await asyncio.gather(job, return_exceptions=True)


async def spam(studio, count):
    for _ in range(count):
        task = await studio.offered("one")
        await studio.annotate("one", task, "A" if task["data"]["a"] < task["data"]["b"] else "B")


async def finish(studio, job):
    await studio.work_until(job.done, OTHERS)
    assert await studio.offered("owner") is None
    return await job


async def bill(studio):
    return PRICE * sum(len(task["annotations"]) for task in await studio.tasks())


async def void(ledger, since=0.0):
    return await asyncio.to_thread(change, ledger, None, SPAMMER, since)


def labellers(ledger):
    with LedgerReader(ledger) as reader:
        return reader.labellers()


def theirs(ranking):
    return [judgment.labeller for judgment in ranking.judgments].count(SPAMMER)


@pytest.fixture
def ledger(tmp_path):
    return tmp_path / "job.ledger"


@pytest.mark.parametrize("votes", [1, 2])
async def test_voided_pairs_go_to_somebody_else_and_can_be_restored(studio, ledger, votes):
    job = start(studio, ledger, votes=votes)
    await posted(studio, 6)
    await spam(studio, 3)
    assert theirs(await finish(studio, job)) == 3
    await void(ledger)
    ranking = await finish(studio, start(studio, ledger, votes=votes))
    assert (list(ranking), theirs(ranking), len(await studio.tasks())) == (BEST_FIRST, 0, 6)
    assert ranking.cost == await bill(studio) == (6 * votes + 3) * PRICE
    await void(ledger, None)
    assert theirs(await finish(studio, start(studio, ledger, votes=votes))) == 3
    assert await bill(studio) == ranking.cost


async def test_a_running_job_takes_a_void_in_and_pays_for_no_answer_twice(studio, ledger):
    job = start(studio, ledger)
    await posted(studio, 6)
    await spam(studio, 2)
    async with asyncio.timeout(120):
        while not labellers(ledger):
            await asyncio.sleep(0.1)
    assert (await void(ledger)).running
    await spam(studio, 1)
    ranking = await finish(studio, job)
    assert (list(ranking), theirs(ranking)) == (BEST_FIRST, 0)
    assert ranking.cost == await bill(studio) == 9 * PRICE


async def test_a_time_is_that_of_the_annotation(studio, ledger):
    job = start(studio, ledger)
    await posted(studio, 6)
    await stop(job)
    await studio.work(["one"])
    await studio.work(["one"])
    since = time.time()
    await spam(studio, 2)
    await finish(studio, start(studio, ledger))
    assert (await void(ledger, since)).after.voided == 2
    ranking = await finish(studio, start(studio, ledger))
    assert (list(ranking), theirs(ranking), await bill(studio)) == (BEST_FIRST, 2, 8 * PRICE)


async def test_restoring_closes_the_tasks_that_were_opened_again(studio, ledger):
    job = start(studio, ledger)
    await posted(studio, 6)
    await spam(studio, 3)
    await finish(studio, job)
    await void(ledger)
    job = start(studio, ledger)
    async with asyncio.timeout(120):
        while not await studio.offered("two"):
            await asyncio.sleep(0.1)
    await posted(studio, 6)
    await stop(job)
    await void(ledger, None)
    assert theirs(await start(studio, ledger)) == 3
    assert (await studio.offered("two"), await bill(studio)) == (None, 6 * PRICE)


async def test_edited_instructions_keep_to_the_cap(studio, ledger):
    budget = Budget(cost="0.70")
    job = start(studio, ledger, "Read both.", budget=budget)
    await posted(studio, 6)
    await stop(job)
    await studio.work(OTHERS)
    job = start(studio, ledger, "Read to the end.", budget=budget)
    await posted(studio, 5, "to the end")
    with pytest.raises(BudgetExceeded) as stopped:
        await finish(studio, job)
    assert stopped.value.partial.cost == await bill(studio) == budget.cost
    assert len(await studio.tasks()) == 7
