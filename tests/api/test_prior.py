"""`prior=` on the `k_` functions, by the judge's own count."""

import asyncio
import math
import random
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import crowdsort
from crowdsort import BudgetExceeded, CrowdsortWarning, NoAnswer

ITEMS = random.Random(0).sample(range(60), 60)
BEST = sorted(ITEMS, reverse=True)
NOISY = [item + random.Random(item).gauss(0, 4) for item in ITEMS]


def counting(refused=None, jitter=None):
    asked = []

    async def judge(a, b):
        for _ in range(jitter.randrange(4) if jitter else 0):
            await asyncio.sleep(0)
        if refused in (a, b):
            raise NoAnswer("refused", final=True)
        asked.append((a, b))
        return a > b

    return crowdsort.named(judge, "counting"), asked


@pytest.mark.parametrize("prior", [ITEMS, {item: item / 7 for item in ITEMS}, float])
def test_all_four_take_each_form(prior):
    judge, asked = counting()
    assert crowdsort.sync.k_max(ITEMS, judge, prior=prior).item == 59
    assert crowdsort.sync.k_select(ITEMS, judge, 20, prior=prior).item == 39
    assert len(asked) == 2 * 59
    top = crowdsort.sync.k_top(ITEMS, judge, 3, prior=prior)
    assert (list(top), top.comparisons) == (BEST[:3], 59 + 2)
    with crowdsort.sync.Session(judge) as session:
        ranking = session.k_sort(ITEMS, prior=prior)
    assert (list(ranking), ranking.comparisons) == (BEST, 243)
    assert crowdsort.verify(ranking, ranking.judgments) == ranking.error == 2


@pytest.mark.parametrize(
    ("prior", "message"), [([1, 2], "2 values for 60"), ([math.inf] * 60, "must be finite")]
)
@pytest.mark.parametrize("method", ["adaptive", "round_robin"])
async def test_a_bad_prior_is_refused_before_any_question(prior, message, method):
    judge, asked = counting()
    with pytest.raises(ValueError, match=message):
        await crowdsort.k_sort(ITEMS, judge, prior=prior, method=method)
    assert not asked


async def test_a_table_of_scores_is_refused_by_name():
    with pytest.raises(TypeError, match=rf"prior for '{ITEMS[0]}' must be a number, not array"):
        await crowdsort.k_max(ITEMS, counting()[0], prior=np.ones((60, 2)))


@pytest.mark.parametrize("method", ["deterministic", "round_robin", "sampled"])
async def test_other_methods_ask_what_they_would_without(method):
    (judge, asked), (other, plain) = counting(), counting()
    await crowdsort.k_max(ITEMS, judge, prior=ITEMS, method=method)
    await crowdsort.k_max(ITEMS, other, method=method)
    assert sorted(asked) == sorted(plain)  # a round's questions may arrive in any order


async def test_the_order_of_answers_changes_no_question():
    runs = [counting(jitter=random.Random(seed)) for seed in range(3)]
    for judge, _ in runs:
        await crowdsort.k_sort(ITEMS, judge, prior=NOISY)
    assert len({frozenset(asked) for _, asked in runs}) == 1


@pytest.mark.parametrize("size", [None, 6])
async def test_a_stopped_call_resumes_with_the_same_questions(tmp_path, size):
    def judged():
        def order(items):
            asked.append(tuple(items))
            return sorted(range(len(items)), key=lambda at: -items[at])

        judge, asked = counting()
        return crowdsort.listwise(order, size=size, identity="lists") if size else judge, asked

    (judge, asked), (other, whole) = judged(), judged()
    await crowdsort.k_sort(ITEMS, other, prior=NOISY)
    with pytest.raises(BudgetExceeded):
        await crowdsort.k_sort(ITEMS, judge, prior=NOISY, ledger=tmp_path / "kept", budget=20)
    for prior in (NOISY, [2 * score + 1 for score in NOISY]):
        assert (
            list(await crowdsort.k_sort(ITEMS, judge, prior=prior, ledger=tmp_path / "kept"))
            == BEST
        )
    assert sorted(asked) == sorted(whole)


async def test_only_a_prior_that_changes_the_questions_makes_another_call(tmp_path):
    judge, _ = counting()
    for prior in (None, [1] * 60, [math.nan] * 60, ITEMS, math.exp, NOISY):
        await crowdsort.k_max(ITEMS, judge, prior=prior, ledger=tmp_path / "kept")
    with closing(sqlite3.connect(tmp_path / "kept")) as database:
        goals = [goal for (goal,) in database.execute("SELECT DISTINCT goal FROM calls")]
    assert sorted("prior" in goal for goal in goals) == [False, True, True]


async def test_a_partial_order_goes_by_the_prior_where_answers_are_silent():
    with pytest.raises(BudgetExceeded) as stop:
        await crowdsort.k_sort(ITEMS, counting()[0], prior=ITEMS, budget=8)
    partial = stop.value.partial
    assert not partial.complete and list(partial)[:3] == BEST[:3]


async def test_scores_stay_with_their_items_when_one_is_set_aside():
    judge, asked = counting(refused=55)
    with pytest.warns(CrowdsortWarning):
        top = await crowdsort.k_top(ITEMS, judge, 3, prior=ITEMS, set_aside=True)
    assert (list(top), top.error, list(top.unplaced)) == (BEST[:3], 2, [55])
    assert len(asked) == 58 + 2


async def test_lists_and_few_rounds_gain_too():
    judge = crowdsort.listwise(
        lambda items: sorted(range(len(items)), key=lambda at: -items[at]), size=4
    )
    for each, rounds in ((judge, None), (judge, 3), (counting()[0], 3)):
        plain = await crowdsort.k_sort(ITEMS, each, max_rounds=rounds)
        guided = await crowdsort.k_sort(ITEMS, each, max_rounds=rounds, prior=ITEMS)
        assert list(guided) == BEST and guided.rounds <= (rounds or plain.rounds)
        assert guided.comparisons < plain.comparisons
