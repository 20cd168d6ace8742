"""Whole jobs through the engine, on the mock."""

import asyncio
from decimal import Decimal

import pytest

import crowdsort
from crowdsort import Budget, BudgetExceeded, JudgeError, Retry, Session
from tests.connectors.label_studio.mock import lose_reply, reply
from tests.connectors.label_studio.studio import SKIP

ITEMS = [f"number {n}" for n in (3, 7, 1, 6, 2, 5, 4)]
BEST_FIRST = sorted(ITEMS, reverse=True)
QUICK = Retry(attempts=2, initial=0.001, maximum=0.01)


def start(fake, items=ITEMS, judge=None, **options):
    judge = fake.unopened(**judge or {})
    return asyncio.create_task(crowdsort.k_sort(items, judge, retry=QUICK, **options))


async def finish(fake, job):
    await fake.work_until(job.done, seconds=60)
    return await job


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.01)


async def stopped_after_posting(fake, ledger):
    with pytest.raises(crowdsort.Interrupted):
        async with Session(fake.unopened(), ledger=ledger) as session:
            job = asyncio.create_task(session.k_sort(ITEMS, method="round_robin"))
            await until(lambda: len(fake.mock.tasks) == 21)
            session.stop()
            await job


def annotations(fake):
    return sum(len(task["annotations"]) for task in fake.mock.tasks.values())


async def test_three_votes_a_pair_and_nothing_left_open(fake):
    ranking = await finish(fake, start(fake, judge={"price": "0.02"}, votes=3))
    assert list(ranking) == BEST_FIRST
    assert ranking.comparisons == annotations(fake) == 3 * len(fake.mock.tasks)
    assert ranking.cost == Decimal("0.02") * ranking.comparisons
    voters = {(frozenset((j.a, j.b)), j.labeller) for j in ranking.judgments}
    assert len(voters) == ranking.comparisons
    assert await fake.offered("owner") is None


async def test_one_person_can_answer_both_orders(fake):
    job = start(fake, ITEMS[:2], both_orders=True)
    await fake.work_until(job.done, ["one"], seconds=60)
    assert list(await job) == ["number 7", "number 3"]
    assert {task["data"]["a"] for task in fake.mock.tasks.values()} == set(ITEMS[:2])


async def test_judgments_are_in_the_order_that_people_saw(fake):
    ranking = await finish(fake, start(fake, ITEMS[:2], votes=3))
    assert [j.a for j in ranking.judgments] == [fake.mock.tasks[1]["data"]["a"]] * 3


async def test_the_queue_collects_no_more_than_the_budget_pays_for(fake):
    job = start(fake, judge={"price": "0.10"}, budget=Budget(cost="0.85"), votes=3)
    with pytest.raises(BudgetExceeded) as caught:
        await finish(fake, job)
    assert await fake.work(fake.tokens) == 0
    assert annotations(fake) == 8
    assert caught.value.partial.cost == Decimal("0.80")


async def test_lost_replies_and_an_outage_cost_no_second_task(fake):
    fake.mock.fail("POST", "import", lose_reply, times=2)
    fake.mock.fail("PATCH", "/api/tasks/", lose_reply, times=2)
    fake.mock.fail("GET", "/api/tasks/", reply(503), times=3 * QUICK.attempts)
    ranking = await finish(fake, start(fake))
    assert list(ranking) == BEST_FIRST
    assert ranking.comparisons == len(fake.mock.tasks) == annotations(fake)


async def test_people_may_take_longer_than_the_attempt_timeout(fake):
    job = start(fake, ITEMS[:2], timeout=0.01)
    await until(lambda: fake.mock.count("GET", "/api/tasks/") > 5)
    assert list(await finish(fake, job)) == ["number 7", "number 3"]


async def test_a_stopped_job_leaves_its_round_open_and_collects_it_later(fake, tmp_path):
    await stopped_after_posting(fake, tmp_path / "job.ledger")
    while await fake.work():
        pass
    ranking = await start(fake, ledger=tmp_path / "job.ledger", method="round_robin")
    assert list(ranking) == BEST_FIRST
    assert (fake.mock.count("POST", "import"), annotations(fake)) == (1, 21)


async def test_another_seed_reuses_answers_that_were_given_the_other_way_round(fake):
    await finish(fake, start(fake, method="round_robin", seed=0))
    again = await finish(fake, start(fake, method="round_robin", seed=1))
    assert list(again) == BEST_FIRST
    assert annotations(fake) == 21


async def test_withdraw_removes_what_is_unanswered(fake, tmp_path):
    await stopped_after_posting(fake, tmp_path / "job.ledger")
    await fake.work()
    async with Session(fake.unopened(), ledger=tmp_path / "job.ledger") as session:
        assert await session.withdraw() == 18
    assert len(fake.mock.tasks) == 3
    job = start(fake, ledger=tmp_path / "job.ledger", method="round_robin")
    assert list(await finish(fake, job)) == BEST_FIRST
    assert annotations(fake) == 21


async def test_a_deleted_task_is_posted_again(fake):
    job = start(fake, ITEMS[:2])
    await until(lambda: fake.mock.tasks)
    fake.mock.tasks.clear()
    assert list(await finish(fake, job)) == ["number 7", "number 3"]


@pytest.mark.parametrize("set_aside", [False, True])
async def test_a_skipped_pair_is_never_a_tie(fake, set_aside):
    job = start(fake, ITEMS[:2], judge={"max_skips": 1, "price": 1}, set_aside=set_aside)
    await until(lambda: fake.mock.tasks)
    await fake.answer("one", SKIP)
    if set_aside:
        ranking = await job
        assert (len(ranking.set_aside), len(ranking.judgments), ranking.cost) == (1, 0, 0)
    else:
        with pytest.raises(JudgeError, match="1 person skipped"):
            await job
