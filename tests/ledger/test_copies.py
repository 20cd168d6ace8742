"""Ledgers that are copied, well or badly, and merged."""

import asyncio
import contextlib
import shutil
import sqlite3
import subprocess
import sys
from decimal import Decimal

import pytest
from typer.testing import CliRunner

import crowdsort
from crowdsort import BudgetExceeded, InputError, LedgerError, Session, Verdict
from crowdsort.api.findings import findings
from crowdsort.cli.app import build
from crowdsort.ledger import writer
from crowdsort.ledger.sqlite import ledger as sqlite_ledger
from crowdsort.ledger.sqlite.reader import LedgerReader
from tests.judges import Office, Spy, descending, until

ALL_PAIRS = {"method": "round_robin"}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(writer, "SYNC_SECONDS", 0.01)


def command(*words):
    result = CliRunner().invoke(build(), ["ledger", *words], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def spending(ledger):
    with LedgerReader(ledger) as reader:
        (judge,) = reader.judges()
        return reader.spending(judge)


async def sort(ledger, budget=None, judge=None, items=range(20), **options):
    judge = judge or Spy(price=1)
    with contextlib.suppress(BudgetExceeded):
        await crowdsort.k_sort(items, judge, ledger=ledger, budget=budget, **ALL_PAIRS, **options)
    return judge.calls


@contextlib.asynccontextmanager
async def running(ledger, answers):
    """A sort that has bought so many more answers, and has four calls in flight."""
    judge = Spy(price=1, latency=lambda _: 0.001 if judge.calls <= answers else 3600)
    task = asyncio.create_task(sort(ledger, judge=judge, concurrency=4))
    await until(lambda: judge.calls == answers + 4)
    await asyncio.sleep(0.03)
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


def copy(source, target, *endings):
    """In another process, since closing a file drops this one's locks on it."""
    for ending in endings:
        subprocess.run(["cp", source + ending, target + ending], check=True)


async def test_the_files_of_a_killed_job_open_whole_with_its_calls_in_doubt():
    async with running("job", 50):
        assert spending("job")[:2] == (50, 50)
        copy("job", "killed", "", "-wal")
    assert (spending("killed").cost, spending("killed").unconfirmed) == (54, 4)
    assert await sort("killed") == 140


@pytest.mark.parametrize("answers", [0, 50])
async def test_a_ledger_without_its_write_ahead_file_is_refused_until_repaired(tmp_path, answers):
    async with running("job", answers):
        copy("job", "alone", "")
    before = (tmp_path / "alone").read_bytes()
    for use in (lambda: sort("alone"), lambda: asyncio.to_thread(spending, "alone")):
        with pytest.raises(LedgerError, match=r"lacks its write-ahead file alone-wal.*repair"):
            await use()
    assert (tmp_path / "alone").read_bytes() == before
    assert "Gave up" in command("repair", "alone")
    assert 190 - answers <= await sort("alone") <= 190


async def test_another_program_may_move_the_write_ahead_file_in(tmp_path):
    async with running("job", 50):
        copy("job", "killed", "", "-wal")
    with contextlib.closing(sqlite3.connect("killed")) as db:
        db.execute("PRAGMA integrity_check")
    assert not (tmp_path / "killed-wal").exists()
    assert await sort("killed") == 140


@pytest.mark.parametrize(
    "older", ["a plain copy", "a backup", "a copy in mid-run", "another ledger"]
)
async def test_a_write_ahead_file_is_never_applied_to_a_ledger_that_it_is_not_from(tmp_path, older):
    await sort("job", 30)
    if older == "another ledger":
        await sort("older", 30, items=range(5, 25))
    elif older == "a copy in mid-run":
        async with running("job", 0):
            copy("job", "older", "")
    else:
        copy("job", "older", "") if older == "a plain copy" else command("backup", "job", "older")
    async with running("job", 100):
        shutil.copy("job-wal", "older-wal")
    before = (tmp_path / "older").read_bytes()
    with pytest.raises(LedgerError, match="older-wal does not belong"):
        await sort("older")
    assert (tmp_path / "older").read_bytes() == before
    assert "older-wal.foreign" in command("repair", "older")
    assert spending("older").answers == 30
    assert "needs no repair" in command("repair", "older")


@pytest.mark.parametrize("reading", [False, True], ids=["idle", "in mid-read"])
async def test_a_program_that_has_the_ledger_open_does_it_no_harm(monkeypatch, caplog, reading):
    monkeypatch.setattr(sqlite_ledger, "_READER_SECONDS", 0.05)
    await sort("job", 30)
    with contextlib.closing(sqlite3.connect("file:job?mode=ro", uri=True)) as viewer:
        rows = viewer.execute("SELECT * FROM answers")
        rows.fetchone() if reading else rows.fetchall()
        await sort("job", 60)
        monkeypatch.setattr(writer, "SYNC_SECONDS", 3600)
        async with running("job", 20):
            copy("job", "killed", "", "-wal")
        rows.close()
    assert ("another program is reading" in caplog.text) == reading
    assert await sort("killed") == await sort("job") == 110


async def test_a_job_keeps_its_lock_on_the_file_across_checkpoints():
    """Without it, another program would take itself for the last, and delete the -wal file."""
    async with running("job", 50):
        program = (
            "from sqlite3 import *; d = connect('job'); d.execute('PRAGMA user_version'); d.close()"
        )
        subprocess.run([sys.executable, "-c", program], check=True)
        copy("job", "killed", "", "-wal")
    assert await sort("killed") == 140


async def test_a_write_ahead_file_that_is_older_than_its_ledger_is_refused():
    async with Session(Spy(), ledger="job") as session:
        await session.k_sort(range(20))
        copy("job", "kept", "-wal")
        await session.k_sort(range(200))
    copy("kept", "job", "-wal")
    with pytest.raises(LedgerError, match="does not belong"):
        spending("job")


async def test_a_backup_of_a_running_job_is_one_whole_file(tmp_path):
    async with running("job", 50):
        await asyncio.to_thread(command, "backup", "job", "copies/first")
    assert [path.name for path in (tmp_path / "copies").iterdir()] == ["first"]
    assert spending("copies/first")[:2] == (50, 54)
    await sort("job", 80)
    command("backup", "job", "copies/first")
    assert await sort("copies/first") == 110


async def test_a_backup_replaces_nothing_that_it_would_lose(tmp_path):
    await sort("job", 30)
    command("backup", "job", "gone-on")
    await sort("gone-on", 40)
    await sort("other", 5)
    (tmp_path / "notes.txt").write_text("mine")
    for target in ("job", "job-wal", "gone-on", "other", "notes.txt"):
        with pytest.raises(InputError, match="name another"):
            command("backup", "job", target)
    assert (spending("gone-on").answers, (tmp_path / "notes.txt").read_text()) == (40, "mine")


async def test_merged_ledgers_buy_nothing_that_either_held_and_their_results_still_verify():
    await sort("a", items=range(10))
    await sort("b", items=range(19, 9, -1))
    await sort("b", items="xyz", query="letters")
    assert "93 answers" in command("merge", "a", "b", "-o", "both")
    assert [finding.status for finding in findings("both")] == ["verified"] * 3
    assert await sort("both") == 100
    with pytest.raises(InputError, match="exists"):
        command("merge", "a", "b", "-o", "a")


async def test_what_two_ledgers_share_counts_once_and_what_each_paid_counts():
    await sort("a", 30)
    command("backup", "a", "b")
    await sort("a", 50)
    await sort("b", 60)
    assert "20 questions had been paid for in more than one" in command(
        "merge", "a", "b", "-o", "ab"
    )
    command("merge", "b", "ab", "a", "-o", "again")
    assert spending("ab")[:2] == spending("again")[:2] == (60, 30 + 20 + 30)


async def test_answers_that_differ_are_both_kept_as_votes():
    for ledger, who in (("a", "first"), ("b", "second")):
        await sort(
            ledger, judge=Spy(lambda _, q, who=who: Verdict(q.a > q.b, labeller=who)), items="xy"
        )
    command("merge", "a", "b", "-o", "ab")
    judge = Spy()
    ranking = await crowdsort.k_sort("xy", judge, ledger="ab", votes=3)
    assert [each.labeller for each in ranking.judgments] == ["first", None, "second"]
    assert len({(each.a, each.b) for each in ranking.judgments[::2]}) == judge.calls == 1


async def test_merging_a_backup_with_its_ledger_adds_no_doubt():
    judge = Spy(price=1, latency=0.005)
    task = asyncio.create_task(sort("job", judge=judge))
    await until(lambda: judge.calls > 40)
    command("backup", "job", "earlier")
    await task
    command("merge", "earlier", "job", "-o", "both")
    assert spending("earlier").unconfirmed > 0
    assert spending("both") == spending("job")


async def leave_open(office, ledger):
    office.working, posted = False, len(office.batches)
    task = asyncio.create_task(crowdsort.k_sort(range(6), office, ledger=ledger, **ALL_PAIRS))
    await until(lambda: len(office.batches) > posted)
    task.cancel()
    await asyncio.wait([task])
    office.working = True


async def test_open_tickets_survive_a_merge_with_a_copy():
    await leave_open(office := Office(price=1), "a")
    command("backup", "a", "b")
    command("backup", "a", "b")
    command("merge", "a", "b", "-o", "ab")
    ranking = await crowdsort.k_sort(range(6), office, ledger="ab", **ALL_PAIRS)
    assert (list(ranking), ranking.cost, len(office.batches)) == (descending(6), 15, 1)


async def test_another_ledgers_open_tickets_are_neither_overwritten_nor_forgotten():
    await leave_open(Office(price=1), "open")
    await crowdsort.k_sort(range(6), Office(price=1), ledger="done", **ALL_PAIRS)
    with pytest.raises(InputError, match="no earlier copy"):
        command("backup", "done", "open")
    command("merge", "open", "done", "-o", "both")
    assert (spending("both").cost, spending("both").unconfirmed) == (30, 15)


async def test_a_doubt_that_two_copies_have_cleared_up_is_taken_back_once():
    async with running("a", 186):
        command("backup", "a", "b")
    command("backup", "b", "c")
    for ledger in "bc":
        judge = Spy(price=1)
        judge.idempotent = True
        await sort(ledger, judge=judge)
    command("merge", "b", "c", "-o", "bc")
    assert (spending("bc").cost, spending("bc").unconfirmed) == (194, 0)


FULL = """
import asyncio, os, resource, signal, sys, crowdsort
items, full_at, details = map(int, sys.argv[1:])
answered = 0

async def judge(a, b):
    global answered
    await asyncio.sleep(0)
    answered += 1
    if answered == full_at:
        resource.setrlimit(resource.RLIMIT_FSIZE, (64 * 1024, resource.RLIM_INFINITY))
    return crowdsort.Verdict(a > b, 1, details={"why": os.urandom(details).hex()})

signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
try:
    crowdsort.sync.k_sort(range(items), crowdsort.named(judge, "j"), ledger="job", concurrency=64)
except crowdsort.LedgerError:
    print(answered)
"""


def fill_the_disk(*arguments):
    done = subprocess.run([sys.executable, "-c", FULL, *map(str, arguments)], capture_output=True)
    assert done.returncode == 0, done.stderr
    return int(done.stdout)


@pytest.mark.parametrize("job", [(4000, 30_000, 0), (300, 1000, 10_000)], ids=["long", "wordy"])
async def test_a_full_disk_loses_no_answer_however_much_has_gone_before(job):
    answered = fill_the_disk(*job)
    command("backup", "job", "copy")
    async with Session(crowdsort.named(max, "j"), ledger="job") as session:
        assert (session.progress.comparisons, session.progress.unconfirmed) == (answered, 0)
    assert spending("copy")[:2] == (answered, Decimal(answered))


async def test_answers_saved_from_a_full_disk_go_into_no_other_ledger():
    fill_the_disk(300, 1000, 0)
    await sort("other", 5)
    shutil.copy("job-spare", "other-spare")
    with pytest.raises(LedgerError, match="other-spare holds answers"):
        await sort("other")
    assert "other-spare.foreign" in command("repair", "other")
    assert await sort("other") == 185
