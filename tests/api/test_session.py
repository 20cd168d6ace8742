import asyncio
import collections
import logging
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import crowdsort
from crowdsort import TIE, Budget, BudgetExceeded, Interrupted, JudgeError, Session, sync
from tests.judges import Spy, descending, fail_at, shuffled, until


async def larger(a, b):
    return a > b


@pytest.mark.parametrize("method", ["adaptive", "round_robin"])
@pytest.mark.parametrize("n", [0, 1, 2, 3, 50])
async def test_best_first(method, n):
    ranking = await crowdsort.k_sort(iter(shuffled(n)), larger, method=method)
    assert list(ranking) == descending(n)
    assert ranking.complete
    assert ranking.error <= 2
    assert ranking.comparisons == len(ranking.judgments)


async def test_any_objects_come_back_as_they_were_given():
    class Opaque:
        __hash__ = None

        def __init__(self, value):
            self.value = value

        def __eq__(self, other):
            raise AssertionError("items are not to be compared")

    items = [Opaque(value) for value in shuffled(20)]
    ranking = await crowdsort.k_sort(items, lambda a, b: a.value > b.value)
    assert [id(item) for item in ranking] == [id(x) for x in sorted(items, key=lambda x: -x.value)]


async def test_equal_items_tie_unasked_and_share_their_answers():
    items, judge = [[1], [2], [1], [3], [2], [1]], Spy()
    ranking = await crowdsort.k_sort(items, judge, method="round_robin")
    assert list(ranking) == sorted(items, reverse=True)
    assert {id(item) for item in ranking} == {id(item) for item in items}
    assert (judge.calls, ranking.comparisons, ranking.error) == (3, 3, 1)


async def test_questions_depend_on_the_seed_and_not_on_timing():
    async def questions(latency, seed=0):
        judge = Spy(lambda _, q: int(q.id[5], 16) > 7, latency=latency)
        ranking = await crowdsort.k_sort(range(80), judge, seed=seed)
        return list(ranking), {(question.a, question.b) for question in judge.asked}

    assert await questions(0) == await questions(lambda q: int(q.id[0], 16) / 5000)
    assert await questions(0) != await questions(0, seed=1)


async def test_every_item_is_shown_first_about_half_the_time():
    judge = Spy()
    await crowdsort.k_sort(range(120), judge, method="round_robin")
    firsts = collections.Counter(question.a for question in judge.asked)
    assert all(35 < firsts[item] < 85 for item in range(120))
    assert 0.47 < sum(q.a > q.b for q in judge.asked) / judge.calls < 0.53


async def test_independent_sub_problems_are_in_flight_together():
    judge = Spy(latency=0.002)
    ranking = await crowdsort.k_sort(shuffled(300), judge, concurrency=1000)
    assert judge.peak > 150
    assert ranking.rounds < 60


async def test_the_majority_of_votes_wins():
    judge = Spy(lambda _, q: q.a < q.b if q.vote == 1 else None)
    ranking = await crowdsort.k_sort(range(6), judge, votes=3, method="round_robin")
    assert (list(ranking), ranking.comparisons, ranking.error) == (descending(6), 45, 1)
    assert len({question.id for question in judge.asked}) == 45
    assert set(collections.Counter(question.panel for question in judge.asked).values()) == {3}


@pytest.mark.parametrize("first", [lambda a, b: True, lambda a, b: 0.95 if a > b else 0.55])
async def test_orders_that_disagree_make_a_tie(first):
    ranking = await crowdsort.k_sort([1, 2], first, both_orders=True)
    assert {(j.a, j.b) for j in ranking.judgments} == {(1, 2), (2, 1)}
    assert ranking.why(1, 2) and ranking.why(2, 1)


@pytest.mark.parametrize("answer", [TIE, True])
async def test_a_judge_with_no_opinion_costs_no_more_than_a_coin(answer):
    ranking = await crowdsort.k_sort(range(300), Spy(lambda *_: answer))
    assert ranking.comparisons < 300 * 10
    assert ranking.error <= 2


async def test_the_query_reaches_a_function():
    def nearer(a, b, query):
        return abs(a - query) < abs(b - query)

    assert list(await crowdsort.k_sort([1, 5, 20], nearer, query=6)) == [5, 1, 20]
    with pytest.raises(TypeError, match="query=query"):
        await crowdsort.k_sort([1, 2], larger, query="q")


