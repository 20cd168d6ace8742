"""A prior changes the cost alone. Its mean costs are in benchmarks/."""

import asyncio
import random
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks._contenders import ADVERSARIES
from crowdsort.algorithms.adaptive import aim, guided, splits
from crowdsort.algorithms.adaptive.book import Book, run
from crowdsort.algorithms.costs.worst import worst
from crowdsort.algorithms.lists import costs
from crowdsort.algorithms.lists.quicksort import quicksort
from crowdsort.algorithms.lists.wins import Wins
from crowdsort.algorithms.methods import Goal, solve, wanted
from crowdsort.algorithms.prior import Prior
from crowdsort.algorithms.rehearsal import Rehearsal
from tests.algorithms.harness import Case, Recorder, assert_meets, cases, seeded

PRIORS = {
    "perfect": lambda value, dice: value,
    "reversed": lambda value, dice: -value,
    "noisy": lambda value, dice: value + dice.gauss(0, 1),
    "useless": lambda value, dice: dice.random(),
    "tied": lambda value, dice: value // 3,
    "partial": lambda value, dice: value if dice.random() < 0.5 else None,
    "only the best": lambda value, dice: value if value > 8 else None,
    "the best in the middle": lambda value, dice: (value + 5) % 10,
    "folded": lambda value, dice: abs(value - 5),
}


def scores_for(name, case, n):
    dice = random.Random(case.seed)
    values = case.values(n) or [dice.uniform(0, 10) for _ in range(n)]
    return [PRIORS[name](value, dice) for value in values]


def solved(goal, n, case, scores):
    compare = Recorder(case.judge(n))
    return asyncio.run(solve(goal, n, compare, scores)), compare


@st.composite
def jobs(draw, most):
    n, kind = draw(st.integers(2, most)), draw(st.sampled_from(["sort", "top", "max", "select"]))
    place = draw(st.integers(0, n - 1))
    cap = draw(st.none() | st.integers(1, 24)) if kind in ("sort", "top") else None
    return n, Goal(kind, draw(st.integers(2, 3)), max_rounds=cap, count=place + 1, position=place)


@seeded(300)
@given(jobs(130), cases, st.sampled_from(list(PRIORS)))
def test_no_judge_and_no_prior_breaks_the_error_or_the_worst_case(job, case, name):
    n, goal = job
    order, compare = solved(goal, n, case, scores_for(name, case, n))
    assert_meets(goal, order, n, compare, case)
    most = worst(goal, n)
    assert compare.comparisons <= most.comparisons and compare.rounds <= most.rounds


@seeded(300)
@given(jobs(300), cases, st.sampled_from(list(PRIORS)), st.integers(1, splits.TRIALS))
def test_a_guided_split_keeps_to_the_limits_that_the_bound_rests_on(job, case, name, trials):
    n, goal = job
    places, compare = wanted(goal, n), Rehearsal(case.judge(n))
    low, high, prior = places.start, places.stop, Prior.of(scores_for(name, case, n))
    compare.run(run(guided.split(Book(), list(range(n)), low, high, 2, 0, prior, trials), compare))
    assert compare.rounds <= trials + 1
    assert compare.comparisons <= splits.TRIALS * aim.sample_size(n, low, high) + n - 1


def test_a_prior_that_passes_its_test_and_splits_badly_is_given_up():
    """The judge bears the prior out on each pivot's sample, and puts everyone else above it."""
    n, met = 500, {}

    def judge(player, pivot):
        met[pivot] = met.get(pivot, 0) + 1
        return player < pivot or met[pivot] > 20

    compare = Recorder(judge)
    order = asyncio.run(solve(Goal("sort"), n, compare, [-player for player in range(n)]))
    assert_meets(Goal("sort"), order, n, compare)
    assert compare.comparisons <= worst(Goal("sort"), n).comparisons


@seeded(80)
@given(jobs(70), st.integers(2, 12), st.sampled_from(list(PRIORS)), st.booleans())
def test_lists_keep_their_error_and_worst_case(job, size, name, consistent):
    (n, goal), case, dice = job, Case("exact", size), random.Random(size)
    values, wins, asked = case.values(n), Wins(), []
    steps = quicksort(
        range(n), wins, wanted(goal, n), size,
        max_rounds=goal.max_rounds, scores=scores_for(name, case, n),
    )  # fmt: skip
    with pytest.raises(StopIteration) as end:
        while True:
            asked.append(lists := next(steps))
            assert lists and all(len(own) == len(set(own)) <= size for own in lists)
            for own in lists:
                said = sorted(own, key=lambda p: -values[p] if consistent else dice.random())
                wins.add(combinations(said, 2))
    proof = Recorder(None)
    proof.answers = {(a, b): 1 for a in range(n) for b in wins.beat[a]}
    assert_meets(goal, end.value.value, n, proof)
    most_lists, most_rounds = costs.worst(goal, n, size)
    assert sum(map(len, asked)) <= most_lists and len(asked) <= most_rounds


@pytest.mark.parametrize(
    ("goal", "needed"),
    [
        (Goal("sort"), 480),  # every pivot is its group's median
        (Goal("top", count=10), 99 + 19),
        (Goal("max"), 99),
        (Goal("select", position=50), 99),
        (Goal("select", position=99), 99),
    ],
)
def test_a_perfect_prior_wastes_no_answer(goal, needed):
    for seed in range(5):
        values = random.Random(seed).sample(range(100), 100)
        compare = Rehearsal(lambda a, b, values=values: values[a] > values[b])
        compare.run(solve(goal, 100, compare, values))
        assert compare.comparisons == needed


@pytest.mark.parametrize("goal", [Goal("max"), Goal("select", position=99)])
def test_a_reversed_prior_finds_an_end_at_once(goal):
    for seed in range(5):
        values = random.Random(seed).sample(range(100), 100)
        compare = Rehearsal(lambda a, b, values=values: values[a] > values[b])
        compare.run(solve(goal, 100, compare, [-value for value in values]))
        assert compare.comparisons == 99 + 2  # two meet the first champion, and the next too


@pytest.mark.parametrize("position", [10, 50])
def test_a_few_right_scores_do_not_make_a_selection_dearer(position):
    plain = helped = 0
    for seed in range(100):
        values = random.Random(seed).sample(range(100), 100)
        few = [value if player % 10 == 9 else None for player, value in enumerate(values)]
        runs = [Rehearsal(lambda a, b, values=values: values[a] > values[b]) for _ in range(2)]
        for compare, scores in zip(runs, (None, few), strict=True):
            compare.run(solve(Goal("select", position=position), 100, compare, scores))
        plain, helped = plain + runs[0].comparisons, helped + runs[1].comparisons
    assert helped <= 1.03 * plain


@pytest.mark.parametrize("name", ["exact", *ADVERSARIES])
def test_scores_that_tell_nothing_apart_change_no_question(name):
    asked = [
        list(solved(Goal("top", count=8), 50, Case(name), scores)[1].answers)
        for scores in (None, [1] * 50, [None] * 50, [3, *[None] * 49])
    ]
    assert all(each == asked[0] for each in asked)


def test_a_sample_has_its_share_of_the_players_with_no_score():
    prior = Prior.of([*range(20), *[None] * 80])
    assert prior.spaced(range(100), 10)[:10] == [6, 13, *range(20, 28)]
