import random
import warnings

import pytest

import crowdsort
from crowdsort import Budget, CrowdsortWarning
from tests.judges import Spy
from tests.scoring.crowds import Crowd, exact, fixed_noise

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("n", [8, 9, 10])
async def test_a_small_sort_exposes_an_always_first_judge_and_not_an_exact_one(n):
    for seed in range(20):
        with pytest.warns(CrowdsortWarning, match="shown first"):
            ranking = await crowdsort.k_sort(range(n), Spy(lambda *_: True), seed=seed)
        assert "shown first" in ranking.diagnostics.warnings[0]
        assert not (await crowdsort.k_sort(range(n), exact, seed=seed)).diagnostics.warnings


async def test_a_sort_claims_nothing_about_cycles_but_an_audit_does():
    coin = Crowd(40, 0)
    async with crowdsort.Session(coin.judge) as session:
        ranking = await session.k_sort(coin.items)
        report = await session.audit(ranking)
    assert ranking.diagnostics.cycles.share is ranking.diagnostics.error_rate is None
    assert "audit" in str(ranking.diagnostics)
    assert len(coin.asked) == ranking.comparisons + 100 == ranking.comparisons + report.answers
    assert 0.15 < report.cycles.share < 0.35
    assert "chance" in report.warnings[0]


async def test_an_audit_tells_order_flips_from_changes_of_mind():
    report = await crowdsort.audit(range(30), fixed_noise(15))
    assert report.order_flips.count > 0 == report.vote_splits.count < report.vote_splits.total


async def test_an_exact_judge_passes_an_audit():
    report = await crowdsort.audit(range(200), exact, gold=float)
    assert report.cycles.count == report.delta == 0 < report.cycles.total
    assert not report.warnings


async def test_an_audit_is_bought_once_and_within_the_budget(tmp_path):
    spy, ledger = Spy(), tmp_path / "ledger"
    with pytest.warns(CrowdsortWarning, match="allowed 25 of"):
        assert (
            await crowdsort.audit(range(30), spy, ledger=ledger, budget=Budget(25))
        ).answers == 25
    first = await crowdsort.audit(range(30), spy, size=100, ledger=ledger)
    assert await crowdsort.audit(range(30), spy, size=100, ledger=ledger) == first
    assert spy.calls == 100


async def test_votes_let_a_sort_warn_of_a_noisy_judge():
    crowd = Crowd(40, 1.2)
    with pytest.warns(CrowdsortWarning, match="too noisy.*rank"):
        await crowdsort.k_sort(crowd.items, crowd.judge, votes=3)


async def test_every_result_has_scores_and_diagnostics():
    items = random.Random(0).sample(range(40), 40)
    ranking = await crowdsort.k_sort(items, exact)
    assert list(ranking.scores) == sorted(set(ranking.scores), reverse=True)
    assert len((await crowdsort.k_top(items, exact, 5)).stderr) == 5
    best = await crowdsort.k_max(items, exact)
    assert best.diagnose(items).delta == 0
    assert ranking.grades(anchors={39: 3, 0: 0})[::39] == (3, 0)
    assert (await crowdsort.k_top(items, exact, 5)).grades() == (3, 3, 3, 3, 2)
    with pytest.raises(ValueError, match="anchor '99' is not among"):
        ranking.grades(anchors={99: 1, 0: 0})


async def test_rank_warns_of_a_coin_and_not_of_a_fair_crowd():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in range(5):
            await crowdsort.rank(range(40), Crowd(40, 1.5, seed=seed).judge, budget=300)
        assert not caught
        for seed in range(5):
            await crowdsort.rank(range(40), Crowd(40, 0, seed=seed).judge, budget=300)
    assert sum("chance" in str(warning.message) for warning in caught) >= 4
