"""The linear step of a fit: a Gaussian over scores, given noisy readings of their differences.

Scores here are standardised: their prior is N(0, I) before prior scores and features. A reading
of `first - second` has a precision and a shift (precision times value). Up to `DENSE` nodes the
algebra is exact. Above it, means come from conjugate gradients and the variances of differences
from belief propagation, both linear in the number of readings.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]

DENSE = 200
_PROBES = 48


@dataclass(frozen=True)
class Prior:
    """Scores with this mean, and the covariance `own` I + `columns` `columns`'."""

    mean: Floats
    own: float
    columns: Floats

    @cached_property
    def _lean(self) -> Floats:
        """The precision is I / own - lean lean'."""
        inner = self.own * np.eye(self.columns.shape[1]) + self.columns.T @ self.columns
        return np.asarray(self.columns @ np.linalg.inv(np.linalg.cholesky(self.own * inner)).T)

    def eased(self, x: Floats) -> Floats:
        """What the columns take off the precision, times `x`."""
        return self._lean @ (self._lean.T @ x)

    @cached_property
    def precision(self) -> Floats:
        """As a whole matrix."""
        return np.eye(len(self.mean)) / self.own - self._lean @ self._lean.T

    @cached_property
    def shift(self) -> Floats:
        """The precision times the mean."""
        return self.mean / self.own - self.eased(self.mean)


class Gaussian:
    """Call `condition`, then read `mean` and `variance` by node. `prior` may be replaced before
    any `condition`."""

    def __init__(self, n: int, first: Ints, second: Ints, prior: Prior) -> None:
        self.n, self.prior = n, prior
        self._first, self._second = first, second
        self._pull: Floats = np.zeros(n)  # the readings' shifts, by node
        self.mean: Floats = prior.mean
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
        if self.covariance is None or not self.n:
            return np.maximum(self.variance - 1 / max(self.n, 1), 0)
        with_mean = self.covariance.mean(axis=1)
        return np.asarray(np.maximum(self.variance - 2 * with_mean + with_mean.mean(), 0))

    def log_determinant(self) -> float:
        """Of the posterior's precision, less that of the prior's."""
        raise NotImplementedError

    def about(self, columns: Floats, mean: Floats) -> tuple[Floats, Floats]:
        """What the readings say of w, as a precision and a shift, if the scores are `mean` plus
        `columns` w plus the items' own parts."""
        raise NotImplementedError

    def evidence(self, columns: Floats, trials: Sequence[tuple[float, Floats]]) -> Floats:
        """The readings' log-likelihood, up to a constant, under priors with the present mean. Each
        trial is the variance of an item's own part, and that of each column's weight.

        The first row has each trial scaled to the present own part. A second has them as they
        are, unless there are so many readings that they fix that part.
        """
        precision, shift = self.about(columns, self.prior.mean)
        scaled = [variances * self.prior.own / own for own, variances in trials]
        return np.array([[weighed(precision, shift, variances) for variances in scaled]])

    def _net(self, flow: Floats) -> Floats:
        into = np.bincount(self._first, flow, self.n) - np.bincount(self._second, flow, self.n)
        return into.astype(np.float64)


