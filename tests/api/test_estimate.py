"""Estimates against real calls. benchmarks/estimate.py covers many more jobs."""

import random
from statistics import fmean

import numpy as np
import pytest

import crowdsort
from crowdsort import Budget, Estimate, estimate
from tests.judges import shuffled


@pytest.mark.parametrize(
    ("n", "job", "options", "runs"),
    [
        (30, "sort", {}, 10),
        (30, "sort", {"votes": 3, "both_orders": True}, 10),
        (400, "sort", {}, 3),
        (40, "sort", {"max_rounds": 2}, 15),
        (300, "sort", {"max_rounds": 6}, 4),
        (100, "sort", {"method": "deterministic", "k": 3}, 3),
        (20, "sort", {"method": "round_robin"}, 1),
        (100, "top", {"count": 10}, 25),
        (300, "max", {}, 25),
        (600, "max", {"method": "sampled"}, 2),
        (1500, "max", {"method": "deterministic", "k": 3}, 3),
        (300, "select", {"position": 150}, 15),
        (30, "rank", {}, 1),
        (30, "rank", {"votes": 2, "max_rounds": 3}, 1),
        (30, "rank", {"budget": 201, "both_orders": True}, 1),
        (12, "rank", {"budget": Budget(60)}, 1),
    ],
)
async def test_means_are_close_and_bounds_hold(n, job, options, runs):
    function = getattr(crowdsort, job if job == "rank" else f"k_{job}")
    dice = random.Random(0)

    async def judge(a, b):
        return a > b if job != "rank" else a + dice.gauss(0, n / 3) > b

    results = [
        await function(shuffled(n, seed), judge, seed=seed, **options) for seed in range(runs)
    ]
    guess = estimate(n, job, **options)
    assert guess.comparisons == pytest.approx(fmean(r.comparisons for r in results), rel=0.15)
    assert guess.rounds == pytest.approx(fmean(r.rounds for r in results), rel=0.15)
    assert guess.worst_comparisons >= max(r.comparisons for r in results)
    assert guess.worst_rounds >= max(r.rounds for r in results)


def test_jobs_that_need_no_answers():
    free = Estimate(comparisons=0, rounds=0, worst_comparisons=0, worst_rounds=0)
    assert estimate([]) == estimate(1, "max") == estimate(9, "top", count=0) == free
    assert estimate(1, "rank", budget=50) == free


async def test_items_or_their_number_and_inside_an_event_loop():
    assert estimate(range(50)) == estimate(np.int64(50), k=np.int8(2)) == estimate(50)


@pytest.mark.parametrize("n", [2, 257, 10**12])
def test_any_size_gives_figures_in_order(n):
    jobs = [("max", {"method": "sampled"})]
    for cap in (1, 2, 5, 10**400):
        jobs += [("sort", {"max_rounds": cap}), ("top", {"max_rounds": cap, "count": 3})]
    for method in ("adaptive", "deterministic"):
        for k in (2, 10**6):
            how = {"k": k, "method": method}
            jobs += [("sort", how), ("max", how), ("select", {**how, "position": n - 1})]
    for job, options in jobs:
        guess = estimate(n, job, **options)
        assert n - 1 <= guess.comparisons <= guess.worst_comparisons
        assert 1 <= guess.rounds <= guess.worst_rounds


@pytest.mark.parametrize(
    ("arguments", "options", "error", "reason"),
    [
        ((-1,), {}, ValueError, "at least 0"),
        ((2.5,), {}, TypeError, "whole number"),
        (("100",), {}, TypeError, "not the text"),
        ((9, "best"), {}, ValueError, "one of sort, top"),
        ((9,), {"count": 3}, ValueError, "only to 'top' or 'rank'"),
        ((9,), {"budget": 3}, ValueError, "only to 'rank'"),
        ((9, "top"), {}, TypeError, "count"),
        ((9,), {"k": 1}, ValueError, "at least 2"),
        ((9,), {"votes": 0}, ValueError, "votes"),
        ((9, "rank"), {"max_rounds": 0}, ValueError, "max_rounds"),
        ((9, "rank"), {"budget": Budget(cost=5)}, ValueError, "in comparisons"),
    ],
)
def test_bad_arguments(arguments, options, error, reason):
    with pytest.raises(error, match=reason):
        estimate(*arguments, **options)