@pytest.mark.parametrize(
    "bad",
    [{"k": 1}, {"concurrency": 0}, {"rate": 0}, {"timeout": -1}, {"votes": 0}, {"votes": 1.5},
     {"budget": 2.5}, {"retry": "3"}, {"key": "id"}, {"progress": larger}, {"seed": "x"},
     {"method": "bubble"}, {"ledger": 3}, {"both_orders": "no"}, {"concurency": 4}],
)  # fmt: skip
async def test_bad_arguments_are_named_before_anything_is_spent(bad):
    judge = Spy()
    with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
        await crowdsort.k_sort([1, 2], judge, **bad)
    assert judge.calls == 0


async def test_progress_and_logging(caplog):
    caplog.set_level(logging.INFO, "crowdsort")
    seen = []
    ranking = await crowdsort.k_sort(shuffled(20), Spy(cost=2), progress=seen.append)
    assert [p.comparisons for p in seen] == list(range(ranking.comparisons + 1))
    assert seen[-1].cost == ranking.cost
    assert "ranked 20 items" in caplog.text
    assert (await crowdsort.k_sort(shuffled(20), Spy(), progress=lambda _: 1 / 0)).complete
    assert caplog.text.count("progress callback failed") == 1


async def test_one_budget_and_one_limit_over_many_calls(tmp_path):
    judge = Spy(latency=0.001)
    for queries in (range(8), range(20, -1, -1)):
        async with Session(judge, budget=300, concurrency=6, ledger=tmp_path / "l") as session:
            calls = (session.k_sort(shuffled(30), query=str(query)) for query in queries)
            errors = await asyncio.gather(*calls, return_exceptions=True)
        assert all(isinstance(error, BudgetExceeded) for error in errors)
        assert sum(error.partial.comparisons for error in errors) == 300
        assert (judge.calls, judge.peak, session.progress.comparisons) == (300, 6, 300)


async def test_concurrent_calls_buy_no_answer_twice():
    judge = Spy(latency=0.001)
    async with Session(judge) as session:
        one, two = await asyncio.gather(session.k_sort(range(40)), session.k_sort(shuffled(40)))
        await session.k_sort(range(40))
    assert judge.calls == one.comparisons == two.comparisons
    assert (judge.opened, judge.closed) == (1, 1)


async def test_a_call_has_a_budget_of_its_own_and_another_takes_over_its_questions():
    judge = Spy(latency=0.001)
    async with Session(judge, budget=Budget(1000)) as session:
        poor = session.k_sort(range(20), budget=5, method="round_robin")
        rich = session.k_sort(range(20), method="round_robin")
        stopped, ranking = await asyncio.gather(poor, rich, return_exceptions=True)
    assert isinstance(stopped, BudgetExceeded)
    assert (list(ranking), judge.calls) == (descending(20), 190)


async def test_one_failing_call_spares_the_others():
    judge = Spy(lambda _, question: 1 / 0 if question.query == "bad" else None)
    async with Session(judge) as session:
        calls = (session.k_sort(range(20), query=query) for query in ("bad", "good"))
        bad, good = await asyncio.gather(*calls, return_exceptions=True)
    assert isinstance(bad, JudgeError)
    assert list(good) == descending(20)


@pytest.mark.parametrize(("error", "most"), [(JudgeError("bad key"), 1), (KeyError("key"), 5)])
async def test_a_judge_that_always_fails_stops_the_whole_session(error, most):
    judge = Spy(fail_at(range(999), error))
    async with Session(judge, concurrency=1) as session:
        calls = (session.k_sort(range(9), query=str(query)) for query in range(50))
        errors = await asyncio.gather(*calls, return_exceptions=True)
    assert all(isinstance(each, JudgeError) and len(each.partial) == 9 for each in errors)
    assert judge.calls == most


async def test_stop_keeps_the_answers_in_flight():
    judge = Spy(latency=0.02)
    session = Session(judge)
    task = asyncio.create_task(session.k_sort(shuffled(100)))
    await until(lambda: judge.calls > 20)
    session.stop()
    calls = judge.calls
    with pytest.raises(Interrupted) as caught:
        await task
    assert calls == judge.calls == caught.value.partial.comparisons


