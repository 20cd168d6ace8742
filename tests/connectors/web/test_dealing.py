"""Which pair each person gets next."""

import random
from collections import Counter, defaultdict
from itertools import combinations, pairwise

import pytest

from tests.connectors.web.rig import larger, question


def texts(task):
    return task["a"]["text"], task["b"]["text"]


async def in_turns(team, speeds=None):
    """All answer until nobody has a pair, the quicker more often. Returns each one's tasks."""
    done, chance = {person: [] for person in team}, random.Random(0)
    for _ in range(2000):
        (person,) = chance.choices(team, speeds)
        answered = await person.work(most=1)
        done[person] += answered
        if not answered and not any([await each.tasks() for each in team]):
            return list(done.values())
    raise AssertionError("the work did not end")


def shuffled_queries(queries, items, votes):
    chance = random.Random(0)
    pairs = [
        (query, *chance.sample(pair, 2))
        for query in range(queries)
        for pair in combinations(map(str, range(items)), 2)
    ]
    chance.shuffle(pairs)
    return [
        question(f"{query} {a} {b} {vote}", a, b, query=f"q{query}", pair=f"{query} {a} {b}")
        for query, a, b in pairs
        for vote in range(votes)
    ]


@pytest.mark.parametrize(("queries", "votes"), [(8, 1), (4, 3)])
async def test_people_keep_to_a_query_and_an_item_stays_in_place(rig, queries, votes):
    team = await rig.team(4)
    await rig.submit(*shuffled_queries(queries, 8, votes))
    steps = [step for done in await in_turns(team) for step in pairwise(done)]
    assert len(steps) == queries * 28 * votes - 4
    same = [(one, other) for one, other in steps if one["query"] == other["query"]]
    assert len(same) >= 0.9 * len(steps)
    assert sum(x["a"] == y["a"] or x["b"] == y["b"] for x, y in same) >= 0.65 * len(same)


async def test_a_long_query_does_not_starve_another_job(rig):
    await rig.submit(*(question(f"long{i}", str(i), "0", query="long") for i in range(30)))
    await rig.submit(question("short", "1", "2", query="short"))
    await rig.submit(*(question(f"more{i}", str(i), "1", query="long") for i in range(100)))
    done = await (await rig.person()).work(most=102)
    assert "short" in [task["query"] for task in done]


def sets_of_votes(names, votes=3):
    """Of the same items, in each order by turns."""
    return [
        question(f"{i} {name} {vote}", *[str(i), "99"][:: (-1) ** name], pair=f"{i} {name}")
        for i in range(10)
        for name in names
        for vote in range(votes)
    ]


def weights(*shifts):
    by_pair = defaultdict(Counter)
    for done in shifts:
        for person, tasks in enumerate(done):
            for task in tasks:
                by_pair[frozenset(texts(task))][person] += 1
    return {tuple(each.values()) for each in by_pair.values()}


@pytest.mark.parametrize("size", [3, 4, 5, 6, 8])
@pytest.mark.parametrize("rounds", [[[0, 1]], [[0], [1]]])
async def test_nobody_weighs_more_on_a_pair_than_the_others(rig, size, rounds):
    team, shifts = await rig.team(size), []
    for person in team:
        await person.tasks()
    for names in rounds:
        await rig.submit(*sets_of_votes(names))
        shifts.append(await in_turns(team, [10] + [1] * (size - 1)))
    assert weights(*shifts) == {(2, 2, 2) if size < 6 else (1,) * 6}


async def test_those_who_come_late_weigh_as_much_as_one_who_began_alone(rig):
    team = await rig.team(7)
    await rig.submit(*sets_of_votes([0, 1]))
    alone = await team[0].work()
    assert weights([alone], await in_turns(team)) == {(2, 2, 2)}


async def learn_paces(rig, paces):
    team = await rig.team(len(paces))
    for i, (person, seconds) in enumerate(zip(team, paces, strict=True)):
        await rig.submit(question(f"first{i}", "1", str(i + 2)))
        (task,) = await person.tasks()
        await person.call("answer", task=task["task"], choice=larger(task), seconds=seconds)
    return team


async def test_the_end_of_a_round_is_left_to_faster_people(rig):
    slow, fast = await learn_paces(rig, [300, 30])
    await rig.submit(*(question(str(i), str(i), "50") for i in range(3)))
    assert await slow.tasks() == []
    assert len(await fast.work()) == 3


async def test_a_slow_person_gets_what_the_fast_cannot_or_do_not_take(rig):
    slow, fast = await learn_paces(rig, [300, 30])
    await rig.submit(*(question(vote, "7", "8", pair="p") for vote in "xy"))
    assert len(await slow.work()) == 1
    await fast.call("release")
    await rig.submit(question("z", "9", "8"))
    assert len(await slow.work()) == 1


async def test_an_idle_fast_person_takes_the_pair_behind_a_slow_ones_screen(rig):
    slow, fast = await learn_paces(rig, [300, 30])
    await rig.submit(*(question(str(i), str(i), "50") for i in range(40)))
    shown, _ = await slow.tasks()
    for _ in range(39):
        task = (await fast.tasks())[0]
        await fast.call("answer", task=task["task"], choice=larger(task), seconds=30)
    assert await fast.tasks() == []
    assert (await slow.answer("a", shown))["tasks"] == []
    assert (await rig.status())["open"] == 0
