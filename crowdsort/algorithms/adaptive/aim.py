"""How large a sample to take, and which rank in it makes the best pivot.

A group has `n` players, of which positions `low` to `high` (exclusive) are wanted. The figures
here are expected comparisons with a consistent judge. They steer cost, never correctness.
"""

from __future__ import annotations

from functools import lru_cache
from math import erfc, exp, log2, pi, sqrt

Regrets = tuple[float, ...]  # for each rank in a sample: the cost of a pivot there, over the best


def sample_size(n: int, low: int, high: int) -> int:
    """How many players to choose the pivot from."""
    if sorting(n, low, high):
        return max(3, int(0.85 * sqrt(_rounded(n)))) | 1
    depth = min(high, n - low)  # how far in from the nearer end
    return max(3, round(0.95 * sqrt(n) * float(depth**0.125)))


def regrets(n: int, low: int, high: int) -> Regrets:
    """The price of each rank in the sample of a group of at least 4."""
    size = sample_size(n, low, high)
    if sorting(n, low, high):
        return _for_sorting(_rounded(n), size)
    return for_selecting(n, size, low, high)


def sorting(n: int, low: int, high: int) -> bool:
    """Whether so much is wanted that the best pivot is the median."""
    return 2 * low < n < 2 * high and 4 * (high - low) > n


def _rounded(n: int) -> int:
    """So that a few more items seldom change a pivot, and with it the questions."""
    return 1 << round(log2(n))


@lru_cache
def _for_sorting(n: int, size: int) -> Regrets:
    """An uneven split wastes the part of each answer that could have been guessed."""
    shares = [min(rank + 1, size - rank) / (size + 1) for rank in range(size)]
    return _relative([(n - size) * (q * log2(q) + (1 - q) * log2(1 - q)) for q in shares])


@lru_cache(maxsize=4096)
def for_selecting(n: int, size: int, low: int, high: int, power: float = 1) -> Regrets:
    """A pivot should land just past the wanted positions: short of them, it drops too few.

    Going on with m players is taken to cost m ** power, and one more for each that lies between
    the pivot and the wanted positions.
    """
    if low + high > n:
        return for_selecting(n, size, n - high, n - low, power)[::-1]
    costs = []
    for rank in range(size):
        share = (rank + 1) / (size + 1)
        mean = share * (n + 1)  # of the pivot's place in the whole group, from 1
        spread = sqrt((n - size) * (n + 1) * share * (1 - share) / (size + 2))
        short = 0.0 if rank + 1 >= high else _chance_below(high - 0.5, mean, spread)
        z = (mean - high) / spread
        between = spread * (sqrt(2 / pi) * exp(-z * z / 2) + z * (1 - erfc(z / sqrt(2))))
        above, below = (mean**2 + spread**2) ** (power / 2), (n + 1 - mean) ** power
        costs.append((1 - short) * above + short * below + between)
    return _relative(costs)


def _chance_below(limit: float, mean: float, spread: float) -> float:
    """For a variable skewed like a gamma, whose cube root is close to normal."""
    deviation = spread / mean / 3
    z = (1 - deviation**2 - (limit / mean) ** (1 / 3)) / deviation
    return erfc(z / sqrt(2)) / 2


def _relative(costs: list[float]) -> Regrets:
    least = min(costs)
    return tuple(cost - least for cost in costs)
