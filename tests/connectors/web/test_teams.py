import asyncio
import random
from collections import Counter

from tests.connectors.web.rig import larger, question, until


def votes(pair, count=3):
    return [question(f"{pair}-{i}", "x" + pair, "y" + pair, pair=pair) for i in range(count)]


async def test_three_votes_are_three_people(rig):
    asked = [each for pair in "pqrs" for each in votes(pair)]
    await rig.submit(*asked)
    for person in await rig.team(3):
        assert len(await person.work(lambda task: "a")) == 4
    outcomes = await rig.outcomes(*(each["id"] for each in asked))
    assert len({(id[0], outcome["labeller"]) for id, outcome in outcomes.items()}) == 12


async def test_a_lease_expires_and_the_late_answer_is_not_counted(rig):
    await rig.start(lease_seconds=0.2)
    await rig.submit(question("q"))
    slow, quick = await rig.team(2)
    (task,) = await slow.tasks()
    assert (await quick.call("wait", wait=20))["state"] == "ready"
    await quick.answer("b")
    assert (await slow.answer("a", task))["status"] == 409
    assert (await rig.outcomes("q"))["q"]["labeller"] == "labeller-2"


async def test_a_late_answer_counts_if_nobody_took_over(rig):
    await rig.submit(question("q"))
    person = await rig.person()
    (task,) = await person.tasks()
    await person.call("release")
    assert (await person.answer("a", task))["status"] == 200
    assert (await rig.outcomes("q"))["q"]["winner"] == "a"


async def test_a_released_vote_lets_its_holder_take_another_of_the_pair(rig):
    await rig.submit(*votes("p", 2))
    first, second = await rig.team(2)
    await first.tasks()
    assert (await first.call("wait"))["state"] == "ready"
    await first.call("release")
    assert len(await second.work(lambda task: "a") + await first.work(lambda task: "a")) == 2


async def test_an_answer_sent_twice_counts_once(rig):
    await rig.submit(question("q"))
    person = await rig.person()
    (task,) = await person.tasks()
    replies = await asyncio.gather(*(person.answer("a", task) for _ in range(3)))
    assert [(reply["status"], reply["answers"]) for reply in replies] == [(200, 1)] * 3
    assert (await person.answer("b", task))["status"] == 409


async def test_a_job_sees_no_answer_that_can_still_be_undone(rig):
    await rig.start(undo_seconds=60)
    await rig.submit(question("q"))
    person = await rig.person()
    (task,) = await person.tasks()
    await person.answer("a", task)
    assert await rig.outcomes("q") == {}
    assert (await person.call("undo", task=task["task"]))["tasks"] == [task]
    await rig.start(undo_seconds=0.1)
    await person.answer("b", task)
    assert (await rig.outcomes("q", wait=20))["q"]["winner"] == "b"
    assert (await person.call("undo", task=task["task"]))["status"] == 409


async def test_the_next_pair_is_loaded_unless_others_would_go_without(rig):
    first, second = await rig.team(2)
    await second.tasks()
    await rig.submit(*map(question, "12"))
    assert [len(await person.tasks()) for person in (first, second)] == [1, 1]
    await rig.submit(*map(question, "3456"))
    assert [len(await person.tasks()) for person in (first, second)] == [2, 2]


async def test_a_skip_goes_to_someone_else_and_then_is_reported(rig):
    await rig.submit(question("q"))
    first, second = await rig.team(2)
    assert len(await first.work(lambda task: "skip")) == 1
    assert await rig.outcomes("q") == {}
    await second.answer("skip")
    reply = await rig.request("GET", "/api/questions/q")
    assert (reply.status, "winner" in reply.data) == (422, False)
    assert (await rig.status())["skipped"][0]["a"] == "q left"

    await rig.submit(question("q"))
    assert (await rig.outcomes("q"))["q"]["state"] == "unanswered"
    await rig.submit(question("q"), ask_again=True)
    await first.answer("a")
    assert (await rig.outcomes("q"))["q"]["winner"] == "a"


async def test_a_skip_that_leaves_too_few_voters_is_reported(rig):
    await rig.submit(*votes("p"))
    for person, choice in zip(await rig.team(3), ["skip", "a", "a"], strict=True):
        await person.answer(choice)
    outcomes = await rig.outcomes("p-0", "p-1", "p-2")
    assert Counter(o["state"] for o in outcomes.values()) == {"answered": 2, "unanswered": 1}


