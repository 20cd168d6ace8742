"""Scores from ordered lists, by Laplace's approximation.

The judge takes the best of a list with a chance in proportion to exp(score + bias × place shown),
then the best of the rest, and so on (Plackett, 1975). For two items that is Bradley-Terry, so the
scores are the same log-odds. A list is one answer here, and its pairs are not so many votes.

The unknowns are the n scores, the weight of the prior scores, and the bias. Scores are drawn from
N(weight × prior, sharpness²), and the results are averaged over the likely sharpnesses.

The posterior is skewed outward: an item that wins all its lists may be far better than its peak
says. Left at the peak, the scores and the sharpness come out too small and the error bars miss. So
the mean is found from the third derivative, and the variance and the evidence are taken there.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import cg

from crowdsort.scoring.agreement import expected_tau
from crowdsort.scoring.consistency import fitting_order, losers, respecting
from crowdsort.scoring.features import Feature
from crowdsort.scoring.gaussian import DENSE, Floats, Gaussian, Ints, gaussian
from crowdsort.scoring.known import USUAL, Known, Normal
from crowdsort.scoring.prior import Predictors
from crowdsort.scoring.threads import one_thread
from crowdsort.scoring.votes import Ordered, Vote

_DENSE = 600  # items, beyond which only the diagonal of the posterior is kept
_TRUST = 0.7  # the prior scores' weight before any answer, in sharpnesses, give or take one
_SHARPEST = math.log(60)
_REACH = 1.0  # deviations from peak to mean, as in the exponential distribution
_DRAWS = 24  # each is used with both signs
_STEP = 0.25  # in the log of the sharpness


class _Mode(NamedTuple):
    """The posterior at one sharpness."""

    log_sharpness: float
    evidence: float
    peak: Floats
    mean: Floats


class ListFit:
    """The posterior over n nodes. The first `unordered` votes do not say which was shown first.
    `hint` holds prior scores with mean 0 and deviation 1. `start` is an earlier fit to go on from.
    """

    @one_thread()
    def __init__(
        self,
        n: int,
        lists: Sequence[Ordered],
        votes: Sequence[Vote] = (),
        *,
        unordered: int = 0,
        hint: Sequence[float] | None = None,
        features: Sequence[Feature] = (),
        known: Known = USUAL,
        start: ListFit | None = None,
    ) -> None:
        self.n, self.known = n, known
        self.predictors: Predictors = Predictors(
            n, hint, features, expected=known.expected, others=known.ratios,
            start=start.predictors if start else None,
        )  # fmt: skip
        #: Whether `predictors` give the prior, with the prior scores in it.
        self._predicted = bool(features) or known.expected is not None
        self._hint = np.zeros(n) if hint is None or self._predicted else np.array(hint, float)
        self._centre: Floats = start._centre if start else self.predictors.prior.mean
        self._tables = _tables(n, lists, votes, unordered)
        draws = np.random.default_rng(0).standard_normal((n + 2, _DRAWS))
        self._draws = np.hstack([draws, -draws])
        self._best: _Mode = (
            start._best if start else _Mode(known.log_sharpness.mean, 0, *np.zeros((2, n + 2)))
        )
        for _ in range((1 if start else 3) if features and self._tables else 0):
            self._learn_features(self._best.log_sharpness if start else None)
        modes = self._likely_modes()
        #: These are as in `Fit`. A list is one plain answer, whoever gave it.
        self.sharpness = self.typical_sharpness = math.exp(self._best.log_sharpness)
        self.slope = _pull(self._best.log_sharpness, known.log_sharpness)
        self.bias = float(self._best.peak[-1])
        self.bias_slope = _pull(self.bias, known.bias)
        self.scatter, self.noise, self.labellers = 1.0, np.zeros(6), None
        means = np.array([mode.mean[:n] - mode.mean[:n].mean() for mode in modes])
        weights = np.array([1, 4, 1]) / 6
        scores = weights @ means
        spread = np.array([self._variance(mode) for mode in modes]) + (means - scores) ** 2
        #: Of each score's distance from the mean score, doubt about the sharpness included.
        self.stderr: Floats = np.sqrt(weights @ spread)
        wins = [Vote(*pair, 1.0) for _, order in lists for pair in pairwise(order)]
        beaten = losers(n, [*wins, *votes])
        #: Whether some order fits every answer. The scores' order then does.
        self.consistent = (order := fitting_order(beaten)) is not None
        if order is not None:
            scores = np.array(respecting(scores.tolist(), beaten, order))
        #: In log-odds, about a mean of 0.
        self.scores: Floats = np.round(scores - scores.mean(), 9) + 0.0

    def _learn_features(self, log_sharpness: float | None) -> None:
        if log_sharpness is None:
            self._likely_modes()
        else:
            self._mode(log_sharpness)
        self.predictors.learn(self._as_readings())
        posterior = self._as_readings()
        prior = posterior.prior
        self._centre = prior.own * (prior.eased(posterior.mean) + prior.shift)

    def _as_readings(self) -> Gaussian:
        """The posterior at the last mode's mean, as readings of the gaps within each list."""
        scale = math.exp(self._best.log_sharpness)
        readings = (table.readings(self._best.mean) for table in self._tables)
        first, second, precision, shift = map(np.concatenate, zip(*readings, strict=True))
        posterior = gaussian(self.n, first, second, self.predictors.prior)
        for _ in range(1 if self.n <= DENSE else 4):
            posterior.condition(precision * scale**2, shift * scale)
        return posterior

    @cached_property
    @one_thread()
    def posterior(self) -> Gaussian:
        """Over the scores divided by the sharpness."""
        return self._as_readings()

    @property
    def bias_information(self) -> float:
        """The precision that the answers give to the bias."""
        return sum(float(t.derivatives(self._best.peak)[1].diagonal()[-1]) for t in self._tables)

    def spread(self) -> float:
        """The deviation of these items' true scores."""
        return math.sqrt(float(np.mean(self.scores**2 + self.stderr**2)))

    def expected_tau(self, order: Sequence[int], *, roughly: bool = False) -> float:
        """Of these nodes in this order, against the order that endless answers would give."""
        return expected_tau(order, self.scores / self.sharpness, self.posterior)

    def _likely_modes(self) -> list[_Mode]:
        """At the likeliest sharpness, and at the two that Gauss-Hermite's rule sets beside it."""
        centre, deviation = self._best.log_sharpness, 1.0
        for _ in range(12):
            low, middle, high = (self._mode(centre + way * _STEP).evidence for way in (-1, 0, 1))
            curvature = max((2 * middle - low - high) / _STEP**2, 1.0)
            step = min(max((high - low) / (2 * _STEP) / curvature, -1.0), 1.0, _SHARPEST - centre)
            centre, deviation = centre + step, curvature**-0.5
            self.information = max(curvature - self.known.log_sharpness.precision, 0.0)
            if abs(step) < 0.15:
                break
        sides = [self._mode(centre + way * 3**0.5 * deviation) for way in (-1, 1)]
        return [sides[0], self._mode(centre), sides[1]]

    def _prior(self, sharpness: float) -> tuple[Floats, sparse.csr_array]:
        """Its mean and its precision."""
        n, bias = self.n, self.known.bias
        if self._predicted:
            prior, whole = self.predictors.prior, n + 2 <= _DENSE
            # Beyond that, the features' weights are held at what they were last found to be.
            among = prior.precision if whole else sparse.identity(n) / prior.own
            rest = sparse.diags([sharpness**-2, bias.precision])
            mean = prior.mean if whole or not self.predictors.features else self._centre
            precision = sparse.block_diag([sparse.csr_array(among) / sharpness**2, rest])
            return np.append(mean * sharpness, [0, bias.mean]), sparse.csr_array(precision)
        offsets = sparse.hstack([sparse.identity(n), -self._hint[:, None], np.zeros((n, 1))])
        own = np.concatenate([np.zeros(n), [sharpness**-2, bias.precision]])
        precision = sparse.csr_array(offsets.T @ offsets / sharpness**2 + sparse.diags(own))
        return np.append(np.append(self._hint, 1.0) * _TRUST * sharpness, bias.mean), precision

    def _mode(self, log_sharpness: float) -> _Mode:
        n, (centre, prior) = self.n, self._prior(math.exp(log_sharpness))

        def log_posterior(*points: Floats) -> float:
            """Its mean over the points."""
            x = np.column_stack(points)
            fit, off = sum(table.log_likelihood(x) for table in self._tables), x - centre[:, None]
            return float((fit - np.sum(off * (prior @ off)) / 2) / x.shape[1])

        x = self._best.peak
        value = log_posterior(x)
        for _ in range(50):
            slope, curvature = prior @ (centre - x), prior
            for table in self._tables:
                own_slope, own_curvature = table.derivatives(x)
                slope, curvature = slope + own_slope, curvature + own_curvature
            step, log_determinant, factor = _solved(curvature, slope)
            if slope @ step < 1e-4:
                break
            while (tried := log_posterior(x + step)) < value and np.abs(step).max() > 1e-9:
                step = step / 2
            x, value = x + step, tried
        mean = x + step + self._skew(x, curvature, factor)
        if factor is not None:
            # Any Gaussian gives a lower bound on the evidence, so Laplace's is raised to that.
            around = mean[:, None] + linalg.solve_triangular(factor.T, self._draws)
            squares = float(np.mean(np.sum(self._draws**2, axis=0)))
            value = max(value, log_posterior(around) + squares / 2)
        usual = self.known.log_sharpness
        surprise = usual.precision * (log_sharpness - usual.mean) ** 2 / 2
        evidence = value - log_determinant / 2 - (n + 1) * log_sharpness - surprise
        self._best = _Mode(log_sharpness, evidence, x + step, mean)
        return self._best

    def _skew(self, peak: Floats, curvature: sparse.csr_array, factor: Floats | None) -> Floats:
        """From the peak to the mean. The expansion holds only for a small skew, so it is capped."""
        covariance = _covariance(self.n, curvature, factor)
        pull = sum((table.pull(peak, covariance) for table in self._tables), np.zeros(self.n + 2))
        shift = _solved(curvature, pull)[0] if factor is None else covariance @ pull
        reach = math.sqrt(max(float(pull @ shift), 0) / self.n)
        return shift / math.hypot(1, reach / _REACH)

    def _variance(self, mode: _Mode) -> Floats:
        """Of each score's distance from the mean score."""
        n, curvature = self.n, self._prior(math.exp(mode.log_sharpness))[1]
        for table in self._tables:
            curvature = curvature + table.derivatives(mode.mean)[1]
        covariance = _covariance(n, curvature, _solved(curvature, np.zeros(n + 2))[2])
        if covariance.ndim == 1:
            return covariance[:n]
        among = covariance[:n, :n]
        return np.asarray(np.maximum(among.diagonal() - 2 * among.mean(axis=0) + among.mean(), 0))


