"""Queries that learn together, and what a job says of its quality."""

import asyncio
import math
import random
from collections import Counter
from decimal import Decimal
from functools import partial
from statistics import fmean

import pandas as pd
import pytest

from crowdsort import CrowdsortWarning, InputError, NoAnswer, Verdict
from crowdsort.cli import job_text
from crowdsort.jobs import Job, standing, voiding
from crowdsort.plugin import Judge
from tests.jobs.helper import Batches, job, rows

pytestmark = pytest.mark.filterwarnings("ignore:.*(queries are not finished|budget is too small)")
TOGETHER = {"kind": "rank", "per_item": 4, "learn_together": True}


class Noisy(Judge):
    """Its answer to a question is always the same. `scale` is the gap in grades of one log-odds."""

    identity = "noisy"

    def __init__(self, before=None, scale=lambda question: 15, cost="0.01", careless=()):
        self.asked, self._before, self._scale, self._cost = Counter(), before, scale, cost
        self._team = [*careless, "a", "b"] if careless else [None]

    def view(self, item):
        return item.text

    async def ask(self, question):
        if self._before:
            await self._before(question)
        self.asked[question.id] += 1
        rng = random.Random(question.id)
        gap = question.a.fields["grade"] - question.b.fields["grade"]
        who = rng.choice(self._team)
        chance = 1 / (1 + math.exp(-gap / self._scale(question) * (who in (None, "a", "b"))))
        return Verdict(rng.random() < chance, self._cost, labeller=who)


def asking_so(folder, judge, asking, settings, data=None):
    settings = {"ledger": folder / "job.ledger", "judge": asking, **settings}
    return Job(settings, data=data or rows(), judge=judge)


def with_hint(data):
    return [row | {"hint": row["grade"] + random.Random(row["text"]).gauss(0, 12)} for row in data]


def table(result):
    return result.to_frame().to_dict("records"), result.expected_tau


async def test_short_lists_learn_a_feature_that_none_could_alone(tmp_path):
    rng, taus = random.Random(0), []
    data = [
        row | {"hint": [row["grade"], *(rng.random() for _ in range(9))]} for row in rows(24, 6)
    ]
    for together in (False, True):
        goal = {"kind": "rank", "per_item": 1.5, "features": "hint", "learn_together": together}
        result = await job(tmp_path / str(together), Noisy(), data, goal=goal).run()
        taus.append(result.tau)
        assert result.complete and result.comparisons <= 216
    assert taus[1] > taus[0] + 0.1


async def test_a_careless_labeller_is_known_from_all_the_queries(tmp_path):
    taus, data = [], rows(16, 8)
    for weigh in (False, True):
        judge, goal = Noisy(scale=lambda _: 4, careless="yz"), TOGETHER | {"per_item": 6}
        result = await job(
            tmp_path / str(weigh), judge, data, goal=goal | {"weigh_labellers": weigh}
        ).run()
        taus.append(result.tau)
    assert taus[1] > taus[0] + 0.05


async def test_answers_go_to_the_queries_where_they_gain_most(tmp_path):
    """The even queries' judge is all but perfect, so their orders are soon known."""
    judge = Noisy(scale=lambda question: 15 if int(question.query[7:]) % 2 else 0.2)
    result = await job(tmp_path, judge, rows(8, 16), goal=TOGETHER | {"per_item": 8}).run()
    spent = [query.comparisons for query in result.values()]
    assert sum(spent) == judge.asked.total() == 8 * 16 * 8
    assert min(spent) >= 64 and fmean(spent[1::2]) > 1.3 * fmean(spent[::2])


@pytest.mark.parametrize("asking", [{}, {"votes": 3}])
@pytest.mark.parametrize(
    "budget", [{"comparisons": 301}, {"cost": "3.01"}, {"cost": "3.01", "comparisons": 900}]
)
async def test_the_judges_bill_is_the_budget_and_a_rerun_is_free(
    tmp_path, monkeypatch, budget, asking
):
    monkeypatch.setattr(standing, "_GROUP_QUERIES", 4)
    judge = Noisy()
    settings = {"goal": {"kind": "rank", "features": "text"}, "budget": budget}
    made = partial(asking_so, tmp_path, judge, asking, settings)
    first = await made().run()
    assert first.complete and 290 <= judge.asked.total() == first.comparisons <= 301
    assert first.cost <= Decimal("3.01") and min(q.comparisons for q in first.values()) >= 24
    assert (await made().run()).bought == 0
    (tmp_path / "job.ledger-outcomes").unlink()
    assert table(made().status()) == table(first)
    assert (await made().run()).bought == 0


