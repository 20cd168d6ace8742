"""The stored format, and what outlives a restart."""

import asyncio
import sqlite3
from contextlib import closing
from importlib.resources import files
from pathlib import Path

import pytest

from crowdsort import InputError
from crowdsort_connectors.web.server.database import VERSION, Database, Refused
from tests.connectors.web.rig import Person, Rig, question, until

FORMAT_1 = Path(__file__).with_name("format_1.sql").read_text("utf-8")


def restore(folder, script):
    folder.mkdir()
    with closing(sqlite3.connect(folder / "labelling.sqlite")) as sql:
        sql.executescript(script)
    return folder


def layout(folder):
    with closing(sqlite3.connect(folder / "labelling.sqlite")) as sql:
        return sorted(sql.execute("SELECT name, sql FROM sqlite_master"))


async def test_a_database_in_format_1_carries_on(rig, tmp_path):
    await rig.stop()
    rig.folder = restore(tmp_path / "old", FORMAT_1)
    await rig.start()
    first, second, revoked = (Person(rig.http, f"{rig.url}/#link{i}") for i in (1, 2, 3))

    wording = {"by": "Which?", "query": "q", "instructions": "how"}
    assert (await rig.submit(question("answered", "çà", "שלום", **wording)))["answered"] == 1
    assert (await rig.outcomes("given", wait=10))["given"]["winner"] == "tie"
    found = await rig.outcomes("answered", "skipped", "cancelled", "second vote")
    assert [each["state"] for each in found.values()] == ["answered", "unanswered", "cancelled"]
    assert [found["answered"][k] for k in ("winner", "labeller", "cost")] == [
        "b",
        "labeller-1",
        0.04,
    ]

    assert (await revoked.call("next"))["status"] == 401
    assert await first.tasks() == []
    gold, real = await second.work(lambda task: "b" if task["b"]["text"] == "good" else "a")
    assert {gold["a"]["text"], gold["b"]["text"]} == {"good", "bad"}
    assert real["b"]["text"] == "שלום"
    status = (await rig.request("GET", "/api/status", token="ownerlink")).data
    assert (status["answered"], status["open"], status["spend"]) == (3, 0, 0.08)


async def test_the_layout_cannot_change_without_a_new_version(rig, tmp_path):
    first = files("crowdsort_connectors.web.server").joinpath("format_1.sql").read_text("utf-8")
    old = restore(tmp_path / "old", FORMAT_1)
    assert layout(restore(tmp_path / "first", first)) == layout(old)
    await Database(old).close()
    assert layout(old) == layout(rig.folder)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (f"PRAGMA user_version={VERSION + 1}", f"format {VERSION + 1}; upgrade crowdsort"),
        ("PRAGMA application_id=7", "not a labelling server's"),
    ],
)
async def test_a_newer_or_foreign_database_is_refused_untouched(tmp_path, http, change, message):
    path = restore(tmp_path / "old", FORMAT_1 + change) / "labelling.sqlite"
    before = path.read_bytes()
    with pytest.raises(InputError, match=message):
        await Rig(path.parent, http).start()
    assert path.read_bytes() == before


async def test_a_damaged_database_is_named(tmp_path, http):
    path = restore(tmp_path / "old", FORMAT_1) / "labelling.sqlite"
    whole = path.read_bytes()
    for page in range(4096, len(whole), 4096):
        path.write_bytes(whole[:page] + b"\xff" * 4096 + whole[page + 4096 :])
        rig = Rig(path.parent, http)
        try:
            with pytest.raises(InputError, match="labelling"):
                await rig.start()
        finally:
            await rig.stop()


@pytest.mark.parametrize("which", [{"ids": ["q"]}, {"after": 0}])
async def test_a_cursor_outlives_a_refused_bulk_and_a_restart(rig, which):
    await rig.submit(question("q"))
    refused = [question("new"), question("newer"), question("q", "other text")]
    assert (await rig.request("POST", "/api/submit", json={"questions": refused})).status == 400
    cursor = (await rig.post("collect", **which))["cursor"]
    await rig.start()
    await (await rig.person()).answer("a")
    assert [each["id"] for each in (await rig.post("collect", after=cursor))["outcomes"]] == ["q"]


async def test_a_step_that_fails_half_way_harms_none_that_share_its_commit(tmp_path):
    db = Database(tmp_path)

    def count(fail):
        db.remember("count", total := (db.recall("count") or 0) + 1)
        if fail:
            raise Refused(400, "half way")
        return total

    steps = [db.run(count, fail) for fail in (False, True, False, True, False)]
    results = await asyncio.gather(*steps, return_exceptions=True)
    await db.close()
    assert list(map(str, results)) == ["1", "half way", "2", "half way", "3"]
    with closing(sqlite3.connect(db.path)) as sql:
        assert sql.execute("SELECT value FROM meta").fetchall() == [(3,)]


async def test_a_backlog_of_answers_is_all_settled(rig, monkeypatch):
    monkeypatch.setattr("crowdsort_connectors.web.server.leases._SETTLED_AT_ONCE", 2)
    await rig.start(undo_seconds=60)
    await rig.submit(*(question(str(i)) for i in range(7)))
    await (await rig.person()).work(lambda task: "a")
    await rig.start(embedded=True)
    assert (await rig.status())["answered"] == 7


async def test_leases_still_end_after_a_failed_attempt(rig, monkeypatch, caplog):
    await rig.start(lease_seconds=0.1)
    first, second = await rig.team(2)
    with monkeypatch.context() as patch:
        patch.setattr(rig.server._desk.leases, "settle", lambda now: 1 / 0)
        await until(lambda: "division by zero" in caplog.text, seconds=3)
    await rig.submit(question("q"))
    assert await first.tasks()
    assert await until(second.tasks, seconds=3)