class Dense(Gaussian):
    """Keeps the whole covariance."""

    _readings: Floats  # their precision, by node

    def condition(self, precision: Floats, shift: Floats) -> tuple[Floats, Floats]:
        n, first, second = self.n, self._first, self._second
        links = np.bincount(first * n + second, precision, n * n).reshape(n, n)
        links = links + links.T
        self._readings, self._pull = np.diag(links.sum(axis=0)) - links, self._net(shift)
        covariance = np.linalg.inv(self._readings + self.prior.precision)
        covariance = covariance.astype(np.float64, copy=False)
        return self._take(covariance @ (self.prior.shift + self._pull), covariance)

    def resume(
        self, earlier: Gaussian | None, precision: Floats, shift: Floats
    ) -> tuple[Floats, Floats]:
        if not isinstance(earlier, Dense) or earlier.covariance is None:
            return self.condition(precision, shift)
        self._readings, self._pull = earlier._readings, earlier._pull
        return self._take(earlier.mean, earlier.covariance)

    def _take(self, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        first, second = self._first, self._second
        self.mean, self.covariance, self.variance = mean, covariance, covariance.diagonal()
        spread = self.variance[first] + self.variance[second] - 2 * covariance[first, second]
        return self.mean[first] - self.mean[second], spread

    def log_determinant(self) -> float:
        assert self.covariance is not None
        return -float(np.linalg.slogdet(self.covariance @ self.prior.precision)[1])

    def about(self, columns: Floats, mean: Floats) -> tuple[Floats, Floats]:
        damped = np.linalg.solve(np.eye(self.n) + self.prior.own * self._readings, columns)
        return columns.T @ self._readings @ damped, (self._pull - self._readings @ mean) @ damped

    def evidence(self, columns: Floats, trials: Sequence[tuple[float, Floats]]) -> Floats:
        heights, axes = np.linalg.eigh(self._readings)
        heights, turned = np.maximum(heights, 0), axes.T @ columns
        pull, found = (self._pull - self._readings @ self.prior.mean) @ axes, []
        for own, variances in trials:
            damping = 1 / (1 + own * heights)
            precision = turned.T @ (turned * (heights * damping)[:, None])
            alone = np.log(damping).sum() + own * pull**2 @ damping
            found.append(alone / 2 + weighed(precision, (pull * damping) @ turned, variances))
        return np.vstack([super().evidence(columns, trials), found])


class Sparse(Gaussian):
    """Each `condition` takes a few steps from the last one's solution: call it until it settles."""

    def __init__(self, n: int, first: Ints, second: Ints, prior: Prior) -> None:
        from scipy.sparse import csr_array

        super().__init__(n, first, second, prior)
        keys = np.minimum(first, second) * n + np.maximum(first, second)
        pairs, self._pair = np.unique(keys, return_inverse=True)
        self._low, self._high = np.divmod(pairs, n)
        starts = np.searchsorted(self._low, np.arange(n + 1))
        self._links = csr_array((np.zeros(len(pairs)), self._high, starts), shape=(n, n))
        self._diagonal = np.ones(n)
        self._messages: tuple[Floats, Floats] | None = None

    def condition(self, precision: Floats, shift: Floats) -> tuple[Floats, Floats]:
        n, low, high, base = self.n, self._low, self._high, 1 / self.prior.own
        weight = np.bincount(self._pair, precision, len(low)).astype(np.float64)
        self._links = copy.copy(self._links)  # a copy of this posterior keeps its own
        self._links.data = weight
        self._diagonal = base + np.bincount(low, weight, n) + np.bincount(high, weight, n)
        self._pull = self._net(shift)
        self.mean = self._solve(self.prior.shift + self._pull, self.mean, 20)

        to_low, to_high = self._messages or (weight / 2, weight / 2)
        for _ in range(2 if self._messages else 6):
            total = base + np.bincount(low, to_low, n) + np.bincount(high, to_high, n)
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
            push = rng.standard_normal(n) / self.prior.own**0.5
            push += np.bincount(self._low, noise, n) - np.bincount(self._high, noise, n)
            draw = self._solve(push, np.zeros(n), 60)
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
        weights, _ = self.about(self.prior.columns, self.prior.mean)
        shared = np.linalg.slogdet(np.eye(len(weights)) + weights)[1]
        return float(pairs.sum() - np.log(self.variance / self.prior.own).sum() + shared)

    def about(self, columns: Floats, mean: Floats) -> tuple[Floats, Floats]:
        """Conjugate gradients, on every column at once."""
        own, diagonal = self.prior.own, self._diagonal[:, None]
        links = (self._links + self._links.T).tocsr()
        solved, left = np.zeros_like(columns), columns / own
        way = left / diagonal
        size = first = np.einsum("ij,ij->j", left, way)
        for _ in range(40):
            if np.all(size <= 1e-5 * first):
                break
            moved = diagonal * way - links @ way
            step = size / (np.einsum("ij,ij->j", way, moved) + 1e-300)
            solved += step * way
            left -= step * moved
            eased, before = left / diagonal, size
            size = np.einsum("ij,ij->j", left, eased)
            way = eased + size / (before + 1e-300) * way
        precision = columns.T @ (columns - solved) / own
        read = (self._diagonal - 1 / own) * mean - links @ mean
        return (precision + precision.T) / 2, (self._pull - read) @ solved

    def _around(self, x: Floats) -> Any:
        return self._links @ x + self._links.T @ x

    def _solve(self, target: Floats, start: Floats, steps: int) -> Floats:
        from scipy.sparse.linalg import LinearOperator, cg

        def times(x: Floats) -> Any:
            return self._diagonal * x - self._around(x) - self.prior.eased(x)

        shape = (self.n, self.n)
        matrix = LinearOperator(shape, times, dtype=float)
        jacobi = LinearOperator(shape, lambda x: x / self._diagonal, dtype=float)
        step, _ = cg(matrix, target - times(start), rtol=1e-2, maxiter=steps, M=jacobi)
        return start + np.asarray(step, dtype=np.float64)


def above(mean: Floats, variance: Floats) -> Floats:
    """The chance that a normal variable is positive (Page, 1977)."""
    z = mean / np.sqrt(np.maximum(variance, 1e-18))
    return np.asarray(0.5 + 0.5 * np.tanh(z * (1.5976 + 0.070566 * z * z) / 2))


def weighed(precision: Floats, shift: Floats, variances: Floats) -> float:
    """The log-likelihood that weights with these variances add, given what is read of them."""
    deviations = np.sqrt(variances)
    inner = np.eye(len(shift)) + precision * np.outer(deviations, deviations)
    pull = deviations * shift
    return float(pull @ np.linalg.solve(inner, pull) - np.linalg.slogdet(inner)[1]) / 2


def gaussian(n: int, first: Ints, second: Ints, prior: Prior) -> Gaussian:
    """The form that suits this many nodes."""
    return (Dense if n <= DENSE else Sparse)(n, first, second, prior)
