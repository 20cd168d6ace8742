"""Voiding the answers of a judge that only names its labellers, in every kind of ledger."""

import asyncio
import contextlib
import shutil
import sqlite3
import time
from pathlib import Path

import pytest

import crowdsort
from crowdsort import Budget, BudgetExceeded, InputError, JudgeError, LedgerError, Session, Verdict
from crowdsort.api.findings import findings
from crowdsort.jobs.voiding import change
from crowdsort.ledger import copies
from crowdsort.ledger.merge import merge
from crowdsort.ledger.sqlite import handover
from crowdsort.ledger.sqlite.ledger import Ledger
from crowdsort.ledger.sqlite.reader import LedgerReader
from crowdsort.plugin import Judge
from crowdsort_connectors.cascade import Cascade
from crowdsort_connectors.panel import Panel
from tests.judges import Spy, descending, shuffled, until

EVERY_PAIR = {"method": "round_robin"}
FORMAT_2 = Path(__file__).parents[1] / "ledger" / "format_2"


class Crowd(Judge):
    """The careless one gets the questions for which `takes` is true, and always errs."""

    identity = "crowd"

    def __init__(self, takes=lambda question: False, latency=0.0):
        self.takes, self.latency, self.asked, self.spoiled = takes, latency, [], []

    def quote(self, question):
        return 1

    async def ask(self, question):
        self.asked.append(question)
        if careless := self.takes(question):
            self.spoiled.append(question)
        await asyncio.sleep(self.latency)
        name = "careless" if careless else "careful"
        return Verdict((question.a > question.b) != careless, labeller=name)


def on_three(question):
    return 3 in (question.a, question.b) and not question.voided


async def void(ledger, since=0.0, name="careless"):
    return await asyncio.to_thread(change, ledger, None, name, since)


def pairs(questions):
    return sorted(sorted((question.a, question.b)) for question in questions)


def names(ranking):
    return sorted(judgment.labeller for judgment in ranking.judgments)


def statuses(ledger):
    return [finding.status for finding in findings(ledger)]


@pytest.fixture
def ledger(tmp_path):
    return tmp_path / "job.ledger"


@pytest.fixture
async def spoiled(ledger):
    """15 answers at $1, of which the 5 on item 3 are wrong."""
    ranking = await crowdsort.k_sort(range(6), Crowd(on_three), ledger=ledger, **EVERY_PAIR)
    assert list(ranking) != descending(6)
    return ranking


async def test_only_the_voided_pairs_are_asked_again_and_all_stays_paid(ledger, spoiled):
    done = await void(ledger)
    assert (done.after.voided, done.after.voided_cost, done.running) == (5, 5, False)
    assert statuses(ledger) == ["voided"]
    crowd = Crowd()
    for _ in range(2):
        ranking = await crowdsort.k_sort(range(6), crowd, ledger=ledger, **EVERY_PAIR)
        assert (list(ranking), ranking.comparisons, ranking.cost) == (descending(6), 15, 20)
    assert names(ranking) == ["careful"] * 15
    assert pairs(crowd.asked) == [[0, 3], [1, 3], [2, 3], [3, 4], [3, 5]]
    assert all(q.voided == ("careless",) and q.key != q.id for q in crowd.asked)
    assert statuses(ledger) == ["verified"]


@pytest.mark.parametrize("budget", [Budget(17), Budget(cost=17)])
@pytest.mark.parametrize("in_session", [False, True])
async def test_voided_answers_count_against_the_budget(ledger, spoiled, budget, in_session):
    await void(ledger)
    crowd, options = Crowd(), {"ledger": ledger, "budget": budget}
    for _ in range(2):
        call = (
            Session(crowd, **options).k_sort(range(6), **EVERY_PAIR)
            if in_session
            else crowdsort.k_sort(range(6), crowd, **options, **EVERY_PAIR)
        )
        with pytest.raises(BudgetExceeded) as stop:
            await call
        assert (len(crowd.asked), stop.value.partial.cost) == (2, 17)
        assert names(stop.value.partial) == ["careful"] * 12


@pytest.mark.parametrize("asked_again", [False, True])
async def test_restoring_gives_the_first_result_back_and_buys_nothing(ledger, spoiled, asked_again):
    await void(ledger)
    if asked_again:
        await crowdsort.k_sort(range(6), Crowd(), ledger=ledger, **EVERY_PAIR)
    assert (await void(ledger, None)).after.voided == 0
    crowd = Crowd()
    ranking = await crowdsort.k_sort(range(6), crowd, ledger=ledger, **EVERY_PAIR)
    assert (list(ranking), names(ranking), crowd.asked) == (list(spoiled), names(spoiled), [])
    assert statuses(ledger) == ["verified"]
    everything = await crowdsort.rank(range(6), crowd, ledger=ledger, budget=15 + 5 * asked_again)
    assert (everything.comparisons, everything.cost) == (15 + 5 * asked_again,) * 2
    assert not crowd.asked


