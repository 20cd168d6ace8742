import asyncio
import time
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crowdsort
from crowdsort import Budget, BudgetExceeded, CrowdsortWarning, JudgeError, TransientError, Verdict
from tests.judges import QUICK, Spy, descending, fail_at, shuffled


async def exceeded(items, judge, **options):
    with pytest.raises(BudgetExceeded) as caught:
        await crowdsort.k_sort(items, judge, **options)
    return caught.value.partial


@pytest.mark.parametrize("budget", [0, 1, 63, 64, 65, 300])
async def test_calls_in_flight_cannot_pass_a_cap_on_comparisons(budget):
    judge = Spy(latency=0.001)
    partial = await exceeded(shuffled(100), judge, budget=budget, concurrency=64)
    assert judge.calls == judge.answered == partial.comparisons == budget
    assert sorted(partial) == list(range(100))
    assert not partial.complete


async def test_a_budget_that_is_just_enough_is_not_exceeded():
    needed = (await crowdsort.k_sort(shuffled(50), Spy())).comparisons
    assert list(await crowdsort.k_sort(shuffled(50), Spy(), budget=needed)) == descending(50)
    await exceeded(shuffled(50), Spy(), budget=needed - 1)


async def test_the_partial_order_is_useful():
    partial = await exceeded(shuffled(100), Spy(), budget=350)
    inverted = sum(a < b for i, a in enumerate(partial) for b in partial[i + 1 :])
    assert inverted < 0.1 * 4950


@pytest.mark.parametrize("price", [None, "0.07"])
async def test_money_is_spent_to_the_last_whole_answer(price):
    judge = Spy(latency=0.001, cost="0.07", price=price)
    partial = await exceeded(shuffled(100), judge, budget=Budget(cost=10), concurrency=64)
    assert judge.billed == partial.cost == Decimal("9.94")
    assert judge.peak > 30


async def test_an_unknown_price_is_learnt_with_one_call():
    seen = []
    judge = Spy(lambda number, _: seen.append(judge.calls), latency=0.005, cost="0.01")
    await crowdsort.k_sort(range(10), judge, budget=Budget(cost=1), method="round_robin")
    assert seen[:2] == [1, 17]


async def test_a_free_first_answer_does_not_pass_for_the_price():
    judge = Spy(latency=0.001, cost=lambda number: 0 if number == 1 else 1)
    await exceeded(range(30), judge, budget=Budget(cost=5), method="round_robin", concurrency=64)
    assert judge.billed == 5


async def test_a_rising_price_overshoots_by_no_more_than_is_stated():
    judge = Spy(latency=0.001, cost=lambda number: 1 if number < 5 else 3)
    await exceeded(range(30), judge, budget=Budget(cost=20), method="round_robin", concurrency=8)
    assert 20 < judge.billed <= 20 + 8 * (3 - 1)


async def test_what_a_generous_quote_did_not_use_is_spent_later():
    judge = Spy(latency=0.001, cost=1, price=10)
    await exceeded(range(30), judge, budget=Budget(cost=100), method="round_robin")
    assert judge.billed == 91


async def test_no_money_buys_no_call():
    judge = Spy(cost=1)
    await exceeded(range(5), judge, budget=Budget(cost=0))
    assert judge.calls == 0


async def test_billed_failures_cost_money_and_stay_paid_after_a_restart(tmp_path):
    options = {"budget": Budget(cost=10), "retry": QUICK, "ledger": tmp_path / "l"}
    judge = Spy(fail_at({2, 3, 5}, TransientError("oops", cost=1)), price=1)
    partial = await exceeded(shuffled(30), judge, **options)
    assert (judge.calls, partial.comparisons, partial.cost) == (10, 7, 10)
    again = Spy(price=1)
    assert (await exceeded(shuffled(30), again, **options)).cost == 10
    assert again.calls == 0


