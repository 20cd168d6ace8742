"""What a job says of its money, of changes to it and of questions that got no answer."""

import asyncio
import contextlib
import csv
import json
import os
import sqlite3
import warnings
from decimal import Decimal
from pathlib import Path

import pytest

import crowdsort
from crowdsort import BudgetExceeded, CrowdsortWarning, InputError, JudgeError, NoAnswer, Verdict
from crowdsort.cli import job_text
from tests.jobs.helper import Batches, Counting, best_first, job, rows
from tests.judges import until


def reading(read=lambda item: item.text):
    """A priced function judge, and the list of its calls."""
    calls = []

    async def judge(a, b, query):
        calls.append((a, b))
        return read(a) > read(b)

    return crowdsort.named(judge, "reader", price="0.01"), calls


EDITS = {
    "a new column": lambda data: [row | {"note": "checked"} for row in data],
    "a new order": lambda data: data[::-1],
}


def without_ids(data):
    return [{"query": row["query"], "text": row["text"], "grade": row["grade"]} for row in data]


@pytest.mark.parametrize("edit", EDITS)
async def test_a_change_that_a_function_may_read_is_told_of_before_it_is_paid_for(tmp_path, edit):
    (judge, calls), data = reading(), without_ids(rows(3, 6))
    first = await job(tmp_path, judge, data).run()
    changed = job(tmp_path, judge, EDITS[edit](data))
    (change,) = changed.plan().changes
    assert f"since the last run, so {first.comparisons} answers (${first.cost})" in change
    assert "judge.fields" in change
    with warnings.catch_warnings(), pytest.raises(CrowdsortWarning, match="18 items"):
        warnings.simplefilter("error")
        await changed.run()
    assert len(calls) == first.comparisons


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("edit", EDITS)
async def test_a_change_to_what_a_function_does_not_read_costs_nothing(tmp_path, edit):
    (judge, calls), data = (
        reading(lambda item: (item.fields["grade"], item.text)),
        without_ids(rows(3, 6)),
    )
    for each in (data, EDITS[edit](data)):
        result = await crowdsort.jobs.Job(
            {"ledger": tmp_path / "l", "judge": {"fields": ["text", "grade"]}},
            data=each,
            judge=judge,
        ).run()
        assert result.comparisons == len(calls) > 0
        for query in result.values():
            grades = [item.fields["grade"] for item in query.items]
            assert grades == sorted(grades, reverse=True)


@pytest.mark.parametrize(
    "read",
    [
        lambda x: x.id,
        lambda x: x.fields["grade"],
        lambda x: x.fields.get("grade", 0),
        lambda x: "grade" in x.fields,
    ],
)
async def test_a_function_cannot_read_a_field_that_the_job_does_not_name(read):
    settings = {"judge": {"fields": ["text"]}}
    with pytest.raises(JudgeError, match=r"which judge\.fields does not name"):
        await crowdsort.jobs.Job(settings, data=rows(), judge=reading(read)[0]).run()


@pytest.mark.parametrize(
    ("judge", "said"), [(reading()[0], "did you mean 'text'"), (Counting(), "leave it out")]
)
async def test_fields_that_cannot_be_used_are_refused(judge, said):
    with pytest.raises(InputError, match=said):
        await crowdsort.jobs.Job({"judge": {"fields": ["txt"]}}, data=rows(), judge=judge).run()


async def test_a_new_instruction_is_told_of_and_a_new_query_is_not(tmp_path):
    first = await job(tmp_path, Counting("0.01"), rows(3)).run()
    assert job(tmp_path, Counting("0.01"), rows(5)[36:]).plan().changes == ()
    reworded = job(tmp_path, Counting("0.01"), rows(3), input={"query": "Best for {query}?"})
    with pytest.warns(
        CrowdsortWarning, match=rf"{first.comparisons} answers \(\${first.cost}\) on the same"
    ):
        await reworded.run()
    (again,) = job(tmp_path, Counting(), rows(3), input={"query": "{query}!"}).plan().changes
    assert f"holds {first.comparisons} answers" in again


