import asyncio
import sqlite3
from decimal import Decimal

import pytest

from crowdsort import InputError
from crowdsort_connectors.web.server.app import Server
from crowdsort_connectors.web.server.settings import Settings
from tests.connectors.web.rig import question

ASKED = {"id": "q", "query": "Which is sweeter?", "a": "fig", "b": "lime"}


def ask(rig, key="key/1", body=ASKED, **headers):
    headers = {"Idempotency-Key": key, **headers}
    return rig.request("POST", "/api/questions", json=body, headers=headers)


async def test_a_question_is_accepted_polled_and_answered(rig):
    await rig.start(price=Decimal("0.05"))
    posted = await ask(rig)
    location = posted.headers["Location"]
    assert posted.status == (await rig.request("GET", location)).status == 202
    person = await rig.person()
    (task,) = await person.tasks()
    assert (task["query"], task["a"]["text"], task["b"]["text"]) == tuple(ASKED.values())[1:]
    poll = asyncio.create_task(rig.request("GET", f"{location}?wait=30"))
    await person.answer("b", task)
    reply = await poll
    assert (reply.status, reply.data) == (
        200,
        {"id": "key/1", "state": "answered", "winner": "b", "labeller": "labeller-1", "cost": 0.05},
    )


async def test_one_key_is_one_question_across_restarts(rig):
    first = await ask(rig)
    await rig.start()
    assert (await ask(rig)).headers["Location"] == first.headers["Location"]
    person = await rig.person()
    assert len(await person.work(lambda task: "tie")) == 1
    await rig.start()
    await ask(rig)
    assert await person.tasks() == []
    assert (await rig.request("GET", first.headers["Location"])).data["winner"] == "tie"


async def test_a_key_cannot_be_reused_for_another_question(rig):
    await ask(rig)
    reply = await ask(rig, body=ASKED | {"a": "plum"})
    assert reply.status == 400
    assert "different question" in reply.data["error"]


async def test_the_pair_header_keeps_votes_apart(rig):
    for key in "12":
        await ask(rig, key, **{"Crowdsort-Pair": "p"})
    assert [len(await person.work(lambda task: "a")) for person in await rig.team(2)] == [1, 1]


async def test_a_refused_bulk_stores_none_of_its_questions(rig):
    await rig.submit(question("old"))
    bulk = {"questions": [question("new"), question("old", a="changed")]}
    assert (await rig.request("POST", "/api/submit", json=bulk)).status == 400
    assert (await rig.outcomes("new"))["new"]["state"] == "unknown"
    assert (await rig.status())["open"] == 1


async def test_the_feed_gives_each_outcome_once_in_pages(rig):
    ids = [f"q{i}" for i in range(1200)]
    for part in ids[:1000], ids[1000:]:
        await rig.submit(*map(question, part))
        assert (await rig.post("cancel", ids=part))["ids"] == part
    first = await rig.post("collect", after=0)
    second = await rig.post("collect", after=first["cursor"])
    assert [outcome["id"] for outcome in first["outcomes"] + second["outcomes"]] == ids
    assert (await rig.post("collect", after=second["cursor"], wait=0.05))["outcomes"] == []


async def test_cancel_takes_back_only_what_has_no_answer(rig):
    await rig.start(undo_seconds=60)
    await rig.submit(*map(question, "xyz"))
    person = await rig.person()
    answered, held = await person.tasks()
    await person.answer("a", answered)
    assert (await rig.post("cancel", ids=list("xyz")))["ids"] == ["y", "z"]
    assert (await rig.outcomes("x"))["x"]["winner"] == "a"
    assert (await person.answer("a", held))["status"] == 409
    assert (await rig.request("GET", "/api/questions/y")).status == 422
    await rig.submit(question("y"))
    assert [task["a"]["text"] for task in await person.tasks()] == ["y left"]


async def test_an_answer_is_on_disk_when_it_is_acknowledged(rig):
    await rig.start(undo_seconds=60)
    await rig.submit(question("q"))
    await (await rig.person()).answer("b")
    reader = sqlite3.connect(rig.folder / "labelling.sqlite")
    assert reader.execute("SELECT choice FROM tasks").fetchall() == [("b",)]
    reader.close()


async def test_a_full_disk_is_a_503_and_loses_nothing(rig):
    await rig.submit(question("kept"))
    db = rig.server._db
    db.execute(f"PRAGMA max_page_count={db.value('PRAGMA page_count')}")
    big = {"questions": [question("big", a="x" * 90_000)]}
    assert (await rig.request("POST", "/api/submit", json=big)).status == 503
    db.execute("PRAGMA max_page_count=1000000")
    await rig.submit(*big["questions"])
    assert (await rig.status())["open"] == 2


