"""Bradley-Terry scores, by expectation propagation (Minka, 2001).

The item shown first wins with chance logistic(first - second + bias), and the scores are drawn
from N(0, sharpness²). Sharpness and bias are learnt from the answers, by how well each answer is
predicted from all the others. A tie or a probability is a fractional win, and counts for more
than a vote as far as such answers are seen to scatter less.

Scores are posterior means. They are finite whatever the answers, and unlike the posterior's mode
they stay well spaced when the judge is never wrong. The loop keeps them divided by the sharpness,
so that learning it does not undo the progress made.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from operator import itemgetter

import numpy as np

from crowdsort.scoring.consistency import fitting_order, losers, respecting
from crowdsort.scoring.gaussian import Floats, gaussian
from crowdsort.scoring.repeats import Echo, Repeats
from crowdsort.scoring.skill import USUAL_SHARPNESS, log_error
from crowdsort.scoring.threads import one_thread
from crowdsort.scoring.votes import Vote

# Answers without one contradiction put no upper limit on the scale. Theirs is shown as this.
_FLAWLESS_SHARPNESS = 10.0
# Where a fit starts. Even pairs fit a coin too, and from below it can settle on that lesser peak.
_FROM = 4.0
_LEAST_SCATTER = 0.02
_DAMPING = 0.7
_SETTLED = 0.01  # in standard errors


def logistic(x: Floats) -> Floats:
    """1 / (1 + exp(-x)), without overflow."""
    return 0.5 + 0.5 * np.tanh(x / 2)


def outlook(gap: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The chance of a win, for a gap known only roughly, and how much that doubt flattens the
    logistic curve (MacKay, 1992)."""
    flattening = 1 / np.sqrt(1 + variance * (math.pi / 8))
    return logistic(flattening * gap), flattening


def weight(flattening: Floats, variance: Floats, noise: Floats | float) -> Floats:
    """What an answer counts for, next to a vote, if it has `noise` times a vote's variance."""
    doubt = np.maximum(1 - flattening, variance * flattening**2 / 4)
    return 1 / (doubt + flattening * noise)