async def test_a_cancelled_call_leaves_its_answers_to_the_session():
    judge = Spy(latency=0.01)
    async with Session(judge) as session:
        task = asyncio.create_task(session.k_sort(shuffled(40)))
        await until(lambda: judge.calls > 20)
        task.cancel()
        assert (await session.k_sort(shuffled(40))).comparisons == judge.calls


async def test_many_queries_come_back_from_the_ledger_after_leaving_memory(tmp_path):
    judge = Spy()
    async with Session(judge, ledger=tmp_path / "l") as session:
        for items in ("abc", "cba"):
            for query in range(30):
                await session.k_sort(items, query=query, method="round_robin")
    assert judge.calls == 90


async def test_sync_works_under_a_running_loop():
    threads = threading.active_count()
    assert list(sync.k_sort(shuffled(20), larger)) == descending(20)
    assert list(sync.k_top(shuffled(20), larger, 2)) == [19, 18]
    assert (sync.k_max([1, 3, 2], larger).item, sync.k_select([1, 3, 2], larger, 2).item) == (3, 1)
    with pytest.raises(BudgetExceeded):
        sync.k_sort(shuffled(20), larger, budget=0)
    assert threading.active_count() <= threads


def test_a_sync_session_serves_threads_under_one_budget(tmp_path):
    judge = Spy(latency=0.001)
    with sync.Session(judge, ledger=tmp_path / "l") as session, ThreadPoolExecutor(4) as pool:
        rankings = list(pool.map(lambda q: session.k_sort(range(20), query=q), range(4)))
    assert session.progress.comparisons == judge.calls == sum(r.comparisons for r in rankings)


def test_a_session_needs_no_with_block():
    judge = Spy()
    session = sync.Session(judge, budget=4)
    assert list(session.k_sort("abc", method="round_robin")) == list(session.k_sort("abc"))
    with pytest.raises(BudgetExceeded):
        session.k_sort("xyz")
    assert judge.calls == 4


def test_ctrl_c_in_a_blocking_call_keeps_the_answers_in_flight(tmp_path):
    judge = Spy(lambda n, _: os.kill(os.getpid(), signal.SIGINT) if n == 20 else None, latency=0.02)
    with pytest.raises(KeyboardInterrupt):
        sync.k_sort(shuffled(100), judge, ledger=tmp_path / "l")
    again = Spy()
    ranking = sync.k_sort(shuffled(100), again, ledger=tmp_path / "l")
    assert 0 < again.calls == ranking.comparisons - judge.calls


def test_ctrl_c_is_heard_whichever_thread_the_signal_reaches():
    judge = Spy(lambda n, _: signal.raise_signal(signal.SIGINT) if n == 20 else None, latency=0.02)
    with pytest.raises(KeyboardInterrupt):
        sync.k_sort(range(60), judge, method="round_robin")
    assert judge.calls < 1770


def test_ctrl_c_ends_a_call_and_not_its_session(tmp_path):
    judge = Spy(lambda n, _: os.kill(os.getpid(), signal.SIGINT) if n == 20 else None, latency=0.01)
    with sync.Session(judge, ledger=tmp_path / "l") as session:
        with pytest.raises(KeyboardInterrupt):
            session.k_sort(shuffled(50))
        assert session.k_sort(shuffled(50)).comparisons == judge.calls


async def test_the_last_with_block_to_end_closes_the_session():
    async def use(n):
        async with session:
            return list(await session.k_sort(range(n)))

    session = Session(Spy(latency=0.001))
    assert await asyncio.gather(use(2), use(40)) == [descending(2), descending(40)]


async def test_a_session_remembers_the_price_between_calls():
    judge = Spy(cost="0.6")
    session = Session(judge, budget=Budget(cost=1))
    await session.k_sort([1, 2])
    with pytest.raises(BudgetExceeded, match=r"at up to \$0\.60"):
        await session.k_sort([3, 4])


def test_importing_loads_no_heavy_library():
    heavy = {"numpy", "scipy", "aiohttp", "pydantic", "rich", "typer", "tenacity", "pandas"}
    script = "import sys, crowdsort, crowdsort.plugin; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "crowdsort" in loaded.split()
    assert not heavy & set(loaded.split())
