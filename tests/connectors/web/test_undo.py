"""The last answer can be taken back until the next is given, unless a job has it."""

import asyncio

import pytest

from tests.connectors.web.rig import question, until


@pytest.fixture
async def person(rig):
    await rig.start(undo_seconds=0.05)
    return await rig.person()


async def answer_and_let_it_settle(rig, person, choice):
    task, before = (await person.tasks())[0], (await rig.status())["answered"]
    await person.answer(choice, task)

    async def settled():
        return (await rig.status())["answered"] > before

    await until(settled)
    return task["task"]


async def feed(rig):
    return [(o["id"], o["winner"]) for o in (await rig.post("collect", after=0))["outcomes"]]


async def test_the_last_answer_is_kept_from_a_waiting_job_until_the_next(rig, person):
    await rig.submit(*(question(id, price="0.1") for id in "123"))
    first = await answer_and_let_it_settle(rig, person, "a")
    assert await feed(rig) == []
    view = await person.call("next")
    assert (view["undo"], view["progress"]) == (first, {"answered": 1, "open": 2})
    view = await person.call("undo", task=first)
    assert (view["undo"], view["progress"]) == (None, {"answered": 0, "open": 3})
    assert view["tasks"][0]["task"] == first
    await answer_and_let_it_settle(rig, person, "b")
    second = await answer_and_let_it_settle(rig, person, "a")
    assert await feed(rig) == [("1", "b")]
    assert (await person.call("undo", task=first))["status"] == 409
    assert (await person.call("next"))["undo"] == second
    assert (await rig.status())["spend"] == 0.2


async def test_the_last_answer_of_a_round_is_not_kept_back(rig, person):
    await rig.submit(question("1"))
    task = await answer_and_let_it_settle(rig, person, "a")
    assert (await person.call("next"))["undo"] == task
    assert await feed(rig) == [("1", "a")]
    assert (await person.call("next"))["undo"] is None
    assert (await person.call("undo", task=task))["status"] == 409


@pytest.mark.parametrize("event", ["release", "confirm", "revoke", "cancel", "lapse"])
async def test_an_answer_that_was_kept_back_reaches_the_job(rig, person, event):
    await rig.start(lease_seconds=2 if event == "lapse" else 300)
    await rig.submit(*map(question, "12"))
    await answer_and_let_it_settle(rig, person, "a")
    if event == "revoke":
        await rig.revoke(person)
    elif event == "cancel":
        assert (await rig.post("cancel", ids=["1"]))["ids"] == []
    elif event != "lapse":
        await person.call(event)
    (outcome,) = (await rig.post("collect", after=0, wait=20))["outcomes"]
    assert outcome["winner"] == "a"


async def test_undo_outlives_a_restart_and_ends_when_a_job_asks_by_id(rig, person):
    await rig.submit(*map(question, "12"))
    task = await answer_and_let_it_settle(rig, person, "a")
    await rig.start()
    assert (await person.call("next"))["undo"] == task
    assert (await rig.outcomes("1"))["1"]["winner"] == "a"
    assert (await person.call("undo", task=task))["status"] == 409


async def test_nobody_can_undo_the_answer_of_another(rig, person):
    await rig.submit(*map(question, "12"))
    task = await answer_and_let_it_settle(rig, person, "a")
    assert (await (await rig.person("other")).call("undo", task=task))["status"] == 409


async def test_people_are_told_when_the_last_job_has_ended(rig, person):
    for id in "xy":
        await rig.post("jobs", id=id)
    await rig.post("jobs", id="x", ended=True)
    assert not (await person.call("next"))["ended"]
    waiting = asyncio.create_task(person.call("wait", wait=30))
    await rig.post("jobs", id="y", ended=True)
    assert (await asyncio.wait_for(waiting, 20))["ended"]
    await rig.submit(question("1"))
    assert not (await person.answer("a"))["ended"]
