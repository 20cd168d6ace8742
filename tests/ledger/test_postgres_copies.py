"""Ledgers that are copied and merged between files and PostgreSQL."""

import asyncio
import contextlib
import shutil
import sqlite3
import tracemalloc
from pathlib import Path

import pytest

import crowdsort
from crowdsort import Budget, InputError, LedgerError, Session, TransientError, Verdict
from crowdsort.api.findings import findings
from crowdsort.jobs.voiding import change
from crowdsort.ledger import copies
from crowdsort.ledger.merge import merge
from crowdsort.ledger.opening import exists, open_reader
from crowdsort.ledger.places import place_of
from crowdsort.ledger.rows import TABLES
from crowdsort.ledger.sqlite.ledger import Ledger
from tests import postgres
from tests.judges import QUICK, Office, Spy, descending, fail_at
from tests.ledger.test_copies import ALL_PAIRS, leave_open, running, sort

pytestmark = pytest.mark.filterwarnings("ignore:the ledger holds .* from another judge")

HERE = Path(__file__).parent


@pytest.fixture
def new(tmp_path):
    """Makes a place with no ledger yet, of either kind."""
    files = (tmp_path / f"{n}.ledger" for n in range(99))
    return lambda kind: next(files) if kind == "file" else place_of(postgres.shared().ledger())


DIRECTIONS = pytest.mark.parametrize(
    "kinds", [("file", "address"), ("address", "file"), ("address", "address")], ids=" to ".join
)


def rows(ledger):
    with open_reader(ledger) as reader:
        return {
            table: sorted(reader.select(f"SELECT {columns} FROM {table}"), key=repr)
            for table, columns in TABLES.items()
        }


def spending(ledger):
    with open_reader(ledger) as reader:
        return [reader.spending(judge) for judge in reader.judges()]


async def fill(ledger):
    """Something in every table."""
    failing = fail_at({2}, TransientError("busy", cost="0.25"))
    named = Spy(
        lambda n, q: (
            failing(n, q) or Verdict(0.1 + 0.7 * (q.a > q.b), "0.001", labeller=f"é{n % 2}")
        ),
        identity="named",
    )
    await sort(ledger, judge=named, items="abcd", query="letters", retry=QUICK)
    await asyncio.to_thread(change, ledger, None, "é0", 0.0)
    await leave_open(office := Office(price=1), ledger)
    return office


def test_a_copy_takes_every_column_of_a_file(new):
    Ledger(file := new("file")).close()
    with open_reader(file) as reader:
        tables = reader.select("SELECT name FROM sqlite_master WHERE type = 'table'")
        columns = {
            table: {column[1] for column in reader.select(f"PRAGMA table_info({table})")}
            for (table,) in tables
            if table not in ("wal", "rescues")  # these are about the files beside it
        }
    assert columns == {table: set(TABLES[table].split(", ")) - {"rowid"} for table in TABLES}


@pytest.mark.parametrize("first", ["file", "address"])
async def test_a_round_trip_loses_nothing_and_the_copy_buys_nothing_again(new, first):
    office = await fill(original := new(first))
    there, back = new("address" if first == "file" else "file"), new(first)
    async with running(original, 50):
        copies.backup(original, there)
        before = rows(original)
    copies.backup(there, back)
    assert all(before.values())
    assert rows(there) == rows(back) == before
    assert spending(there) == spending(back) == spending(original)
    for copy in (there, back):
        ranking = await crowdsort.k_sort(range(6), office, ledger=copy, **ALL_PAIRS)
        assert (list(ranking), len(office.batches)) == (descending(6), 1)
        assert await sort(copy) == 140
        assert (spending(copy)[-1].cost, spending(copy)[-1].unconfirmed) == (194, 4)


async def test_calls_that_were_in_flight_count_against_the_cap_of_the_copy(new):
    async with running(file := new("file"), 50):
        copies.backup(file, address := new("address"))
    with pytest.raises(crowdsort.BudgetExceeded):
        await Session(judge := Spy(price=1), ledger=address, budget=Budget(cost=60)).k_sort(
            range(20, 40)
        )
    assert judge.calls == 6


@pytest.mark.parametrize("dump", sorted(HERE.glob("format_[12]/*.sql")), ids=lambda path: path.stem)
def test_a_file_of_an_earlier_format_is_copied_as_it_would_be_upgraded(new, dump):
    old, upgraded, address = new("file"), new("file"), new("address")
    for file in (old, upgraded):
        with contextlib.closing(sqlite3.connect(file)) as db:
            db.executescript(dump.read_text())
        if dump.with_suffix(".spare").exists():
            shutil.copy(dump.with_suffix(".spare"), f"{file}-spare")
    before = old.read_bytes()
    copies.backup(old, address)
    assert old.read_bytes() == before
    Ledger(upgraded).close()
    assert rows(address)["answers"] == rows(upgraded)["answers"]
    assert spending(address) == spending(upgraded) != []
    assert list(findings(address)) == list(findings(upgraded))


