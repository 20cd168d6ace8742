from collections import Counter

import pytest

from crowdsort.scoring.grades import by_anchors, by_quantiles


def test_quantiles_cut_the_items_into_shares():
    assert Counter(by_quantiles(range(100))) == {0: 50, 1: 25, 2: 15, 3: 10}
    assert by_quantiles([5, -1, 3, 0], [0.5]) == (1, 0, 1, 0)
    assert by_quantiles([]) == ()


def test_equal_scores_share_a_grade():
    assert by_quantiles([1, 1, 1, 1]) == (0, 0, 0, 0)


@pytest.mark.parametrize("cuts", [[], [0.9, 0.5], [0, 0.5], [50, 75], ["0.5"], [float("nan")]])
def test_bad_quantiles_are_refused(cuts):
    with pytest.raises(ValueError, match="rising shares"):
        by_quantiles([1, 2], cuts)


def test_grades_without_an_anchor_are_spaced_between():
    scores = [-5, 0, 0.4, 1.1, 2.2, 2.6, 3, 9]
    assert by_anchors(scores, [(1, 0), (6, 3)]) == (0, 0, 0, 1, 2, 3, 3, 3)


def test_anchors_keep_their_grades_even_when_out_of_order():
    assert by_anchors([0, 2, 1, 5, 4.9], [(0, 0), (1, 1), (2, 2), (3, 3)]) == (0, 1, 2, 3, 3)


@pytest.mark.parametrize(
    ("anchors", "message"),
    [
        ([(0, 1), (1, 1)], "two different"),
        ([(0, 3), (1, 0)], "above"),
        ([(0, 0), (0, 1)], "two grades"),
    ],
)
def test_unusable_anchors_are_refused(anchors, message):
    with pytest.raises(ValueError, match=message):
        by_anchors([0.0, 1.0], anchors)
