"""What Bradley-Terry fits make of a judge, in a form that adds up over rankings."""

from __future__ import annotations

import math
from bisect import bisect_left
from itertools import accumulate
from typing import NamedTuple

# The sharpness is log-normal beforehand, with a deviation of 1. The median is a noisy judge's: a
# sharp judge soon shows itself, while a noisy one takes long to.
USUAL_SHARPNESS = 0.8
_OVERLAP = 1.5  # answers are predicted from one another, and so tell less than their sum
_SLOPE = 1.17  # the error rate is atan(this / sharpness) / π for normal scores, to within 0.005
_STEPS = 500


class Skill(NamedTuple):
    """Sums over rankings. The prior is left out of them and counted once, or many short lists
    would add up to a firm belief in it."""

    answers: int = 0
    items: int = 0
    slips: int = 0  # rankings whose answers no order fits
    evidence: float = 0.0  # the log of the odds against a judge that sees only position
    information: float = 0.0  # the precision that the answers give to the log of the sharpness
    pull: float = 0.0  # each fit's log above the usual one, times its precision with the prior's
    precision: float = 0.0  # see `reading`
    shift: float = 0.0

    def sharpness(self, errors: float = 0.0) -> float:
        """The deviation of the true scores in log-odds, raised by so many standard errors."""
        above = self.pull / (self.information + 1) + errors * log_error(self.information)
        return USUAL_SHARPNESS * math.exp(min(above, 50))

    def error_rates(self) -> tuple[float, float, float]:
        """The share of wrong choices on random pairs: its median, and its 90% interval. Before
        any answer, every share up to a half is as likely as any other."""
        rates = [(step + 0.5) / (2 * _STEPS) for step in range(_STEPS)]
        blunt = (_bluntness(_SLOPE / math.tan(math.pi * rate)) for rate in rates)
        logs = [(self.shift - self.precision * each / 2) * each for each in blunt]
        top = max(logs)
        below = list(accumulate(math.exp(log - top) for log in logs))
        found = (rates[bisect_left(below, share * below[-1])] for share in (0.5, 0.05, 0.95))
        return next(found), next(found), next(found)


def _bluntness(sharpness: float) -> float:
    """From 0 for a perfect judge to 1 for a coin. On this scale the likelihood is nearly normal at
    both ends, where on that of the log it is flat, and a prior would decide."""
    return math.pow(1 + sharpness**2 / 2, -0.25)


def reading(sharpness: float, slope: float, information: float) -> tuple[float, float]:
    """The likelihood of the bluntness as a precision and a shift, from its slope and curvature
    against the log of the sharpness."""
    blunt = _bluntness(sharpness)
    lever = -(blunt**5) * sharpness**2 / 4
    precision = information / lever**2
    return precision / _OVERLAP, (precision * blunt + slope / lever) / _OVERLAP


def log_error(information: float) -> float:
    """The standard error of the log of a sharpness."""
    return min(1.0, math.sqrt(_OVERLAP / (information + 1)))