@DIRECTIONS
async def test_a_backup_of_a_running_job_can_be_made_again_and_again(new, kinds):
    job, backup = map(new, kinds)
    for answers in (20, 40):
        async with running(job, 20):
            copies.backup(job, backup)
        assert spending(backup)[0].answers == answers
    assert await sort(backup) == 150


@DIRECTIONS
async def test_a_ledger_that_went_on_elsewhere_may_be_copied_back(new, kinds):
    home, away = map(new, kinds)
    await sort(home, 30)
    copies.backup(home, away)
    await sort(away, 70)
    copies.backup(away, home)
    assert await sort(home) == 120


@DIRECTIONS
async def test_a_backup_replaces_nothing_that_it_would_lose(new, kinds):
    job, (gone_on, voided, other, in_use, empty) = new(kinds[0]), map(new, kinds[1:] * 5)
    await sort(job, 30, Spy(lambda _, q: Verdict(q.a > q.b, labeller="ann")))
    for copy in (gone_on, voided, in_use):
        copies.backup(job, copy)
    await sort(gone_on, 40)
    await asyncio.to_thread(change, voided, None, "ann", 0.0)
    await sort(other, 5)
    async with Session(Spy(), ledger=in_use):
        for target in (job, gone_on, voided, other, in_use):
            before = rows(target)
            with pytest.raises(InputError, match="name another"):
                copies.backup(job, target)
            assert rows(target) == before
    await sort(empty, 0)
    copies.backup(job, empty)
    assert rows(empty) == rows(job)


async def test_what_is_bought_at_the_target_during_a_backup_is_not_replaced(new, monkeypatch):
    await sort(file := new("file"), 30)
    copy, address = copies.copy, new("address")

    def copy_slowly(*arguments):
        copy(*arguments)
        asyncio.run(sort(address, 5))

    monkeypatch.setattr(copies, "copy", copy_slowly)
    with pytest.raises(InputError, match="name another"):
        await asyncio.to_thread(copies.backup, file, address)
    assert spending(address)[0].answers == 5


async def test_a_copy_that_fails_leaves_the_target_as_it_was(new):
    file, earlier, absent = new("file"), new("address"), new("address")
    await sort(file, 30)
    copies.backup(file, earlier)
    await sort(file, 40)
    with contextlib.closing(sqlite3.connect(file)) as db, db:
        db.execute("UPDATE answers SET cost = 'dear' WHERE rowid = 35")
    for target in (earlier, absent):
        with pytest.raises(LedgerError, match="dear"):
            copies.backup(file, target)
    assert not exists(absent)
    assert await sort(earlier) == 160


async def test_a_copy_that_loses_its_connection_leaves_no_file(new, monkeypatch, tmp_path):
    await sort(address := new("address"), 30)
    with open_reader(address) as reader:
        stream = type(reader).stream

    def broken(reader, sql):
        if "charges" in sql:
            backend = reader.connection.db.info.backend_pid
            postgres.shared().execute(f"SELECT pg_terminate_backend({backend}, 5000)")
        return stream(reader, sql)

    monkeypatch.setattr(type(reader), "stream", broken)
    with pytest.raises(LedgerError, match="cannot read the ledger"):
        copies.backup(address, new("file"))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["file", "address"])
async def test_files_and_addresses_merge_into_either(new, kind):
    a, b, both = new("file"), new("address"), new(kind)
    await sort(a, 30)
    copies.backup(a, b)
    await sort(a, 50)
    await sort(b, 60)
    await sort(b, items="xyz", query="letters")
    merged = merge([a, b], both)
    assert (merged.answers, merged.bought_twice, spending(both)[0].cost) == (63, 20, 83)
    assert await sort(both) == 130
    with pytest.raises(InputError, match="exists"):
        merge([a, b], both)


async def test_memory_does_not_grow_with_the_ledger(new):
    await sort(first := new("address"), 1)
    postgres.shared().execute(
        "INSERT INTO answers SELECT topic, first, second, n, p, cost, NULL, repeat('x', 1000), "
        "call, at, 1 FROM answers, generate_series(1, 20000) AS n",
        first,
    )
    tracemalloc.start()
    try:
        copies.backup(first, second := new("address"))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (spending(second)[0].answers, peak < 10e6) == (20_001, True)
