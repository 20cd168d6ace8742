import asyncio
import itertools
import logging
import sys
import threading
import types

import aiohttp
import numpy as np
import pytest

import crowdsort
from crowdsort import TIE, Item, JudgeError, NoAnswer, TransientError, Verdict
from crowdsort.plugin import Pending
from tests.judges import QUICK, Spy, descending, fail_at, shuffled, until


@pytest.mark.parametrize(
    "error",
    [TransientError("busy"), TimeoutError(), ConnectionResetError(), aiohttp.ClientOSError()],
)
async def test_passing_faults_are_retried_under_the_same_id(error):
    judge = Spy(fail_at({1, 2}, error))
    ranking = await crowdsort.k_sort([1, 2], judge, retry=QUICK)
    assert (list(ranking), ranking.comparisons, judge.calls) == ([2, 1], 1, 3)
    assert len({question.id for question in judge.asked}) == 1


async def test_retries_run_out():
    cause = TransientError("busy")
    judge = Spy(fail_at(range(99), cause))
    with pytest.raises(JudgeError, match=r"failed 4 times on '[12]' and '[12]': busy") as caught:
        await crowdsort.k_sort([1, 2], judge, retry=QUICK)
    assert (judge.calls, caught.value.__cause__, caught.value.partial.comparisons) == (4, cause, 0)


async def test_retry_zero_means_one_attempt():
    judge = Spy(fail_at({1}, TransientError()))
    with pytest.raises(JudgeError):
        await crowdsort.k_sort([1, 2], judge, retry=0)
    assert judge.calls == 1


async def test_backoff_grows_and_is_jittered(caplog):
    caplog.set_level(logging.INFO, "crowdsort")
    with pytest.raises(JudgeError):
        retry = crowdsort.Retry(attempts=7, initial=0.002, maximum=0.05)
        await crowdsort.k_sort([1, 2], Spy(fail_at(range(99), TransientError())), retry=retry)
    waits = [record.args[0] for record in caplog.records if "trying again" in record.msg]
    assert len(waits) == 6
    assert len(set(waits)) > 3
    assert all(0.001 <= wait <= min(0.05, 0.001 + 0.002 * 2**n) for n, wait in enumerate(waits))


async def test_each_attempt_has_a_timeout():
    judge = Spy(latency=lambda _: 3600 if judge.calls == 1 else 0)
    assert list(await crowdsort.k_sort([1, 2], judge, timeout=0.05, retry=QUICK)) == [2, 1]
    with pytest.raises(JudgeError, match=r"no reply within 0\.01 s"):
        await crowdsort.k_sort([1, 2], Spy(latency=3600), timeout=0.01, retry=QUICK)


async def test_retry_after_pauses_every_call():
    judge = Spy(fail_at({1}, TransientError(retry_after=0.3)), latency=0.01)
    await crowdsort.k_sort(range(8), judge, concurrency=4, method="round_robin")
    assert min(judge.starts[4:]) - judge.starts[0] >= 0.3


async def test_limits_on_concurrency_and_rate():
    judge = Spy(latency=0.002)
    await crowdsort.k_sort(shuffled(60), judge, concurrency=5)
    assert judge.peak == 5
    judge = Spy()
    await crowdsort.k_sort(range(7), judge, rate=100, method="round_robin")
    assert judge.starts[-1] - judge.starts[0] >= 0.18


async def test_a_fatal_error_starts_nothing_new_and_keeps_what_is_in_flight():
    cause = PermissionError("bad key")
    judge = Spy(fail_at({1}, cause), latency=lambda _: 0.001 if judge.calls == 1 else 0.05)
    with pytest.raises(JudgeError, match="PermissionError: bad key") as caught:
        await crowdsort.k_sort(range(30), judge, concurrency=8, method="round_robin")
    assert (judge.calls, caught.value.partial.comparisons) == (8, 7)
    assert caught.value.__cause__ is cause
    assert (judge.opened, judge.closed) == (1, 1)


async def test_a_judge_that_cannot_open_is_never_asked():
    class Shut(Spy):
        async def open(self):
            raise OSError("no such device")

    judge = Shut()
    with pytest.raises(JudgeError, match="no such device"):
        await crowdsort.k_sort(range(30), judge)
    assert judge.calls == 0


@pytest.mark.parametrize("answer", [None, 1, 0, "a", float("nan"), 1.5, -0.1, np.int64(1), [True]])
async def test_anything_but_an_answer_is_an_error_that_says_what_to_return(answer):
    async def judge(a, b):
        return answer

    with pytest.raises(JudgeError, match="must return True or False") as caught:
        await crowdsort.k_sort([1, 2, 3], judge)
    assert caught.value.partial.comparisons == 0


@pytest.mark.parametrize(
    ("answer", "p"),
    [
        (True, 1),
        (np.False_, 0),
        (np.float32(0.25), 0.25),
        (0.8, 0.8),
        (TIE, 0.5),
        (Verdict(TIE), 0.5),
    ],
)
async def test_every_kind_of_answer(answer, p):
    assert (await crowdsort.k_sort([1, 2], lambda a, b: answer)).judgments[0].p == p


@pytest.mark.parametrize("error", [asyncio.CancelledError(), StopIteration()])
@pytest.mark.parametrize("threaded", [False, True])
async def test_exceptions_that_asyncio_treats_specially_do_not_hang_the_job(error, threaded):
    def plain(a, b):
        raise error

    async def awaited(a, b):
        raise error

    with pytest.raises(JudgeError):
        await crowdsort.k_sort([1, 2, 3], plain if threaded else awaited)