@pytest.mark.parametrize("after", [1, 150, 287])
async def test_a_stopped_job_resumes_to_the_same_result(tmp_path, after):
    goal, data = TOGETHER | {"features": ["text", "hint"]}, with_hint(rows())
    whole = await job(tmp_path / "whole", unbroken := Noisy(), data, goal=goal).run()

    async def stop(question):
        if judge.asked.total() == after - 1:
            running.stop()

    judge = Noisy(stop)
    running = job(tmp_path, judge, data, goal=goal, limits={"concurrency": 1})
    assert not (await running.run()).complete
    assert job(tmp_path, judge, data, goal=goal).status().counts["done"] == 0
    assert table(await job(tmp_path, judge, data, goal=goal).run()) == table(whole)
    assert judge.asked == unbroken.asked


async def test_a_failing_query_stops_alone_and_keeps_its_share(tmp_path):
    async def refuse(question):
        if question.query == "search 2" and judge.asked.total() > 60 and not mended:
            raise NoAnswer("not this one", final=True)

    judge, mended = Noisy(refuse), False
    first = await job(tmp_path, judge, goal=TOGETHER).run()
    assert first["q2"].state == "failed" and first.counts["done"] == 5
    assert first.comparisons - first["q2"].comparisons == 5 * 48
    mended = True
    again = await job(tmp_path, judge, goal=TOGETHER).run()
    assert again.complete and judge.asked.total() == len(judge.asked) == 288


async def test_a_changed_half_done_job_wastes_nothing(tmp_path):
    async def stop(question):
        if judge.asked.total() == 200:
            running.stop()

    judge = Noisy(stop)
    running = job(tmp_path, judge, goal=TOGETHER)
    await running.run()
    grown = await job(tmp_path, judge, rows(7), goal=TOGETHER).run()
    assert grown.complete and judge.asked.total() == len(judge.asked) == 7 * 48
    assert sum(query.comparisons for query in grown.values()) == 7 * 48
    more = await job(tmp_path, judge, rows(8), goal=TOGETHER).run()
    assert more.bought == more["q7"].comparisons == 48
    raised = await job(tmp_path, judge, rows(8), goal=TOGETHER | {"per_item": 5}).run()
    assert raised.complete and judge.asked.total() == len(judge.asked) == 8 * 60


async def test_a_batch_judge_gets_one_batch_a_round(tmp_path):
    judge, goal = Batches(), TOGETHER | {"per_item": 3, "max_rounds": 3, "features": "text"}
    result = await job(tmp_path, judge, rows(9), goal=goal).run()
    assert result.complete and len(judge.sizes) == 3 and sum(judge.sizes) == result.comparisons


@pytest.mark.parametrize("rounds", [3, 5])
async def test_a_group_counts_its_rounds(tmp_path, rounds):
    result = await job(tmp_path, Noisy(), goal=TOGETHER | {"max_rounds": rounds}).run()
    assert max(query.rounds for query in result.values()) == rounds


@pytest.mark.filterwarnings("ignore:.*(short of target_tau|answers say little)")
@pytest.mark.parametrize("seed", [0, 2])
async def test_a_query_that_stopped_too_soon_takes_no_more_than_is_left(tmp_path, seed):
    judge = Noisy(scale=lambda question: 6 if int(question.query[7:]) % 2 else 100)
    goal = TOGETHER | {"per_item": 10, "target_tau": 0.65, "seed": seed, "features": "text"}
    await job(tmp_path, judge, rows(8, 12), goal=goal).run()
    assert judge.asked.total() <= 8 * 12 * 10


async def test_odd_queries_and_a_limit_on_queries_at_once(tmp_path):
    out, most = Counter(), []

    async def watch(question):
        out[question.query] += 1
        most.append(len(+out))
        await asyncio.sleep(0)
        out[question.query] -= 1
        if "text 0 3" in (question.a.text, question.b.text):
            raise NoAnswer("refused", final=True)

    data = rows(5) + rows(6)[-1:] + [row | {"text": "same"} for row in rows(7)[-3:]]
    settings = {"goal": TOGETHER | {"features": "text"}, "limits": {"queries": 2}}
    with pytest.warns(CrowdsortWarning, match="got no answer"):
        result = await asking_so(tmp_path, Noisy(watch), {"set_aside": True}, settings, data).run()
    assert result.complete and max(most) == 2
    assert [item.id for item in result["q0"].unplaced] == ["d3"]


async def test_each_query_stops_at_the_target_or_the_job_says_what_is_lacking(tmp_path):
    goal, judge = {"kind": "rank", "target_tau": 0.8}, Noisy()
    with pytest.warns(CrowdsortWarning, match="6 queries are short of target_tau = 0.8"):
        pilot = await job(tmp_path, judge, goal=goal | {"per_item": 3}).run()
    made = job(tmp_path, judge, goal=goal | {"per_item": 50})
    assert made.status().expected_tau == pytest.approx(pilot.expected_tau, abs=0.01)
    plan = made.plan()
    foreseen, everything = plan.comparisons, 50 * plan.candidates - pilot.comparisons
    assert foreseen < plan.worst_comparisons == everything
    result = await made.run()
    assert all(query.expected_tau >= 0.8 for query in result.values())
    assert foreseen / 4 < result.bought < min(4 * foreseen, 1500) and result.tau > 0.7


