import asyncio
import random

import pytest

import crowdsort
from crowdsort import BudgetExceeded, CrowdsortWarning, NoAnswer
from crowdsort.api.findings import findings
from tests.judges import Office, Spy, descending, shuffled

pytestmark = pytest.mark.filterwarnings("ignore::crowdsort.CrowdsortWarning")

WAYS = [{}, {"k": 3}, {"method": "deterministic"}, {"method": "round_robin"}, {"votes": 2}]
CAPPED = [{"max_rounds": rounds} for rounds in (1, 2, 3, 5)]


def refusing(items=(), pairs=lambda a, b: False, delta=0):
    """A judge that errs on gaps up to `delta`, always in the same way."""

    async def judge(a, b):
        if a in items or b in items or pairs(min(a, b), max(a, b)):
            raise NoAnswer("filtered", final=True)
        return (a > b) != (abs(a - b) <= delta and (a + b) * (a * b + 1) % 7 < 3)

    return judge


def at_random(share, seed):
    return lambda a, b: random.Random(f"{seed} {a} {b}").random() < share


def placed(ranking):
    return [item for item in ranking if item not in ranking.unplaced]


@pytest.mark.parametrize("way", WAYS, ids=str)
@pytest.mark.parametrize("count", [1, 3])
async def test_the_others_come_out_as_they_would_without_the_refused(way, count):
    for seed in range(12):
        items = shuffled(30, seed)
        bad = random.Random(seed).sample(items, count)
        judge, others = refusing(bad, delta=3), [item for item in items if item not in bad]
        ranking = await crowdsort.k_sort(items, judge, set_aside=True, seed=seed, **way)
        without = await crowdsort.k_sort(others, judge, seed=seed, **way)
        assert ranking[:-count] == list(without)
        assert sorted(ranking[-count:]) == sorted(ranking.unplaced) == sorted(bad)
        assert ranking.error == crowdsort.verify(ranking, ranking.judgments) <= way.get("k", 2)


@pytest.mark.parametrize("way", CAPPED, ids=str)
async def test_a_refused_item_costs_no_round_where_they_are_capped(way):
    for bad in range(30):
        ranking = await crowdsort.k_sort(range(30), refusing([bad]), set_aside=True, **way)
        assert list(ranking) == [*(n for n in descending(30) if n != bad), bad]
        assert ranking.unplaced == (bad,)
        assert ranking.error <= 2 and ranking.rounds <= way["max_rounds"]


@pytest.mark.parametrize("method", ["adaptive", "deterministic", "round_robin"])
async def test_every_goal_is_met_among_the_others(method):
    for bad in range(20):
        judge, options = refusing([bad]), {"set_aside": True, "method": method}
        others = [n for n in descending(20) if n != bad]
        results = [
            top := await crowdsort.k_top(range(20), judge, 4, **options),
            best := await crowdsort.k_max(range(20), judge, **options),
            middle := await crowdsort.k_select(range(20), judge, 7, **options),
            last := await crowdsort.k_select(range(20), judge, 19, **options),
        ]
        assert (list(top), best.item, middle.item, last.item) == (
            others[:4],
            others[0],
            others[7],
            others[-1],
        )
        assert all(result.unplaced == (bad,) and result.error <= 2 for result in results)


async def test_a_sampled_maximum_is_never_the_refused_item():
    for bad in (0, 58, 59):
        best = await crowdsort.k_max(range(60), refusing([bad]), method="sampled", set_aside=True)
        assert (best.item, best.unplaced) == (58 + (bad != 59), (bad,))


@pytest.mark.parametrize("way", [*WAYS, *CAPPED], ids=str)
@pytest.mark.parametrize("delta", [0, 3])
async def test_whatever_pairs_are_refused_a_certificate_is_true(way, delta):
    for seed in range(10):
        judge = refusing([seed] * (seed % 2), at_random(0.05, seed), delta)
        for count in (40, 6):
            ranking = await crowdsort.k_top(shuffled(40), judge, count, set_aside=True, **way)
            assert ranking.error <= way.get("k", 2)
            order, rest = placed(ranking), set(range(40)) - {*ranking, *ranking.unplaced}
            for at, item in enumerate(order):
                assert max([*order[at:], *rest]) - item <= ranking.error * delta


async def test_an_item_that_is_refused_beside_one_other_is_placed_by_the_rest():
    plain = await crowdsort.k_sort(range(60), refusing())
    far = [sorted((j.a, j.b)) for j in plain.judgments if abs(j.a - j.b) > 3]
    for pair in far[::12]:
        judge = refusing(pairs=lambda *asked, pair=pair: list(asked) == pair)
        ranking = await crowdsort.k_sort(range(60), judge, set_aside=True)
        assert (list(ranking), ranking.unplaced, len(ranking.set_aside)) == (descending(60), (), 1)
        assert ranking.error <= 2


