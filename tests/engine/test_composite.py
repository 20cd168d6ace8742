import asyncio

import pytest

import crowdsort
from crowdsort import Budget, BudgetExceeded, Interrupted, JudgeError, Session
from crowdsort.plugin import CompositeJudge
from tests.judges import Spy, descending, until

BLOCK = {"method": "round_robin"}


class Twice(CompositeJudge):
    """Asks each member in both orders, one question after another."""

    identity = "twice"

    def __init__(self, *members):
        self.members = members

    async def decide(self, question, consult):
        seats = [(m, swapped) for m in range(len(self.members)) for swapped in (False, True)]
        return sum([(await consult(m, swapped=swapped)).p for m, swapped in seats]) / len(seats)


class Once(Twice):
    async def decide(self, question, consult):
        return await consult(0)


async def test_each_vote_has_answers_of_its_own_from_a_member_asked_both_ways():
    member = Spy()
    ranking = await crowdsort.k_sort(range(2), Twice(member), votes=3)
    assert (ranking.comparisons, member.calls) == (3, 6)


async def test_a_member_left_out_of_swaps_cannot_be_asked_both_ways():
    judge = Twice(Spy(), Spy())
    judge.swaps = [0]
    with pytest.raises(JudgeError, match="member 1 is asked both ways"):
        await crowdsort.k_sort(range(2), judge)


@pytest.mark.parametrize("price", [None, "0.1"])
async def test_short_money_goes_on_whole_decisions(price):
    members = [Spy(latency=0.001, cost="0.1", price=price, identity=name) for name in "ab"]
    with pytest.raises(BudgetExceeded) as caught:
        await crowdsort.k_sort(range(40), Twice(*members), budget=Budget(cost=20), **BLOCK)
    assert sum(member.billed for member in members) == caught.value.partial.cost == 20
    assert caught.value.partial.comparisons >= 40  # of the 50 that the money could buy at best


async def test_money_alone_cannot_hold_members_without_prices():
    members = [Spy(identity=name) for name in "ab"]
    with pytest.raises(JudgeError, match="report no cost"):
        await crowdsort.k_sort(range(40), Twice(*members), budget=Budget(cost=1), **BLOCK)
    assert sum(member.calls for member in members) < 40


async def test_a_member_never_consulted_leaves_a_money_budget_in_doubt():
    with pytest.warns(crowdsort.CrowdsortWarning, match="report no cost"):
        await crowdsort.k_sort(range(10), Once(Spy(), Spy()), budget=Budget(cost=1), **BLOCK)


async def test_answers_in_flight_at_a_stop_complete_their_decisions():
    member = Spy(latency=0.05)
    session = Session(Once(member))
    task = asyncio.create_task(session.k_sort(range(30), **BLOCK))
    await until(lambda: member.calls)
    session.stop()
    with pytest.raises(Interrupted) as caught:
        await task
    assert caught.value.partial.comparisons == member.calls > 0


async def test_a_block_is_not_a_task_for_each_pair():
    tasks = []
    member = Spy(lambda *_: tasks.append(len(asyncio.all_tasks())))
    ranking = await crowdsort.k_sort(range(40), Twice(member), concurrency=4, **BLOCK)
    assert (list(ranking), ranking.comparisons, member.calls) == (descending(40), 780, 1560)
    assert max(tasks) < 30