@pytest.mark.parametrize(
    "pilot", [{"goal": TOGETHER}, {"input": {"only": ["q0", "q1", "q2", "q3"]}}]
)
async def test_a_pilot_forecasts_the_whole_job(tmp_path, pilot):
    data, settings = rows(8, 20), {"goal": TOGETHER | {"per_item": 8}}
    whole = job(tmp_path, Noisy(), data, **settings)
    assert "until a pilot" in job_text.plan(whole, whole.plan(), 1)
    await job(tmp_path, Noisy(), data, **settings | pilot).run()
    plan, result = whole.plan(), await whole.run()
    assert plan.comparisons == result.bought == 640
    assert plan.expected_tau == pytest.approx(result.tau, abs=0.08)
    assert result.expected_tau == pytest.approx(result.tau, abs=0.06)
    assert f"Expected tau {result.expected_tau:.2f}" in job_text.status(whole, whole.status())


@pytest.mark.parametrize("goal", [{"kind": "top", "n": 5}, {"kind": "rank", "per_item": 4}])
@pytest.mark.parametrize(("scale", "noise", "verdict"), [(300, 5, "worse"), (1, 200, "better")])
async def test_the_report_compares_with_the_first_stage(
    tmp_path, recwarn, goal, scale, noise, verdict
):
    data = [
        row | {"bm25": row["grade"] + random.Random(row["text"]).gauss(0, noise)}
        | {"gold": row["grade"] if row["query_id"] < "q3" else None}
        for row in rows()
    ]  # fmt: skip
    columns, page = {"grade_column": "gold", "prior_column": "bm25"}, tmp_path / "report.html"
    made = job(
        tmp_path,
        Noisy(scale=lambda _: scale),
        data,
        goal=goal,
        input=columns,
        output={"report": page},
    )
    result = await made.run()
    assert (result.ndcg < result.first_stage_ndcg) == (verdict == "worse")
    for text in (page.read_text(), job_text.status(made, result)):
        assert f"order is {verdict} than the first stage" in text and "3 graded queries" in text
    assert any("worse than" in str(each.message) for each in recwarn) == (verdict == "worse")
    assert ("Expected tau" in page.read_text()) == (goal["kind"] == "rank")


@pytest.mark.parametrize(
    ("goal", "cell", "says"),
    [
        ({"features": "hnit"}, 1, "'hnit', but did you mean"),
        ({"features": "hint"}, "high", "must be a number"),
        ({"features": "hint"}, None, "which is empty"),
        ({"features": []}, 1, "goal.features"),
        ({"target_tau": 1}, 1, "goal.target_tau"),
        (
            {"kind": "sort", "per_item": None, "learn_together": None, "features": "text"},
            1,
            'goes with kind = "rank"',
        ),
    ],
)
def test_bad_keys_are_refused_before_spending(tmp_path, goal, cell, says):
    with pytest.raises(InputError, match=says):
        job(
            tmp_path, Noisy(), [row | {"hint": cell} for row in rows()], goal=TOGETHER | goal
        ).plan()


@pytest.mark.parametrize("spell", [list, str, lambda vector: str(vector).replace(",", "")])
async def test_a_column_may_hold_vectors(tmp_path, spell):
    data = [row | {"vector": spell([row["grade"], len(row["id"]), 0.5, -1])} for row in rows()]
    goal = {"kind": "rank", "per_item": 2, "features": "vector"}
    assert (await job(tmp_path, Noisy(), data, goal=goal).run()).tau > 0.75


@pytest.mark.parametrize("budget", [{}, {"cost": "3.20"}])
@pytest.mark.parametrize("at", [None, 150])
async def test_a_void_reaches_every_query_of_a_group(tmp_path, at, budget):
    async def void():
        judge._team = ["a", "b"]
        await asyncio.to_thread(voiding.change, tmp_path / "job.ledger", None, "spam", 0)

    async def watch(question):
        if judge.asked.total() == at:
            judge.asked["the void"] += 1
            await void()

    judge = Noisy(watch, careless=["spam"])
    settings = {"goal": TOGETHER | {"features": "text"}, "budget": budget}
    made = partial(asking_so, tmp_path, judge, {}, settings | {"limits": {"concurrency": 1}})
    result = await made().run()
    if at is None:
        await void()
        result = await made().run()
    billed = judge.asked.total() - judge.asked["the void"]
    assert result.complete and result.cost == billed * Decimal("0.01")
    made().export(votes=tmp_path / "votes.csv")
    votes = pd.read_csv(tmp_path / "votes.csv")
    assert set(votes["worker"]) == {"a", "b"}
    assert 310 <= billed <= 320 if budget else len(votes) == 288
    assert (await made().run()).bought == 0 and table(made().status()) == table(result)
