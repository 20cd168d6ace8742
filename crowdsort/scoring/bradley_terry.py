"""Bradley-Terry scores with a Gaussian prior."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from crowdsort.scoring.votes import Vote


@dataclass(frozen=True)
class Fit:
    """Log-odds scores and their standard errors, by node."""

    scores: NDArray[np.float64]
    stderr: NDArray[np.float64]


def fit(n: int, votes: Sequence[Vote]) -> Fit:
    """The posterior mode, by Newton steps on one score at a time."""
    first = np.array([vote.first for vote in votes], dtype=np.intp)
    second = np.array([vote.second for vote in votes], dtype=np.intp)
    p = np.array([vote.p for vote in votes], dtype=float)
    scores, precision = np.zeros(n), np.full(n, 0.1)
    for _ in range(100):
        expected = 0.5 + 0.5 * np.tanh((scores[first] - scores[second]) / 2)
        weight = expected * (1 - expected)
        precision = 0.1 + np.bincount(first, weight, n) + np.bincount(second, weight, n)
        pull = np.bincount(first, p - expected, n) - np.bincount(second, p - expected, n)
        scores += np.clip(0.5 * (pull - 0.1 * scores) / precision, -1, 1)
    return Fit(scores, precision**-0.5)