async def test_a_library_that_another_thread_is_still_importing_costs_no_answer(monkeypatch):
    for name in ("numpy", "pydantic.main", "aiohttp"):
        monkeypatch.setitem(sys.modules, name, types.ModuleType(name))
    ranking = await crowdsort.k_sort([Item("1", "x"), Item("2", "y")], lambda a, b: 0.75)
    assert ranking.judgments[0].p == 0.75
    with pytest.raises(TypeError, match="must return"):
        Verdict(None)


def refuse_three(number, question):
    if 3 in (question.a, question.b):
        raise NoAnswer("I would rather not", cost=1)


async def test_a_refusal_is_asked_again_and_then_stops_the_job():
    judge = Spy(refuse_three)
    with pytest.raises(JudgeError, match=r"no answer on .*'3'.*rather not.*set_aside") as caught:
        await crowdsort.k_sort([3, 4], judge)
    assert (judge.calls, caught.value.partial.cost, caught.value.partial.comparisons) == (3, 3, 0)


async def test_pairs_set_aside_prove_nothing_and_are_not_bought_again(tmp_path):
    options = {"method": "round_robin", "ledger": tmp_path / "l"}
    for calls in (6 + 4 * 3, 0):
        judge = Spy(refuse_three)
        ranking = await crowdsort.k_sort(range(5), judge, set_aside=True, **options)
        assert (ranking.comparisons, len(ranking.set_aside), judge.calls) == (6, 4, calls)
        assert ranking.set_aside[0].reason == "I would rather not"
        assert (list(ranking), ranking.unplaced, ranking.error) == ([4, 2, 1, 0, 3], (3,), 1)
    judge = Spy()
    assert list(await crowdsort.k_sort(range(5), judge, **options)) == descending(5)
    assert judge.calls == 4


@pytest.mark.parametrize("calls", [1, 40, 300])
async def test_cancelling_leaves_no_task_and_loses_no_answer(tmp_path, calls):
    judge = Spy(latency=0.002)
    before = asyncio.all_tasks()
    task = asyncio.create_task(crowdsort.k_sort(shuffled(200), judge, ledger=tmp_path / "l"))
    await until(lambda: judge.calls >= calls)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert asyncio.all_tasks() == before
    assert (judge.active, judge.closed) == (0, 1)
    again = Spy()
    ranking = await crowdsort.k_sort(shuffled(200), again, ledger=tmp_path / "l")
    assert judge.answered + again.calls == ranking.comparisons


async def test_a_block_never_becomes_a_task_for_each_pair():
    tasks = []
    judge = Spy(lambda number, _: tasks.append(len(asyncio.all_tasks())) if number % 99 else None)
    await crowdsort.k_sort(range(60), judge, method="round_robin", concurrency=8)
    assert judge.peak == 8
    assert max(tasks) <= 8 + 3


async def test_plain_functions_run_side_by_side_off_the_event_loop():
    barrier, threads = threading.Barrier(45, timeout=30), set()

    def judge(a, b):
        threads.add(threading.current_thread())
        barrier.wait()
        return a > b

    await crowdsort.k_sort(range(10), judge, method="round_robin", concurrency=45)
    assert len(threads - {threading.current_thread()}) == 45


async def test_a_judge_that_never_waits_still_lets_other_tasks_run():
    ticks = itertools.count()

    async def tick():
        while True:
            next(ticks)
            await asyncio.sleep(0)

    async def judge(a, b):
        seen.add(repr(ticks))
        return a > b

    seen, ticker = set(), asyncio.create_task(tick())
    await crowdsort.k_sort(range(300), judge, method="round_robin", concurrency=1)
    ticker.cancel()
    assert len(seen) > 2


async def test_a_judge_that_refuses_everything_stops_a_job_that_sets_aside(tmp_path):
    options = {"set_aside": True, "ledger": tmp_path / "l", "method": "round_robin"}
    with pytest.raises(JudgeError, match=r"answered nothing.*bad key"):
        judge = Spy(fail_at(range(9999), NoAnswer("bad key", final=True)))
        await crowdsort.k_sort(range(60), judge, **options)
    assert list(await crowdsort.k_sort(range(60), Spy(), **options)) == descending(60)


async def test_a_finished_call_takes_up_answers_to_pairs_that_it_had_set_aside(tmp_path):
    options = {"ledger": tmp_path / "l", "method": "round_robin"}
    await crowdsort.k_sort(range(8), Spy(refuse_three), set_aside=True, **options)
    await crowdsort.k_sort(range(8), Spy(), seed=1, **options)
    ranking = await crowdsort.k_sort(range(8), Spy(), set_aside=True, **options)
    assert (list(ranking), ranking.error) == (descending(8), 1)


async def test_calls_that_wait_for_room_in_the_queue_can_stop_and_the_rest_go_on():
    judge = Spy(latency=0.001)
    async with crowdsort.Session(judge, concurrency=64) as session:
        cancelled, poor, *others = (
            asyncio.create_task(
                session.k_sort(range(60), query=query, budget=budget, method="round_robin")
            )
            for query, budget in (("a", None), ("b", 300), ("c", None), ("c", None))
        )
        await until(lambda: judge.calls > 100)
        cancelled.cancel()
        assert [list(await task) for task in others] == [descending(60)] * 2
        with pytest.raises(crowdsort.BudgetExceeded):
            await poor
    asked = [question.query for question in judge.asked]
    assert (asked.count("b"), asked.count("c")) == (300, 1770)


async def test_a_large_round_is_all_posted_before_any_answer_comes():
    class Later(Spy):
        async def ask(self, question):
            self.asked.append(question)
            return Pending("ticket")

        async def collect(self, posted):
            ready = posted if self.calls == 1770 else ()
            return {each.question.id: each.question.a > each.question.b for each in ready}

    assert list(await crowdsort.k_sort(range(60), Later(), method="round_robin")) == descending(60)
