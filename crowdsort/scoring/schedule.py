"""How `rank` divides a budget into rounds. Sizes count pairs, or lists of `listed` items."""

from __future__ import annotations

from math import ceil

_PER_ITEM = 10
_LISTS_AN_ITEM = 5


def default_budget(n: int, listed: int | None = None) -> int:
    """The pairs or lists that `rank` asks about when it is given no budget."""
    if n < 2 or listed is None:
        return _PER_ITEM * n * (n > 1)
    size = min(listed, n)
    return ceil(n / size * max(_LISTS_AN_ITEM, 2 * _PER_ITEM / (size - 1)))


def round_size(
    n: int,
    done: int,
    budget: int | None,
    rounds_left: int | None,
    listed: int | None = None,
    stretch: float = 1.0,
) -> int:
    """The pairs to ask next, after `done` of `budget`; `stretch` times the usual number.

    A quarter of n is nearly as good as one pair at a time. Rounds grow once that is a small part
    of what is known, so that their number is logarithmic in a large budget.
    """
    least = max(1, min(8, n // 2))
    size = max(least, ceil(n / 4) if done else n // 2, done // 12)
    if listed is not None:  # every item once, and then a third of them
        least = max(ceil(n / listed / (3 if done else 1)), done // 12)
        size = least
    if budget is None:
        return ceil(size * stretch)
    size = ceil(stretch * min(size, max(least, ceil(budget / 10))))
    left = budget - done
    if rounds_left is not None:
        size = max(size, ceil(left / rounds_left))
    return left if left < 1.5 * size else size


def planned_rounds(
    n: int, budget: int, max_rounds: int | None = None, listed: int | None = None
) -> int:
    """The rounds in which `rank` spends a whole budget."""
    rounds = done = 0
    while n > 1 and done < budget:
        done += round_size(
            n, done, budget, None if max_rounds is None else max_rounds - rounds, listed
        )
        rounds += 1
    return rounds
