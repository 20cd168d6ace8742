"""The fits of many lists that one judge ranks, each told what the others show.

They share the judge's noise and labellers outright. Their sharpnesses differ, as some lists hold
closer items than others, and a model's position bias differs by query too: both are drawn toward
one another as far as they are seen to agree. Prior scores and features have weights in common,
beside each list's own. What a list is told never rests on its own answers, so nothing is counted
twice.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from crowdsort.scoring.features import Feature
from crowdsort.scoring.gaussian import Floats, weighed
from crowdsort.scoring.known import ANY_SHARPNESS, USUAL, Known, Normal
from crowdsort.scoring.labellers import added
from crowdsort.scoring.prior import SLOPE, SLOPE_VARIANCE
from crowdsort.scoring.problem import Problem
from crowdsort.scoring.threads import one_thread

if TYPE_CHECKING:
    from crowdsort.scoring.bradley_terry import Fit
    from crowdsort.scoring.plackett_luce import ListFit

_FOLDS = 16  # a list is told of the weights by the lists outside its fold
_SPREADS = np.array([0.1, 0.2, 0.4, 0.8]) ** 2  # of the log of the sharpness, between lists
_BIAS_SPREADS = np.array([0.02, 0.05, 0.15, 0.4, 1.0]) ** 2
_VARIANCES = np.array([0, 0.01, 0.03, 0.1, 0.3, 1, 3])  # that a feature's common weights may add
_CHANCES = np.array([6, 1, 1, 1, 1, 1, 1]) / 12
_PASSES = 4


class Joint:
    """`common` has each list's features in columns that mean the same in every list."""

    def __init__(self, common: Sequence[Sequence[Feature]]) -> None:
        self.common = common
        self._variances = np.full(len(common[0]), _CHANCES @ _VARIANCES)
        #: By list. A fit may be of the last but one `known`.
        self.known: list[Known] = [USUAL] * len(common)
        self.fits: list[Fit | ListFit] = []

    @one_thread()
    def update(self, problems: Sequence[Problem]) -> None:
        """Take the answers so far, which begin with those of the last update."""
        self._refit(problems)
        if len(problems) > 1:
            self.known = self._pooled(problems)

    @one_thread()
    def settle(self, problems: Sequence[Problem]) -> None:
        """Update until the fits agree with one another."""
        for _ in range(_PASSES if len(problems) > 1 else 0):
            self.update(problems)
        self._refit(problems)

    def _refit(self, problems: Sequence[Problem]) -> None:
        starts: Sequence[Fit | ListFit | None] = self.fits or [None] * len(problems)
        self.fits = list(map(Problem.fit, problems, self.known, starts))

    def _pooled(self, problems: Sequence[Problem]) -> list[Known]:
        fits = self.fits
        tables = [fit.labellers.tables if fit.labellers else {} for fit in fits]
        everyone, noise = added(*tables), sum(fit.noise for fit in fits)
        ratios = sum(fit.predictors.evidence for fit in fits)
        readings = [(fit.bias, fit.bias_slope, fit.bias_information) for fit in fits]
        biases = _beside(readings, USUAL.bias, _BIAS_SPREADS)
        readings = [(math.log(fit.sharpness), fit.slope, fit.information) for fit in fits]
        sharpnesses = _beside(readings, ANY_SHARPNESS, _SPREADS)
        return [
            Known(
                sharpness=sharpness,
                bias=bias,
                noise=np.maximum(noise - fit.noise, 0),
                labellers=everyone | {name: everyone[name] - own[name] for name in own},
                expected=expected,
                ratios=ratios - fit.predictors.evidence,
            )
            for fit, own, bias, sharpness, expected in zip(
                fits, tables, biases, sharpnesses, self._expected(problems), strict=True
            )
        ]

    def _expected(self, problems: Sequence[Problem]) -> list[Floats | None]:
        """Each list's scores, as the weights that the others support predict them."""
        if not (self.common[0] or any(problem.hint for problem in problems)):
            return [None] * len(problems)
        columns = [
            np.column_stack([problem.hint or np.zeros(problem.n), *(f.columns for f in features)])
            for problem, features in zip(problems, self.common, strict=True)
        ]
        width, folds = columns[0].shape[1], min(_FOLDS, len(problems))
        precisions, shifts = np.zeros((folds, width, width)), np.zeros((folds, width))
        for at, (fit, own) in enumerate(zip(self.fits, columns, strict=True)):
            precision, shift = _about(fit, own)
            precisions[at % folds] += precision
            shifts[at % folds] += shift
        precision, shift = precisions.sum(axis=0), shifts.sum(axis=0)
        variances = self._learnt(precision, shift)
        weights = [
            np.linalg.solve(
                np.eye(width) + variances[:, None] * (precision - precisions[fold]),
                variances * (shift - shifts[fold]),
            )
            for fold in range(folds)
        ]
        return [SLOPE * own[:, 0] + own @ weights[at % folds] for at, own in enumerate(columns)]

    def _learnt(self, precision: Floats, shift: Floats) -> Floats:
        """The variance of each column's common weight."""
        widths = [1, *(feature.columns.shape[1] for feature in self.common[0])]

        def by_column(variances: Floats) -> Floats:
            return np.repeat([SLOPE_VARIANCE, *variances], widths)

        for at, chosen in enumerate(np.eye(len(self._variances), dtype=bool)):
            trials = (np.where(chosen, each, self._variances) for each in _VARIANCES)
            evidence = [weighed(precision, shift, by_column(trial)) for trial in trials]
            chances = np.exp(evidence - np.max(evidence)) * _CHANCES
            self._variances[at] = chances @ _VARIANCES / chances.sum()
        return by_column(self._variances)


