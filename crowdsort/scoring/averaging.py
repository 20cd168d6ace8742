"""What a fit says once doubt about the judge's sharpness is allowed for.

Few answers leave the sharpness wide open, and lopsidedly so: answers that hardly disagree fit any
sharp judge. So the posterior is worked out at several sharpnesses, each weighed by its likelihood,
which is the integral of the slopes found at them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Protocol, Self

import numpy as np

from crowdsort.scoring.gaussian import Floats, Gaussian, above
from crowdsort.scoring.known import Normal

_NEGLIGIBLE = 3.0  # how far the log of the posterior falls before the search ends
_MOST_STEPS = 7
_QUANTILES = (np.arange(20) + 0.5) / 20
_Z = 1.645


class AtSharpness(Protocol):
    """A fit. `slope` is that of its log-likelihood against the log of its sharpness."""

    posterior: Gaussian
    sharpness: float
    slope: float

    def at(self, sharpness: float) -> Self: ...


class Likely:
    """A fit at each of some sharpnesses, `step` apart in their log, with `belief` about it."""

    def __init__(self, fit: AtSharpness, step: float, belief: Normal) -> None:
        def slope(at: AtSharpness) -> float:
            return at.slope - belief.precision * (math.log(at.sharpness) - belief.mean)

        fits = [fit]
        for way in (step, -step):
            fits.reverse()
            height = peak = 0.0
            for _ in range(_MOST_STEPS):
                last = fits[-1]
                fits.append(last.at(last.sharpness * math.exp(way)))
                height += way * (slope(last) + slope(fits[-1])) / 2
                peak = max(peak, height)
                if height + way * slope(fits[-1]) / 2 < peak - _NEGLIGIBLE:
                    break
        self.posteriors = [each.posterior for each in reversed(fits)]
        logs = np.log([each.sharpness for each in reversed(fits)])
        slopes = np.array([slope(each) for each in reversed(fits)])
        # Half a step past each end, the slope is taken to go on as it was changing.
        ends = [1.5 * slopes[0] - slopes[1] / 2, *slopes, 1.5 * slopes[-1] - slopes[-2] / 2]
        grid = np.linspace(logs[0] - step / 2, logs[-1] + step / 2, 200)
        slopes = np.interp(grid, [grid[0], *logs, grid[-1]], ends)
        heights = (np.cumsum(slopes) - slopes / 2) * (grid[1] - grid[0])
        chances = np.exp(heights - heights.max())
        drawn = np.interp(_QUANTILES, (np.cumsum(chances) - chances / 2) / chances.sum(), grid)
        #: Equally likely ones, rising.
        self.sharpnesses: Floats = np.exp(drawn)
        self._shares = np.array([np.interp(drawn, logs, own) for own in np.eye(len(logs))]).T

    def each(self, values: Sequence[float] | Sequence[Floats]) -> Floats:
        """From a value for each of `posteriors`, one for each of `sharpnesses`."""
        return np.asarray(self._shares @ np.array(values))


def errors(scores: Floats, means: Floats, deviations: Floats) -> Floats:
    """Such that score ± 1.645 errors is a 90% interval, for equally likely normal posteriors."""
    offsets, variances = means - scores, deviations**2
    widest = (np.abs(offsets) + _Z * deviations).max(axis=0)
    low, high = np.zeros_like(widest), widest
    for _ in range(14):
        reach = (low + high) / 2
        inside = (above(reach - offsets, variances) - above(-reach - offsets, variances)).mean(0)
        low, high = np.where(inside < 0.9, reach, low), np.where(inside < 0.9, high, reach)
    return np.asarray(high / _Z)
