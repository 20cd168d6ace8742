"""Lists that learn together."""

import numpy as np
import pytest

from crowdsort.scoring.joint import Joint
from crowdsort.scoring.problem import Problem
from crowdsort.scoring.votes import Vote


def biases_found(biases, answers):
    rng, problems = np.random.default_rng(0), []
    for bias in biases:
        truth = rng.normal(size=12)
        pairs = [rng.choice(12, 2, replace=False).tolist() for _ in range(answers)]
        votes = [
            Vote(a, b, float(truth[a] - truth[b] + bias + rng.logistic() > 0)) for a, b in pairs
        ]
        problems.append(Problem(12, votes, [], 0, None, [], False))
    joint = Joint([[] for _ in biases])
    joint.settle(problems)
    return [fit.bias for fit in joint.fits]


def test_a_position_bias_that_all_show_is_known_from_few_answers_each():
    assert biases_found([1.0] * 30, 20) == pytest.approx([1.0] * 30, abs=0.35)


def test_one_that_differs_by_list_is_not_averaged_away():
    assert biases_found([1.5, -1.5] * 5, 150) == pytest.approx([1.5, -1.5] * 5, abs=0.6)
