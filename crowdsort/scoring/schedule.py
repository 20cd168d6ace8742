"""How `rank` divides a budget into rounds. Sizes count pairs."""

from __future__ import annotations

from math import ceil

_PER_ITEM = 10


def default_budget(n: int) -> int:
    """The pairs that `rank` asks about when it is given no budget."""
    return _PER_ITEM * n if n > 1 else 0


def round_size(n: int, done: int, budget: int | None, rounds_left: int | None) -> int:
    """The pairs to ask next, after `done` of `budget`.

    A quarter of n is nearly as good as one pair at a time. Rounds grow once that is a small part
    of what is known, so that their number is logarithmic in a large budget.
    """
    least = max(1, min(8, n // 2))
    size = max(least, ceil(n / 4) if done else n // 2, done // 12)
    if budget is None:
        return size
    size = min(size, max(least, ceil(budget / 10)))
    left = budget - done
    if rounds_left is not None:
        size = max(size, ceil(left / rounds_left))
    return left if left < 1.5 * size else size


def planned_rounds(n: int, budget: int, max_rounds: int | None = None) -> int:
    """The rounds in which `rank` spends a whole budget."""
    rounds = done = 0
    while n > 1 and done < budget:
        done += round_size(n, done, budget, None if max_rounds is None else max_rounds - rounds)
        rounds += 1
    return rounds
