"""Who is stopped, and why. The rates are measured by benchmarks/screening.py."""

import random

import pytest

from crowdsort_connectors.web.server.agreement import Agreement
from crowdsort_connectors.web.server.doubt import LIMIT
from tests.connectors.web.rig import larger, question


def smaller(task):
    return "b" if larger(task) == "a" else "a"


def left(task):
    return "a"


def is_gold(task):
    return int(task["a"]["text"]) >= 10**6


async def post(rig, pairs, votes=1, gold=0, arrange=list):
    terms, chance = {}, random.Random(0)
    if gold:
        known = [{"a": str(2 * 10**6 + i), "b": str(10**6 + i)} for i in range(gold)]
        terms = await rig.post("gold", pairs=known)
    shown = [map(str, arrange(chance.sample(range(10**6), 2))) for _ in range(pairs)]
    await rig.submit(
        *(
            question(f"{i}-{vote}", a, b, pair=str(i), **terms)
            for i, (a, b) in enumerate(shown)
            for vote in range(votes)
        )
    )


async def take_turns(rig, habits, answers=60, seconds=None):
    """Each of the team has a way to choose, and a time. Returns the owner's row for each."""
    team = await rig.team(len(habits))
    for _ in range(answers):
        for person, choose, time in zip(team, habits, seconds or [6] * len(team), strict=True):
            for task in (await person.tasks())[:1]:
                await person.call("answer", task=task["task"], choice=choose(task), seconds=time)
    return (await rig.status())["labellers"]


def states(people):
    return [person["state"] for person in people]


def guesser():
    chance = random.Random(1)
    return lambda task: chance.choice("ab")


@pytest.mark.parametrize(("choice", "why"), [("a", "Chose A in"), ("tie", "Called a tie in")])
async def test_one_side_is_caught_with_no_gold_and_no_second_vote(rig, choice, why):
    await post(rig, 200)
    people = await take_turns(rig, [larger, larger, lambda task: choice])
    assert states(people) == ["active", "active", "screened"]
    assert why in people[2]["why"]
    assert [person["why"] for person in people[:2]] == [None, None]


async def test_one_side_is_no_fault_where_colleagues_choose_it_too(rig):
    await post(rig, 150, arrange=lambda pair: sorted(pair, reverse=True))
    assert states(await take_turns(rig, [larger] * 3, answers=45)) == ["active"] * 3


async def test_a_guesser_is_caught_by_agreement(rig):
    await post(rig, 70, votes=3)
    people = await take_turns(rig, [larger, larger, guesser()])
    assert states(people) == ["active", "active", "screened"]
    assert "Disagrees with colleagues" in people[2]["why"]


async def test_of_two_who_disagree_neither_is_blamed(rig):
    await post(rig, 60, votes=2)
    assert states(await take_turns(rig, [larger, guesser()])) == ["active"] * 2


async def test_haste_stops_someone_who_cannot_be_checked(rig):
    await post(rig, 200)
    people = await take_turns(rig, [larger, larger, guesser()], seconds=[6, 5, 0.3])
    assert states(people) == ["active", "active", "screened"]
    assert "0.3 s" in people[2]["why"]


@pytest.mark.parametrize("checks", [{"gold": 20}, {"votes": 3}])
async def test_someone_quick_and_right_works_on(rig, checks):
    await post(rig, 200, **checks)
    people = await take_turns(rig, [larger] * 3, seconds=[6, 5, 0.3])
    assert states(people) == ["active"] * 3
    assert "faster than colleagues" in people[2]["why"]


async def test_gold_only_warns_and_stops_nobody_for_a_habit(rig):
    await rig.start(gold_only=True)
    await post(rig, 200)
    people = await take_turns(rig, [larger, larger, left])
    assert (people[2]["state"], people[2]["why"]) == (
        "active",
        "Chose A in 60 of the last 60 answers.",
    )


@pytest.mark.parametrize("gold", [1, 5, 40])
async def test_a_good_start_does_not_excuse_what_follows(rig, gold):
    await post(rig, 400, gold=gold)
    person = await rig.person()
    assert len(await person.work(larger, most=100)) == 100
    assert len(await person.work(smaller)) <= 40
    (row,) = (await rig.status())["labellers"]
    assert (row["state"], "gold pairs right" in row["why"]) == ("screened", True)


async def test_a_miss_brings_more_gold_until_it_is_made_up_for(rig):
    await post(rig, 100, gold=40)
    person = await rig.person()
    await person.work(smaller, most=1)
    gold = [is_gold(task) for task in await person.work(larger, most=60)]
    assert all(gold[:7])
    assert sum(gold[-33:]) == 3


async def test_a_stop_outlives_a_restart_and_reinstating_wipes_the_record(rig):
    await post(rig, 200)
    await take_turns(rig, [larger, larger, left])
    await rig.start()
    assert (await rig.status())["labellers"][2]["stopped"]
    person = await rig.person("labeller-3")
    assert len(await person.work(left, most=5)) == 5
    assert (await rig.status())["labellers"][2]["why"] is None


@pytest.mark.parametrize("one_item", [True, False])
def test_one_opinion_of_an_item_is_not_many_mistakes(one_item):
    agreement, doubt = Agreement(), 0.0
    agreement.trust = dict.fromkeys(range(3), 1.0)
    for i in range(50):
        agreement.note((0, 100 + i, 200 + i), {1: 1, 2: 1})
    for i in range(8):
        pair = 0, 0 if one_item else 10 + i, 20 + i
        doubt = agreement.doubt(0, pair, {0: -1, 1: 1, 2: 1}, doubt, 0)
    assert (doubt < LIMIT) == one_item