def _about(fit: Fit | ListFit, columns: Floats) -> tuple[Floats, Floats]:
    """What a list's answers say of the common weights, whatever its own weights are."""
    own = fit.posterior.prior.columns
    count = own.shape[1]
    precision, shift = fit.posterior.about(np.hstack([own, columns]), SLOPE * columns[:, 0])
    through = np.linalg.solve(np.eye(count) + precision[:count, :count], precision[:count, count:])
    return (
        precision[count:, count:] - precision[count:, :count] @ through,
        shift[count:] - shift[:count] @ through,
    )


Reading = tuple[float, float, float]  # where a log-likelihood was read, its slope and its curvature


def _messages(readings: Sequence[Reading], spread: float) -> tuple[Floats, Floats]:
    """What each says of the mean of all, as a precision and a shift."""
    at, slope, information = np.array(readings).T
    damping = 1 / (1 + spread * information)
    return information * damping, (information * at + slope) * damping


def _beside(readings: Sequence[Reading], usual: Normal, spreads: Floats) -> list[Normal]:
    """What the others say of each, if all differ from their mean with one of these variances."""
    spread = _spread(readings, usual, spreads)
    precisions, shifts = _messages(readings, spread)
    precisions = usual.precision + precisions.sum() - precisions
    means = (usual.precision * usual.mean + shifts.sum() - shifts) / precisions
    return list(map(Normal, means.tolist(), (1 / (1 / precisions + spread)).tolist()))


def _spread(readings: Sequence[Reading], usual: Normal, spreads: Floats) -> float:
    """The variance between the lists."""
    (information, shift), evidence = _messages(readings, 0), []
    for spread in spreads:
        precisions, shifts = _messages(readings, spread)
        precision = usual.precision + precisions.sum()
        pull = usual.precision * usual.mean + shifts.sum()
        own = spread * shift @ shifts - np.log1p(spread * information).sum()
        evidence.append((own + pull**2 / precision - math.log(precision)) / 2)
    chances = np.exp(evidence - np.max(evidence))
    return float(chances @ spreads / chances.sum())
