import math
import random
import warnings
from itertools import pairwise
from statistics import fmean

import numpy as np
import pytest
from scipy.special import expit

import crowdsort
from crowdsort import CrowdsortWarning, Diagnostics
from tests.scoring.crowds import Crowd, exact


async def runs(deviation, calls, count=8, n=40, **options):
    crowds = [Crowd(n, deviation, seed=seed) for seed in range(count)]
    return [
        (c, await crowdsort.rank(c.items, c.judge, budget=calls * n, **options)) for c in crowds
    ]


@pytest.mark.parametrize("deviation", [0.8, 2, 6])
async def test_expected_tau_and_its_forecast_are_near_the_real_ones(deviation):
    five, ten = await runs(deviation, 5), await runs(deviation, 10)
    for found in (five, ten):
        real = fmean(crowd.tau(ranking) for crowd, ranking in found)
        assert fmean(ranking.expected_tau for _, ranking in found) == pytest.approx(real, abs=0.08)
    assert fmean(r.expected_tau_doubled for _, r in five) == pytest.approx(real, abs=0.08)
    assert all(r.expected_tau < r.expected_tau_doubled < 1 for _, r in five)


async def test_there_is_none_without_answers_or_for_a_sort():
    with pytest.warns(CrowdsortWarning):
        assert (await crowdsort.rank(range(9), exact, budget=0)).expected_tau is None
    assert (await crowdsort.k_sort(range(9), exact)).expected_tau_doubled is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"top": 3}, {"target_tau": 0.99}])
async def test_an_order_that_rank_has_confirmed_lacks_nothing(options):
    ranking = await crowdsort.rank(range(9), exact, **options)
    assert ranking.expected_tau == ranking.expected_tau_doubled == 1


@pytest.mark.parametrize("options", [{}, {"top": 10}, {"max_rounds": 6}, {"votes": 3}])
async def test_a_target_stops_the_spending(options):
    found = await runs(3, 40, count=4, target_tau=0.7, **options)
    assert all(0.7 <= ranking.expected_tau < 0.9 for _, ranking in found)
    assert all(len(crowd.asked) == ranking.comparisons < 1000 for crowd, ranking in found)
    if "top" not in options:
        assert fmean(crowd.tau(ranking) for crowd, ranking in found) > 0.63


async def test_a_target_out_of_reach_says_what_it_would_take(tmp_path):
    crowd = Crowd(30, 2)
    judge, options = crowdsort.named(crowd.judge, "crowd"), {"ledger": tmp_path / "l"}
    with pytest.warns(CrowdsortWarning, match=r"0.8 was not reached: 60 answers.*about \d+ in all"):
        await crowdsort.rank(crowd.items, judge, budget=60, target_tau=0.8, **options)
    for _ in range(2):
        ranking = await crowdsort.rank(crowd.items, judge, budget=2000, target_tau=0.8, **options)
        assert ranking.expected_tau >= 0.8 and ranking.comparisons == len(crowd.asked) < 1000


@pytest.mark.parametrize("target", [0, 1, 80, -0.5, math.nan, "0.8", True])
async def test_a_bad_target_is_refused(target):
    with pytest.raises((ValueError, TypeError), match="target_tau"):
        await crowdsort.rank(range(5), exact, target_tau=target)


async def test_error_bars_hold_for_a_sharp_judge_at_few_calls():
    inside = []
    for crowd, ranking in await runs(4, 2, count=10, n=60):
        truth = np.array(crowd.truth) - fmean(crowd.truth)
        inside += list(
            abs(truth[list(ranking)] - ranking.scores) < 1.645 * np.array(ranking.stderr)
        )
    assert 0.8 < fmean(inside) < 0.99


@pytest.mark.parametrize("deviation", [0.1, 0.6, 2.5])
async def test_the_error_rate_is_right_even_for_a_very_noisy_judge(deviation):
    report = Diagnostics.pooled(r.diagnostics for _, r in await runs(deviation, 10, count=10))
    true = expit(-abs(np.random.default_rng(0).normal(0, 2**0.5 * deviation, 100_000))).mean()
    assert report.error_rate == pytest.approx(true, abs=0.035)
    assert report.error_rate_interval[0] < report.error_rate < report.error_rate_interval[1]


@pytest.mark.parametrize("n", [3, 30, 250])
async def test_a_chain_of_wins_is_the_order(n):
    answers = [(winner, loser, True) for winner, loser in pairwise(range(n))]
    items = random.Random(1).sample(range(n), n)
    for prior in (None, list(items)):
        ranking = await crowdsort.rank(items, exact, budget=0, answers=answers, prior=prior)
        assert list(ranking) == list(range(n))
        assert list(ranking.scores) == sorted(ranking.scores, reverse=True)


@pytest.mark.parametrize(
    "options", [{"both_orders": True}, {"votes": 3}, {"votes": 3, "top": 15, "prior": range(20)}]
)
async def test_repeats_do_not_hide_that_items_are_not_linked(options):
    with pytest.warns(CrowdsortWarning, match="too small to reach every item"):
        await crowdsort.rank(range(20), exact, budget=10 * options.get("votes", 2), **options)


async def test_two_islands_of_answers_are_not_linked():
    answers = [(a, b, True) for a in range(10) for b in range(a) if a % 2 == b % 2]
    with pytest.warns(CrowdsortWarning, match="not all linked"):
        await crowdsort.rank(range(10), exact, budget=0, answers=answers)


@pytest.mark.parametrize(("skill", "least", "most"), [(0.05, 0, 1), (0, 7, 12)])
async def test_faint_probabilities_are_told_from_noise(skill, least, most):
    """The judge's leaning to the first item outweighs what it sees in the items."""
    alarms = 0
    for seed in range(12):
        truth = Crowd(20, 1, seed=seed).truth

        async def judge(a, b, truth=truth, seed=seed):
            return (
                0.54
                + skill * (truth[a] - truth[b])
                + random.Random(f"{seed} {a} {b}").gauss(0, 0.06)
            )

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            await crowdsort.rank(range(20), judge, budget=100, seed=seed)
        alarms += any("chance" in str(each.message) for each in caught)
    assert least <= alarms <= most
