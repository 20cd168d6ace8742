import math
import random
from statistics import fmean

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

import crowdsort
from tests.scoring.crowds import Crowd, exact

pytestmark = pytest.mark.filterwarnings("ignore:the budget is too small")
SCRIPTS = {
    "latin": ("sound proof ", "silly noise "),
    "chinese": ("证据充分", "胡说八道"),
    "arabic": ("دليل قوي ", "كلام غبي "),
}


def worded(crowd, script):
    """Texts of one length, with more of the good phrase the better the item is."""
    good, bad = SCRIPTS[script]
    shares = (1 / (1 + math.exp(-truth)) for truth in crowd.truth)
    rng = random.Random(0)
    return [
        "".join(good if rng.random() < share else bad for _ in range(12)) + f"{n:03}"
        for n, share in enumerate(shares)
    ]


async def tau_with(features, calls, seeds=4, n=40):
    taus = []
    for seed in range(seeds):
        crowd = Crowd(n, 2, seed=seed)
        given = features and features(crowd)
        ranking = await crowdsort.rank(
            crowd.items, crowd.judge, budget=calls * n, features=given, seed=seed
        )
        taus.append(crowd.tau(ranking))
    return fmean(taus)


def noisy_scores(crowd):
    return [truth + random.Random(n).gauss(0, 0.7) for n, truth in enumerate(crowd.truth)]


@pytest.mark.parametrize("script", SCRIPTS)
async def test_wording_is_learnt_in_any_script(script):
    gains = []
    for seed in range(3):
        crowd = Crowd(60, 2, seed=seed)
        texts, taus = worded(crowd, script), []

        async def judge(a, b, crowd=crowd):
            return crowd.answer(int(a[-3:]), int(b[-3:]))

        for features in (None, "text"):
            ranking = await crowdsort.rank(texts, judge, budget=120, features=features)
            taus.append(crowd.tau([int(text[-3:]) for text in ranking]))
        gains.append(taus[1] - taus[0])
        assert ranking.diagnostics.features["wording"].chance > 0.9
    assert fmean(gains) > 0.1


async def test_a_judge_that_likes_length_is_reported():
    async def longer(a, b):
        return len(a) > len(b)

    rng = random.Random(0)
    texts = ["".join(rng.choices("abcdefgh ", k=20 + 7 * n)) for n in range(30)]
    report = (await crowdsort.rank(texts, longer, budget=90, features="text")).diagnostics
    assert report.features["length"].direction == 1
    assert "longer wins" in str(report) and "bias" in str(report)
    assert report.as_dict()["features"]["length"]["chance"] > 0.95


@pytest.mark.parametrize("sign", [1, -1])
async def test_a_score_that_predicts_helps_whichever_way_it_points(sign):
    helped = await tau_with(lambda crowd: [sign * score for score in noisy_scores(crowd)], 2)
    assert helped > await tau_with(None, 2) + 0.12


async def test_useless_features_cost_little_and_are_called_so():
    def noise(crowd):
        return np.random.default_rng(1).normal(size=(40, 32))

    assert await tau_with(noise, 4, seeds=8) > await tau_with(None, 4, seeds=8) - 0.04
    crowd = Crowd(40, 2)
    ranking = await crowdsort.rank(crowd.items, crowd.judge, budget=200, features=noise(crowd))
    assert "nothing clear" in str(ranking.diagnostics)


async def test_enough_answers_overrule_a_feature():
    feature = [19, *range(1, 19), 0]  # right about all but the best and the worst
    ranking = await crowdsort.rank(range(20), exact, budget=300, features=feature)
    assert list(ranking) == sorted(range(20), reverse=True)


async def test_every_form_of_vectors_and_every_order_of_the_items_asks_the_same():
    names = [f"item {n:02}" for n in range(16)]
    matrix = np.random.default_rng(0).normal(size=(16, 5)) + np.arange(16)[:, None]
    by_name = dict(zip(names, matrix.tolist(), strict=True))
    cases = [
        *((names, given) for given in (matrix, matrix.tolist(), csr_array(matrix), by_name)),
        (names[::-1], by_name.get),
        (names[::-1], pd.DataFrame(matrix, index=names)),
        (names[::-1], pd.Series(by_name)),
    ]
    asked = set()
    for items, given in cases:
        ranking = await crowdsort.rank(items, exact, budget=30, features=given)
        asked.add(tuple((j.a, j.b) for j in ranking.judgments))
    assert len(asked) == 1


async def test_missing_and_constant_values_and_tiny_lists_are_fine():
    frame = pd.DataFrame({"bm25": [0, None, 2, 3, math.nan, 5], "same": [1] * 6})
    ranking = await crowdsort.rank(range(6), exact, features=frame)
    assert list(ranking) == [5, 4, 3, 2, 1, 0] and list(ranking.diagnostics.features) == ["bm25"]
    for items in ([], ["a"], ["a", "a"], ["", "b"], ["a", "b", "a"]):
        found = await crowdsort.rank(items, exact, features="text", target_tau=0.9)
        assert list(found) == sorted(items, reverse=True)


