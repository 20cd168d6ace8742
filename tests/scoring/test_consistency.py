from crowdsort.scoring.consistency import fitting_order, links, losers, respecting
from crowdsort.scoring.votes import Vote


def won(*pairs):
    return [Vote(winner, loser, 1.0) for winner, loser in pairs]


def test_a_cycle_has_no_fitting_order():
    assert fitting_order(losers(3, won((2, 0), (0, 1)))) == [2, 0, 1]
    assert fitting_order(losers(3, won((2, 0), (0, 1), (1, 2)))) is None


def test_only_scores_that_break_an_answer_move():
    beaten = losers(3, won((0, 1), (1, 2)))
    high, middle, low = respecting([1.0, 2.0, -3.0], beaten, [0, 1, 2])
    assert high > middle > low == -3.0


def test_an_order_is_forced_only_by_a_chain_through_its_head():
    assert links([0, 1, 2], won((0, 1), (1, 2)), 3) == [(0, 1), (1, 2)]
    assert links([0, 1, 2], won((0, 1), (0, 2)), 3) is None
    assert links([0, 1, 2], won((0, 1), (0, 2)), 1) == [(0, 1), (0, 2)]
    assert links([0, 1, 2], won((0, 1), (1, 2), (2, 0)), 3) is None
    assert links([0, 1, 2], won((0, 1)), 1) is None


def test_ties_make_a_level_unless_a_win_lies_within_it():
    votes = [*won((0, 1), (2, 3)), Vote(1, 2, 0.5)]
    assert sorted(links([0, 1, 2, 3], votes, 4)) == [(0, 1), (1, 2), (2, 3)]
    assert links([0, 1, 2, 3], votes + won((1, 2)), 4) is None
