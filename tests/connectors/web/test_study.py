"""A paid crowd, as scripted participants meet it."""

import asyncio
import csv
import json
import math
import time
from datetime import UTC, datetime, timedelta

import pytest

import crowdsort
from tests.connectors.web.crowd import CODES, PRACTICE, TERMS, Study, numbers, smaller
from tests.connectors.web.rig import larger, question, until

SECRET = "5" * 32


def soon(seconds):
    return (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat()


def outcome_is(study, id, outcome):
    async def check():
        return (await study.people())[id]["outcome"] == outcome

    return until(check)


async def test_a_crowd_ranks_a_list_over_several_rounds(rig):
    study = await Study.open(rig, 0, places=40, pairs=12, practice=PRACTICE, wait_seconds=2)
    items = [str(n) for n in (31, 4, 15, 92, 65, 35, 89, 79, 50, 28)]
    judge = crowdsort.load_judge(f"web:{rig.url}", price="0.125")
    job = asyncio.create_task(crowdsort.k_sort(items, judge, votes=3))

    async def asked():
        return (await rig.status())["open"]

    await until(asked)
    ids, ends = (f"p{n}" for n in range(40)), {}

    async def arrivals():
        while not job.done():
            person = await study.join(id := next(ids))
            ends[id] = await person.take_part()

    await asyncio.wait_for(asyncio.gather(*(arrivals() for _ in range(4))), 90)
    ranking, people = await job, await study.people()
    assert list(ranking) == sorted(items, key=int, reverse=True)
    assert {end["code"] for end in ends.values()} == {"DONE"}
    assert max(person["answers"] for person in people.values()) == 12
    assert sum(person["answers"] for person in people.values()) == ranking.comparisons
    assert sorted((await study.export("approve")).split()) == sorted(ends)


async def test_nothing_is_stored_and_no_code_is_told_before_its_time(rig):
    study = await Study.open(rig, practice=PRACTICE)
    first = await study.arrive("p1", consent=None)
    assert (first["state"], first["consent"]["text"]) == ("new", TERMS["consent"])
    assert (await study.arrive("p1", consent=False))["end"]["code"] == "BACK"
    assert (await study.people(), (await rig.status())["labellers"]) == ({}, [])
    person = await study.join("p1")
    told = [first, await person.call("study/about"), await person.practise()]
    told += [await person.answer("a") for _ in range(2)]
    assert not any(code in json.dumps(told) for code in CODES.values())
    assert (await person.answer("a"))["study"]["end"] == {
        "outcome": "completed",
        "rewarded": True,
        "code": "DONE",
        "redirect": f"{rig.url}/health?cc=DONE&who=p1",
    }


async def test_the_quota_is_never_passed_and_counts_gold_but_not_skips_or_what_was_undone(rig):
    await rig.start(undo_seconds=60)
    gold = (await rig.post("gold", pairs=[{"a": "9", "b": "1"}]))["gold"]
    await rig.submit(*(each | {"gold": gold} for each in numbers(9)))
    study = await Study.open(rig, 0)
    person = await study.join("p1")
    await person.work(most=1)
    await person.answer("skip")
    await person.call("undo", task=(await person.answer("b"))["undo"])
    await person.work(most=1)
    assert len(await person.tasks()) == 1
    (last,) = await person.work()
    assert (await person.answer("a", last))["state"] == "finished"
    assert (await person.call("undo", task=last["task"]))["state"] == "finished"
    assert ((await study.people())["p1"]["answers"], (await rig.status())["answered"]) == (3, 2)


async def test_an_id_continues_in_its_own_browser_and_opens_nothing_in_another(rig):
    study = await Study.open(rig)
    person = await study.join("p1", SECRET)
    assert (await study.join("p1", SECRET)).token == person.token
    await person.work(most=1)
    await rig.start()
    back = await study.arrive("P1", consent=None, secret=SECRET)
    assert (back["state"], back["token"]) == ("begun", person.token)
    for finished in False, True:
        for id, consent in ("p1", True), ("P1", None), (" p1", False):
            reply = await study.arrive(id, consent)
            assert (reply["state"], reply.keys() & {"token", "end"}) == ("elsewhere", set())
        assert len(await person.work()) == (0 if finished else 2)
    assert (await study.people())["p1"]["link"] == person.link
    assert (await study.read())["taken"] == 1


async def test_an_id_never_opens_the_link_of_somebody_in_the_team(rig):
    study, team = await Study.open(rig), [await rig.person(name) for name in ("p1", "pilot/p2")]
    assert (await study.join("p1")).token != team[0].token
    assert (await study.arrive("p2"))["status"] == 409
    assert await team[1].tasks()
    assert (await team[1].call("study/leave"))["status"] == 401


@pytest.mark.parametrize("id", ["", "{{%PROLIFIC_PID%}}", "=1+1", "a,b", "a\nb", "x" * 56, "é"])
async def test_a_link_without_a_proper_id_is_refused(rig, id):
    reply = await (await Study.open(rig)).arrive(id)
    assert (reply["status"], "PROLIFIC_PID" in reply["error"]) == (400, True)


async def test_the_join_link_and_a_participants_link_open_nothing_of_the_owners(rig):
    study = await Study.open(rig)
    for token in study.key, (await study.join("p1")).token:
        for method, path in ("GET", ""), ("POST", ""), ("PATCH", "/pilot"), ("GET", "/pilot/csv"):
            assert (await rig.request(method, f"/api/studies{path}", token=token)).status == 401
    assert (await rig.request("POST", "/page/next", token=study.key)).status == 401
    study.key = "0" * 32
    assert (await study.arrive("p2"))["status"] == 401


async def test_places_are_capped_in_a_rush_and_can_be_raised(rig):
    study = await Study.open(rig)
    replies = await asyncio.gather(*(study.arrive(f"p{n}") for n in range(40)))
    assert sum("token" in reply for reply in replies) == 5
    assert await study.turned_away("late") == "full"
    assert (await study.change(places=4)).status == 409
    await study.change(places=6)
    assert await (await study.join("late")).tasks()


async def test_a_link_that_expires_or_is_closed_lets_those_at_work_finish(rig):
    study = await Study.open(rig)
    first, second = await study.join("p1", SECRET), await study.join("p2")
    await study.change(expires=soon(0.5))
    await asyncio.sleep(0.6)
    assert (await study.turned_away("p3"), (await study.read())["state"]) == ("closed", "expired")
    assert (await study.change(closed=False)).status == 409
    await study.change(expires=None, closed=True)
    assert await study.turned_away("p3") == "closed"
    assert (await study.join("p1", SECRET)).token == first.token
    assert (await first.take_part())["outcome"] == "completed"
    await study.change(closed=False)
    await study.join("p3")
    await second.work(most=1)
    assert (await study.change(finish_now=True)).data["state"] == "closed"
    assert (await second.end())["code"] == "DONE"


async def test_practice_explains_each_answer_and_gives_two_tries(rig):
    study = await Study.open(rig, places=1, practice=PRACTICE)
    lazy = await study.join("lazy")
    view, feedback = await lazy.practise(lambda task: "a")
    assert (len(feedback), sum(each["right"] for each in feedback)) == (8, 4)
    assert {each["why"] for each in feedback} == {pair["why"] for pair in PRACTICE}
    assert (view["study"]["end"]["code"], await lazy.tasks()) == ("FAIL", [])

    learner, tries = await study.join("learner"), iter([smaller] * 2 + [larger] * 6)
    view, feedback = await learner.practise(lambda task: next(tries)(task))
    assert (len(feedback), view["answers"], "practice" in view["tasks"][0]) == (8, 0, False)
    assert (await rig.status())["answered"] == 0


async def test_a_practice_answer_cannot_be_changed_or_passed_over(rig):
    person = await (await Study.open(rig, practice=PRACTICE)).join("p1")
    (task,) = await person.tasks()
    assert (await person.call("study/go-on", task=task["task"]))["tasks"] == [task]
    assert (await person.answer("skip", task))["status"] == 409
    assert (await person.answer("a", {"task": "practice-3"}))["status"] == 409
    await person.answer("tie", task)
    await rig.start()
    (again,) = (await person.answer(larger(task), task))["tasks"]
    assert again["practice"]["feedback"]["right"] is False


async def test_whoever_is_stopped_has_a_code_of_their_own_and_is_paid(rig):
    gold = await rig.post("gold", pairs=[{"a": str(50 + n), "b": str(n)} for n in range(30)])
    await rig.submit(*(each | gold for each in numbers(60)))
    study = await Study.open(rig, 0, pairs=30)
    assert (await (await study.join("careless")).take_part(smaller))["code"] == "STOP"
    revoked, voided = await study.join("revoked"), await study.join("voided")
    await voided.work(most=6)
    team = {person["name"]: person["id"] for person in (await rig.status())["labellers"]}
    await rig.request("DELETE", f"/api/labellers/{team['pilot/revoked']}")
    await rig.post("void", name="pilot/voided")
    assert [(await each.end())["code"] for each in (revoked, voided)] == ["STOP", "STOP"]
    people = await study.people()
    assert "gold pairs" in people["careless"]["concerns"]
    assert people["voided"]["voided"] == 2
    assert (await study.export("approve")).split() == ["careless", "revoked", "voided"]
    await rig.post("restore", name="pilot/voided")
    assert (await voided.tasks(), (await rig.post("collect", ids=[]))["labellers"]) == ([], 2)


async def test_skipping_everything_does_not_earn_the_completion_code(rig):
    study = await Study.open(rig)
    assert (await (await study.join("p1")).take_part(lambda task: "skip"))["code"] == "STOP"
    assert "Skipped 11 pairs" in (await study.people())["p1"]["concerns"]


async def test_a_skipped_pair_waits_for_those_who_may_yet_join(rig):
    study = await Study.open(rig, 1, places=2)
    await (await study.join("p1")).answer("skip")
    assert (await rig.outcomes("q0"), (await rig.status())["short_of_people"]) == ({}, 0)
    await (await study.join("p2")).answer("skip")
    assert (await rig.outcomes("q0"))["q0"]["state"] == "unanswered"


async def test_waiting_is_paid_and_ends_with_the_full_reward(rig):
    study = await Study.open(rig, 1, wait_seconds=2, hourly_rate=360)
    person = await study.join("p1")
    await person.work()
    began = time.monotonic()
    await person.call("wait", wait=1)
    await rig.submit(*numbers(1, first=1))
    assert (await person.call("next"))["study"]["wait_left"] <= 1
    end = await person.take_part()
    waited = (await study.people())["p1"]["waited_seconds"]
    assert (end["outcome"], end["code"]) == ("no_work", "DONE")
    assert 2 <= waited <= time.monotonic() - began + 0.5
    bonus = float((await study.export("bonus")).removeprefix("p1,"))
    assert math.isclose(bonus, waited / 10, abs_tol=0.1)


async def test_time_away_from_the_page_is_not_waiting(rig, monkeypatch):
    monkeypatch.setattr("crowdsort_connectors.web.server.study_desk._SILENCE_SECONDS", 0.1)
    person = await (await Study.open(rig, 1, wait_seconds=1)).join("p1")
    await person.work()
    await asyncio.sleep(1.2)
    assert await person.end() is None


async def test_nobody_joins_without_work_and_the_end_of_the_job_ends_the_wait(rig):
    study = await Study.open(rig, 0)
    assert await study.turned_away("p1") == "no_job"
    await rig.submit(question("q", "2", "1"))
    first = await study.join("p1")
    await first.work()
    between_rounds = await study.join("p2")
    waiting = asyncio.create_task(first.call("wait", wait=30))
    await rig.post("jobs", id="job", ended=True)
    assert (await asyncio.wait_for(waiting, 10))["study"]["end"]["code"] == "DONE"
    assert (await between_rounds.end())["code"] == "DONE"
    assert await study.turned_away("p3") == "no_job"


async def test_a_pair_is_taken_from_somebody_who_has_walked_off_before_others_give_up(rig):
    study = await Study.open(rig, 1, pairs=1, wait_seconds=6)
    assert await (await study.join("gone")).tasks()
    assert (await (await study.join("here")).take_part())["outcome"] == "completed"


async def test_somebody_who_stays_away_frees_their_place_and_may_have_it_back(rig):
    study = await Study.open(rig, places=1, idle_minutes=0.02)
    away = await study.join("away")
    await away.work(most=1)
    await outcome_is(study, "away", "timed_out")
    assert (await study.arrive("away"))["state"] == "elsewhere"
    assert ((await away.call("wait"))["state"], (await study.read())["taken"]) == ("ready", 0)
    other = await study.join("other")
    assert (await away.end())["code"] == "BACK"
    assert await study.export("bonus") == "away,0.50\n"
    assert (await other.call("study/leave"))["study"]["end"]["code"] == "BACK"
    assert (len(await away.work()), (await away.end())["code"]) == (2, "DONE")
    assert (await other.tasks(), await study.export("bonus")) == ([], "")


async def test_an_id_that_was_taken_and_never_used_comes_free(rig):
    study = await Study.open(rig, idle_minutes=0.02)
    squatter = await study.join("p1")
    await outcome_is(study, "p1", "timed_out")
    assert await (await study.join("p1")).tasks()
    assert (await squatter.call("next"))["status"] == 401


async def test_one_person_cannot_vote_again_through_another_study(rig):
    await (await (await Study.open(rig)).join("p1")).take_part()
    assert await (await Study.open(rig, name="second")).turned_away("P1") == "repeat"
    assert await (await Study.open(rig, name="third", allow_repeat=True)).join("p1")


async def test_the_export_has_everybody_and_the_teams_pay_has_none_of_them(rig):
    study = await Study.open(rig, reward="1.00")
    await rig.person("colleague")
    await (await study.join("done")).take_part()
    left = await study.join("left")
    await left.work(most=1)
    await left.call("study/leave")
    await (await study.join("busy")).work(most=2)
    columns = "participant", "submission", "outcome", "decision", "code", "bonus", "answers"
    rows = csv.DictReader((await study.export("csv")).splitlines())
    assert [[row[name] for name in columns] for row in rows] == [
        ["done", "s-done", "completed", "approve", "DONE", "0.00", "3"],
        ["left", "s-left", "withdrew", "return", "BACK", "0.34", "1"],
        ["busy", "s-busy", "working", "", "", "0.00", "2"],
    ]
    assert (await study.export("approve"), await study.export("bonus")) == ("done\n", "left,0.34\n")
    owed = (await rig.request("GET", "/api/owed.csv")).bytes
    assert (b"colleague" in owed, b"pilot" in owed) == (True, False)


@pytest.mark.parametrize(
    ("terms", "status", "word"),
    [
        ({"name": "PILOT"}, 409, "already"),
        ({"name": "a/b"}, 400, "name"),
        ({"plases": 3}, 400, "plases"),
        ({"consent": " "}, 400, "consent"),
        ({"reward": "1.505"}, 400, "reward"),
        ({"expires": "2001-01-01T00:00Z"}, 400, "passed"),
        ({"redirect": "javascript:alert(1)"}, 400, "redirect"),
        ({"redirect": "http://127.0.0.1/?cc={CODE}"}, 400, "{code}"),
        ({"codes": {"completed": "X", "stopped": "x"}}, 400, "differ"),
        ({"practice": [{"a": "x", "b": "x"}]}, 400, "same"),
        ({"practice": [{"a": "", "b": "", "a_image": "0" * 64}]}, 424, "image"),
    ],
)
async def test_bad_terms_are_refused_by_name(rig, terms, status, word):
    await Study.open(rig)
    reply = await rig.request("POST", "/api/studies", json=TERMS | {"name": "new"} | terms)
    assert (reply.status, word in reply.data["error"]) == (status, True)


async def test_the_link_and_the_redirect_suit_the_platform(rig):
    usual = await rig.post("studies", **TERMS)
    assert usual["link"].endswith("&PROLIFIC_PID={{%PROLIFIC_PID%}}&SESSION_ID={{%SESSION_ID%}}")
    assert usual["redirect"] == "https://app.prolific.com/submissions/complete?cc={code}"
    other = await rig.post("studies", **TERMS | {"name": "b", "id_parameter": "who", "codes": {}})
    assert ("&" in other["link"], other["redirect"]) == (False, "")
    await rig.start()
    assert (await Study(rig, other).read())["codes"] == other["codes"]
    assert len(set(other["codes"].values())) == 4
