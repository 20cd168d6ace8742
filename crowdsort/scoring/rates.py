"""Counts out of totals, with their uncertainty."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

_Z = 1.645


@dataclass(frozen=True, slots=True, order=True)
class Rate:
    """`count` out of `total`."""

    count: int = 0
    total: int = 0

    @classmethod
    def of(cls, parts: Iterable[Rate]) -> Rate:
        """The parts added up."""
        every = list(parts)
        return cls(sum(part.count for part in every), sum(part.total for part in every))

    @property
    def share(self) -> float | None:
        """From 0 to 1, or None if the total is 0."""
        return self.count / self.total if self.total else None

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 90% interval for the share, if the cases are independent."""
        if not self.total:
            return 0.0, 1.0
        middle = self.count + _Z**2 / 2
        reach = _Z * math.sqrt(self.count * (1 - self.count / self.total) + _Z**2 / 4)
        whole = self.total + _Z**2
        return max(0.0, (middle - reach) / whole), min(1.0, (middle + reach) / whole)

    def as_dict(self) -> dict[str, Any]:
        """As JSON data."""
        return {"count": self.count, "total": self.total, "share": self.share}

    def __str__(self) -> str:
        share = "" if self.share is None else f" ({self.share:.0%})"
        return f"{self.count:,} of {self.total:,}{share}"


@dataclass(frozen=True, slots=True)
class Weight:
    """What a labeller's answers count for.

    `weight` is the estimated share of them that go by the items, from 0 to 1, with its 90%
    `interval`. `position_bias` is how much more often than the judge as a whole they choose the
    item shown first on an even pair, from -0.5 to 0.5.
    """

    weight: float
    interval: tuple[float, float]
    position_bias: float

    def as_dict(self) -> dict[str, Any]:
        """As JSON data."""
        return {**asdict(self), "interval": list(self.interval)}

    def __str__(self) -> str:
        side = "first" if self.position_bias > 0 else "second"
        leaning = f"; leans to the item shown {side} by {abs(self.position_bias):.0%}"
        text = "{:.2f}; 90% interval {:.1f} to {:.1f}".format(self.weight, *self.interval)
        return text + leaning * (abs(self.position_bias) >= 0.1)


def favours_a_position(first_wins: Rate) -> bool:
    """Whether one position won five times in six or more, beyond what luck gives.

    The order shown is random, so a judge that goes by content sets this off once in 4,000
    times on 13 answers, the fewest that can, and far less often on more.
    """
    total, fewer = first_wins.total, min(first_wins.count, first_wins.total - first_wins.count)
    if 6 * fewer > total:
        return False
    if not fewer or total > 100:
        return total >= 13
    return bool(sum(math.comb(total, k) for k in range(fewer + 1)) < 1e-6 * 2**total)