def _pull(peak: float, belief: Normal) -> float:
    """The log-likelihood's slope at the posterior's peak."""
    return belief.precision * (peak - belief.mean)


def _solved(curvature: sparse.csr_array, slope: Floats) -> tuple[Floats, float, Floats | None]:
    """Newton's step, the log of the curvature's determinant, and its Cholesky factor if any."""
    if len(slope) > _DENSE:
        diagonal = curvature.diagonal()
        step = cg(curvature, slope, rtol=1e-4, M=sparse.diags(1 / diagonal), maxiter=500)[0]
        return step, float(np.log(diagonal).sum()), None
    factor = linalg.cholesky(curvature.toarray(), lower=True, check_finite=False)
    step = linalg.cho_solve((factor, True), slope, check_finite=False)
    return step, 2 * float(np.log(np.diag(factor)).sum()), factor


def _covariance(n: int, curvature: sparse.csr_array, factor: Floats | None) -> Floats:
    """Of the unknowns. Without a factor, only its diagonal."""
    if factor is not None:
        return np.asarray(linalg.cho_solve((factor, True), np.eye(n + 2), check_finite=False))
    # Each score's own variance, and its share of its neighbours'.
    among, own = curvature[:n, :n], 1 / curvature.diagonal()[:n]
    shared: Floats = own * (among.multiply(among) @ own) - 1
    return np.concatenate([own / np.maximum(1 - shared, 0.05), np.zeros(2)])


