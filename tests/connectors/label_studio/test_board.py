"""Imports whose fate is unknown, and polling a large round."""

import asyncio
import time
from datetime import timedelta

import pytest
from aiohttp import web

from crowdsort import JudgeError, NoAnswer, TransientError
from crowdsort.plugin import Posted
from crowdsort_connectors.label_studio import board
from crowdsort_connectors.label_studio import judge as judge_module
from tests.connectors.label_studio.mock import lose_reply, lose_request, reply
from tests.connectors.label_studio.studio import outcomes, pairs, post, tickets, votes


async def hold_import(fake, judge, questions):
    """Fail a submit at the import. Returns a function that lets that import land after all."""
    held = []

    async def hold(request, handler):
        held.extend(await request.json())
        return web.Response(status=504)

    fake.mock.fail("POST", "import", hold)
    with pytest.raises(TransientError):
        await judge.submit(questions)
    project = await fake.project()
    return lambda: fake.mock.add_tasks(project, held)


@pytest.mark.parametrize(("act", "landed"), [(lose_reply, 3), (lose_request, 0)])
async def test_an_import_is_not_repeated_if_it_landed(fake, act, landed):
    judge = await fake.judge()
    fake.mock.fail("POST", "import", act)
    with pytest.raises(TransientError):
        await judge.submit(pairs(3))
    assert len(await judge.recover(pairs(3), time.time())) == landed
    await judge.submit(pairs(3))
    assert len(await fake.tasks()) == 3


async def test_a_lost_reply_makes_no_second_project(fake):
    judge = await fake.judge()
    fake.mock.fail("POST", "/api/projects/", lose_reply)
    with pytest.raises(TransientError):
        await judge.submit(pairs(1))
    await judge.submit(pairs(1))
    assert len(fake.mock.projects) == 1


async def test_a_project_is_found_by_its_whole_title_on_any_page(fake):
    await post(await fake.judge(), pairs(1))
    for number in range(5):
        await fake.call("POST", "/api/projects/", json={"title": f"{fake.title} {number}"})
    fake.mock.page_limit = 2
    await post(await fake.judge(), pairs(2))
    assert [task["project"] for task in fake.mock.tasks.values()] == [1, 1]


async def test_votes_get_their_room_even_if_the_job_died_after_the_import(fake):
    fake.mock.fail("PATCH", "/api/tasks/", reply(500))
    with pytest.raises(TransientError):
        await post(await fake.judge(), votes(3))
    judge = await fake.judge()
    found = await judge.recover(votes(3), 0)
    await judge.collect([Posted(q, found[q.id]) for q in votes(3)])
    assert [task["overlap"] for task in fake.mock.tasks.values()] == [3]


async def test_recover_waits_for_an_import_still_on_its_way(fake, monkeypatch):
    monkeypatch.setattr(judge_module, "LANDING_SECONDS", 60)
    judge = await fake.judge()
    land = await hold_import(fake, judge, pairs(2))
    asyncio.get_running_loop().call_later(0.15, land)
    assert len(await judge.recover(pairs(2), time.time())) == 2


async def test_a_twin_that_lands_late_is_removed_and_its_answer_used(fake):
    judge = await fake.judge()
    land = await hold_import(fake, judge, pairs(2))
    posted = await post(judge, pairs(2))
    land()
    await fake.annotate("one", (await fake.tasks())[2], "B")
    assert await outcomes(judge, posted) == [(0, "one"), None]
    assert [task["data"]["a"] for task in await fake.tasks()] == ["a0", "a1", "a0"]
    assert (await fake.offered("two"))["data"]["a"] == "a1"
    assert await outcomes(await fake.judge(), posted) == [(0, "one"), None]


async def test_an_import_that_the_server_queues_is_waited_for(fake):
    async def queue(request, handler):
        asyncio.get_running_loop().call_later(0.15, fake.mock.add_tasks, 1, await request.json())
        return web.json_response({"import": 7}, status=201)

    fake.mock.fail("POST", "import", queue)
    judge = await fake.judge()
    assert await outcomes(judge, await post(judge, pairs(2))) == [None, None]


