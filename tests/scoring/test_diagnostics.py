import json
import random
from itertools import combinations

import numpy as np
import pytest
from scipy.special import expit

import crowdsort
from crowdsort import Diagnostics
from crowdsort.scoring.measures import against_gold, measure
from crowdsort.scoring.rates import Rate, favours_a_position
from crowdsort.scoring.skill import Skill, reading
from crowdsort.scoring.votes import Vote
from tests.scoring.crowds import Crowd

KNOWN = [
    Vote(0, 1, 1.0), Vote(1, 0, 0.9), Vote(0, 1, 1.0), Vote(1, 2, 1.0), Vote(2, 0, 0.8),
    Vote(2, 3, 0.5), Vote(3, 0, 0.0), Vote(1, 3, 1.0), Vote(1, 3, 0.0), Vote(1, 3, 1.0),
]  # fmt: skip


def test_counts_on_a_small_case():
    report = measure(4, KNOWN, probing=True)
    assert report.first_wins == Rate(7, 9)
    assert report.ties == Rate(1, 10)
    assert report.order_flips == Rate(2, 2)
    assert report.vote_splits == Rate(2, 4)
    assert report.cycles == Rate(1, 2)
    assert report.warnings == ()


def test_pooling_adds_up_and_is_json():
    one = against_gold(measure(4, KNOWN, probing=True), KNOWN, [3, 2, 1, 0])
    both = Diagnostics.pooled([one, one, Diagnostics()])
    assert (both.answers, both.cycles, both.delta) == (20, Rate(2, 4), 2)
    assert json.loads(json.dumps(both.as_dict()))["ties"] == {"count": 2, "total": 20, "share": 0.1}
    assert str(Diagnostics.pooled([])) == "No answers."


def test_weak_evidence_of_chance_adds_up_over_rankings():
    parts = [measure(6, Crowd(6, 0, seed=seed).votes(25), probing=True) for seed in range(12)]
    assert not any(part.warnings for part in parts)
    assert "chance" in Diagnostics.pooled(parts).warnings[0]


def test_accuracy_by_gap_and_delta():
    gold = list(range(30))
    votes = [Vote(a, b, float(b - a == 3)) for a, b in combinations(gold, 2)]
    report = against_gold(Diagnostics(), votes, gold)
    assert report.delta == 3
    assert len(report.accuracy) == 5
    assert report.accuracy[0] == (1, 4, Rate(83, 110))
    assert all(row.correct.share == 1 for row in report.accuracy[1:])
    assert report.warnings == ()


def test_a_tie_widens_delta_and_unknown_gold_is_skipped():
    votes = [Vote(0, 1, 0.5), Vote(2, 1, 0.0)]
    assert against_gold(Diagnostics(), votes, [1.0, 5.0, None]).delta == 4
    assert against_gold(Diagnostics(), votes, [None, 5.0, None]).delta is None


def test_guesses_between_equals_are_not_held_against_the_judge():
    crowd = Crowd(40)
    crowd.truth = [0] * 36 + [20, 20, 40, 60]
    votes = crowd.votes(500)
    report = measure(40, votes, probing=True)
    assert report.warnings and not against_gold(report, votes, crowd.truth).warnings


def test_a_judge_that_answers_backwards_is_named():
    crowd = Crowd(20, 4)
    report = against_gold(Diagnostics(), crowd.votes(100), [-value for value in crowd.truth])
    assert "higher gold value" in report.warnings[0]


@pytest.mark.parametrize(("deviation", "word"), [(0, "chance"), (1.2, "too noisy"), (8, None)])
def test_the_verdict_follows_the_judge(deviation, word):
    for seed in range(3):
        report = measure(30, Crowd(30, deviation, seed=seed).votes(300), probing=True)
        assert word in report.warnings[0] if word else not report.warnings


def true_error_rate(sharpness):
    return expit(-np.abs(np.random.default_rng(0).normal(0, 2**0.5 * sharpness, 400_000))).mean()


@pytest.mark.parametrize("sharpness", [0.2, 0.8, 2.5, 10])
def test_the_error_rate_formula(sharpness):
    precision, shift = reading(sharpness, 0, 1e6)
    rates = Skill(precision=precision, shift=shift).error_rates()
    assert rates == pytest.approx([true_error_rate(sharpness)] * 3, abs=0.006)


@pytest.mark.parametrize("overlap", [1, 3])
def test_a_careless_labeller_stands_out(overlap):
    crowd, rng, votes = Crowd(40, 4), random.Random(1), []
    for _ in range(600 // overlap):
        a, b = rng.sample(crowd.items, 2)
        for name in rng.sample("ABCDZ", overlap):
            votes.append(
                Vote(a, b, rng.choice((0, 1)) if name == "Z" else crowd.answer(a, b), name)
            )
    report = measure(40, votes, probing=True)
    assert report.labellers["Z"].share < 0.65 < 0.75 < report.labellers["A"].share
    assert [text[:16] for text in report.warnings if "labeller" in text] == ["the labeller 'Z'"]


def test_position_is_blamed_only_beyond_luck():
    assert favours_a_position(Rate(13, 13)) and favours_a_position(Rate(0, 13))
    assert not favours_a_position(Rate(12, 12))
    assert not favours_a_position(Rate(650, 1000))
    assert Rate(50, 100).interval == pytest.approx((0.419, 0.581), abs=1e-3)


@pytest.mark.parametrize("asking", [{"votes": 3}, {"both_orders": True}])
@pytest.mark.parametrize("n", [8, 12, 30])
async def test_a_sort_whose_repeats_all_agree_casts_no_doubt_on_its_judge(n, asking):
    async def exact(a, b):
        return a > b

    for seed in range(10):
        report = (await crowdsort.k_sort(range(n), exact, seed=seed, **asking)).diagnostics
        assert (report.warnings, report.error_rate) == ((), None)


@pytest.mark.parametrize("n", [3, 5, 8])
async def test_a_few_answers_that_all_agree_give_no_error_rate(n):
    async def exact(a, b):
        return a > b

    report = (await crowdsort.rank(range(n), exact)).diagnostics
    assert report.error_rate is None and "Wrong" not in str(report)


@pytest.mark.parametrize(("sharpness", "noisy"), [(1, True), (4, False), (1000, False)])
async def test_many_short_lists_add_up_to_the_judge_and_not_to_the_prior(sharpness, noisy):
    rng, reports = random.Random(0), []

    async def judge(a, b):
        return rng.random() < expit(a - b)

    for _ in range(40):
        values = [rng.gauss(0, sharpness) for _ in range(6)]
        reports.append((await crowdsort.rank(values, judge, budget=24)).diagnostics)
    report = Diagnostics.pooled(reports)
    assert bool(report.warnings) == noisy
    assert (report.error_rate or 0) == pytest.approx(true_error_rate(sharpness), abs=0.07)
