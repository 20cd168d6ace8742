"""The linear step of a fit: a Gaussian over scores, given noisy readings of their differences.

Scores here are standardised: their prior is N(0, I) before any prior scores are added. A reading
of `first - second` has a precision and a shift (precision times value). Up to `DENSE` nodes the
algebra is exact. Above it, means come from conjugate gradients and the variances of differences
from belief propagation, both linear in the number of readings.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]

DENSE = 200
# Prior scores enter as `slope * hint`. The slope is learnt too, so a useless hint fades.
_SLOPE, _SLOPE_VARIANCE = 0.75, 0.25
_PROBES = 48


class Gaussian:
    """Call `condition`, then read `mean` and `variance` by node."""

    def __init__(self, n: int, first: Ints, second: Ints, hint: Floats | None) -> None:
        self.n = n
        self._first, self._second = first, second
        self._hint = np.zeros(n) if hint is None else hint
        # The prior's precision is I - _lean * hint hint'.
        self._lean = _SLOPE_VARIANCE / (1 + _SLOPE_VARIANCE * float(self._hint @ self._hint))
        self._prior_shift = _SLOPE * self._lean / _SLOPE_VARIANCE * self._hint
        self.mean: Floats = _SLOPE * self._hint
        self.variance: Floats = np.ones(n)
        self.covariance: Floats | None = None

    def condition(self, precision: Floats, shift: Floats) -> tuple[Floats, Floats]:
        """Take these readings in place of any before. Returns each gap's mean and variance."""
        raise NotImplementedError

    def resume(
        self, earlier: Gaussian | None, precision: Floats, shift: Floats
    ) -> tuple[Floats, Floats]:
        """The first `condition`, on the same readings as `earlier` and some of no weight."""
        self.mean = earlier.mean if earlier else self.mean
        return self.condition(precision, shift)

    def centred_variance(self) -> Floats:
        """The variance of each score's distance from the mean of all."""
        return np.maximum(self.variance - 1 / max(self.n, 1), 0)

    def log_determinant(self) -> float:
        """Of the posterior's precision."""
        raise NotImplementedError

    def _net(self, flow: Floats) -> Floats:
        into = np.bincount(self._first, flow, self.n) - np.bincount(self._second, flow, self.n)
        return into.astype(np.float64)


class Dense(Gaussian):
    """Keeps the whole covariance."""

    def condition(self, precision: Floats, shift: Floats) -> tuple[Floats, Floats]:
        n, first, second = self.n, self._first, self._second
        links = np.bincount(first * n + second, precision, n * n).reshape(n, n)
        links = links + links.T
        matrix = np.diag(1.0 + links.sum(axis=0)) - links
        matrix -= self._lean * np.outer(self._hint, self._hint)
        covariance = np.linalg.inv(matrix).astype(np.float64, copy=False)
        return self._take(covariance @ (self._prior_shift + self._net(shift)), covariance)

    def resume(
        self, earlier: Gaussian | None, precision: Floats, shift: Floats
    ) -> tuple[Floats, Floats]:
        if earlier is None or earlier.covariance is None:
            return self.condition(precision, shift)
        return self._take(earlier.mean, earlier.covariance)

    def _take(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        first, second = self._first, self._second
        self.mean, self.covariance, self.variance = mean, covariance, covariance.diagonal()
        spread = self.variance[first] + self.variance[second] - 2 * covariance[first, second]
        return self.mean[first] - self.mean[second], spread

    def log_determinant(self) -> float:
        assert self.covariance is not None
        return -float(np.linalg.slogdet(self.covariance)[1])


class Sparse(Gaussian):
    """Each `condition` takes a few steps from the last one's solution: call it until it settles."""

    def __init__(self, n: int, first: Ints, second: Ints, hint: Floats | None) -> None:
        from scipy.sparse import csr_array

        super().__init__(n, first, second, hint)
        keys = np.minimum(first, second) * n + np.maximum(first, second)
        pairs, self._pair = np.unique(keys, return_inverse=True)
        self._low, self._high = np.divmod(pairs, n)
        starts = np.searchsorted(self._low, np.arange(n + 1))
        self._links = csr_array((np.zeros(len(pairs)), self._high, starts), shape=(n, n))
        self._diagonal = np.ones(n)
        self._messages: tuple[Floats, Floats] | None = None

    def condition(self, precision: Floats, shift: Floats) -> tuple[Floats, Floats]:
        n, low, high = self.n, self._low, self._high
        weight = np.bincount(self._pair, precision, len(low)).astype(np.float64)
        self._links.data = weight
        self._diagonal = 1.0 + np.bincount(low, weight, n) + np.bincount(high, weight, n)
        self.mean = self._solve(self._prior_shift + self._net(shift), self.mean, 20)

        to_low, to_high = self._messages or (weight / 2, weight / 2)
        for _ in range(2 if self._messages else 6):
            total = 1.0 + np.bincount(low, to_low, n) + np.bincount(high, to_high, n)
            low_alone, high_alone = 1 / (total[low] - to_low), 1 / (total[high] - to_high)
            to_low, to_high = weight / (1 + weight * high_alone), weight / (1 + weight * low_alone)
        self._messages = to_low, to_high
        self.variance = 1 / total
        apart = low_alone + high_alone
        spread = (apart / (1 + weight * apart))[self._pair]
        return self.mean[self._first] - self.mean[self._second], spread

    def centred_variance(self) -> Floats:
        """Belief propagation misses how whole stretches drift together, so this samples it."""
        rng = np.random.default_rng(0)
        n, total = self.n, np.zeros(self.n)
        for _ in range(_PROBES):
            noise = np.sqrt(self._links.data) * rng.standard_normal(len(self._low))
            push = np.bincount(self._low, noise, n) - np.bincount(self._high, noise, n)
            draw = self._solve(push + rng.standard_normal(n), np.zeros(n), 60)
            # A score's variance given its neighbours is known exactly; only theirs is sampled.
            total += (self._around(draw) / self._diagonal - draw.mean()) ** 2
        return 1 / self._diagonal + total / _PROBES

    def log_determinant(self) -> float:
        """Bethe's approximation, which is exact on a tree."""
        assert self._messages is not None
        to_low, to_high = self._messages
        low, high = 1 - to_low * self.variance[self._low], 1 - to_high * self.variance[self._high]
        apart = self.variance[self._low] / low + self.variance[self._high] / high
        pairs = np.log(low * high * (1 + self._links.data * apart))
        return float(pairs.sum() - np.log(self.variance).sum())

    def _around(self, x: Floats) -> Any:
        return self._links @ x + self._links.T @ x

    def _solve(self, target: Floats, start: Floats, steps: int) -> Floats:
        from scipy.sparse.linalg import LinearOperator, cg

        def times(x: Floats) -> Any:
            return self._diagonal * x - self._around(x) - self._lean * (self._hint @ x) * self._hint

        shape = (self.n, self.n)
        matrix = LinearOperator(shape, times, dtype=float)
        jacobi = LinearOperator(shape, lambda x: x / self._diagonal, dtype=float)
        step, _ = cg(matrix, target - times(start), rtol=1e-2, maxiter=steps, M=jacobi)
        return start + np.asarray(step, dtype=np.float64)


def gaussian(n: int, first: Ints, second: Ints, hint: Floats | None = None) -> Gaussian:
    """The form that suits this many nodes."""
    return (Dense if n <= DENSE else Sparse)(n, first, second, hint)
