"""Ledgers as format 1 left them. The fixtures are never rewritten: they stand for users' files."""

import contextlib
import shutil
import sqlite3
from pathlib import Path

import pytest

import crowdsort
from crowdsort import Budget, LedgerError, NoAnswer, Session
from crowdsort.api.findings import findings
from crowdsort.ledger import copies
from crowdsort.ledger.sqlite import schema
from crowdsort.ledger.sqlite.reader import LedgerReader
from tests.judges import Office, Spy, descending

FIXTURES = Path(__file__).with_name("format_1")


@pytest.fixture
def restore(tmp_path):
    def restored(name):
        with contextlib.closing(sqlite3.connect(tmp_path / "job.ledger")) as db:
            db.executescript((FIXTURES / f"{name}.sql").read_text())
            db.execute("PRAGMA journal_mode = WAL")
        return tmp_path / "job.ledger"

    return restored


def version(ledger):
    with LedgerReader(ledger) as reader:
        return reader.version


class Remembering(Office):
    """It has every question of the fixture's two batches, whatever their ids."""

    async def recover(self, questions, since):
        return {question.id: "batch-2" for question in questions}

    async def collect(self, posted):
        return {each.question.id: each.question.a > each.question.b for each in posted}


async def test_open_tickets_and_an_unconfirmed_submit_are_collected_and_not_bought(restore):
    ledger, office = restore("open_tickets"), Remembering(price=1)
    async with Session(office, ledger=ledger, budget=Budget(9, cost=9)) as session:
        assert (session.progress.comparisons, session.progress.cost) == (9, 9)
        for query, n in (("posted", 4), ("submitted", 3)):
            ranking = await session.k_sort(range(n), method="round_robin", query=query)
            assert list(ranking) == descending(n)
    assert (office.batches, session.progress.cost, session.progress.unconfirmed) == ([], 9, 0)
    assert version(ledger) == schema.VERSION


async def test_reading_and_backing_up_leave_the_format_as_it_is(restore, tmp_path):
    ledger = restore("open_tickets")
    before = ledger.read_bytes()
    copies.backup(ledger, tmp_path / "copy")
    for path in (ledger, tmp_path / "copy"):
        with LedgerReader(path) as reader:
            (judge,) = reader.judges()
            assert (reader.version, reader.spending(judge)[:4]) == (1, (3, 3, 6, 6))
    assert ledger.read_bytes() == before


async def test_a_migration_that_fails_changes_nothing(restore, monkeypatch):
    ledger = restore("open_tickets")
    with monkeypatch.context() as patch:
        patch.setattr(schema, "_STEPS", (schema._STEPS[0], schema._STEPS[1] + "SELECT fail();"))
        with pytest.raises(LedgerError):
            await crowdsort.k_sort([], Office(), ledger=ledger)
    assert version(ledger) == 1
    await crowdsort.k_sort([], Office(), ledger=ledger)
    assert version(ledger) == schema.VERSION


async def test_answers_in_a_spare_file_are_taken_back(restore, tmp_path):
    ledger, judge = restore("full_disk"), Spy(price=1)
    shutil.copy(FIXTURES / "full_disk.spare", tmp_path / "job.ledger-spare")
    ranking = await crowdsort.k_sort(range(4), judge, ledger=ledger, method="round_robin")
    assert (list(ranking), ranking.cost, judge.calls) == (descending(4), 6, 2)


@pytest.mark.parametrize(("name", "refused"), [("in_order", 6), ("misordered", 3)])
async def test_a_result_that_took_refusals_for_ties_is_kept_only_if_proved(restore, name, refused):
    def script(number, question):
        if refused in (question.a, question.b):
            raise NoAnswer("no", final=True)

    ledger, judge = restore(f"set_aside_{name}"), Spy(script)
    with LedgerReader(ledger) as reader:
        history = reader.history(reader.topics()[0])
    item = {listing.number: int(listing.label) for listing in history.listings}
    bought = [{item[entry.first], item[entry.second]} for entry in history.entries]
    with pytest.warns(crowdsort.CrowdsortWarning) as warned:
        ranking = await crowdsort.k_sort(range(8), judge, ledger=ledger, set_aside=True)
    assert list(ranking) == [*(n for n in descending(8) if n != refused), refused]
    assert (ranking.unplaced, ranking.error <= 2) == ((refused,), True)
    assert not [q for q in judge.asked if {q.a, q.b} in bought]
    told = any("for a tie" in str(each.message) for each in warned)
    assert bool(judge.calls) == told == (name == "misordered")
    assert [(each.status, each.unplaced) for each in findings(ledger)] == [("verified", 1)]


async def test_a_backup_of_format_1_is_not_spoilt_by_a_later_runs_write_ahead_file(
    restore, tmp_path
):
    ledger = restore("full_disk")
    backup = ledger.read_bytes()
    async with Session(Spy(price=1), ledger=ledger) as session:
        await session.k_sort(range(300))
        log = (tmp_path / "job.ledger-wal").read_bytes()
    ledger.write_bytes(backup)
    (tmp_path / "job.ledger-wal").write_bytes(log)
    with pytest.raises(LedgerError, match="does not belong"):
        await crowdsort.k_sort(range(4), Spy(), ledger=ledger)
    assert ledger.read_bytes() == backup
