"""What a second answer about the same pair is worth.

A crowd's next vote is nearly fresh; a model at temperature 0 says the same again. So the answers
about one pair are taken to be correlated, by one amount in the same order and another across the
two orders, and both are estimated from how often they differ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from crowdsort.scoring.gaussian import Floats, Ints

_UNTRIED = 0.5  # the correlation assumed before any pair is repeated


@dataclass(frozen=True, slots=True)
class Echo:
    """The correlation between two answers about one pair."""

    same: float = _UNTRIED
    swapped: float = _UNTRIED

    def worth(self, count: Floats) -> Floats:
        """How many independent answers `count` make, if the orders alternate."""
        others = np.maximum(count - 1, 0)
        swapped = np.minimum(count / 2, others)
        worth: Floats = count / (1 + (others - swapped) * self.same + swapped * self.swapped)
        return worth


class Repeats:
    """Answers grouped by pair and by order shown."""

    def __init__(self, n: int, first: Ints, second: Ints, p: Floats) -> None:
        backward = first > second
        keys = np.minimum(first, second) * n + np.maximum(first, second)
        pairs, pair = np.unique(keys, return_inverse=True)
        self.any = len(pairs) < len(p)
        self._cell = cell = 2 * pair + backward
        low_wins = np.where(backward, 1 - p, p)
        self._count = count = np.bincount(cell, minlength=2 * len(pairs))
        mean = np.bincount(cell, low_wins, len(count)) / np.maximum(count, 1)
        self._same, self._swapped = count[cell] - 1, count[cell ^ 1]
        # Each answer's share of the squared differences within its order, and across the two.
        self._same_share = self._same / count[cell]
        self._swapped_share = (self._swapped > 0) / 2
        scatter = (low_wins - mean[cell]) ** 2
        self._same_seen = 2 * float(scatter.sum())
        across = (low_wins - mean[cell ^ 1]) ** 2
        across += (np.bincount(cell, scatter, len(count)) / np.maximum(count, 1))[cell ^ 1]
        self._swapped_seen = float(self._swapped_share @ across)

    def differences(self, noise: Floats) -> list[float]:
        """The squared differences seen and expected within an order, and then across the two,
        given the variance that each answer would have if it were fresh."""
        return [
            self._same_seen, 2 * float(self._same_share @ noise),
            self._swapped_seen, 2 * float(self._swapped_share @ noise),
        ]  # fmt: skip

    def weights(self, echo: Echo) -> Floats:
        """What each answer counts for."""
        weights: Floats = 1 / (1 + self._same * echo.same + self._swapped * echo.swapped)
        return weights


def echo_of(differences: Floats, noise: Floats) -> Echo:
    """The correlations that `Repeats.differences` show."""
    same, swapped = differences.reshape(2, 2).tolist()
    return Echo(_correlation(same[0], same[1], noise), _correlation(swapped[0], swapped[1], noise))


def _correlation(seen: float, expected: float, noise: Floats) -> float:
    """One minus seen over expected, with the benefit of sampling doubt given to fresh answers:
    a small false correlation would discount a pair's hundredth answer heavily."""
    unit = 4 * float(noise.mean()) + 1e-12
    generous = seen + 1.5 * (seen * unit) ** 0.5 + (1 - _UNTRIED) * unit
    return min(max(1 - generous / (expected + unit), 0.0), 1.0)
