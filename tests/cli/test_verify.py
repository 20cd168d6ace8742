import json
import sqlite3
import subprocess
from contextlib import closing

import pytest

import crowdsort
from tests.judges import Spy, shuffled
from tests.loopback import COMMAND


@pytest.fixture
async def ledger(tmp_path):
    path = tmp_path / "job.db"
    async with crowdsort.Session(Spy(), ledger=path) as session:
        await session.k_sort(shuffled(40))
        await session.k_top(shuffled(40), 5, 3, query="which\x1b[2J?", votes=3)
        await session.k_max(shuffled(40), method="sampled", query="third")
        await session.k_select(shuffled(40), 20, query="fourth")
        with pytest.raises(crowdsort.BudgetExceeded):
            await session.k_sort(shuffled(40), query="fifth", budget=10)
        await session.rank(shuffled(6), top=2, query="sixth", budget=20)
        await session.audit(shuffled(6), size=5, query="orders nothing")
    return path


def verify(*arguments):
    done = subprocess.run([COMMAND, "verify", *arguments], capture_output=True, text=True)
    assert "Traceback" not in done.stderr
    return done.returncode, done.stdout.splitlines(), done.stderr


def alter(path, sql):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(sql)


def test_every_result_is_checked(ledger):
    code, lines, _ = verify(ledger, "--format", "jsonl")
    rows = list(map(json.loads, lines))
    assert code == 0
    assert [(row["goal"], row["status"], row["promised"]) for row in rows] == [
        ("sort", "verified", 2),
        ("top 5", "verified", 3),
        ("max", "no promise", None),
        ("position 20", "verified", 2),
        ("sort", "partial", 2),
        ("top 2", "no promise", None),
    ]
    assert (rows[0]["error"], rows[4]["error"], rows[4]["answers"]) == (2, None, 10)


@pytest.mark.parametrize(
    "sql",
    [
        "UPDATE answers SET p = 1 - p WHERE topic = 1",
        "DELETE FROM answers WHERE topic = 1 AND rowid % 2",
        "UPDATE calls SET result = '[0, 0]' WHERE topic = 1",
    ],
)
def test_a_changed_ledger_fails(ledger, sql):
    alter(ledger, sql)
    code, lines, said = verify(ledger)
    assert code == 1
    assert lines[0].startswith("failed: sort of 40 items") and "no bound (promised 2)" in lines[0]
    assert lines[1].startswith("verified: top 5") and "\x1b" not in lines[1]
    assert "1 failed, 2 verified" in said


@pytest.mark.parametrize(
    ("sql", "reason"),
    [
        ("UPDATE calls SET result = NULL", "no result to check"),
        ("UPDATE calls SET goal = '[]'", "damaged record"),
        ("UPDATE calls SET used = x'00'", "damaged record"),
        ("PRAGMA user_version = 999", "newer crowdsort"),
    ],
)
def test_a_ledger_that_cannot_be_checked(ledger, sql, reason):
    alter(ledger, sql)
    code, _, said = verify(ledger)
    assert code == 1 and reason in said


def test_a_missing_ledger_is_bad_input_and_is_not_created(tmp_path):
    assert verify(tmp_path / "none.db")[0] == 2
    assert not list(tmp_path.iterdir())