async def test_a_skip_does_not_wait_for_ever_for_someone_who_stays_away(rig):
    await rig.start(patience_hours=0.2 / 3600)
    await rig.submit(question("q"))
    present, _ = await rig.team(2)
    await present.answer("skip")
    assert (await rig.outcomes("q", wait=20))["q"]["state"] == "unanswered"


async def test_revoking_ends_a_link_and_frees_its_work(rig):
    await rig.submit(question("skipped"))
    stays, leaves = await rig.team(2)
    await stays.answer("skip")
    await rig.submit(question("held"))
    task, *_ = await leaves.tasks()
    await rig.revoke(leaves)
    assert (await leaves.answer("a", task))["status"] == 401
    assert (await rig.outcomes("skipped"))["skipped"]["state"] == "unanswered"
    assert [task["a"]["text"] for task in await stays.tasks()] == ["held left"]
    again = await rig.person("labeller-2")
    assert [(await p.call("next"))["status"] for p in (leaves, again)] == [401, 200]


async def gold_round(rig, questions=25):
    pairs = [{"a": str(1000 + i), "b": str(900 + i)} for i in range(8)]
    gold = (await rig.post("gold", pairs=pairs))["gold"]
    await rig.submit(*(question(f"q{i}", str(i), "50", gold=gold) for i in range(questions)))


def is_gold(task):
    return int(task["a"]["text"]) >= 900


async def test_gold_comes_first_then_now_and_then_and_looks_like_the_rest(rig):
    await gold_round(rig)
    done = await (await rig.person()).work()
    assert [i for i, task in enumerate(done) if is_gold(task)] == [0, 1, 2, 3, 14, 25]
    assert len({frozenset(task) for task in done}) == 1
    status = await rig.status()
    assert (status["answered"], status["labellers"][0]["gold_right"]) == (25, 6)


async def test_failing_gold_keeps_a_person_from_real_questions(rig):
    await rig.start(undo_seconds=0.2)
    await gold_round(rig)
    person = await rig.person()
    done = await person.work(lambda task: "tie")
    assert [is_gold(task) for task in done] == [True] * 4
    assert (await person.call("wait", wait=20))["state"] == "screened"
    await asyncio.sleep(0.3)
    assert (await rig.person()).link == person.link
    assert sum(not is_gold(task) for task in await person.work()) == 25


async def test_one_slip_in_the_entrance_is_forgiven(rig):
    await gold_round(rig, 3)
    person = await rig.person()
    await person.answer("skip")
    assert sum(not is_gold(task) for task in await person.work(larger)) == 3


async def test_whatever_people_do_each_question_closes_once(rig):
    await rig.start(undo_seconds=0.05, lease_seconds=0.1)
    asked = [each for pair in range(25) for each in votes(str(pair))]
    await rig.submit(*asked)
    ids = [each["id"] for each in asked]

    async def behave(person, chance):
        for _ in range(3000):
            view = await person.call("next")
            if not view["tasks"]:
                await person.call("wait", wait=0.1)
                continue
            task, roll = chance.choice(view["tasks"]), chance.random()
            if roll < 0.1:
                await person.call("release")
            elif roll < 0.15:
                await asyncio.sleep(0.15)
            reply = await person.answer(chance.choice(["a", "b", "tie", "skip"]), task)
            assert reply["status"] in (200, 409)
            if roll > 0.8:
                assert (await person.call("undo", task=task["task"]))["status"] in (200, 409)

    async def all_closed():
        outcomes = await rig.outcomes(*ids)
        return len(outcomes) == len(ids) and outcomes

    async with asyncio.TaskGroup() as group:
        team = enumerate(await rig.team(4))
        people = [group.create_task(behave(person, random.Random(i))) for i, person in team]
        outcomes = await until(all_closed, 60)
        for person in people:
            person.cancel()
    voters = [(id[:-2], o["labeller"]) for id, o in outcomes.items() if o["state"] == "answered"]
    status = await rig.status()
    assert len(set(voters)) == len(voters) == sum(p["answers"] for p in status["labellers"]) > 50
    assert (status["open"], status["answered"]) == (0, len(voters))
