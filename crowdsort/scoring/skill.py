"""What Bradley-Terry fits make of a judge, in a form that adds up over rankings."""

from __future__ import annotations

import math
from typing import NamedTuple

# The sharpness is log-normal beforehand, with a deviation of 1. The median is a noisy judge's: a
# sharp judge soon shows itself, while a noisy one takes long to.
USUAL_SHARPNESS = 0.8


class Skill(NamedTuple):
    """Sums over rankings. The prior is left out of them and counted once, or many short lists
    would add up to a firm belief in it."""

    answers: int = 0
    items: int = 0
    slips: int = 0  # rankings whose answers no order fits
    evidence: float = 0.0  # the log of the odds against a judge that sees only position
    information: float = 0.0  # the precision that the answers give to the log of the sharpness
    pull: float = 0.0  # each fit's log above the usual one, times its precision with the prior's

    def sharpness(self, errors: float = 0.0) -> float:
        """The deviation of the true scores in log-odds, raised by so many standard errors."""
        above = self.pull / (self.information + 1) + errors * log_error(self.information)
        return USUAL_SHARPNESS * math.exp(min(above, 50))


def log_error(information: float) -> float:
    """The standard error of the log of a sharpness."""
    return min(1.0, math.sqrt(1.5 / (information + 1)))