@pytest.mark.filterwarnings("ignore::crowdsort.CrowdsortWarning")
@pytest.mark.parametrize("goal", ["sort", "rank"])
async def test_total_cost_caps_what_all_of_a_ledgers_judges_are_paid(tmp_path, goal):
    paid = []
    for identity, budget in (("a", {"cost": "0.60"}), ("b", {}), ("c", {}), ("a", {})):
        judge = Counting("0.01")
        judge.identity = identity
        await job(tmp_path, judge, goal=goal, budget={"total_cost": 1, **budget}).run()
        paid.append(judge.asked.total())
    assert paid[0] == 60 and 35 <= paid[1] <= 40 and sum(paid) <= 100


class Priced(Counting):
    def quote(self, question):
        return Decimal("0.25")


async def test_calls_in_doubt_show_in_the_result_the_status_and_the_report(tmp_path):
    waiting = []

    async def hang(question):
        waiting.append(question)
        await asyncio.sleep(3600)

    hung = job(tmp_path, Priced(before=hang), limits={"concurrency": 3})
    task = asyncio.create_task(hung.run())
    await until(lambda: len(waiting) == 3)
    assert (hung.status().running, hung.status().cost) == (True, 0)
    task.cancel()
    await asyncio.wait([task])
    again = job(tmp_path, Priced(), output={"report": tmp_path / "report.html"})
    for result in (await again.run(), again.status()):
        assert result.unconfirmed == sum(q.unconfirmed for q in result.values()) == Decimal("0.75")
        assert result.cost == Decimal("0.25") * (result.comparisons + 3)
    assert "Unconfirmed  $0.75" in job_text.status(again, result)
    assert job_text.status_data(again, result)["unconfirmed"] == Decimal("0.75")
    assert "$0.75 of the spend is unconfirmed" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    "goal", [{"kind": "sort"}, {"kind": "top", "n": 4}, {"kind": "rank", "per_item": 6}], ids=str
)
async def test_every_output_says_what_was_set_aside_and_none_grades_it(tmp_path, monkeypatch, goal):
    async def refuse(question):
        if "text 1 3" in (question.a.text, question.b.text):
            raise NoAnswer("the <filter> refused", final=True)

    monkeypatch.chdir(tmp_path)
    names = (
        "rankings.csv",
        "qrels.txt",
        "triples.jsonl",
        "pairs.jsonl",
        "set_aside.jsonl",
        "report.html",
    )
    output, data = {name.split(".")[0]: name for name in names}, rows(3, 8)
    settings = {"ledger": "l", "judge": {"set_aside": True}, "goal": goal, "output": output}
    refusing = crowdsort.jobs.Job(settings, data=data, judge=Counting(before=refuse))
    with pytest.warns(CrowdsortWarning) as warned:
        ran = await refusing.run()
    assert any("'d3' in query 'q1': the <filter> refused" in str(each.message) for each in warned)
    written = {name: Path(name).read_text() for name in names[:-1]}
    os.remove("l-outcomes")
    for result in (ran, refusing.export()):
        assert [[item.id for item in query.unplaced] for query in result.values()] == [
            [],
            ["d3"],
            [],
        ]
        assert (result.unplaced, result.set_aside) == (1, len(result["q1"].set_aside))
        assert "the <filter> refused" in job_text.status(refusing, result)
        assert job_text.status_data(refusing, result)["unplaced"] == {
            "q1": {"d3": "the <filter> refused"}
        }
        assert {name: Path(name).read_text() for name in written} == written
    others = [id_ for id_ in best_first(data, "q1") if id_ != "d3"]
    assert result["q1"].ids == [*others, "d3"][: goal.get("n")]
    assert len(written["qrels.txt"].splitlines()) == 23 and "q1 0 d3" not in written["qrels.txt"]
    assert "text 1 " in written["triples.jsonl"]
    assert "text 1 3" not in written["triples.jsonl"] + written["pairs.jsonl"]
    marked = [
        row
        for row in csv.DictReader(written["rankings.csv"].splitlines())
        if row["unplaced_reason"]
    ]
    assert [(row["id"], row.get("score", "")) for row in marked] == [("d3", "")] * ("n" not in goal)
    listed = list(map(json.loads, written["set_aside.jsonl"].splitlines()))
    assert len(listed) == result.set_aside
    assert all(row["a_unplaced"] == (row["a"] == "d3") != row["b_unplaced"] for row in listed)
    assert (
        "<code>d3</code> is unplaced (<bdi>the &lt;filter&gt; refused"
        in Path("report.html").read_text()
    )


