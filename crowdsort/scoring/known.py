"""What a fit takes as known about the judge before it reads its own answers."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from crowdsort.scoring.gaussian import Floats
from crowdsort.scoring.skill import USUAL_SHARPNESS


class Normal(NamedTuple):
    """A belief about one number."""

    mean: float
    precision: float


#: The log of the sharpness, for error bars. They must hold for a near-perfect judge too.
ANY_SHARPNESS = Normal(math.log(2), 1.3**-2)


@dataclass(frozen=True, slots=True)
class Known:
    """By default, what any judge is like. In a job, what its other queries have shown as well."""

    #: The log of the sharpness. None until other queries have shown something of it.
    sharpness: Normal | None = None
    bias: Normal = Normal(0.0, 1.0)  # noqa: RUF009
    #: Sums that the fit's own are added to; see `Fit.noise`.
    noise: Floats = field(default_factory=lambda: np.zeros(6))
    labellers: Mapping[str, Floats] = field(default_factory=dict)
    #: See `Predictors`.
    expected: Floats | None = None
    ratios: Floats | None = None

    @property
    def log_sharpness(self) -> Normal:
        """The belief that a fit's peak is sought under."""
        return self.sharpness or Normal(math.log(USUAL_SHARPNESS), 1.0)


USUAL = Known()
