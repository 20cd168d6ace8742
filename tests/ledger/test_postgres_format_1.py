"""A ledger as PostgreSQL format 1 left it. Every later version must open it."""

from decimal import Decimal
from importlib.resources import files
from pathlib import Path

import pytest

import crowdsort
from crowdsort import Session
from crowdsort.api.findings import findings
from crowdsort.ledger.opening import open_reader
from crowdsort.ledger.places import place_of
from tests import postgres
from tests.judges import Office, Spy, descending

RECORDS = Path(__file__).with_name("postgres_1") / "records.sql"
ALL_PAIRS = {"method": "round_robin"}


@pytest.fixture
def ledger():
    server = postgres.shared()
    address = place_of(server.ledger())
    tables = files("crowdsort") / "ledger" / "postgres" / "format_1.sql"
    server.execute(f"CREATE SCHEMA crowdsort_{address.name}")
    server.execute(tables.read_text("utf-8") + RECORDS.read_text("utf-8"), address)
    return address


def test_it_is_read_with_its_charges_and_its_voids(ledger):
    with open_reader(ledger) as reader:
        costs = [reader.spending(judge).cost for judge in reader.judges()]
        voided = {name: work.voided for name, work in reader.labellers().items()}
    assert (costs, voided) == ([Decimal("0.256"), 0, 3, 6], {"é0": 2, "é1": 0})
    assert [(each.status, each.query) for each in findings(ledger) if each.items in (3, 4)] == [
        ("voided", "letters"),
        ("verified", "odd\0"),
    ]


async def test_a_finished_sort_buys_nothing(ledger):
    judge, items = Spy(price=1, identity="done"), ["a\0", "b\ufdd0", "c"]
    ranking = await crowdsort.k_sort(items, judge, ledger=ledger, query="odd\0", **ALL_PAIRS)
    assert (list(ranking), judge.calls) == (items[::-1], 0)


async def test_open_questions_are_collected_and_not_posted_again(ledger):
    class Remembering(Office):
        async def collect(self, posted):
            return {each.question.id: each.question.a > each.question.b for each in posted}

    ranking = await crowdsort.k_sort(range(6), office := Remembering(1), ledger=ledger, **ALL_PAIRS)
    assert (list(ranking), ranking.cost, office.batches) == (descending(6), 15, [])


async def test_a_killed_sort_resumes_with_its_calls_in_doubt(ledger):
    async with Session(judge := Spy(price=1), ledger=ledger) as session:
        await session.k_sort(range(20), **ALL_PAIRS)
    assert (judge.calls, session.progress.cost, session.progress.unconfirmed) == (188, 194, 4)