async def test_the_owner_sees_throughput_agreement_and_spend(rig):
    await rig.submit(
        question("1", "x", "y", pair="p", price="0.1"),
        question("2", "y", "x", pair="p", price="0.1"),
        question("3", "x", "y", pair="p", price="0.1"),
        question("4", "x", "y", pair="p", price="0.25"),
    )
    for person, text in zip(await rig.team(3), "xxy", strict=True):
        await person.work(lambda task, text=text: "a" if task["a"]["text"] == text else "b")
    status = await rig.status()
    assert (status["answered"], status["open"], status["short_of_people"]) == (3, 1, 1)
    assert (status["spend"], status["committed"]) == (0.3, 0.25)
    assert status["answers_by_minute"][-1] == 3
    assert [person["agreement"] for person in status["labellers"]] == [None, None, 0]
    await rig.request("DELETE", f"/api/queries/{status['queries'][0]['id']}")
    assert (await rig.outcomes("4"))["4"]["state"] == "cancelled"


async def test_links_and_locations_follow_the_public_url(rig):
    await rig.start(public_url="https://labels.example/team/")
    assert (await rig.person()).link.startswith("https://labels.example/team/#")
    assert (await ask(rig, "k")).headers["Location"] == "/team/api/questions/k"


async def test_a_generated_token_outlives_a_restart(rig):
    await rig.start(token=None)
    token = rig.server.token
    await rig.start()
    assert len(token) == 32
    assert (await rig.request("GET", "/api/status", token=token)).status == 200


async def test_folders_and_ports_that_will_not_do_are_named(rig, tmp_path):
    async def refused(folder, message, **settings):
        with pytest.raises(InputError, match=message):
            async with Server(folder, Settings(**settings)):
                pass

    await refused(rig.folder, "another labelling server")
    await refused(tmp_path / "other", "in use", port=int(rig.url.rpartition(":")[2]))
    await rig.stop()
    path = rig.folder / "labelling.sqlite"
    writer = sqlite3.connect(path)
    writer.execute("PRAGMA user_version=99")
    writer.close()
    await refused(rig.folder, "upgrade crowdsort")
    path.write_text("notes " * 100)
    await refused(rig.folder, "not a database")
    assert path.read_text() == "notes " * 100


@pytest.mark.parametrize("name", ["داور\u200cیک", "評価者\u3000一", "team\u00a0one", "👩\u200d🔬"])
async def test_names_may_hold_the_joiners_and_spaces_of_any_script(rig, name):
    assert (await rig.post("labellers", name=name))["name"] == name


@pytest.mark.parametrize("name", ["a\nb", "a\x1b[2J", "a\u202eb", "a\u2028b", "\u200c"])
async def test_names_that_would_garble_a_terminal_or_be_blank_are_refused(rig, name):
    assert (await rig.request("POST", "/api/labellers", json={"name": name})).status == 400


@pytest.mark.parametrize("key", ["...", "a/../b", "50%2F", "a b?c#d", "{x}", "/", "a//b+"])
async def test_the_location_of_any_key_leads_to_its_question(rig, key):
    reply = await rig.request("GET", (await ask(rig, key)).headers["Location"])
    assert (reply.status, reply.data.get("id")) == (202, key)


@pytest.mark.parametrize("key", [".", ".."])
async def test_a_key_that_no_location_can_hold_is_refused(rig, key):
    assert (await ask(rig, key)).status == 400


@pytest.mark.parametrize(
    ("prices", "cost"),
    [(["10", "9"], 9), (["9", "10"], 9), ([None, "2"], 2), (["2", None], 2), (["2", "0"], 0)],
)
async def test_an_open_question_costs_no_more_than_any_job_that_posted_it_allowed(
    rig, prices, cost
):
    person = await rig.person()
    for price in prices:
        await rig.submit(question("q", price=price))
        await person.tasks()
    await person.work(lambda task: "a")
    await rig.submit(question("q", price="0.5"))
    assert (await rig.outcomes("q"))["q"]["cost"] == cost


async def test_gold_added_on_a_rerun_screens_the_open_questions(rig):
    await rig.submit(question("q"))
    gold = (await rig.post("gold", pairs=[{"a": "good", "b": "bad"}]))["gold"]
    await rig.submit(question("q", gold=gold))
    assert (await (await rig.person()).tasks())[0]["a"]["text"] in ("good", "bad")
