import asyncio
import contextlib
import json
import sqlite3
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import crowdsort
from crowdsort import BudgetExceeded, CrowdsortWarning, LedgerError, Verdict
from crowdsort.ledger.sqlite.reader import LedgerReader
from tests.judges import Spy, descending, shuffled


@pytest.fixture
def ledger(tmp_path):
    return tmp_path / "job.ledger"


async def test_a_finished_job_reruns_with_no_calls(ledger):
    first = await crowdsort.k_sort(shuffled(80), Spy(cost="0.01"), ledger=ledger)
    for items in (shuffled(80), shuffled(80, seed=1)):
        judge = Spy()
        again = await crowdsort.k_sort(items, judge, ledger=ledger)
        assert (judge.calls, judge.opened) == (0, 0)
        assert list(again) == descending(80)
        for figure in ("comparisons", "cost", "rounds", "error"):
            assert getattr(again, figure) == getattr(first, figure)


async def test_raising_the_budget_continues_the_job(ledger):
    judge = Spy()
    for budget in (100, 100, 250):
        with pytest.raises(BudgetExceeded):
            await crowdsort.k_sort(shuffled(80), judge, ledger=ledger, budget=budget)
        assert judge.calls == budget
    ranking = await crowdsort.k_sort(shuffled(80), judge, ledger=ledger)
    assert judge.calls == ranking.comparisons == len({question.id for question in judge.asked})


async def test_only_what_changed_is_asked_again(ledger):
    async def calls(items, identity="spy", **options):
        judge = Spy(identity=identity)
        await crowdsort.k_sort(items, judge, ledger=ledger, method="round_robin", **options)
        return judge.calls

    assert await calls("abcdef") == 15
    assert await calls("abcdeX") == 5
    assert await calls("fedcba", seed=7, concurrency=2) == 0
    assert await calls("abcdef", votes=3, seed=8) == 30
    assert await calls("abcdef", both_orders=True) == 0
    assert await calls("abcdef", query="q", budget=15) == 15
    with pytest.warns(CrowdsortWarning, match="another prompt"):
        assert await calls("abcdef", identity="new prompt") == 15
    assert await calls("abcdef") == 0


async def test_an_answer_is_on_disk_before_it_is_used(ledger):
    def check(progress):
        with LedgerReader(ledger) as reader:
            stored.append(
                sum(reader.spending(j).answers for j in reader.judges()) - progress.bought
            )

    stored = []
    await crowdsort.k_sort(shuffled(20), Spy(), ledger=ledger, progress=check)
    assert len(stored) > 50
    assert min(stored) == 0


async def test_a_progress_callback_cannot_stop_the_ledger_being_written(ledger):
    def progress(now):
        if now.bought:
            raise asyncio.CancelledError

    assert (await crowdsort.k_sort(range(20), Spy(), ledger=ledger, progress=progress)).complete


async def test_particulars_survive(ledger):
    verdict = Verdict(0.75, "0.0000125", labeller="7 \ud800", details={"why": ["é", 1]})
    for judge in (Spy(lambda *_: verdict), Spy()):
        ranking = await crowdsort.k_sort(["x\ud800", "y"], judge, ledger=ledger, query="\udfff")
        (judgment,) = ranking.judgments
        assert (judgment.p, judgment.cost, judgment.details) == (
            0.75,
            verdict.cost,
            verdict.details,
        )


JOB = """
    import json, os, resource, signal, sys
    import asyncio, crowdsort

    async def judge(a, b):
        with open("calls", "a") as log:
            log.write(".")
        if os.path.getsize("calls") == int(sys.argv[1]):
            os.kill(os.getpid(), signal.SIGKILL)
        await asyncio.sleep(a * b % 5 / 2000)
        return (a * 7919 + b * 104729) % 11 > 5 if abs(a - b) < 9 else a > b

    if len(sys.argv) > 2:
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
    try:
        ranking = crowdsort.sync.k_sort(range(150), judge, ledger="job.ledger", concurrency=8)
        print(json.dumps([list(ranking), ranking.comparisons]))
    except crowdsort.LedgerError as error:
        print(json.dumps([str(error), error.partial and error.partial.comparisons]))
"""


