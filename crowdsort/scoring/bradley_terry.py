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

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from operator import itemgetter

import numpy as np

from crowdsort.scoring.agreement import expected_tau
from crowdsort.scoring.averaging import Likely, errors
from crowdsort.scoring.consistency import fitting_order, is_only, losers, respecting
from crowdsort.scoring.features import Feature
from crowdsort.scoring.gaussian import Floats, gaussian
from crowdsort.scoring.known import ANY_SHARPNESS, USUAL, Known, Normal
from crowdsort.scoring.labellers import Labellers
from crowdsort.scoring.prior import Predictors
from crowdsort.scoring.repeats import Echo, Repeats, echo_of
from crowdsort.scoring.skill import log_error
from crowdsort.scoring.threads import one_thread
from crowdsort.scoring.votes import Vote

# Answers without one contradiction put no upper limit on the scale. Theirs is shown as this.
_FLAWLESS_SHARPNESS = 10.0
# Where a fit starts. Even pairs fit a coin too, and from below it can settle on that lesser peak.
_FROM = 4.0
LEAST_SCATTER = 1e-5
_LESSONS = (1, 4, 7)  # the sweeps after which the features are weighed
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

    The first `unordered` votes do not say which item was shown first. `hint` and `features` are
    as `Predictors` takes them. `start` is a fit of the first of the same votes, to go on from.
    `weigh` has each labeller's answers count by their care. No answer is taken to scatter less
    than `least_scatter` times a vote.
    """

    @one_thread()
    def __init__(
        self,
        n: int,
        votes: Sequence[Vote],
        *,
        unordered: int = 0,
        hint: Sequence[float] | None = None,
        features: Sequence[Feature] = (),
        known: Known = USUAL,
        weigh: bool = False,
        least_scatter: float = LEAST_SCATTER,
        start: Fit | None = None,
        sweeps: int = 60,
    ) -> None:
        self.n, self.votes, self.known, count = n, list(votes), known, len(votes)
        old = start._table if start else np.empty((3, 0))
        new = self.votes[old.shape[1] :]
        columns = [np.fromiter(map(itemgetter(at), new), float, len(new)) for at in range(3)]
        self._table: Floats = np.concatenate([old, columns], axis=1)
        first, second = self._table[:2].astype(np.intp)
        self._p: Floats = self._table[2]
        self._contradicted: bool = start._contradicted if start else False
        self._ordered = (np.arange(count) >= unordered).astype(np.float64)
        self._repeats, self._least_scatter = Repeats(n, first, second, self._p), least_scatter
        self.predictors: Predictors = Predictors(
            n, hint, features, expected=known.expected, others=known.ratios,
            start=start.predictors if start else None,
        )  # fmt: skip
        self.posterior = gaussian(n, first, second, self.predictors.prior)
        #: None unless the votes are weighed, which takes two people to tell apart.
        self.labellers: Labellers | None = None
        names = [vote.labeller for vote in votes] if weigh else []
        if any(names) and len({*names, *known.labellers} - {None}) > 1:
            self.labellers = Labellers(names, known.labellers, start.labellers if start else None)
        #: The deviation of the scores, in log-odds.
        self.sharpness: float = math.exp(known.log_sharpness.mean)
        if start or (count and not known.sharpness):
            self.sharpness = start.sharpness if start else _FROM
        #: What the answers alone tell about its logarithm: their precision, and their slope here.
        self.information = self.slope = 0.0
        #: The log-odds that being shown first adds, and the same two for it.
        self.bias: float = start.bias if start else known.bias.mean
        self.bias_information = self.bias_slope = 0.0
        #: The variance of an answer, as a share of a plain vote's.
        self.scatter: float = start.scatter if start else 1.0
        self.echo: Echo = start.echo if start else Echo()
        self._seen_echo: Echo = start._seen_echo if start else Echo(0, 0)
        #: The sums behind those two: scatter about the fit, p(1 - p), and `Repeats.differences`.
        self.noise: Floats = np.zeros(6)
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
        if not count and start:  # its prior may be another by now
            self.posterior.condition(self._precision, self._shift)
        unlearnt = 0 if start else 3
        lessons = [unlearnt + each for each in _LESSONS[: 1 if start else None] if features]
        for sweep in range(sweeps if count else 0):
            moved = self._sweep(learn=sweep >= unlearnt)
            if sweep in lessons:
                self.predictors.learn(self.posterior)
                self.posterior.prior = self.predictors.prior
            elif moved < _SETTLED and sweep > max([unlearnt + 1, *lessons]):
                break

    @one_thread()
    def at(self, sharpness: float) -> Fit:
        """The same answers under another sharpness, with all else that was learnt held."""
        other = copy.copy(self)
        other.posterior, other.sharpness = copy.copy(self.posterior), sharpness
        other._precision, other._shift = self._precision.copy(), self._shift.copy()
        for _ in range(6):
            if other._sweep(learn=False) < 5 * _SETTLED:
                break
        return other

    @property
    def sharpness_error(self) -> float:
        """The standard error of the sharpness's logarithm."""
        return log_error(self.information + self.known.log_sharpness.precision - 1)

    def _cavity(self, weights: Floats) -> tuple[Floats, Floats]:
        """Each vote's gap, as mean and variance, according to all the other votes.

        A vote that counts for less than one is taken out together with its echoes.
        """
        own = self._precision * self._spread
        copies = np.clip(0.95 / np.maximum(own, 1e-12), 1, 1 / weights)
        kept = np.maximum(1 - copies * own, 1e-3)
        return (self._gap - copies * self._shift * self._spread) / kept, self._spread / kept

    def _surprise(self, counts: Floats, *, learn: bool) -> tuple[Floats, Floats]:
        """Each vote's log-likelihood against its log-odds: the slope, and the usual curvature."""
        doubt = self.predicted * (1 - self.predicted)
        if self.labellers is None:
            return counts * (self._p - self.predicted), counts * doubt
        if learn:
            self.labellers.learn(self._p, self.predicted, self._ordered, counts)
        care, side = self.labellers.care, 0.5 + (self.labellers.side - 0.5) * self._ordered
        chance = care * self.predicted + (1 - care) * side
        heed = care * doubt / (chance * (1 - chance) + 1e-300)
        return counts * heed * (self._p - chance), counts * heed * care * doubt

    def _sweep(self, *, learn: bool) -> float:
        """Refresh every reading at once. Returns how far that moved the fit."""
        scale, bias = self.sharpness, self.bias * self._ordered
        weights = self._repeats.weights(self.echo)
        gap, variance = self._cavity(weights)
        self.predicted, flat = outlook(gap * scale + bias, variance * scale**2)
        counts = weights * weight(flat, variance * scale**2, self.scatter)
        surprise, information = self._surprise(counts, learn=learn)

        curvature = information * (flat * scale) ** 2
        kept = 1 - variance * curvature / weights
        shift = (curvature * gap + flat * scale * surprise) / kept
        self._precision += _DAMPING * (curvature / kept - self._precision)
        self._shift += _DAMPING * (shift - self._shift)
        before = self.posterior.mean
        self._gap, self._spread = self.posterior.condition(self._precision, self._shift)
        moves = np.abs(self.posterior.mean - before) / np.sqrt(self.posterior.variance)
        moved = float(np.sqrt(np.mean(moves**4)) ** 0.5)
        lever = flat**3 * (gap * scale + bias) - flat * bias
        self.information, self.slope = float(information @ lever**2), float(surprise @ lever)
        if not learn:
            return moved

        # Newton steps on the log of the sharpness, and on the bias.
        step = 0.6 * _step(math.log(scale), self.slope, self.information, self.known.log_sharpness)
        step = min(max(step, -0.5), 0.5)
        self.sharpness *= math.exp(step)
        lever = flat * self._ordered
        self.bias_information, slope = float(information @ lever**2), float(surprise @ lever)
        nudge = min(max(_step(self.bias, slope, self.bias_information, self.known.bias), -1), 1)
        self.bias += nudge
        self.slope -= step * self.information
        self.bias_slope = slope - nudge * self.bias_information
        self._learn_noise()
        return max(moved, abs(step))

    def _learn_noise(self) -> None:
        softness, others = float(self._p @ (1 - self._p)), self.known.noise
        variance = self._spread * self.sharpness**2
        chance, flat = outlook(self._gap * self.sharpness + self.bias * self._ordered, variance)
        slope = flat * chance * (1 - chance)
        # A vote's variance splits into p(1 - p) within the answers and their scatter about it.
        scatter = float(np.sum((self._p - chance) ** 2) + slope**2 @ variance)
        self.noise = np.array([scatter, softness, 0, 0, 0, 0])
        if softness + others[1]:
            scatter += others[0] + 4 * float(np.mean((self._p - 0.5) ** 2))
            self.scatter = max(scatter / (scatter + softness + others[1]), self._least_scatter)
        if self._repeats.any or others[2:].any():
            self.noise[2:] = self._repeats.differences(self.scatter * slope)
            self.echo = echo_of(self.noise[2:] + others[2:], self.scatter * slope)
            self._seen_echo = echo_of(self.noise[2:] + others[2:], self.scatter * slope, 0)

    @cached_property
    def _consistent(self) -> tuple[list[list[int]], list[int]] | None:
        """Who beat whom and an order that fits, if one does."""
        if self._contradicted:
            return None
        beaten = losers(self.n, self.votes)
        order = fitting_order(beaten)
        self._contradicted = order is None
        return None if order is None else (beaten, order)

    @property
    def plain(self) -> bool:
        """Whether it is of plain votes that all count alike, and knows of no other list."""
        soft = np.any((self._p > 0) & (self._p < 1))
        return not soft and self.labellers is None and self.known is USUAL

    @property
    def flawless(self) -> bool:
        """Whether an order fits every answer, and luck is unlikely to be why."""
        return (
            int(np.count_nonzero(self._p != 0.5)) >= 1.5 * self.n and self._consistent is not None
        )

    def _scaled(self, scale: float, *, obeying: bool) -> Floats:
        scores = scale * self.posterior.mean
        if obeying and self._consistent:
            scores = np.array(respecting(scores.tolist(), *self._consistent))
        # Rounded, so that equals are equal on every machine; adding 0 clears the sign of zero.
        centred: Floats = np.round(scores - scores.sum() / max(self.n, 1), 9) + 0.0
        return centred

    def _capped(self, sharpness: Floats) -> Floats:
        return np.minimum(sharpness, _FLAWLESS_SHARPNESS if self.flawless else math.inf)

    @property
    def at_peak(self) -> Floats:
        """The scores at the likeliest sharpness, which are quicker to find."""
        return self._scaled(float(self._capped(np.array(self.sharpness))), obeying=self.flawless)

    @cached_property
    def _likely(self) -> Likely:
        step = min(2.5 * self.sharpness_error, 1.1)
        return Likely(self, step, self.known.sharpness or ANY_SHARPNESS)

    @cached_property
    def _means(self) -> Floats:
        """By likely sharpness and node, in log-odds about a mean of 0."""
        likely = self._likely
        means = likely.each([each.mean - each.mean.sum() / self.n for each in likely.posteriors])
        return means * self._capped(likely.sharpnesses)[:, None]

    @cached_property
    def scores(self) -> Floats:
        """In log-odds, about a mean of 0. If some order fits every answer, theirs does, unless the
        answers are few and leave room for what the prior says."""
        if not self.n:
            return np.zeros(0)
        mean, typical = self.posterior.mean, np.median(self._means, axis=0)
        scale = math.sqrt(float(typical @ typical) / (float(np.var(mean)) * self.n + 1e-300))
        guided = self.posterior.prior.columns.any() or np.any((self._p > 0) & (self._p < 1))
        only = self._consistent is not None and is_only(*self._consistent)
        return self._scaled(scale, obeying=self.flawless or only or not guided)

    @cached_property
    @one_thread()
    def stderr(self) -> Floats:
        """Of each score's distance from the mean score, doubt about the sharpness included."""
        if not self.n:
            return np.zeros(0)
        likely, peak = self._likely, self.posterior
        if peak.covariance is None:  # sampling it once is dear enough
            ratio = peak.centred_variance() / peak.variance
            variances = [ratio * each.variance for each in likely.posteriors]
        else:
            variances = [each.centred_variance() for each in likely.posteriors]
        deviations = np.exp(likely.each([np.log(each + 1e-300) / 2 for each in variances]))
        return errors(
            self.scores, self._means, deviations * self._capped(likely.sharpnesses)[:, None]
        )

    def expected_tau(self, order: Sequence[int], *, roughly: bool = False) -> float:
        """Of these nodes in this order, against the order that endless answers would give.
        `roughly` takes the likeliest sharpness for the true one."""
        learnable = self._learnable()
        posteriors = [self.posterior] if roughly else self._likely.posteriors
        taus = [expected_tau(order, each.mean, each, learnable=learnable) for each in posteriors]
        return taus[0] if roughly else float(self._likely.each(taus).mean())

    def _learnable(self) -> float:
        """The share of the doubt that further answers could remove. As far as answers about a pair
        are seen to repeat one another, a short list has only so many to give."""
        n, scale, (mean, variance) = (
            self.n,
            self.sharpness,
            (self.posterior.mean, self.posterior.variance),
        )
        if self.posterior.covariance is None:
            return 1.0
        first, second = self._table[:2].astype(np.intp)
        counts = np.bincount(first * n + second, minlength=n * n).reshape(n, n)
        worth = self._seen_echo.worth
        left = worth(np.array(1e6)) - worth((counts + counts.T).astype(float))
        np.fill_diagonal(left, 0)
        chance, _ = outlook(
            scale * (mean[:, None] - mean), scale**2 * (variance[:, None] + variance)
        )
        more = scale**2 / self.scatter * (chance * (1 - chance) * np.maximum(left, 0)).sum(axis=1)
        own = self.posterior.centred_variance()
        return float(np.mean(own * more / (1 + own * more)))

    @property
    def typical_sharpness(self) -> float:
        """The median of the likely ones."""
        return float(np.median(self._likely.sharpnesses))

    def spread(self) -> float:
        """The deviation of these items' true scores."""
        square = float(np.mean(self.posterior.mean**2 + self.posterior.variance))
        return self.sharpness * math.sqrt(square)

    @one_thread()
    def skill(self) -> float:
        """The log of how much likelier the answers are from this judge than from one that looks
        only at position. For plain votes."""
        weights = self._repeats.weights(self.echo)
        gap, variance = self._cavity(weights)
        chance, _ = outlook(gap * self.sharpness + self.bias, variance * self.sharpness**2)
        likelihood = np.log(np.clip(np.where(self._p > 0.5, chance, 1 - chance), 1e-9, 1))
        pull = (self._shift - self._precision * self._gap) / weights
        overlap = weights @ (np.log1p(self._precision / weights * variance) + pull**2 * variance)
        prior = self.posterior.prior
        moved = self.posterior.mean - prior.mean
        strain = moved @ (moved / prior.own - prior.eased(moved)) + self.posterior.log_determinant()
        judged = weights @ likelihood + (overlap - strain) / 2
        shares = (float(weights @ self._p), float(weights @ (1 - self._p)))
        blind = sum(share * math.log(share / sum(shares)) for share in shares if share)
        return float(judged) - blind


def _step(now: float, slope: float, information: float, belief: Normal) -> float:
    return (slope - belief.precision * (now - belief.mean)) / (information + belief.precision)


def fit(n: int, votes: Sequence[Vote]) -> Fit:
    """Fit votes that are given in the order shown."""
    return Fit(n, votes)