async def test_a_time_spares_earlier_answers_and_a_second_void_only_widens(ledger):
    crowd = Crowd(lambda question: True)
    await crowdsort.k_sort(range(3), crowd, ledger=ledger, **EVERY_PAIR)
    middle = time.time()
    await crowdsort.k_sort(range(4), crowd, ledger=ledger, **EVERY_PAIR)
    assert (await void(ledger, middle)).after.voided == 3
    assert (await void(ledger, time.time())).after.voided == 3
    crowd = Crowd()
    await crowdsort.k_sort(range(4), crowd, ledger=ledger, **EVERY_PAIR)
    assert pairs(crowd.asked) == [[0, 3], [1, 3], [2, 3]]
    assert (await void(ledger)).after.voided == 6


async def test_rank_asks_the_voided_pairs_first_and_then_rests(ledger):
    first = Crowd(on_three)
    await crowdsort.rank(range(10), first, ledger=ledger, budget=40)
    await void(ledger)
    crowd, budget = Crowd(), 40 + len(first.spoiled)
    for _ in range(2):
        ranking = await crowdsort.rank(range(10), crowd, ledger=ledger, budget=budget)
        assert (names(ranking), ranking.cost) == (["careful"] * 40, budget)
    assert pairs(crowd.asked[: len(first.spoiled)]) == pairs(first.spoiled) != []


async def test_an_audit_asks_only_its_voided_questions_again(ledger):
    first = Crowd(on_three)
    await crowdsort.audit(range(6), first, ledger=ledger, size=20)
    await void(ledger)
    await crowdsort.audit(range(6), crowd := Crowd(), ledger=ledger, size=20)
    assert pairs(crowd.asked) == pairs(first.spoiled) != []


async def test_later_answers_from_the_same_person_are_void_and_paid(ledger, spoiled, caplog):
    await void(ledger)
    crowd = Crowd(lambda question: 6 in (question.a, question.b) and not question.voided)
    for _ in range(2):
        ranking = await crowdsort.k_sort(range(7), crowd, ledger=ledger, **EVERY_PAIR)
        assert (list(ranking), names(ranking)) == (descending(7), ["careful"] * 21)
        assert ranking.cost == 15 + len(crowd.asked) == 32
    assert caplog.text.count("more answers have come from careless") == 1
    assert "verified" in statuses(ledger)


async def test_a_judge_that_has_nobody_else_is_given_up_on(ledger, spoiled):
    await void(ledger)
    crowd = Crowd(lambda question: True)
    with pytest.raises(JudgeError, match=r"in a row .* careless"):
        await crowdsort.k_sort(range(6), crowd, ledger=ledger, concurrency=1, **EVERY_PAIR)
    assert len(crowd.asked) == 12


@pytest.mark.parametrize("calls", [1, 3])
async def test_running_calls_take_a_void_in_and_begin_again(ledger, calls):
    crowd = Crowd(lambda question: len(crowd.asked) <= 8, latency=0.03)
    async with Session(crowd, ledger=ledger, concurrency=calls) as session:
        sorts = (session.k_sort(iter(shuffled(30)), query=str(n)) for n in range(calls))
        running = asyncio.gather(*sorts)
        await until(lambda: len(crowd.asked) > 8 + calls)
        done = await void(ledger)
        rankings = await running
    assert (done.running, done.after.voided) == (True, 8)
    assert [list(each) for each in rankings] == [descending(30)] * calls
    assert {name for each in rankings for name in names(each)} == {"careful"}
    assert session.progress.cost == len(crowd.asked) == len({q.key for q in crowd.asked})
    assert not ledger.with_name("job.ledger-void").exists()


async def test_a_writer_that_never_takes_the_void_is_an_error(ledger, spoiled, monkeypatch):
    monkeypatch.setattr(handover, "PATIENCE_SECONDS", 0.2)
    with contextlib.closing(Ledger(ledger)), pytest.raises(LedgerError, match="Stop it"):
        await void(ledger)
    await crowdsort.k_sort(range(6), crowd := Crowd(), ledger=ledger, **EVERY_PAIR)
    assert not crowd.asked


@pytest.mark.parametrize("text", [b"", b"\xff", b"[[1]]", b"7", b'[["careless", "x", 1, ""]]'])
async def test_a_file_that_only_has_the_name_of_a_void_is_left_alone(ledger, spoiled, text):
    (stray := ledger.with_name("job.ledger-void")).write_bytes(text)
    await crowdsort.k_sort(range(6), crowd := Crowd(), ledger=ledger, **EVERY_PAIR)
    assert (crowd.asked, stray.read_bytes()) == ([], text)