class _Table:
    """Lists of one length, best first: each one's nodes, their places as shown, and its weight."""

    def __init__(
        self, n: int, rows: Sequence[tuple[Sequence[int], Sequence[float], float]]
    ) -> None:
        nodes, places, self._weights = (np.array(column) for column in zip(*rows, strict=True))
        self._nodes = nodes
        self._shape, cells = nodes.shape, np.arange(nodes.size)
        columns = np.concatenate([nodes.ravel(), np.full(nodes.size, n + 1)])
        values = np.concatenate([np.ones(nodes.size), places.ravel()])
        self._design = sparse.csr_array((values, (np.tile(cells, 2), columns)), (nodes.size, n + 2))

    def _strengths(self, x: Floats) -> tuple[Floats, Floats]:
        """The log of each item's, and of that of all from it downward."""
        own = (self._design @ x).reshape(*self._shape, *x.shape[1:])
        return own, np.logaddexp.accumulate(own[:, ::-1], axis=1)[:, ::-1]

    def log_likelihood(self, x: Floats) -> float:
        """Summed over the columns of `x`."""
        own, rest = self._strengths(x)
        return float(self._weights @ (own - rest).sum(axis=(1, 2)))

    def _chances(self, x: Floats) -> Floats:
        """By list, turn and item: the chance that the item is taken at that turn."""
        own, rest = self._strengths(x)
        return np.triu(np.exp(np.minimum(own[:, None, :] - rest[:, :, None], 0)))

    def pull(self, x: Floats, covariance: Floats) -> Floats:
        """What the doubt about the scores adds to the log-likelihood's mean slope: half its third
        derivative times their covariance."""
        chances, nodes = self._chances(x), self._nodes
        if covariance.ndim == 2:
            own = covariance.diagonal()[nodes][:, None, :]
            shared = chances @ covariance[nodes[:, :, None], nodes[:, None, :]]
        else:
            own = covariance[nodes][:, None, :]
            shared = chances * own
        spread = own - 2 * shared
        spread -= (chances * spread).sum(axis=2, keepdims=True)
        by_cell = (chances * spread).sum(axis=1) * self._weights[:, None]
        return np.asarray(self._design.T @ by_cell.ravel() / -2)

    def readings(self, x: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """The log-likelihood to second order: each pair in a list, a precision and a shift."""
        chances, (high, low) = self._chances(x), np.triu_indices(self._shape[1], 1)
        first, second, weights = self._nodes[:, high], self._nodes[:, low], self._weights[:, None]
        precision = (chances.transpose(0, 2, 1) @ chances)[:, high, low] * weights
        shift = chances[:, high, low] * weights + precision * (x[first] - x[second])
        return first.ravel(), second.ravel(), precision.ravel(), shift.ravel()

    def derivatives(self, x: Floats) -> tuple[Floats, sparse.csr_array]:
        """The log-likelihood's slope, and its curvature with the sign turned."""
        (count, size), chances = self._shape, self._chances(x)
        expected = chances.sum(axis=1)
        blocks = expected[:, :, None] * np.eye(size) - chances.transpose(0, 2, 1) @ chances
        blocks *= self._weights[:, None, None]
        inner = sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr()
        slope = self._design.T @ ((1 - expected) * self._weights[:, None]).ravel()
        return slope, self._design.T @ inner @ self._design


def _tables(
    n: int, lists: Sequence[Ordered], votes: Sequence[Vote], unordered: int
) -> list[_Table]:
    rows: defaultdict[int, list[tuple[Sequence[int], Sequence[float], float]]] = defaultdict(list)
    for shown, order in lists:
        place = {node: 0.5 - at / (len(shown) - 1) for at, node in enumerate(shown)}
        rows[len(order)].append((order, [place[node] for node in order], 1.0))
    for at, (first, second, p, _) in enumerate(votes):
        lead = 0.5 * (at >= unordered)
        both = ((first, second), (lead, -lead), p), ((second, first), (-lead, lead), 1 - p)
        rows[2] += [row for row in both if row[2]]
    return [_Table(n, own) for own in rows.values() if own]