async def test_an_import_too_large_for_a_proxy_is_split(fake):
    async def limit(request, handler):
        return web.Response(status=413) if len(await request.json()) > 2 else await handler(request)

    fake.mock.fail("POST", "import", limit, times=99)
    await post(await fake.judge(), pairs(7))
    assert [task["data"]["a"] for task in await fake.tasks()] == [f"a{n}" for n in range(7)]


@pytest.mark.parametrize("status", [400, 413])
async def test_a_refused_task_stops_the_job_with_the_reason(fake, status):
    fake.mock.fail("POST", "import", reply(status, {"detail": "not like that"}), times=9)
    with pytest.raises(JudgeError, match="not like that"):
        await post(await fake.judge(), pairs(2))


async def test_a_round_is_one_import_unless_it_is_heavy(fake, monkeypatch):
    judge = await fake.judge()
    await post(judge, pairs(500))
    assert fake.mock.count("POST", "import") == 1
    monkeypatch.setattr(board, "IMPORT_BYTES", 1)
    await post(judge, pairs(503))
    assert fake.mock.count("POST", "import") == 4


async def test_waiting_on_a_large_round_costs_one_request_a_poll(fake, monkeypatch):
    monkeypatch.setattr(board, "AUDIT_SECONDS", 3600)
    fake.mock.page_limit = 50
    judge = await fake.judge()
    posted = await post(judge, pairs(400))
    for task in fake.mock.tasks.values():
        task["updated_at"] -= timedelta(minutes=1)
    await judge.collect(posted)
    fake.mock.log.clear()
    assert await judge.collect(posted) == {}
    assert len(fake.mock.log) == 1
    for task in list(fake.mock.tasks.values())[::3]:
        await fake.annotate("one", task, "A")
    assert list(await judge.collect(posted)) == list(tickets(posted[::3]))


async def test_a_deletion_in_a_large_round_is_found_by_the_audit(fake, monkeypatch):
    monkeypatch.setattr(board, "AUDIT_SECONDS", 0)
    monkeypatch.setattr(board, "AUDIT_PER_TASK", 0)
    judge = await fake.judge()
    posted = await post(judge, pairs(100))
    await judge.collect(posted)
    del fake.mock.tasks[42]
    found = await judge.collect(posted)
    assert list(found) == [posted[41].question.id]
    assert isinstance(found[posted[41].question.id], NoAnswer)


async def test_a_poll_that_fails_half_way_loses_no_answer(fake, monkeypatch):
    monkeypatch.setattr(board, "AUDIT_SECONDS", 3600)
    judge = await fake.judge()
    posted = await post(judge, [*pairs(100), *votes(2)])
    await judge.collect(posted)
    for task in (1, 101):
        await fake.annotate("one", {"id": task}, "A")
    fake.mock.fail("PATCH", "/api/tasks/101/", lose_reply)
    with pytest.raises(TransientError):
        await judge.collect(posted)
    for task in fake.mock.tasks.values():
        task["updated_at"] -= timedelta(minutes=1)
    assert [n for n, found in enumerate(await outcomes(judge, posted)) if found] == [0, 100]


async def test_a_backlog_is_handed_over_in_parts(fake, monkeypatch):
    monkeypatch.setattr(judge_module, "COLLECT_SECONDS", 0)
    judge = await fake.judge()
    posted = await post(judge, pairs(100))
    for task in (1, 100):
        await fake.annotate("one", {"id": task}, "A")
    assert list(await judge.collect(posted)) == [posted[0].question.id]
    assert list(await judge.collect(posted[1:])) == [posted[99].question.id]


@pytest.mark.parametrize(
    ("change", "message"), [({"format": 2}, "newer crowdsort"), ({"seats": 3}, "was changed")]
)
async def test_a_record_that_cannot_be_read_is_refused(fake, change, message):
    judge = await fake.judge()
    posted = await post(judge, pairs(1))
    fake.mock.tasks[1]["meta"]["crowdsort"] |= change
    with pytest.raises(JudgeError, match=message):
        await judge.collect(posted)
    with pytest.raises(JudgeError, match="newer crowdsort"):
        await judge.collect([Posted(posted[0].question, "2:whatever")])
