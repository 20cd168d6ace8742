import asyncio
import contextlib
from decimal import Decimal

import pandas as pd
import pytest

import crowdsort
from crowdsort import BudgetExceeded, CrowdsortWarning, InputError, JudgeError, LedgerError
from crowdsort.jobs import Job
from tests.jobs.helper import Batches, Counting, best_first, job, rows

pytestmark = pytest.mark.filterwarnings("ignore:.*queries are not finished")


@pytest.mark.parametrize(
    ("goal", "kept"),
    [
        ({"kind": "sort"}, slice(None)),
        ({"kind": "top", "n": 3}, slice(3)),
        ({"kind": "top", "n": 50}, slice(None)),
        ({"kind": "max"}, slice(1)),
        ({"kind": "select", "position": 4}, slice(4, 5)),
    ],
)
async def test_each_goal_is_met_and_a_finished_job_buys_nothing(tmp_path, goal, kept):
    judge = Counting(cost="0.01")
    result = await job(tmp_path, judge, goal=goal).run()
    assert result.complete
    assert all(result[id_].ids == best_first(rows(), id_)[kept] for id_ in result)
    assert all(query.error in (1, 2) for query in result.values())
    assert result.cost == Decimal("0.01") * judge.asked.total() > 0
    again = await job(tmp_path, judge, goal=goal).run()
    assert again.bought == 0
    assert again.to_frame().equals(result.to_frame())


@pytest.mark.parametrize("damage", ["deleted", "garbled"])
async def test_the_outcomes_file_is_only_a_cache(tmp_path, damage):
    first = await job(tmp_path, Counting()).run()
    cache = tmp_path / "job.ledger-outcomes"
    cache.unlink() if damage == "deleted" else cache.write_bytes(b"not a database" * 99)
    assert job(tmp_path, Counting()).status().complete
    again = await job(tmp_path, Counting(), budget={"comparisons": first.comparisons}).run()
    assert (again.complete, again.bought) == (True, 0)


async def test_deleting_the_ledger_starts_afresh(tmp_path):
    first = await job(tmp_path, Counting()).run()
    (tmp_path / "job.ledger").unlink()
    assert job(tmp_path, Counting()).status().counts["waiting"] == 6
    assert (await job(tmp_path, Counting()).run()).bought == first.bought


async def test_more_queries_and_candidates_reuse_what_was_bought(tmp_path):
    judge = Counting()
    await job(tmp_path, judge, rows(4, 30)).run()
    grown = await job(tmp_path, judge, rows(5, 31)).run()
    afresh = await job(tmp_path / "afresh", Counting(), rows(5, 31)).run()
    assert max(judge.asked.values()) == 1
    assert grown.bought < 0.7 * afresh.bought
    assert all(grown[id_].ids == best_first(rows(5, 31), id_) for id_ in grown)


@pytest.mark.parametrize("unit", ["comparisons", "cost"])
async def test_a_short_budget_reaches_every_query_and_finishes_some(tmp_path, unit):
    data, judge = rows(30, 20), Counting(cost="0.01")
    half = 15 * crowdsort.estimate(20).comparisons
    budget = {unit: half if unit == "comparisons" else Decimal(half) / 100}
    result = await job(tmp_path, judge, data, budget=budget).run()
    done = [n for n, query in enumerate(result.values()) if query.state == "done"]
    assert isinstance(result.stopped, BudgetExceeded)
    assert judge.asked.total() == half
    assert min(query.comparisons for query in result.values()) >= 8
    assert len(done) >= 10
    assert max(done) > 20
    assert (await job(tmp_path, judge, data, budget=budget).run()).bought == 0
    assert (await job(tmp_path, judge, data).run()).complete
    whole = await job(tmp_path / "whole", Counting(), data).run()
    assert judge.asked.total() == whole.comparisons


async def test_a_budget_for_little_more_than_one_query_finishes_one(tmp_path):
    budget = {"comparisons": int(1.4 * crowdsort.estimate(20).comparisons)}
    assert (await job(tmp_path, Counting(), rows(30, 20), budget=budget).run()).counts["done"] == 1


async def test_no_spread_finishes_the_most(tmp_path):
    budget = {"comparisons": 10 * crowdsort.estimate(20).comparisons, "spread": 0}
    result = await job(tmp_path, Counting(), rows(30, 20), budget=budget).run()
    assert result.counts["done"] >= 9
    assert result.counts["partial"] <= 2


async def test_one_failing_query_loses_no_other(tmp_path):
    async def fail(question):
        if question.query == "search 2":
            raise KeyError("no such search")

    with pytest.warns(CrowdsortWarning, match="1 of 6 queries .*no such search"):
        result = await job(tmp_path, Counting(before=fail)).run()
    assert result.counts == {"done": 5, "failed": 1}
    assert "no such search" in job(tmp_path, Counting()).status()["q2"].problem
    mended = await job(tmp_path, Counting()).run()
    assert mended.complete
    assert mended.bought == mended["q2"].comparisons


@pytest.mark.parametrize("bad", [range(7), range(10, 22), range(25, 30)])
async def test_many_failing_queries_in_a_row_lose_no_other(tmp_path, bad):
    async def fail(question):
        if int(question.query.split()[1]) in bad:
            raise KeyError("no such search")

    output = {"run": tmp_path / "a.run"}
    failing = job(tmp_path, Counting(before=fail), rows(30, 4), output=output)
    with contextlib.suppress(JudgeError):
        await failing.run()
    assert failing.status().counts["done"] == 30 - len(bad)
    assert output["run"].exists()


async def test_a_judge_that_fails_on_everything_is_given_up_on(tmp_path):
    calls = []

    async def fail(question):
        calls.append(question)
        raise KeyError("broken")

    with pytest.raises(JudgeError, match="broken"):
        await job(tmp_path, Counting(before=fail), rows(200, 4)).run()
    assert len(calls) < 50


