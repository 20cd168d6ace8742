"""What a job shows is what its ledger says, whatever the cache beside it holds."""

import shutil

import pytest

from crowdsort import BudgetExceeded
from crowdsort.jobs import Job
from tests.jobs.helper import Counting, best_first, better, job, rows

pytestmark = pytest.mark.filterwarnings("ignore::crowdsort.CrowdsortWarning")


class Contrary(Counting):
    """The same judge by name, on a day when it answers the other way."""

    async def ask(self, question):
        return not better(question)


@pytest.mark.parametrize("common_past", [False, True])
async def test_a_replaced_ledger_is_believed_over_the_cache(tmp_path, common_past):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    if common_past:
        await job(ours, Counting(), rows(1, 6)).run()
        shutil.copytree(ours, theirs)
    await job(ours, Counting(), rows(2, 6)).run()
    await job(theirs, Contrary(), rows(5, 6)).run()
    shutil.copy(theirs / "job.ledger", ours)
    copied = job(ours, Counting(), rows(2, 6))
    for result in (copied.status(), await copied.run(), copied.status()):
        assert result["q1"].ids == best_first(rows(2, 6), "q1")[::-1]


@pytest.mark.parametrize(
    "change",
    [
        {"input": {"query": "Which is shorter?"}},
        {"judge": {"votes": 3}},
        {"judge": {"both_orders": True}},
        {"goal": {"method": "round_robin"}},
        {"data": [row | {"text": row["text"] + "!"} for row in rows(2, 8)]},
    ],
    ids=lambda change: str(change)[:30],
)
async def test_a_changed_job_is_not_finished(tmp_path, change):
    def made(data=rows(2, 8), **settings):  # noqa: B008
        return Job({"ledger": tmp_path / "l", **settings}, data=data, judge=Counting())

    assert (await made().run()).complete
    assert not made(**change).status().counts["done"]
    assert (await made(**change).run()).bought > 0
    assert made().status().complete


async def test_rank_asked_for_more_is_not_finished(tmp_path):
    def ranking(per_item):
        return job(tmp_path, Counting(), rows(2), goal={"kind": "rank", "per_item": per_item})

    await ranking(2).run()
    assert ranking(3).status().counts == {"partial": 2}
    assert ranking(1).status().complete
    assert (await ranking(3).run()).bought == 2 * 12


@pytest.mark.parametrize("budget", [{"comparisons": 50}, {"cost": "0.50"}])
async def test_rank_exports_the_same_from_its_ledger_alone(tmp_path, budget):
    qrels, data = tmp_path / "qrels.txt", rows(3)[:25]
    settings = {"goal": "rank", "budget": budget, "output": {"qrels": qrels}}
    await job(tmp_path, Counting("0.01"), data, **settings).run()
    written = qrels.read_text()
    (tmp_path / "job.ledger-outcomes").unlink()
    assert job(tmp_path, judge := Counting("0.01"), data, **settings).export().complete
    assert qrels.read_text() == written
    assert len(written.splitlines()) == 24  # the third query's one candidate is never judged
    assert not judge.asked


async def test_rank_with_no_money_for_a_query_does_not_call_it_done(tmp_path):
    def ranking(cost):
        output = {"qrels": tmp_path / "qrels.txt"}
        return job(tmp_path, Counting("0.01"), goal="rank", budget={"cost": cost}, output=output)

    result = await ranking("0.05").run()
    assert isinstance(result.stopped, BudgetExceeded)
    unasked = {query.id for query in result.values() if not query.comparisons}
    assert {result[id_].state for id_ in unasked} == {"waiting"}
    assert not unasked & set((tmp_path / "qrels.txt").read_text().split())
    assert (await ranking("1.20").run()).complete
