"""What the default method promises beyond its error. Its mean costs are in benchmarks/."""

import sys
from dataclasses import replace

import pytest

from benchmarks._contenders import ADVERSARIES
from crowdsort.algorithms.methods import Goal, solve
from tests.algorithms.harness import Case, Recorder, assert_meets, rotating, run_goal

GOALS = [Goal("sort"), Goal("max"), Goal("top", count=10), Goal("select", position=40)]


def test_every_size():
    for n in range(1, 90):
        for goal in (Goal("sort"), Goal("sort", max_rounds=2), Goal("max"), Goal("top", count=5)):
            order, compare = run_goal(goal, n, rotating(n))
            assert_meets(goal, order, n, compare, rotating(n))


@pytest.mark.parametrize("name", ADVERSARIES)
def test_adversaries_cannot_pass_the_papers_bounds(name):
    for n in [*range(1, 70), 100, 250, 600]:
        assert run_goal(Goal("max"), n, Case(name))[1].comparisons <= 2 * n**1.5
    for n in (70, 100, 600):
        order, compare = run_goal(Goal("sort"), n, Case(name))
        assert_meets(Goal("sort"), order, n, compare)
        assert compare.comparisons <= 4 * n**1.5


@pytest.mark.parametrize("goal", [*GOALS, Goal("sort", max_rounds=25)])
def test_a_larger_k_asks_only_some_of_the_same_questions(goal):
    saved = 0
    for seed in range(4):
        case = Case("exact", seed)
        asked = [
            set(map(frozenset, run_goal(replace(goal, k=k), 120, case)[1].answers))
            for k in (2, 3, 9)
        ]
        assert asked[0] >= asked[1] >= asked[2]
        saved += len(asked[0] - asked[1])
    assert saved


def test_ties_cost_no_more_than_answers():
    for goal in GOALS:
        tied, exact = (run_goal(goal, 400, Case(name))[1] for name in ("always a tie", "exact"))
        assert tied.comparisons <= (1 if goal.kind in ("sort", "max") else 2) * exact.comparisons


def test_a_champion_that_cannot_be_proved_does_not_double_the_cost():
    runs = [run_goal(Goal("max"), 1000, Case("random", seed, span=15))[1] for seed in range(4)]
    assert max(compare.comparisons for compare in runs) < 1300


def test_two_rounds_with_a_consistent_judge_spare_the_pivots_from_meeting():
    def met(name):
        _, compare = run_goal(Goal("sort", max_rounds=2), 100, Case(name, span=4))
        return sum(a < 10 and b < 10 for a, b in compare.answers)

    assert met("exact") < 10 and met("random") == 45


def test_partitions_are_whole_rounds_and_branches_overlap():
    _, compare = run_goal(Goal("sort"), 1000, Case("exact"))
    assert max(compare.batches) > 950
    assert compare.rounds <= 60 < len(compare.batches) / 4


async def test_no_recursion_limit_depends_on_the_judge():
    frame, depth = sys._getframe(), 0
    while frame := frame.f_back:
        depth += 1
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(depth + 50)
    try:
        for method in ("adaptive", "deterministic"):
            compare = Recorder(Case("more games wins").judge(600))
            await solve(Goal("sort", method=method), 600, compare)
            assert compare.rounds > 50
    finally:
        sys.setrecursionlimit(limit)