async def test_a_lost_call_is_charged_its_quote_where_the_judge_says_so():
    judge = Spy(fail_at({1}, ConnectionResetError()), cost=1, price=5)
    judge.bills_lost_calls = True
    assert (await crowdsort.k_sort([1, 2], judge, retry=QUICK)).cost == 6


slow_calls = []


def slow_judge(a, b):
    slow_calls.append((a, b))
    time.sleep(0.5)
    return True


@pytest.mark.parametrize("by_spec", [False, True])
async def test_a_priced_function_that_times_out_stays_within_the_cap(by_spec):
    slow_calls.clear()
    judge = crowdsort.named(slow_judge, price=1)
    if by_spec:
        judge = crowdsort.load_judge(f"python:{__name__}:slow_judge", price=1)
    with pytest.raises(BudgetExceeded) as caught:
        await crowdsort.k_sort("ab", judge, budget=Budget(cost=2), timeout=0.02, retry=QUICK)
    assert caught.value.partial.cost == 2
    assert len(slow_calls) <= 2


async def test_a_call_that_found_no_server_costs_nothing():
    errors = [ConnectionRefusedError()]

    async def judge(a, b):
        if errors:
            raise errors.pop()
        return a > b

    ranking = await crowdsort.k_sort("ab", crowdsort.named(judge, price=1), retry=QUICK)
    assert ranking.cost == 1


async def test_a_money_budget_alone_cannot_hold_a_judge_without_prices():
    judge = Spy()
    with pytest.raises(JudgeError, match="report no cost"):
        await crowdsort.k_sort(shuffled(50), judge, budget=Budget(cost=1))
    assert judge.calls == 3
    with pytest.warns(CrowdsortWarning, match="report no cost"):
        await crowdsort.k_sort(shuffled(20), Spy(), budget=Budget(500, cost=1))


async def test_seconds_end_the_asking_and_keep_what_is_in_flight():
    judge = Spy(latency=0.6)
    partial = await exceeded(
        range(20), judge, budget=Budget(seconds=0.3), concurrency=4, method="round_robin"
    )
    assert judge.calls == partial.comparisons == 4


async def test_seconds_cut_a_long_pause_short():
    judge = Spy(fail_at({1}, TransientError(retry_after=3600)))
    await exceeded([1, 2], judge, budget=Budget(seconds=0.2))
    assert judge.calls == 1


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    caps=st.lists(st.integers(0, 150), min_size=1, max_size=4).map(sorted),
    concurrency=st.integers(1, 64),
    votes=st.integers(1, 3),
    failures=st.sets(st.integers(1, 150), max_size=3),
    money=st.booleans(),
)
def test_no_series_of_runs_passes_the_cap(
    tmp_path_factory, caps, concurrency, votes, failures, money
):
    ledger = tmp_path_factory.mktemp("job") / "ledger"
    judge = Spy(
        fail_at(failures, TransientError(cost=1)),
        latency=lambda question: int(question.id[0], 16) / 30_000,
        price=1,
    )
    for cap in caps:
        budget = Budget(cost=cap) if money else cap
        options = {"concurrency": concurrency, "votes": votes, "retry": QUICK, "ledger": ledger}
        partial = asyncio.run(exceeded(shuffled(60), judge, budget=budget, **options))
        assert (judge.calls if money else judge.answered) == cap
        assert (partial.comparisons, partial.cost) == (judge.answered, judge.calls)


async def test_float_costs_add_up_exactly():
    ranking = await crowdsort.k_sort(
        [1, 2, 3], lambda a, b: Verdict(a > b, 0.1), method="round_robin"
    )
    assert ranking.cost == Decimal("0.3")


@pytest.mark.parametrize(
    "bad", [{"comparisons": -1}, {"comparisons": 1.5}, {"cost": "ten"}, {"cost": float("nan")},
            {"cost": -1}, {"seconds": -1}, {"comparisons": True}],
)  # fmt: skip
def test_bad_budgets_are_refused(bad):
    with pytest.raises((TypeError, ValueError), match="budget"):
        Budget(**bad)