@pytest.mark.filterwarnings("ignore::crowdsort.CrowdsortWarning")
async def test_a_refused_candidate_is_never_the_answer_and_a_refused_query_stays_done(tmp_path):
    async def refuse(question):
        if question.query == "search 2" or "text 1 3" in (question.a.text, question.b.text):
            raise NoAnswer("filtered", final=True)

    output = {"run": tmp_path / "out.run", "report": tmp_path / "out.html"}
    settings = {"judge": {"set_aside": True}, "goal": {"kind": "select", "position": 4}}
    settings |= {"ledger": tmp_path / "l", "output": output}
    result = await crowdsort.jobs.Job(
        settings, data=rows(3, 5), judge=Counting(before=refuse)
    ).run()
    last = [id_ for id_ in best_first(rows(3, 5), "q1") if id_ != "d3"][-1]
    assert (result["q1"].ids, len(result["q2"].unplaced)) == ([last], 5)
    assert [line.split()[0] for line in output["run"].read_text().splitlines()] == ["q0", "q1"]
    (tmp_path / "l-outcomes").unlink()
    again = await crowdsort.jobs.Job(settings, data=rows(3, 5), judge=(judge := Counting())).run()
    assert (again.complete, again.set_aside, judge.asked) == (True, result.set_aside, {})


async def test_a_field_that_only_some_candidates_have_can_be_named():
    data = [{"id": "a", "text": "x", "boost": 1}, {"id": "b", "text": "y"}]

    async def judge(a, b):
        return a.fields.get("boost", 0) > b.fields.get("boost", 0)

    result = await crowdsort.jobs.Job({"judge": {"fields": "boost"}}, data=data, judge=judge).run()
    assert [query.ids for query in result.values()] == [["a", "b"]]


class Overquoted(Batches):
    def quote(self, question):
        return Decimal(4)

    def expected_cost(self, question):
        return Decimal(1)

    async def collect(self, posted):
        return {id_: Verdict(p, 1) for id_, p in (await super().collect(posted)).items()}


@pytest.mark.filterwarnings("ignore::crowdsort.CrowdsortWarning")
@pytest.mark.parametrize("kind", ["sort", "rank"])
@pytest.mark.parametrize(
    "budget", [{"comparisons": 20}, {"comparisons": 120}, {"cost": 60}, {"cost": 260}], ids=str
)
async def test_a_short_budget_gives_a_job_no_more_batches_than_max_rounds(tmp_path, kind, budget):
    judge = Overquoted()
    result = await job(tmp_path, judge, goal={"kind": kind, "max_rounds": 3}, budget=budget).run()
    assert 0 < len(judge.sizes) <= 3
    assert result.complete or isinstance(result.stopped, BudgetExceeded)
    assert result.counts["done"] or budget != {"comparisons": 120}


async def test_a_job_hedges_a_slow_call(tmp_path):
    calls = []

    async def stall_once(question):
        calls.append(question)
        await asyncio.sleep(3600 if len(calls) == 5 else 0.001)

    assert (await job(tmp_path, Counting(before=stall_once), limits={"hedge": 10}).run()).complete


async def test_a_job_says_that_it_will_mend_results_that_took_refusals_for_ties(tmp_path):
    async def refuse(question):
        if "text 1 3" in (question.a.text, question.b.text):
            raise NoAnswer("filtered", final=True)

    def refusing():
        settings = {
            "ledger": tmp_path / "l",
            "judge": {"set_aside": True},
            "goal": {"kind": "top", "n": 3},
        }
        return crowdsort.jobs.Job(settings, data=rows(3), judge=Counting(before=refuse))

    with pytest.warns(CrowdsortWarning, match="got no answer"):
        await refusing().run()
    with contextlib.closing(sqlite3.connect(tmp_path / "l")) as db, db:  # as format 1 might have it
        db.execute("UPDATE calls SET unplaced = NULL")
        own = "topic = (SELECT id FROM topics WHERE query = 'search 1')"
        db.execute(f"DELETE FROM answers WHERE {own} AND p IS NOT NULL AND rowid % 2")
    (tmp_path / "l-outcomes").unlink()
    (change,) = refusing().plan().changes
    assert change.startswith("1 finished result took a pair that was set aside for a tie")
