"""The guarantee, `error`, `why` and `verify`, through the public functions."""

import copy
import random
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest

import crowdsort
from crowdsort import Item, Judgment, verify
from crowdsort.algorithms import Adversary
from crowdsort.plugin import Judge
from crowdsort.scoring import certificate

VALUES = [random.Random(n).uniform(0, 8) for n in range(90)]
METHODS = ["adaptive", "deterministic", "round_robin"]


async def inverted(a, b):
    """Wrong on every call that it may be wrong on, with δ = 1."""
    return (a > b) == (abs(a - b) > 1)


@pytest.mark.parametrize("k", [2, 3])
@pytest.mark.parametrize("method", METHODS)
async def test_every_function_keeps_and_proves_its_error(method, k):
    async with crowdsort.Session(inverted) as session:
        ranking = await session.k_sort(VALUES, k, method=method)
        top = await session.k_top(VALUES, 7, k, method=method)
        best = await session.k_max(VALUES, k, method=method)
        middle = await session.k_select(VALUES, 45, k, method=method)
    assert 1 < max(b - a for a, b in combinations(ranking, 2)) <= ranking.error <= k
    rest = set(VALUES) - set(top)
    assert max(b - a for i, a in enumerate(top) for b in [*top[i:], *rest]) <= top.error <= k
    assert max(VALUES) - best.item <= best.error <= k
    assert abs(sorted(VALUES)[-46] - middle.item) <= middle.error <= k
    for result in (ranking, top, best, middle):
        assert verify(result, result.judgments) == result.error
    assert verify(list(top), top.judgments) == top.error
    assert verify([best.item], best.judgments) == best.error


@pytest.mark.filterwarnings("ignore:the judge's answers cannot be told from chance")
@pytest.mark.parametrize(
    "options", [{"max_rounds": 2}, {"max_rounds": 5}, {"votes": 3}, {"both_orders": True}]
)
async def test_the_adversary_and_a_coin_get_error_2(options):
    adversary, dice = Adversary(), random.Random(0)

    async def hostile(a, b):
        return adversary(a, b)

    async def coin(a, b):
        return dice.choice([True, False, crowdsort.TIE, 0.7])

    for judge in (hostile, coin):
        ranking = await crowdsort.k_sort(range(70), judge, **options)
        assert ranking.error == verify(list(ranking), ranking.judgments) == 2
        assert ranking.rounds <= options.get("max_rounds", ranking.rounds)


async def test_why_is_a_chain_of_wins_no_longer_than_the_error():
    ranking = await crowdsort.k_sort(VALUES[:25], inverted)
    for a, b in combinations(ranking, 2):
        chain, at = ranking.why(a, b), a
        assert 1 <= len(chain) <= ranking.error
        for answer in chain:
            winner, at_next = (answer.a, answer.b) if answer.p > 0.5 else (answer.b, answer.a)
            assert winner == at
            at = at_next
        assert at == b


async def test_a_partial_result_claims_only_what_it_proves():
    with pytest.raises(crowdsort.BudgetExceeded) as stop:
        await crowdsort.k_sort(VALUES, inverted, budget=100)
    partial = stop.value.partial
    assert partial.error is verify(partial, partial.judgments) is None


async def test_above_the_limit_the_guarantee_stands_in(monkeypatch):
    monkeypatch.setattr(certificate, "EXACT_LIMIT", 5)
    ranking = await crowdsort.k_sort(VALUES[:6], inverted, k=9)
    assert ranking.error == 9 > verify(ranking, ranking.judgments)


async def test_a_changed_order_is_caught():
    ranking = await crowdsort.k_sort(range(30), lambda a, b: a > b)
    order = list(ranking)
    order[3], order[4] = order[4], order[3]
    assert verify(order, ranking.judgments) is None
    assert verify(order, ranking.judgments, top=3) == 2
    assert verify(order, ranking.judgments, position=20) == 2
    assert verify(order, ranking.judgments, position=3) is None


def test_answers_from_anywhere():
    chain = [Judgment("a", "b", 1), Judgment("c", "b", np.float32(0.2)), Judgment("c", "d", 0.5)]
    assert verify("abcd", iter(chain)) == verify("abdc", chain) == 3
    assert verify("a", chain) == 3
    assert verify("b", chain) is None  # "a" was judged, so it counts as below
    assert verify("abcd", [*chain, Judgment("b", "a", 1), Judgment("b", "a", 1)]) is None
    assert verify([], []) == 0


@pytest.mark.parametrize(
    "make", [lambda n: {"n": n}, lambda n: np.array([n, n]), lambda n: SimpleNamespace(n=n)]
)
def test_unhashable_items_and_copies_of_them(make):
    items = [make(n) for n in (2, 1, 1, 0)]
    judgments = [Judgment(items[0], items[1], 1.0), Judgment(items[2], items[3], 1.0)]
    assert verify(items, judgments) == verify(items, copy.deepcopy(judgments)) == 2


class ReadsText(Judge):
    async def ask(self, question):
        return question.a.text > question.b.text


async def test_items_that_only_the_judge_cannot_tell_apart():
    items = [Item(str(n), text) for n, text in enumerate("abcb")]
    ranking = await crowdsort.k_sort(items, ReadsText())
    assert verify(ranking, copy.deepcopy(ranking.judgments)) == ranking.error
    assert verify(list(ranking), ranking.judgments, key=lambda i: i.text) == ranking.error
    assert verify(list(ranking), ranking.judgments) is None


@pytest.mark.parametrize(
    ("judgments", "options", "error", "reason"),
    [
        ([("a", "b", 1)], {}, TypeError, "crowdsort.Judgment"),
        ([Judgment("a", "b", 2)], {}, ValueError, "from 0 to 1"),
        ([Judgment("a", "b", float("nan"))], {}, ValueError, "from 0 to 1"),
        ([Judgment("a", "b", "a")], {}, ValueError, "from 0 to 1"),
        ([], {"top": 1, "position": 0}, ValueError, "not both"),
        ([], {"top": -1}, ValueError, "at least 0"),
        ([], {"position": 2}, ValueError, "not among the 2"),
    ],
)
def test_bad_arguments(judgments, options, error, reason):
    with pytest.raises(error, match=reason):
        verify(["a", "b"], judgments, **options)
