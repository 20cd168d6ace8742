from hypothesis import given, settings
from hypothesis import strategies as st

from crowdsort.jobs.sharing import floors, split, top_up

QUERIES = st.lists(st.tuples(st.integers(1, 100), st.integers(0, 500)), min_size=1, max_size=20)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 10**13), QUERIES)
def test_a_split_is_exact_and_fair_to_within_one(total, queries):
    weights = [weight for weight, _ in queries]
    shares = split(total, weights)
    assert sum(shares) == total
    assert all(
        abs(s - total * w / sum(weights)) < 1.01 for s, w in zip(shares, weights, strict=True)
    )


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 5000), QUERIES)
def test_a_top_up_spends_what_is_left_and_takes_nothing_back(left, queries):
    weights, used = zip(*queries, strict=True)
    totals = top_up(left, weights, used)
    assert sum(totals) == sum(used) + left
    assert all(total >= spent for total, spent in zip(totals, used, strict=True))


def test_floors_leave_enough_to_finish_one_query():
    assert floors(1000, 1000, 0.3, [100, 200], [0, 0]) == [100, 200]
    assert sum(floors(160, 160, 0.3, [100] * 10, [0] * 10)) == 10
