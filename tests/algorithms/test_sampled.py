from math import ceil, comb, e, log

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crowdsort.algorithms import sampled_max, sampled_tournament
from tests.algorithms.harness import Case, cases, run, seeded


@seeded(60)
@given(st.integers(0, 300), st.integers(3, 46), st.integers(1, 30), cases)
def test_the_tournament_keeps_its_bounds(n, group, sample, case):
    kept, compare = run(sampled_tournament, n, case, group_size=group, sample_size=sample)
    assert len(set(kept)) == len(kept) >= min(n, 1)
    assert len(kept) <= compare.rounds * sample + max(sample, group)
    assert compare.rounds <= n.bit_length()
    assert compare.comparisons <= (group - 1) * n


@seeded(60)
@given(st.integers(1, 300), cases.filter(lambda case: case.values(1)))
def test_the_winner_is_a_3_max(n, case):
    best, _ = run(sampled_max, n, case, seed=case.seed)
    values = case.values(n)
    assert values[best] >= max(values) - (0 if case.name == "exact" else 3)


def test_the_seed_alone_decides_the_questions():
    a, b, c = (run(sampled_max, 200, Case("exact"), seed=seed)[1].answers for seed in (1, 1, 2))
    assert a == b != c


def test_the_theorems_constants_keep_the_whole_input():
    n, c = 120, 1
    sample = ceil((c + 1) / (4**4 / (5 * e) ** 5) * n ** (1 / 3) * log(n))
    _, compare = run(sampled_max, n, Case("exact"), group_size=15 * (c + 2) + 1, sample_size=sample)
    assert compare.batches == [comb(n, 2)]


@pytest.mark.parametrize("keywords", [{"group_size": 2}, {"sample_size": 0}])
def test_useless_constants_are_refused(keywords):
    with pytest.raises(ValueError, match="must be at least"):
        run(sampled_tournament, 5, Case("exact"), **keywords)
