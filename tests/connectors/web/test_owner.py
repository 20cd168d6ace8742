"""What the owner reads and does through the API."""

import asyncio
import csv
import io
import random
import tarfile
import time
from datetime import UTC, datetime
from itertools import combinations

import pytest

import crowdsort
from tests.connectors.web.rig import Person, larger, png, question


def smaller(task):
    return "b" if larger(task) == "a" else "a"


@pytest.fixture
async def team(rig):
    """Three people have each judged 1, 2 and 3. The last put 1 above 2."""
    pairs = [("3", "1"), ("1", "2"), ("2", "3")]
    terms = {"by": "Larger?", "price": "0.035"}
    await rig.submit(
        *(question(f"{a}{b}-{v}", a, b, pair=a + b, **terms) for a, b in pairs for v in range(3))
    )
    team = await rig.team(3)
    for person in team[:2]:
        await person.work()
    await team[2].work(lambda task: "a" if task["a"]["text"] == "1" else larger(task))
    return team


async def ranking(rig):
    (query,) = (await rig.get("queries"))["queries"]
    return await rig.get("ranking", query=query["id"])


async def owed(rig):
    reply = await rig.request("GET", "/api/owed.csv")
    return list(csv.DictReader(io.StringIO(reply.bytes.decode("utf-8-sig"))))


async def test_pairs_come_most_disputed_first_and_answers_by_person(rig, team):
    found = await rig.get("pairs", limit=2)
    first = found["pairs"][0]
    assert (found["total"], len(found["pairs"])) == (3, 2)
    assert [(first[side]["text"], first["votes"][side]) for side in "ab"] == [("1", 1), ("2", 2)]
    assert [answer["winner"] for answer in first["answers"]] == ["b", "b", "a"]
    answers = (await rig.get("answers", labeller=team[2].id))["answers"]
    assert {answer["labeller"] for answer in answers} == {"labeller-3"}
    assert sorted(answer[answer["winner"]]["text"] for answer in answers) == ["1", "3", "3"]
    times = [answer["at"] for answer in answers]
    assert times == sorted(times, reverse=True)


async def test_the_ranking_so_far_leaves_out_what_is_voided(rig, team):
    found = await ranking(rig)
    assert ([item["text"] for item in found["items"]], found["answers"]) == (["3", "2", "1"], 9)
    for name in "labeller-1", "labeller-2":
        await rig.post("void", name=name)
    found = await ranking(rig)
    assert ([item["text"] for item in found["items"]], found["answers"]) == (["3", "1", "2"], 3)


async def test_a_ranking_of_ties_and_of_items_never_linked(rig):
    await rig.submit(question("1"), question("2"), question("3", "same", "same"))
    await (await rig.person()).work(lambda task: "tie")
    assert [item["score"] for item in (await ranking(rig))["items"]] == pytest.approx([0] * 4)
    assert (await rig.get("ranking", query=999))["items"] == []


@pytest.mark.parametrize("votes", [2, 3, 4])
async def test_agreement_is_the_figure_that_the_job_reports(rig, votes):
    judge = crowdsort.load_judge(f"web:{rig.url}")
    items, chance = [str(n) for n in range(7)], random.Random(0)
    team = await rig.team(4)
    job = asyncio.create_task(crowdsort.k_sort(items, judge, method="round_robin", votes=votes))

    def choose(task):
        return smaller(task) if chance.random() < 0.15 else larger(task)

    await asyncio.gather(*(person.work_on(job, choose) for person in team))
    theirs, status = (await job).diagnostics.labellers, await rig.status()
    ours = {each["name"]: each["agreement"] for each in status["labellers"] if each["answers"]}
    assert ours == pytest.approx({name: rate.share for name, rate in theirs.items()})
    same, total = (sum(getattr(rate, f) for rate in theirs.values()) for f in ("count", "total"))
    assert 0.5 < status["agreement"] == pytest.approx(same / total) and same < total


async def test_what_each_is_owed_adds_up_to_the_spend(rig, team):
    await rig.submit(question("unpriced"), question("skipped", price="5"))
    await (await rig.person('=1+1,"Zoë"')).work(
        lambda task: "skip" if "skipped" in task["a"]["text"] else "a"
    )
    await rig.post("void", name="labeller-3")
    formula, first, _, voided = await owed(rig)
    assert (first["answers"], first["owed"], first["voided_answers"]) == ("3", "0.105", "0")
    assert (voided["owed"], voided["owed_for_voided"]) == ("0.105", "0.105")
    assert list(formula.values()) == ['\'=1+1,"Zoë"', "1", "0.00", "0", "0.00", "1", "0"]
    assert (await rig.status())["spend"] == 0.315


async def test_progress_budget_and_time_come_from_what_jobs_report(rig, team):
    assert (await rig.status())["answers_left"] == 0
    await rig.post("jobs", id="j", name="sort", cap="3", spent="0.315", answers=9, expected=40)
    status = await rig.status()
    (job,) = status["jobs"]
    assert (job["state"], job["budget_left"], status["answers_left"]) == ("running", 2.685, 31)
    assert status["seconds_left"] == pytest.approx(31 * 3600 / status["answers_an_hour"])
    await rig.post("jobs", id="j", answers=9, expected=40, ended=True)
    status = await rig.status()
    assert (status["jobs"][0]["budget_left"], status["answers_left"]) == (None, 0)