async def test_a_mistyped_name_changes_nothing(ledger, spoiled):
    with pytest.raises(InputError, match=r"no answer from 'carless'.*careless"):
        await void(ledger, name="carless")
    with LedgerReader(ledger) as reader:
        assert reader.voidings() == []


@pytest.mark.parametrize(
    "composed",
    [
        lambda crowd: Panel([crowd, Spy(), Spy(lambda _, q: q.a < q.b, identity="contrary")]),
        lambda crowd: Cascade([Spy(lambda *_: crowdsort.TIE), crowd]),
    ],
)
async def test_a_decision_goes_with_the_answers_behind_it(ledger, composed):
    first = await crowdsort.k_sort(range(6), composed(Crowd(on_three)), ledger=ledger, **EVERY_PAIR)
    assert list(first) != descending(6)
    await void(ledger)
    crowd = Crowd()
    for _ in range(2):
        ranking = await crowdsort.k_sort(range(6), composed(crowd), ledger=ledger, **EVERY_PAIR)
        assert list(ranking) == descending(6)
    assert {3} == set.intersection(*map(set, pairs(crowd.asked)))
    assert ranking.cost == first.cost + len(crowd.asked)
    assert statuses(ledger) == ["verified"]
    await void(ledger, None)
    ranking = await crowdsort.k_sort(
        range(6), composed(idle := Crowd()), ledger=ledger, **EVERY_PAIR
    )
    assert (list(ranking), idle.asked) == (list(first), [])


@pytest.mark.parametrize("turned", [1, -1])
async def test_a_merge_keeps_voids_and_the_answers_that_replaced_them(ledger, spoiled, turned):
    backup, both = ledger.with_name("backup"), ledger.with_name("both")
    copies.backup(ledger, backup)
    await void(ledger)
    await crowdsort.k_sort(range(6), Crowd(), ledger=ledger, **EVERY_PAIR)
    assert merge([backup, ledger][::turned], both).bought_twice == 0
    ranking = await crowdsort.k_sort(range(6), crowd := Crowd(), ledger=both, **EVERY_PAIR)
    assert (list(ranking), ranking.cost, crowd.asked) == (descending(6), 20, [])
    await void(both, None)
    assert list(await crowdsort.k_sort(range(6), crowd, ledger=both, **EVERY_PAIR)) == list(spoiled)


async def test_a_backup_that_has_a_void_of_its_own_is_not_overwritten(ledger, spoiled):
    copies.backup(ledger, backup := ledger.with_name("backup"))
    await void(backup)
    with pytest.raises(InputError, match="no earlier copy"):
        copies.backup(ledger, backup)


async def test_a_ledger_of_format_2_is_read_voided_and_resumed(ledger):
    with contextlib.closing(sqlite3.connect(ledger)) as db:
        db.executescript((FORMAT_2 / "labelled.sql").read_text())
        db.execute("PRAGMA journal_mode = WAL")
    shutil.copy(FORMAT_2 / "labelled.spare", ledger.with_name("job.ledger-spare"))
    with LedgerReader(ledger) as reader:
        assert (reader.version, reader.labellers()["careless"].answers) == (2, 3)
    assert statuses(ledger) == ["verified", "partial"]
    await void(ledger)
    async with Session(crowd := Crowd(), ledger=ledger) as session:
        assert list(await session.k_sort(range(4), **EVERY_PAIR)) == descending(4)
        assert list(await session.k_sort(range(3), query="half", **EVERY_PAIR)) == descending(3)
    assert pairs(crowd.asked) == [[0, 2], [0, 3], [1, 2], [1, 3], [2, 3]]
    assert session.progress.cost == 12


async def test_one_who_answers_both_orders_weighs_no_more_than_the_others():
    """Two people answer twice and prefer 0. Three others answer once and prefer 1."""
    people = ["a", "a", "b", "b", "c", "d", "e", "f"]

    def script(_, question):
        name = people[question.vote]
        p = 0.5 if name == "f" else (question.a == 0) == (name in "ab")
        return Verdict(p, labeller=name)

    ranking = await crowdsort.k_sort([0, 1], Spy(script), votes=4, both_orders=True)
    assert list(ranking) == [1, 0]
    assert ranking.scores[0] > ranking.scores[1]
    assert crowdsort.verify([1, 0], ranking.judgments) is not None
    assert crowdsort.verify([0, 1], ranking.judgments) is None


async def test_a_judge_that_fails_to_hear_how_the_job_stands_stops_nothing(ledger):
    class Listening(Crowd):
        async def note_standing(self, standing):
            heard.append(standing)
            raise RuntimeError("deaf")

    heard, judge = [], Panel([Listening(), Spy()])
    ranking = await crowdsort.k_sort(range(4), judge, ledger=ledger, budget=Budget(cost=50))
    last = heard[-1]
    assert (last.name, last.cap, last.spent, last.ended) == ("job", 50, ranking.cost, True)
    assert last.answers == last.expected == ranking.comparisons
