import random

import choix
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

from crowdsort.scoring import gaussian
from crowdsort.scoring.bradley_terry import Fit, fit
from crowdsort.scoring.votes import Vote
from tests.scoring.crowds import Crowd


def outcomes(votes):
    return [(v.first, v.second) if v.p else (v.second, v.first) for v in votes]


@pytest.mark.parametrize("count", [100, 300])
def test_scores_and_errors_match_choix_under_the_same_prior(count):
    votes = Crowd(20).votes(count)
    ours = Fit(20, votes, unordered=count)
    mean, covariance = choix.ep_pairwise(20, outcomes(votes), ours.sharpness**-2, model="logit")
    errors = np.sqrt(covariance.diagonal() - covariance.mean())
    assert np.abs(ours.scores - mean).max() < 0.35 * errors.min()
    assert ours.sharpness * np.sqrt(ours.posterior.centred_variance()) == pytest.approx(errors, 0.1)


def test_with_many_votes_scores_are_the_maximum_likelihood_ones():
    votes = Crowd(8, 1.0).votes(6000)
    assert fit(8, votes).scores == pytest.approx(choix.ilsr_pairwise(8, outcomes(votes)), abs=0.03)


@pytest.mark.parametrize(("deviation", "bias"), [(0.5, 0.0), (1.5, 1.0), (4.0, -1.0)])
def test_sharpness_and_bias_are_learnt(deviation, bias):
    crowd = Crowd(60, deviation, bias=bias)
    found = fit(60, crowd.votes(2000))
    assert found.spread() == pytest.approx(np.std(crowd.truth), rel=0.2)
    assert found.bias == pytest.approx(bias, abs=0.25)


def test_the_sparse_form_agrees_with_the_dense(monkeypatch):
    crowd = Crowd(120)
    votes, hint = crowd.votes(700), (np.array(crowd.truth) - np.mean(crowd.truth)) / 1.5
    dense, hinted = fit(120, votes), Fit(120, votes, hint=hint)
    monkeypatch.setattr(gaussian, "DENSE", 0)
    sparse = fit(120, votes)
    assert sparse.posterior.covariance is None
    assert sparse.scores == pytest.approx(dense.scores, abs=0.1)
    assert sparse.stderr == pytest.approx(dense.stderr, rel=0.1)
    assert sparse.skill() == pytest.approx(dense.skill(), rel=0.05)
    assert Fit(120, votes, hint=hint).scores == pytest.approx(hinted.scores, abs=0.15)


def test_probabilities_count_for_more_than_votes():
    crowd = Crowd(30, soft=True)
    soft, hard = fit(30, crowd.votes(200)), fit(30, Crowd(30).votes(200))
    assert soft.scores == pytest.approx(np.array(crowd.truth) - np.mean(crowd.truth), abs=0.45)
    assert soft.stderr.mean() < hard.stderr.mean() / 2


def test_a_tie_pulls_two_items_together():
    won = [Vote(0, 1, 1.0), Vote(1, 0, 0.0)] * 2
    tied = [*won, Vote(0, 2, 0.5), Vote(2, 0, 0.5)]
    assert 0 == fit(3, won).scores[2] < fit(3, tied).scores[2] < fit(3, tied).scores[0]


def test_an_answer_that_is_merely_echoed_adds_little():
    votes = Crowd(30).votes(150)
    assert fit(30, votes * 5).stderr.mean() == pytest.approx(fit(30, votes).stderr.mean(), rel=0.15)


def test_winner_first_lists_are_not_taken_for_position_bias():
    crowd = Crowd(30, 2.0)
    votes = [Vote(winner, loser, 1.0) for winner, loser in outcomes(crowd.votes(400))]
    found = Fit(30, votes, unordered=400)
    assert found.bias == 0
    assert crowd.tau(np.argsort(-found.scores)) > 0.75


@pytest.mark.parametrize("n", [60, 3000])
def test_half_a_quicksort_is_ordered_by_its_buckets(n):
    rng, votes, buckets = random.Random(0), [], [list(range(n))]
    for _ in range(4):
        split = []
        for bucket in filter(None, buckets):
            pivot = rng.choice(bucket)
            pairs = (rng.sample((pivot, item), 2) for item in bucket if item != pivot)
            votes += [Vote(a, b, float(a > b)) for a, b in pairs]
            split += [[i for i in bucket if i < pivot], [pivot], [i for i in bucket if i > pivot]]
        buckets = split
    scores = fit(n, votes).scores
    spans = [(scores[bucket].min(), scores[bucket].max()) for bucket in buckets if bucket]
    assert np.all(np.diff(np.ravel(spans))[1::2] > 0)
    assert np.abs(scores).max() < 50


def test_an_item_never_compared_sits_in_the_middle_with_the_widest_error():
    found = fit(21, Crowd(20).votes(200))
    assert found.scores[20] == pytest.approx(0, abs=1e-6)
    assert found.stderr.argmax() == 20


@pytest.mark.parametrize("dense", [200, 0])
@pytest.mark.filterwarnings("error")
@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    st.lists(
        st.tuples(
            st.permutations(range(6)),
            st.sampled_from([0, 1, 0.5, 1e-300, 0.51]),
            st.integers(1, 60),
        ),
        max_size=8,
    )
)
def test_any_answers_give_finite_centred_scores(dense, rows):
    votes = [Vote(order[0], order[1], p) for order, p, times in rows for _ in range(times)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gaussian, "DENSE", dense)
        found = fit(7, votes)
    assert np.abs(found.scores).max() < 100
    assert abs(found.scores.sum()) < 1e-6
    assert np.all((found.stderr > 0) & (found.stderr < 200))


def test_the_limit_on_threads_is_lifted_afterwards():
    with threadpool_limits(2, "blas"):
        fit(5, Crowd(5).votes(20))
        assert {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"} == {2}