async def test_neighbours_that_the_judge_will_not_compare_stay_together():
    ranking = await crowdsort.k_sort(
        range(20), refusing(pairs=lambda *p: p == (17, 18)), set_aside=True
    )
    assert set(ranking[1:3]) == {17, 18} and len(ranking.unplaced) == 1
    assert [grade is None for grade in ranking.grades()] == [n in ranking.unplaced for n in ranking]


async def test_the_questions_do_not_depend_on_timing():
    async def questions(latency):
        judge = refusing([5], at_random(0.03, 1), delta=4)

        async def delayed(a, b):
            asked.add((a, b))
            await asyncio.sleep(latency(a, b))
            return await judge(a, b)

        asked = set()
        return list(await crowdsort.k_sort(range(120), delayed, set_aside=True)), asked

    assert await questions(lambda a, b: 0) == await questions(lambda a, b: a * b % 7 / 3000)


async def test_equal_items_are_unplaced_together_and_nothing_is_proved_of_nothing():
    ranking = await crowdsort.k_sort([1, 2, 1, 3], refusing([1]), set_aside=True)
    assert (list(ranking), ranking.unplaced, ranking.error) == ([3, 2, 1, 1], (1, 1), 1)
    for result in (
        await crowdsort.k_sort([1, 2], refusing([1]), set_aside=True),
        await crowdsort.k_select([1, 2, 3], refusing([1, 2]), 1, set_aside=True),
    ):
        assert result.error is None and {1, 2} <= set(result.unplaced)


async def test_rank_and_partial_orders_put_an_unjudged_item_last_and_do_not_grade_it():
    with pytest.warns(CrowdsortWarning, match=r"set aside \d+ questions.*filtered.*Unplaced.*'18'"):
        scored = await crowdsort.rank(range(20), refusing([18]), budget=120, set_aside=True)
    with pytest.raises(BudgetExceeded) as caught:
        await crowdsort.k_sort(
            range(20), refusing([18]), budget=150, set_aside=True, method="round_robin"
        )
    for ranking in (scored, caught.value.partial):
        assert (ranking[-1], ranking.unplaced) == (18, (18,))
        for grades in (ranking.grades(), ranking.grades(anchors={0: 0, 19: 2})):
            assert grades[-1] is None and None not in grades[:-1]


async def test_rank_soon_stops_paying_for_items_that_are_always_refused():
    bad = range(3, 60, 10)
    ranking = await crowdsort.rank(range(60), refusing(bad), budget=900, set_aside=True)
    assert ranking[:54] == [n for n in descending(60) if n not in bad]
    assert sorted(ranking.unplaced) == list(bad) and len(ranking.set_aside) <= 8 * len(bad)
    with pytest.raises(ValueError, match="'3' is unplaced"):
        ranking.grades(anchors={3: 0, 59: 2})


async def test_an_item_that_the_budget_never_reached_has_no_grade():
    ranking = await crowdsort.rank(range(20), refusing(), budget=5)
    judged = {item for each in ranking.judgments for item in (each.a, each.b)}
    assert [grade is not None for grade in ranking.grades()] == [n in judged for n in ranking]


async def test_the_ledger_keeps_what_was_unplaced_and_verifies_the_rest(tmp_path):
    def script(number, question):
        if 4 in (question.a, question.b) or {question.a, question.b} == {8, 9}:
            raise NoAnswer("filtered", final=True)

    options = {"ledger": tmp_path / "l", "set_aside": True}
    first = await crowdsort.k_sort(range(12), Spy(script), **options)
    again = await crowdsort.k_sort(range(12), judge := Spy(), **options)
    assert (list(again), again.unplaced, again.error) == (list(first), first.unplaced, first.error)
    (finding,) = findings(tmp_path / "l")
    assert (finding.status, finding.unplaced, finding.reason, judge.calls) == (
        "verified",
        2,
        "filtered",
        0,
    )


async def test_a_batch_judge_keeps_to_its_rounds():
    class Filtering(Office):
        async def collect(self, posted):
            found = await super().collect(posted)
            bad = (each.question for each in posted if 11 in (each.question.a, each.question.b))
            return found | {question.id: NoAnswer("filtered", final=True) for question in bad}

    ranking = await crowdsort.k_sort(range(40), office := Filtering(), max_rounds=3, set_aside=True)
    assert list(ranking) == [*(n for n in descending(40) if n != 11), 11]
    assert len(office.batches) <= 3