class Fit:
    """The posterior over n nodes.

    The first `unordered` votes do not say which item was shown first. `hint` holds prior scores
    with mean 0 and deviation 1. `start` is a fit of the first of the same votes, to go on from.
    """

    @one_thread()
    def __init__(
        self,
        n: int,
        votes: Sequence[Vote],
        *,
        unordered: int = 0,
        hint: Sequence[float] | None = None,
        start: Fit | None = None,
        sweeps: int = 60,
    ) -> None:
        self.n, self._votes, count = n, list(votes), len(votes)
        old = start._table if start else np.empty((3, 0))
        new = self._votes[old.shape[1] :]
        columns = [np.fromiter(map(itemgetter(at), new), float, len(new)) for at in range(3)]
        self._table: Floats = np.concatenate([old, columns], axis=1)
        first, second = self._table[:2].astype(np.intp)
        self._p: Floats = self._table[2]
        self._contradicted: bool = start._contradicted if start else False
        self._ordered = np.arange(count) >= unordered
        self._repeats = Repeats(n, first, second, self._p)
        self.posterior = gaussian(n, first, second, None if hint is None else np.array(hint))
        #: The deviation of the scores, in log-odds.
        self.sharpness: float = start.sharpness if start else _FROM if count else USUAL_SHARPNESS
        #: What the answers alone tell about its logarithm, as a precision. The prior's is 1.
        self.information = 0.0
        #: The log-odds that being shown first adds. Beforehand it is normal, with deviation 1.
        self.bias: float = start.bias if start else 0.0
        #: The variance of an answer, as a share of a plain vote's.
        self.scatter: float = start.scatter if start else 1.0
        self.echo: Echo = start.echo if start else Echo()
        #: For each vote, the chance of a win for its first item that all the others give.
        self.predicted: Floats = np.full(count, 0.5)
        # Each vote stands in the posterior as a Gaussian reading of its gap.
        self._precision, self._shift = np.zeros(count), np.zeros(count)
        if start is not None:
            self._precision[: len(start._p)] = start._precision
            self._shift[: len(start._p)] = start._shift
        self._gap, self._spread = self.posterior.resume(
            start.posterior if start else None, self._precision, self._shift
        )
        unlearnt = 0 if start else 3
        for sweep in range(sweeps if count else 0):
            if self._sweep(learn=sweep >= unlearnt) < _SETTLED and sweep > unlearnt + 1:
                break

    @property
    def sharpness_error(self) -> float:
        """The standard error of the sharpness's logarithm."""
        return log_error(self.information)

    def _cavity(self, weights: Floats) -> tuple[Floats, Floats]:
        """Each vote's gap, as mean and variance, according to all the other votes.

        A vote that counts for less than one is taken out together with its echoes.
        """
        own = self._precision * self._spread
        copies = np.clip(0.95 / np.maximum(own, 1e-12), 1, 1 / weights)
        kept = np.maximum(1 - copies * own, 1e-3)
        return (self._gap - copies * self._shift * self._spread) / kept, self._spread / kept

    def _sweep(self, *, learn: bool) -> float:
        """Refresh every reading at once. Returns how far that moved the fit."""
        scale, bias = self.sharpness, self.bias * self._ordered
        weights = self._repeats.weights(self.echo)
        gap, variance = self._cavity(weights)
        self.predicted, flat = outlook(gap * scale + bias, variance * scale**2)
        counts = weights * weight(flat, variance * scale**2, self.scatter)
        surprise = counts * (self._p - self.predicted)
        information = counts * self.predicted * (1 - self.predicted)

        curvature = information * (flat * scale) ** 2
        kept = 1 - variance * curvature / weights
        shift = (curvature * gap + flat * scale * surprise) / kept
        self._precision += _DAMPING * (curvature / kept - self._precision)
        self._shift += _DAMPING * (shift - self._shift)
        before = self.posterior.mean
        self._gap, self._spread = self.posterior.condition(self._precision, self._shift)
        moves = np.abs(self.posterior.mean - before) / np.sqrt(self.posterior.variance)
        moved = float(np.sqrt(np.mean(moves**4)) ** 0.5)
        if not learn:
            return moved

        # Newton steps on the log of the sharpness, and on the bias.
        lever = flat**3 * (gap * scale + bias) - flat * bias
        self.information = float(information @ lever**2)
        firmness = self.information + 1
        step = 0.6 * (float(surprise @ lever) - math.log(scale / USUAL_SHARPNESS)) / firmness
        self.sharpness *= math.exp(min(max(step, -0.5), 0.5))
        lever = flat * self._ordered
        nudge = (float(surprise @ lever) - self.bias) / (float(information @ lever**2) + 1)
        self.bias += min(max(nudge, -1.0), 1.0)
        self._learn_noise()
        return max(moved, abs(step))

    def _learn_noise(self) -> None:
        softness = float(self._p @ (1 - self._p))
        if not softness and not self._repeats.any:
            return
        variance = self._spread * self.sharpness**2
        chance, flat = outlook(self._gap * self.sharpness + self.bias * self._ordered, variance)
        slope = flat * chance * (1 - chance)
        if softness:
            # A vote's variance splits into p(1 - p) within the answers and their scatter about it.
            scatter = float(np.sum((self._p - chance) ** 2) + slope**2 @ variance)
            scatter += 4 * float(np.mean((self._p - 0.5) ** 2))
            self.scatter = max(scatter / (scatter + softness), _LEAST_SCATTER)
        if self._repeats.any:
            self.echo = self._repeats.echo(self.scatter * slope)

    @cached_property
    def flawless(self) -> tuple[list[list[int]], list[int]] | None:
        """Who beat whom and an order that fits, if one does and luck is unlikely to be why."""
        if self._contradicted or np.count_nonzero(self._p != 0.5) < 1.5 * self.n:
            return None
        beaten = losers(self.n, self._votes)
        order = fitting_order(beaten)
        self._contradicted = order is None
        return None if order is None else (beaten, order)

    @property
    def _scale(self) -> float:
        return min(self.sharpness, _FLAWLESS_SHARPNESS) if self.flawless else self.sharpness

    @cached_property
    def scores(self) -> Floats:
        """In log-odds, about a mean of 0. If some order fits every answer, theirs does."""
        scores = self._scale * self.posterior.mean
        if self.flawless:
            scores = np.array(respecting(scores.tolist(), *self.flawless))
        # Rounded, so that equals are equal on every machine; adding 0 clears the sign of zero.
        centred: Floats = np.round(scores - scores.sum() / max(self.n, 1), 9) + 0.0
        return centred

    @cached_property
    @one_thread()
    def stderr(self) -> Floats:
        """Of each score's distance from the mean score, doubt about the sharpness included."""
        doubt = 0.0 if self.flawless else self.sharpness_error**2
        variance = self.posterior.centred_variance() * math.exp(doubt + doubt**2)
        return self._scale * np.sqrt(variance + doubt * self.posterior.mean**2)

    def spread(self) -> float:
        """The deviation of these items' true scores."""
        square = float(np.mean(self.posterior.mean**2 + self.posterior.variance))
        return self.sharpness * math.sqrt(square)

    @one_thread()
    def skill(self) -> float:
        """The log of how much likelier the answers are from this judge than from one that looks
        only at position. For plain votes, and a fit with no hint."""
        weights = self._repeats.weights(self.echo)
        gap, variance = self._cavity(weights)
        chance, _ = outlook(gap * self.sharpness + self.bias, variance * self.sharpness**2)
        likelihood = np.log(np.clip(np.where(self._p > 0.5, chance, 1 - chance), 1e-9, 1))
        pull = (self._shift - self._precision * self._gap) / weights
        overlap = weights @ (np.log1p(self._precision / weights * variance) + pull**2 * variance)
        mean = self.posterior.mean
        judged = (
            weights @ likelihood + (overlap - mean @ mean - self.posterior.log_determinant()) / 2
        )
        shares = (float(weights @ self._p), float(weights @ (1 - self._p)))
        blind = sum(share * math.log(share / sum(shares)) for share in shares if share)
        return float(judged) - blind


def fit(n: int, votes: Sequence[Vote]) -> Fit:
    """Fit votes that are given in the order shown."""
    return Fit(n, votes)