async def test_voided_answers_are_asked_again_only_when_a_job_posts_them(rig, team):
    fourth = await rig.person("labeller-4")
    assert await rig.post("void", name="LABELLER-3") == {"answers": 3}
    assert await rig.post("void", name="labeller-3") == {"answers": 0}
    await rig.start()
    outcome = (await rig.outcomes("12-2"))["12-2"]
    assert (outcome["state"], outcome["cost"], outcome["labeller"]) == (
        "voided",
        0.035,
        "labeller-3",
    )
    assert await fourth.tasks() == []
    await rig.submit(question("12-2", "1", "2", pair="12", by="Larger?", price="0.035"))
    assert (await (await rig.person("labeller-3")).call("next"))["state"] == "screened"
    assert len(await fourth.work()) == 1

    before = await rig.post("voided")
    assert before["labellers"] == [{"name": "labeller-3", "since": 0}]
    assert await rig.post("restore", name="labeller-3") == {"answers": 3}
    changes = (await rig.post("voided", after=before["cursor"]))["answers"]
    states = {"31-2": "restored", "12-2": "replaced", "23-2": "restored"}
    assert {each["id"]: each["state"] for each in changes} == states
    outcomes = await rig.outcomes(*states)
    assert [each["labeller"][-1] for each in outcomes.values()] == ["3", "4", "3"]
    assert (await team[2].call("next"))["state"] == "waiting"
    assert (await rig.status())["spend"] == 0.35


async def test_voiding_since_a_time_keeps_what_came_before_and_takes_what_is_in_hand(rig):
    await rig.start(undo_seconds=60)
    await rig.submit(*map(question, "1234"))
    person = await rig.person()
    await person.answer("a")
    await asyncio.sleep(0.02)
    since = datetime.now(UTC).isoformat()
    held, *_ = (await person.answer("a"))["tasks"]
    assert await rig.post("void", name="labeller-1", since=since) == {"answers": 1}
    states = [each["state"] for each in (await rig.outcomes(*"1234")).values()]
    assert states == ["answered", "voided"]
    assert (await person.answer("a", held))["status"] == 409


async def test_restoring_takes_the_question_back_from_whoever_holds_it(rig):
    await rig.submit(question("q"))
    first, second = await rig.team(2)
    await first.answer("a")
    await rig.post("void", name="labeller-1")
    await rig.submit(question("q"))
    (task,) = await second.tasks()
    await rig.post("restore", name="labeller-1")
    assert (await second.answer("b", task))["status"] == 409
    assert (await rig.outcomes("q"))["q"]["winner"] == "a"


@pytest.mark.parametrize(
    ("body", "status", "error"),
    [
        ({"name": "nobody"}, 404, "no labeller named 'nobody'"),
        ({"since": "2020-01-01T10:00"}, 400, "timezone"),
        ({"since": time.time() + 86_400}, 400, "still to come"),
        ({"sinse": "2020-01-01T10:00Z"}, 400, "sinse"),
    ],
)
async def test_a_doubtful_request_voids_nothing(rig, team, body, status, error):
    reply = await rig.request("POST", "/api/void", json={"name": "labeller-1"} | body)
    assert (reply.status, error in reply.data["error"]) == (status, True)
    assert (await rig.status())["voided"] == 0


@pytest.mark.parametrize("route", ["answers", "pairs", "queries", "ranking", "owed.csv", "backup"])
async def test_a_labeller_cannot_read_the_results(rig, team, route):
    assert (await rig.request("GET", f"/api/{route}", token=team[0].token)).status == 401
    owner = rig.server.owner_link.partition("#")[2]
    reply = await rig.request("GET", f"/api/{route}?query=1", token=owner)
    assert reply.status == (401 if route == "backup" else 200)


async def test_health_needs_no_token_and_shows_a_failing_disk(rig):
    assert (await rig.request("GET", "/health", token=None)).data == {"status": "ok"}
    rig.server._db.execute("DELETE FROM meta WHERE name = 'touched'")
    rig.server._db.execute("PRAGMA query_only=ON")
    assert (await rig.request("GET", "/health", token=None)).status == 503


async def test_a_backup_taken_during_work_restores_whole(rig, tmp_path):
    image = await rig.upload(png())
    pairs = list(combinations(map(str, range(20)), 2))
    await rig.submit(*(question(f"{a} {b}", a, b, a_image=image) for a, b in pairs))
    await rig.start(gold_only=True)
    person = await rig.person()
    await person.work(most=20)
    working = asyncio.create_task(person.work())
    backup = await rig.request("GET", "/api/backup")
    await working
    with tarfile.open(fileobj=io.BytesIO(backup.bytes)) as tar:
        tar.extractall(tmp_path / "restored", filter="data")
    rig.folder = tmp_path / "restored"
    status = await (await rig.start()).status()
    assert status["answered"] >= 20
    again = Person(rig.http, f"{rig.url}/#{person.token}")
    assert status["answered"] + len(await again.work()) == len(pairs)
    assert (await rig.request("GET", f"/page/media/{image}", token=again.token)).bytes == png()


async def test_queries_can_be_told_apart_under_a_long_heading(rig):
    terms = {"by": "Which is larger? " * 30}
    await rig.submit(*(question(name, "1", "2", query=name, **terms) for name in ("tea", "jam")))
    await (await rig.person()).work()
    listed = (await rig.get("queries"))["queries"]
    assert sorted(each["query"][:3] for each in listed) == ["jam", "tea"]
