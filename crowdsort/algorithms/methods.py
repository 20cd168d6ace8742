"""What a job asks for, and the algorithm that serves it."""

from __future__ import annotations

import random
from collections import Counter
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

from crowdsort.algorithms.comparator import Comparator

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
    if _whole("k", goal.k) < 2:
        raise ValueError(
            f"k must be at least 2, not {goal.k}: a judge may say that a beats b, b beats c and "
            "c beats a, and then whichever is put first may be 2δ worse than another"
        )
    _whole("seed", goal.seed)
    if goal.method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {goal.method!r}")
    if goal.method == "sampled" and goal.kind != "max":
        raise ValueError("method 'sampled' finds only the best item: use it with k_max")
    if goal.max_rounds is not None:
        if _whole("max_rounds", goal.max_rounds) < 1:
            raise ValueError(f"max_rounds must be at least 1, not {goal.max_rounds}")
        if goal.method in ("deterministic", "sampled"):
            raise ValueError(
                f"method {goal.method!r} takes the rounds that it needs: "
                "use max_rounds with 'adaptive' or 'round_robin'"
            )
    if goal.kind == "top" and _whole("count", goal.count) < 0:
        raise ValueError(f"count must not be negative, and is {goal.count}")
    if goal.kind in ("max", "select") and n == 0:
        raise ValueError("there are no items to choose from")
    if goal.kind == "select" and not 0 <= _whole("position", goal.position) < n:
        raise ValueError(f"position must be from 0 (the best) to {n - 1}, not {goal.position}")


def guarantee(goal: Goal) -> int | None:
    """The error that holds against any judge, or None if the method can fail."""
    if goal.method == "sampled":
        return None
    return 2 if goal.method == "round_robin" else goal.k


async def solve(goal: Goal, n: int, compare: Comparator) -> list[int]:
    """Arrange range(n), best first, as far as the goal requires."""
    players = list(range(n))
    random.Random(goal.seed).shuffle(players)
    if goal.method == "round_robin" or goal.max_rounds:
        wins = Counter(await compare.winners(combinations(players, 2)))
        return sorted(players, key=lambda player: -wins[player])
    stop = {"sort": n, "top": goal.count or 0, "max": 1, "select": n}[goal.kind]

    async def sort(group: list[int], start: int) -> list[int]:
        if len(group) < 2 or start >= stop:
            return group
        pivot, *rest = group
        winners = await compare.winners((player, pivot) for player in rest)
        above = [p for p, w in zip(rest, winners, strict=True) if w == p]
        below = [p for p, w in zip(rest, winners, strict=True) if w != p]
        a, b = await compare.together([sort(above, start), sort(below, start + len(above) + 1)])
        return [*a, pivot, *b]

    return await sort(players, 0)


def _whole(name: str, value: object) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    return int(value.__index__())
