"""A data folder of format 1, as `kill -9` left it, and what that server had said."""

import json
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import pytest

from crowdsort import InputError
from crowdsort_connectors.web.server import database
from tests.connectors.web.rig import Person, png

FIXTURE = Path(__file__).with_name("format_1")
SAID = json.loads((FIXTURE / "said.json").read_text("utf-8"))


@pytest.fixture
def folder(tmp_path):
    with tarfile.open(FIXTURE / "folder.tar.gz") as tar:
        tar.extractall(tmp_path / "old", filter="data")
    return tmp_path / "old"


@pytest.fixture
async def old(rig, folder):
    await rig.stop()
    rig.folder = folder
    await rig.start()
    rig.people = [Person(rig.http, f"{rig.url}/#{token}") for token in SAID["links"].values()]
    return rig


def tables(folder):
    with closing(sqlite3.connect(folder / "labelling.sqlite")) as sql:
        names = sql.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        return {name: sql.execute(f"SELECT * FROM {name}").fetchall() for (name,) in names}


async def test_every_row_is_kept(folder):
    before = tables(folder)
    await database.Database(folder).close()
    after = tables(folder)
    assert len(before["tasks"]) > 25
    for name, rows in before.items():
        assert set(rows) <= {row[: len(rows[0])] for row in after[name]}, name


async def test_a_migration_that_fails_leaves_format_1(folder, tmp_path, monkeypatch):
    before = tables(folder)
    second = database.files(database.__package__).joinpath("format_2.sql").read_text("utf-8")
    (tmp_path / "format_2.sql").write_text(second + "SELECT * FROM missing;")
    with monkeypatch.context() as patch:
        patch.setattr(database, "files", lambda package: tmp_path)
        with pytest.raises(InputError, match="missing"):
            database.Database(folder)
    assert tables(folder) == before
    await database.Database(folder).close()


async def test_jobs_keep_their_token_answers_and_cursor(old):
    await old.start(token=None)
    assert old.server.token == SAID["job_token"]
    await old.start(token="token-of-the-jobs")
    feed = SAID["feed"]
    assert (await old.post("collect", after=0))["outcomes"][:-1] == feed["outcomes"]
    (given,) = (await old.post("collect", after=feed["cursor"]))["outcomes"]
    assert (given["id"], given["winner"], given["cost"]) == ("given", "a", 0.04)


async def test_links_work_as_they_did(old):
    first, _, newcomer, screened, revoked = old.people
    assert (await screened.call("next"))["state"] == "screened"
    assert (await revoked.call("next"))["status"] == 401
    assert (await first.call("answer", task=SAID["held"], choice="b"))["status"] == 200
    assert (await old.outcomes("picture"))["picture"]["labeller"] == "labeller-1"
    image = await old.request("GET", f"/page/media/{SAID['image']}", token=first.token)
    assert image.bytes == png()
    done = await newcomer.work()
    assert [int(task["a"]["text"]) > 800 for task in done] == [True] * 4 + [False] * 2
    assert (await old.status())["open"] == 0


async def test_the_owner_sees_the_old_work_and_can_void_it(old):
    await old.outcomes("given", wait=20)
    status = (await old.request("GET", "/api/status", token=SAID["owner_token"])).data
    expected = [dict(person) for person in SAID["labellers"]]
    expected[1] |= {"answers": 5, "spend": 0.2}
    assert [{name: each[name] for name in expected[0]} for each in status["labellers"]] == expected
    assert status["labellers"][3]["why"] == "Got 0 of 4 gold pairs right."
    assert (await old.get("pairs"))["pairs"][0]["votes"] == {"a": 1, "b": 2, "tie": 0}
    assert await old.post("void", name="labeller-5") == {"answers": 2}
    after = await old.status()
    assert (after["agreement"], after["spend"]) == (1, status["spend"])
