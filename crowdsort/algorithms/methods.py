"""What a job asks for, and the algorithm that serves it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from crowdsort.algorithms.adaptive.ladder import ladder, ladder_down
from crowdsort.algorithms.adaptive.quicksort import quicksort
from crowdsort.algorithms.arguments import check_k, check_position, check_some, whole
from crowdsort.algorithms.comparator import Comparator
from crowdsort.algorithms.maximum import k_max_find
from crowdsort.algorithms.prior import Prior, Scores
from crowdsort.algorithms.sampled import sampled_max
from crowdsort.algorithms.sorting import arrange, select_with_witness
from crowdsort.algorithms.tournament import round_robin

METHODS = ("adaptive", "deterministic", "round_robin", "sampled")


@dataclass(frozen=True, slots=True)
class Goal:
    """A sort, the best `count`, the best one, or the item at `position` (0 is the best)."""

    kind: Literal["sort", "top", "max", "select"]
    k: int = 2
    method: str = "adaptive"
    max_rounds: int | None = None
    count: int | None = None
    position: int | None = None
    seed: int = 0


def check(goal: Goal, n: int) -> None:
    """Raise ValueError or TypeError if the goal cannot be met on `n` items."""
    check_k(goal.k)
    whole("seed", goal.seed)
    if goal.method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {goal.method!r}")
    if goal.method == "sampled" and goal.kind != "max":
        raise ValueError("method 'sampled' finds only the best item: use it with k_max")
    if goal.max_rounds is not None:
        if whole("max_rounds", goal.max_rounds) < 1:
            raise ValueError(f"max_rounds must be at least 1, not {goal.max_rounds}")
        if goal.method in ("deterministic", "sampled"):
            raise ValueError(
                f"method {goal.method!r} takes the rounds that it needs: "
                "use max_rounds with 'adaptive' or 'round_robin'"
            )
    if goal.kind == "top" and whole("count", goal.count) < 0:
        raise ValueError(f"count must not be negative, and is {goal.count}")
    if goal.kind == "max":
        check_some(n)
    if goal.kind == "select":
        check_position(goal.position, n)


def guarantee(goal: Goal) -> int | None:
    """The error that holds against any judge, or None if the method can fail."""
    if goal.method == "sampled":
        return None
    return 2 if goal.method == "round_robin" else int(goal.k)


def wanted(goal: Goal, n: int) -> range:
    """The positions that the goal needs settled."""
    if goal.kind == "sort":
        return range(n)
    if goal.kind == "top":
        return range(min(goal.count or 0, n))
    position = (goal.position or 0) if goal.kind == "select" else 0
    return range(position, position + 1)


def at_an_end(goal: Goal, n: int) -> bool:
    """Whether only the best or the worst item is wanted, in however many rounds."""
    return goal.max_rounds is None and wanted(goal, n) in (range(1), range(n - 1, n))


def takes_prior(goal: Goal) -> bool:
    """Whether a prior can change the goal's questions."""
    return goal.method == "adaptive" and goal.max_rounds != 1


async def solve(goal: Goal, n: int, compare: Comparator, scores: Scores | None = None) -> list[int]:
    """Arrange range(n), best first, as far as the goal requires.

    The adaptive method samples from the front, so the caller numbers the items in random order.
    It alone uses `scores`, a first stage's, and only to choose its questions.
    """
    players, positions, k = list(range(n)), wanted(goal, n), int(goal.k)
    if n < 2 or not positions:
        return players
    if goal.method == "round_robin":
        return await round_robin(players, compare)
    if goal.method == "adaptive":
        prior = Prior.of(scores)
        if at_an_end(goal, n):
            return await (ladder_down if positions.start else ladder)(players, compare, k, prior)
        return await quicksort(
            players, compare, positions, k, max_rounds=goal.max_rounds, prior=prior
        )
    if goal.kind == "select":
        return await select_with_witness(players, compare, positions.start, k)
    if goal.kind != "max":
        return await arrange(players, compare, k, len(positions))
    if goal.method == "sampled":
        best = await sampled_max(players, compare, seed=int(goal.seed))
    else:
        best = await k_max_find(players, compare, k)
    return [best, *(player for player in players if player != best)]