async def test_a_fatal_fault_stops_the_job_at_once(tmp_path):
    calls = []

    async def refuse(question):
        calls.append(question)
        raise JudgeError("bad key")

    with pytest.raises(JudgeError, match="bad key"):
        await job(tmp_path, Counting(before=refuse), rows(100, 5)).run()
    assert len(calls) <= 16


async def test_an_item_that_the_judge_refuses_is_found_before_anything_is_spent(tmp_path):
    data = rows(40)
    data[-1]["grade"] = "high"
    refused = job(tmp_path, crowdsort.load_judge("simulated:grade"), data, input={})
    with pytest.raises(InputError, match=r"query 'q39': .*'high'"):
        await refused.run()
    assert refused.status().comparisons == 0


async def test_status_and_stop_while_a_job_runs(tmp_path):
    reached, go = asyncio.Event(), asyncio.Event()

    async def hold(question):
        if question.query == "search 3":
            reached.set()
            await go.wait()

    judge = Counting(before=hold)
    first = job(tmp_path, judge, limits={"queries": 1})
    task = asyncio.create_task(first.run())
    await reached.wait()
    status = job(tmp_path, Counting()).status()
    assert (status.running, status.counts["done"]) == (True, 3)
    assert status.comparisons == judge.asked.total()
    with pytest.raises(LedgerError, match="in use"):
        await job(tmp_path, Counting()).run()
    first.stop()
    go.set()
    stopped = await task
    assert isinstance(stopped.stopped, crowdsort.Interrupted)
    assert stopped.comparisons == judge.asked.total()
    assert not first.status().running
    assert (await first.run()).complete
    assert max(judge.asked.values()) == 1


async def test_cancelling_leaves_no_task(tmp_path):
    reached = asyncio.Event()

    async def stall(question):
        reached.set()
        await asyncio.Event().wait()

    task = asyncio.create_task(job(tmp_path, Counting(before=stall)).run())
    await reached.wait()
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert asyncio.all_tasks() == {asyncio.current_task()}


@pytest.mark.parametrize("goal", [{"kind": "sort"}, {"kind": "rank", "per_item": 3}])
async def test_three_rounds_are_three_batches(tmp_path, goal):
    judge = Batches()
    goal = {**goal, "max_rounds": 3}
    result = await job(tmp_path, judge, rows(40), goal=goal, budget={"comparisons": 9999}).run()
    assert result.complete
    assert len(judge.sizes) == 3


async def test_a_short_budget_on_a_batch_judge_still_finishes_some(tmp_path):
    budget = {"comparisons": 20 * crowdsort.estimate(12, max_rounds=3).comparisons}
    judge = Batches()
    result = await job(tmp_path, judge, rows(40), goal={"max_rounds": 3}, budget=budget).run()
    assert result.counts["done"] >= 12
    assert result.counts["waiting"] == 0
    assert len(judge.sizes) <= 9


async def test_rank_shares_its_budget_by_size_and_new_queries_catch_up(tmp_path):
    judge, data = Counting(), rows(3, 20)[:50]

    async def run(data, comparisons):
        ranking = job(tmp_path, judge, data, goal="rank", budget={"comparisons": comparisons})
        return [query.comparisons for query in (await ranking.run()).values()]

    assert await run(data, 100) == await run(data, 100) == [40, 40, 20]
    assert await run(data + rows(4, 20)[60:], 130) == [40, 40, 20, 30]
    assert await run(data + rows(4, 20)[60:], 210) == [60, 60, 30, 60]
    assert judge.asked.total() == 210


async def test_rank_shares_money(tmp_path):
    ranking = job(tmp_path, Counting(cost="0.01"), goal="rank", budget={"cost": "1.80"})
    result = await ranking.run()
    assert [query.cost for query in result.values()] == [Decimal("0.30")] * 6
    assert result.tau > 0.6
    assert {"score", "stderr"} <= set(result.to_frame())
    assert (await ranking.run()).bought == 0


async def test_rank_cut_short_by_the_clock_goes_on_later(tmp_path):
    goal = {"kind": "rank", "per_item": 3}
    slow = Counting(before=lambda _: asyncio.sleep(0.3))
    assert not (await job(tmp_path, slow, goal=goal, budget={"seconds": 0.2}).run()).complete
    assert (await job(tmp_path, Counting(), goal=goal).run()).comparisons == 6 * 36


async def test_the_plan_is_near_the_truth_and_writes_nothing(tmp_path):
    judge = crowdsort.load_judge("simulated:grade", price="0.01")
    planned = job(tmp_path, judge, rows(30, 20), goal={"kind": "top", "n": 5})
    plan = planned.plan(latency=2)
    assert not list(tmp_path.iterdir())
    result = await planned.run()
    assert plan.comparisons == pytest.approx(result.comparisons, rel=0.15)
    assert plan.cost == Decimal("0.01") * plan.comparisons
    assert plan.seconds == plan.comparisons * 2 / 16
    assert (planned.plan().comparisons, planned.plan().done) == (0, 30)


def test_a_dataframe_goes_in_and_out_with_no_files():
    seen = []
    frame = pd.DataFrame(rows(2, 5))
    quick = Job(data=frame, judge=lambda a, b, query: a.fields["grade"] > b.fields["grade"])
    ranked = quick.run_sync(progress=seen.append).to_frame()
    assert list(ranked) == ["query_id", "query", "rank", "id", "text", "complete", "grade"]
    assert list(ranked["id"]) == best_first(rows(2, 5), "q0") + best_first(rows(2, 5), "q1")
    assert (seen[-1].done, seen[-1].queries) == (2, 2)