@pytest.mark.parametrize(
    ("given", "error", "says"),
    [
        ("words", ValueError, '"text" or vectors'),
        (True, ValueError, '"text" or vectors'),
        ([[1, 2]] * 2, ValueError, "2 values for 3 items"),
        ([[1, 2], [1], [1, 2]], ValueError, "'b' has 1 numbers"),
        ([[1], [math.inf], [1]], ValueError, "'b' must be finite"),
        (["1", "2", "3"], TypeError, "must be a number"),
        (np.zeros((3, 2, 2)), TypeError, "flat list"),
        ({"x": [1]}, ValueError, "none of the items"),
        (7, TypeError, "list of vectors"),
    ],
)
async def test_bad_features_are_refused_before_anything_is_asked(given, error, says):
    with pytest.raises(error, match=says):
        await crowdsort.rank("abc", lambda a, b: 1 / 0, features=given)


async def test_lists_and_long_rankings_use_features_too():
    assert await tau_with(noisy_scores, 2, seeds=1, n=300) > await tau_with(None, 2, 1, 300) + 0.15
    crowd = Crowd(60, 2)

    async def order(items):
        return np.argsort([-crowd.truth[item] - crowd.rng.gauss(0, 1.3) for item in items]).tolist()

    judge, taus = crowdsort.listwise(order, size=6), []
    for features in (None, noisy_scores(crowd)):
        ranking = await crowdsort.rank(crowd.items, judge, budget=20, features=features)
        taus.append(crowd.tau(ranking))
        assert ranking.expected_tau == pytest.approx(taus[-1], abs=0.2)
    assert taus[1] > taus[0] + 0.08


async def test_a_rerun_buys_nothing_and_new_features_reuse_the_answers(tmp_path):
    crowd = Crowd(30, 2)
    judge = crowdsort.named(crowd.judge, "crowd")
    options = {"ledger": tmp_path / "l", "budget": 90, "features": noisy_scores(crowd)}
    first, again = [await crowdsort.rank(crowd.items, judge, **options) for _ in range(2)]
    assert (list(again), again.scores, again.expected_tau) == (
        list(first),
        first.scores,
        first.expected_tau,
    )
    await crowdsort.rank(crowd.items, judge, **options | {"features": "text"})
    assert len(crowd.asked) == 90


@pytest.mark.filterwarnings("ignore:the judge's answers cannot be told from chance")
@pytest.mark.parametrize("n", [60, 220])
@pytest.mark.parametrize("guide", ["prior", "features"])
@pytest.mark.parametrize(("deviation", "error_rate"), [(2, 0.17), (0, 0.5)])
async def test_even_pairs_that_a_good_guide_chose_do_not_make_the_judge_a_coin(
    n, guide, deviation, error_rate
):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=n)

    async def judge(a, b):
        return bool(deviation * (truth[a] - truth[b]) + rng.logistic() > 0)

    given = {guide: truth + rng.normal(0, 0.4, n)}
    runs = [await crowdsort.rank(range(n), judge, budget=5 * n, seed=s, **given) for s in range(4)]
    warned = sum("from chance" in " ".join(run.diagnostics.warnings) for run in runs)
    assert warned == 0 if deviation else warned >= 3
    found = crowdsort.Diagnostics.pooled(run.diagnostics for run in runs)
    assert found.error_rate == pytest.approx(error_rate, abs=0.08)


def faint(truth, rng):
    """A model whose probabilities all lie near a half."""

    async def judge(a, b):
        return float(np.clip(0.5 + 0.05 * (truth[a] - truth[b] + rng.normal(0, 0.7)), 0, 1))

    return judge


async def test_error_bars_and_expected_tau_hold_beside_features():
    rng, inside, gaps = np.random.default_rng(0), [], []
    for seed in range(10):
        truth = rng.normal(size=20)
        features = truth + rng.normal(0, 0.5, 20)
        ranking = await crowdsort.rank(
            range(20), faint(truth, rng), budget=60, features=features, seed=seed
        )
        found = truth[list(ranking)]
        errors = np.abs(0.2 * (found - found.mean()) - ranking.scores)
        inside += list(errors < 1.645 * np.array(ranking.stderr))
        real = np.mean([np.sign(x - y) for at, x in enumerate(found) for y in found[at + 1 :]])
        gaps.append(ranking.expected_tau - real)
    assert 0.8 < np.mean(inside) < 0.97 and abs(np.mean(gaps)) < 0.05


async def test_a_faint_judge_is_not_said_to_follow_a_feature_that_it_ignores():
    rng, reports = np.random.default_rng(0), []
    for seed in range(10):
        judge, features = faint(rng.normal(size=20), rng), rng.normal(size=20)
        ranking = await crowdsort.rank(range(20), judge, budget=60, features=features, seed=seed)
        reports.append(ranking.diagnostics)
    assert crowdsort.Diagnostics.pooled(reports).features["feature 1"].chance < 0.5
