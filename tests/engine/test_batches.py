import asyncio
from functools import partial

import pytest

import crowdsort
from crowdsort import Budget, BudgetExceeded, Interrupted, JudgeError, Session, TransientError
from crowdsort.api.session import ReadOnlySession
from crowdsort_connectors.panel import Panel
from tests.judges import QUICK, Office, descending, shuffled, until

BLOCK = {"method": "round_robin", "retry": QUICK}


async def leave_open(office, ledger, linger=0, **options):
    office.working = False
    async with Session(office, ledger=ledger, **options) as session:
        task = asyncio.create_task(session.k_sort(range(6), method="round_robin"))
        await until(lambda: session.progress.open)
        await asyncio.sleep(linger)
        session.stop()
        with pytest.raises(Interrupted):
            await task
    office.working = True


async def test_all_the_rankings_of_a_session_share_each_batch():
    office = Office()
    async with Session(office, concurrency=2, timeout=0.001) as session:
        calls = (session.k_sort(shuffled(40, q), query=str(q), max_rounds=3) for q in range(5))
        rankings = await asyncio.gather(*calls)
    assert [list(ranking) for ranking in rankings] == [descending(40)] * 5
    assert len(office.batches) == max(ranking.rounds for ranking in rankings) <= 3


async def test_rank_shares_money_evenly_among_batches_of_a_known_price():
    office = Office(price=1)
    ranking = await crowdsort.rank(range(60), office, budget=Budget(cost=180), max_rounds=3)
    assert ([len(batch) for batch in office.batches], ranking.cost) == ([60, 60, 60], 180)


class Overquoted(Office):
    """An answer costs a quarter of its quote."""

    async def collect(self, posted):
        found = await super().collect(posted)
        return {question: crowdsort.Verdict(p, self.price / 4) for question, p in found.items()}


@pytest.mark.parametrize("cap", [100, 400, 700, 1000])
@pytest.mark.parametrize("how", ["k_sort", "k_top", "rank", "in a panel"])
async def test_a_tight_budget_gives_no_more_batches_than_max_rounds(cap, how):
    offices = [Overquoted(price=4) for _ in range(2)]
    offices[1].identity = "another"
    judge = Panel(offices) if how == "in a panel" else offices[0]
    async with Session(judge, budget=Budget(cost=cap)) as session:
        sort = partial(session.k_top, count=10) if how == "k_top" else session.k_sort
        call = session.rank if how == "rank" else sort
        calls = (call(range(25), query=query, max_rounds=3) for query in "ab")
        results = await asyncio.gather(*calls, return_exceptions=True)
    assert all(isinstance(each, BudgetExceeded | crowdsort.Ranking) for each in results)
    assert 0 < len(offices[0].batches) <= 3
    assert sum(len(office.submitted) for office in offices) == session.progress.cost <= cap


async def test_a_job_that_ran_out_of_rounds_says_so_and_goes_on_when_run_again(tmp_path):
    office = Overquoted(price=4)
    options = {"max_rounds": 1, "budget": Budget(cost=30), "ledger": tmp_path / "l"}
    for _ in range(2):
        with pytest.raises(BudgetExceeded, match="max_rounds=1 allows no more batches in one run"):
            await crowdsort.k_sort(range(6), office, **options)
    assert list(await crowdsort.k_sort(range(6), office, **options)) == descending(6)
    assert [len(batch) for batch in office.batches] == [7, 5, 3]


async def test_each_member_of_a_panel_has_its_own_rounds():
    offices = [Overquoted(price=4) for _ in range(2)]
    offices[1].identity = "another"
    with pytest.raises(BudgetExceeded):
        await crowdsort.k_sort(range(25), Panel(offices), max_rounds=3, budget=Budget(cost=60))
    assert [len(office.batches) for office in offices] == [3, 3]


@pytest.mark.parametrize(("rounds", "cost"), [(3, 200), (2, 200), (1, 1)])
async def test_rank_counts_the_batch_that_learns_the_price(rounds, cost, recwarn):
    office = Overquoted(price=4)
    office.quote = office.expected_cost = lambda question: None
    ranking = await crowdsort.rank(range(20), office, max_rounds=rounds, budget=Budget(cost=200))
    assert (len(office.batches), ranking.cost) == (rounds, cost)
    assert any("is unspent" in str(each.message) for each in recwarn) == (cost < 200)


async def test_a_sort_says_that_learning_the_price_takes_a_batch():
    office = Overquoted(price=4)
    office.quote = lambda question: None
    with pytest.warns(crowdsort.CrowdsortWarning, match="a batch more than max_rounds"):
        await crowdsort.k_sort(range(6), office, max_rounds=1, budget=Budget(cost=200))
    assert [len(batch) for batch in office.batches] == [1, 14]


async def test_what_a_failed_submit_cost_is_charged_once():
    async def fail():
        office.posted.clear()
        raise TransientError("the upload was billed", cost=5)

    office = Office(price=1)
    office.after_submit = fail
    assert (await crowdsort.k_sort(range(6), office, **BLOCK)).cost == 15 + 5


async def test_a_restart_collects_and_does_not_resubmit(tmp_path):
    office = Office(price=1)
    await leave_open(office, tmp_path / "l")
    with pytest.raises(Interrupted):
        await ReadOnlySession(office, ledger=tmp_path / "l").k_sort(range(6), method="round_robin")
    budget = Budget(15, cost=15)
    ranking = await crowdsort.k_sort(
        range(6), office, ledger=tmp_path / "l", budget=budget, **BLOCK
    )
    assert (list(ranking), ranking.cost, len(office.batches)) == (descending(6), 15, 1)