def run_job(folder, kill_at=0, *limit):
    folder.mkdir(exist_ok=True)
    (folder / "job.py").write_text(textwrap.dedent(JOB))
    command = [sys.executable, "job.py", str(kill_at), *map(str, limit)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == (-9 if kill_at else 0), done.stderr
    return json.loads(done.stdout or "null")


def test_a_killed_job_repeats_only_the_calls_in_flight(tmp_path):
    order, comparisons = run_job(tmp_path / "whole")
    for kill_at in (200, 600):
        run_job(tmp_path, kill_at)
    assert run_job(tmp_path) == [order, comparisons]
    assert comparisons < (tmp_path / "calls").stat().st_size <= comparisons + 2 * 8


def test_a_full_disk_stops_the_job_and_loses_nothing(tmp_path):
    message, kept = run_job(tmp_path, 0, 300_000)
    assert "disk" in message
    assert 0 < kept == (tmp_path / "calls").stat().st_size
    _, comparisons = run_job(tmp_path)
    assert kept < comparisons == (tmp_path / "calls").stat().st_size
    assert not (tmp_path / "job.ledger-spare").exists()


def test_a_disk_that_is_full_from_the_start_costs_nothing(tmp_path):
    assert "disk" in run_job(tmp_path, 0, 1000)[0]
    assert not (tmp_path / "calls").exists()
    assert len(run_job(tmp_path)[0]) == 150


async def test_a_second_job_on_the_same_ledger_is_refused(tmp_path, ledger):
    (tmp_path / "link").symlink_to(ledger)
    async with crowdsort.Session(Spy(), ledger=ledger) as session:
        assert "in use by another job" in run_job(tmp_path)[0]
        with pytest.raises(LedgerError, match="Session"):
            await crowdsort.k_sort([1, 2], Spy(), ledger=tmp_path / "link")
        assert list(await session.k_sort([1, 2])) == [2, 1]
    assert not (tmp_path / "calls").exists()


def execute(path, script):
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.executescript(script)


@pytest.mark.parametrize("content", [b"id,text\n1,apple\n" * 99, b"\n", b"hi", None])
async def test_a_strangers_file_is_refused_and_untouched(tmp_path, ledger, content):
    ledger.write_bytes(content) if content else execute(ledger, "CREATE TABLE mine (x)")
    before = ledger.read_bytes()
    with pytest.raises(LedgerError, match="not a crowdsort ledger"):
        await crowdsort.k_sort([1, 2], Spy(), ledger=ledger)
    assert ledger.read_bytes() == before
    assert list(tmp_path.iterdir()) == [ledger]


async def test_a_newer_format_is_refused_and_untouched(ledger):
    await crowdsort.k_sort([1, 2], Spy(), ledger=ledger)
    execute(ledger, "PRAGMA user_version = 4")
    before = ledger.read_bytes()
    with pytest.raises(LedgerError, match="newer crowdsort"):
        await crowdsort.k_sort([1, 2], Spy(), ledger=ledger)
    assert ledger.read_bytes() == before


async def test_a_damaged_ledger_or_a_folder_is_a_clear_error(tmp_path, ledger):
    await crowdsort.k_sort(shuffled(200), Spy(), ledger=ledger)
    ledger.write_bytes(ledger.read_bytes()[:20_000])
    with pytest.raises(LedgerError, match="damaged"):
        await crowdsort.k_sort(shuffled(200), Spy(), ledger=ledger)
    with pytest.raises(LedgerError, match="folder"):
        await crowdsort.k_sort([1, 2], Spy(), ledger=tmp_path)


async def test_a_format_1_ledger_still_opens_whole(ledger):
    """The fixture is never rewritten: it stands for the ledgers that users have."""
    execute(ledger, Path(__file__).with_name("ledger_format_1.sql").read_text())
    judge = Spy()
    ranking = await crowdsort.k_sort(
        ["pear", "fig", "lime", "é"],
        judge,
        ledger=ledger,
        query="sweet",
        votes=2,
        method="round_robin",
    )
    assert (list(ranking), judge.calls) == (["é", "pear", "lime", "fig"], 0)
    assert (ranking.comparisons, str(ranking.cost)) == (12, "3.50")
    again = await crowdsort.k_sort(["fig", "pear"], judge, ledger=ledger, query="sweet")
    assert (list(again), judge.calls) == (["pear", "fig"], 0)
