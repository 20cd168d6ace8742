"""The tau that more answers would bring.

Scores of variance 1, each known with a precision λ, are ordered with tau = (2/π) arccos(λ^-½). An
answer on an even pair adds 1 / (noise + overlap / λ) to the precision of each of its two items:
`noise` is the judge's, and the rest is lost because the pair is only thought to be even. So the
effort that reaches a tau is noise × (λ - 1) + overlap × log λ, in answers that an item is part of.
"""

from __future__ import annotations

import math
from typing import NamedTuple

_BEST = 0.9995  # counts as 1


class Forecast(NamedTuple):
    """From `answers` that reached `tau`. `pace` is the answers that a unit of effort takes."""

    tau: float
    answers: int
    noise: float
    overlap: float
    pace: float

    @classmethod
    def of(
        cls, tau: float, answers: int, *, sharpness: float, scatter: float, reach: float
    ) -> Forecast:
        """`reach` is the most answers that an item that matters is part of, for each one bought.
        Where the answers so far have achieved less than that allows, so will the next."""
        found = cls(tau, answers, 4 * scatter / sharpness**2, 1 + (math.pi - 2) * scatter, 0)
        so_far = answers / max(found._effort(tau), 1e-9)
        return found._replace(pace=min(max(1 / reach, so_far), 20 / reach))

    def _effort(self, tau: float) -> float:
        precision = math.cos(math.pi / 2 * min(max(tau, 0), _BEST)) ** -2
        return self.noise * (precision - 1) + self.overlap * math.log(precision)

    def tau_at(self, answers: float) -> float:
        """With so many answers in all, which may be fewer than there are."""
        if answers == self.answers or (answers > self.answers and self.tau >= _BEST):
            return self.tau
        effort = max(self._effort(self.tau) + (answers - self.answers) / self.pace, 0)
        log = min(math.log1p(effort / self.noise), effort / self.overlap)  # from above
        for _ in range(8):
            over = self.noise * math.expm1(log) + self.overlap * log - effort
            log -= over / (self.noise * math.exp(log) + self.overlap)
        return 2 / math.pi * math.acos(math.exp(-max(log, 0) / 2))

    @property
    def doubled(self) -> float:
        """The tau with twice the answers."""
        return self.tau_at(2 * self.answers)

    def answers_for(self, tau: float) -> int:
        """How many in all would reach this tau."""
        more = (self._effort(tau) - self._effort(self.tau)) * self.pace
        return max(0, self.answers + math.ceil(more))