@pytest.mark.parametrize("budget", [10, Budget(cost=10)])
async def test_posted_questions_hold_their_share_across_a_restart(tmp_path, budget):
    office = Office(price=1)
    await leave_open(office, tmp_path / "l", budget=budget)
    with pytest.raises(BudgetExceeded):  # on other items, so that nothing is collected
        await Session(office, ledger=tmp_path / "l", budget=budget).k_sort([8, 9])
    with pytest.raises(BudgetExceeded) as caught:
        await crowdsort.k_sort(range(6), office, ledger=tmp_path / "l", budget=budget, **BLOCK)
    assert len(office.submitted) == caught.value.partial.comparisons == 10


async def test_a_lost_reply_to_submit_is_recovered():
    async def lose():
        raise ConnectionResetError

    office = Office()
    office.after_submit = lose
    assert list(await crowdsort.k_sort(range(6), office, **BLOCK)) == descending(6)
    assert len(office.batches) == 1


@pytest.mark.parametrize("arrived", [True, False])
async def test_a_job_that_dies_while_submitting_finds_out_what_arrived(tmp_path, arrived):
    office = Office()
    office.after_submit = asyncio.Event().wait
    task = asyncio.create_task(crowdsort.k_sort(range(6), office, ledger=tmp_path / "l", **BLOCK))
    await until(lambda: office.batches)
    task.cancel()
    await asyncio.wait([task])
    with pytest.warns(crowdsort.CrowdsortWarning, match="15 questions .* no ticket yet"):
        assert await Session(office, ledger=tmp_path / "l").withdraw() == 0
    if not arrived:
        office.posted.clear()
    ranking = await crowdsort.k_sort(range(6), office, ledger=tmp_path / "l", budget=15, **BLOCK)
    assert (list(ranking), len(office.batches)) == (descending(6), 1 if arrived else 2)


async def test_failed_lines_are_posted_again_together():
    async def expire():
        office.outcomes = {q: TransientError("expired", cost=1) for q in office.submitted[:4]}

    office = Office()
    office.after_submit = expire
    ranking = await crowdsort.k_sort(range(6), office, **BLOCK)
    assert (list(ranking), ranking.cost) == (descending(6), 4)
    assert [len(batch) for batch in office.batches] == [15, 4]


async def test_a_bad_outcome_is_no_vote_and_the_others_are_kept():
    async def spoil():
        office.outcomes = {office.submitted[0]: "banana"}

    office = Office()
    office.after_submit = spoil
    with pytest.raises(JudgeError, match="banana") as caught:
        await crowdsort.k_sort(range(6), office, **BLOCK)
    assert caught.value.partial.comparisons == 14


async def test_large_rounds_are_split():
    office = Office()
    office.batch_size = 4
    await crowdsort.k_sort(range(6), office, **BLOCK)
    assert [len(batch) for batch in office.batches] == [4, 4, 4, 3]


async def test_seconds_end_the_wait_for_people():
    office = Office()
    office.working = False
    with pytest.raises(BudgetExceeded, match="seconds"):
        await crowdsort.k_sort(range(6), office, budget=Budget(seconds=0.3))


async def test_withdrawing_frees_the_budget(tmp_path):
    office = Office()
    await leave_open(office, tmp_path / "l")
    async with Session(office, ledger=tmp_path / "l", budget=15) as session:
        assert [await session.withdraw(), await session.withdraw()] == [15, 0]
        assert list(await session.k_sort(range(6), method="round_robin")) == descending(6)
    assert [len(batch) for batch in office.batches] == [15, 15]


async def test_a_restart_does_not_post_a_second_question_to_learn_the_price(tmp_path):
    office = Office()
    for _ in range(3):
        await leave_open(office, tmp_path / "l", budget=Budget(cost=2, seconds=60), linger=0.2)
    assert len(office.submitted) == 1


async def test_open_questions_hold_the_budget_between_calls_with_no_ledger():
    office = Office()
    office.working = False
    session = Session(office, budget=5)
    for items in (range(6), range(10, 16)):
        with pytest.raises(BudgetExceeded):
            await session.k_sort(items, budget=Budget(seconds=0.5), method="round_robin")
    office.working = True
    with pytest.raises(BudgetExceeded) as caught:
        await session.k_sort(range(6), method="round_robin")
    assert len(office.submitted) == caught.value.partial.comparisons == 5


async def test_withdrawing_what_a_call_of_this_session_left_open(tmp_path):
    office = Office()
    office.working = False
    async with Session(office, ledger=tmp_path / "l") as session:
        task = asyncio.create_task(session.k_sort(range(6), method="round_robin"))
        await until(lambda: session.progress.open)
        task.cancel()
        await asyncio.wait([task])
        assert await session.withdraw() == 15


async def test_a_call_that_stops_takes_no_question_from_one_that_waits_for_the_budget():
    (office := Office(price=1)).working = False
    async with Session(office, budget=3) as session:
        waiting = asyncio.create_task(session.k_sort(range(4), method="round_robin"))
        await until(lambda: office.submitted)
        with pytest.raises(BudgetExceeded, match="seconds"):
            await session.k_sort(range(4, 8), method="round_robin", budget=Budget(seconds=0.02))
        await asyncio.sleep(0.2)
        office.working = True
        with pytest.raises(BudgetExceeded, match="3 comparisons"):
            await asyncio.wait_for(waiting, 10)
