"""The scores before any answer: a Gaussian process over the items' features.

A score is a part of its own plus a weighted sum of each feature's columns, with normal weights. A
feature's `ratio` is the variance that it adds, over that of the item's own part. Ratios are learnt
by how likely they make the answers. An item always has a part of its own, so enough answers
overrule any feature.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from crowdsort.scoring.effects import CHANCES, RATIOS, Effect
from crowdsort.scoring.features import Feature
from crowdsort.scoring.gaussian import Floats, Gaussian, Prior

# Prior scores enter as `slope * hint`. The slope is learnt too, so a useless hint fades.
SLOPE, SLOPE_VARIANCE = 0.75, 0.25
_SHARES = np.array(RATIOS) / (1 + np.array(RATIOS))


class Predictors:
    """A list's features, and how much each counts.

    `hint` holds prior scores with mean 0 and deviation 1. `expected` is what other lists make of
    these items, and `others` their evidence on each ratio; by feature, then by `RATIOS`.
    """

    def __init__(
        self,
        n: int,
        hint: Sequence[float] | None = None,
        features: Sequence[Feature] = (),
        *,
        expected: Floats | None = None,
        others: Floats | None = None,
        start: Predictors | None = None,
    ) -> None:
        self._n, self.features = n, features
        self._hint = np.zeros((n, 0)) if hint is None else np.array(hint, float)[:, None]
        self._mean = SLOPE * self._hint.sum(axis=1) if expected is None else expected
        self._others = np.zeros((len(features), len(RATIOS))) if others is None else others
        #: The log-likelihood of this list's answers, laid out as `others` is.
        self.evidence: Floats = start.evidence if start else np.zeros_like(self._others)
        self.prior = self._prior()

    @cached_property
    def _columns(self) -> Floats:
        return np.hstack([self._hint, *(feature.columns for feature in self.features)])

    def _ratios(self) -> Floats:
        """Each the one that gives its feature the share of the variance that is expected."""
        evidence = self.evidence + self._others
        chances = np.exp(evidence - evidence.max(axis=1, keepdims=True)) * CHANCES
        shares = chances @ _SHARES / chances.sum(axis=1)
        return np.asarray(shares / (1 - shares))

    def _variances(self, ratios: Floats) -> tuple[float, Floats]:
        """Of an item's own part, and of each column's weight. The features' and the own make 1."""
        varying = [feature.columns.any() for feature in self.features]
        own = 1 / (1 + float(ratios @ varying))
        widths = [feature.columns.shape[1] for feature in self.features]
        hinted = np.full(self._hint.shape[1], SLOPE_VARIANCE)
        return own, np.concatenate([hinted, np.repeat(ratios * own, widths)])

    def _prior(self) -> Prior:
        own, variances = self._variances(self._ratios())
        return Prior(self._mean, own, self._columns * np.sqrt(variances))

    def learn(self, posterior: Gaussian) -> None:
        """Weigh each ratio with the others held, and make `prior` anew."""
        now, count = self._ratios(), len(self.features)
        trials = [
            self._variances(np.where(np.arange(count) == at, ratio, now))
            for at in range(count)
            for ratio in RATIOS
        ]
        # While the judge's sharpness is off, any feature seems to help by making up for that: if
        # it takes from the items' own part, or else if it adds to it. So it must help both ways.
        evidence = posterior.evidence(self._columns, trials).reshape(-1, count, len(RATIOS))
        self.evidence = (evidence - evidence[:, :, :1]).min(axis=0)
        self.prior = self._prior()

    def effects(self, posterior: Gaussian) -> dict[str, Effect]:
        """What each feature that varies was found to predict."""
        found, at = {}, self._hint.shape[1]
        own, variances = self._variances(self._ratios())
        precision, shift = posterior.about(self._columns, self._mean)
        weights = np.linalg.solve(
            np.eye(len(shift)) + variances[:, None] * precision, variances * shift
        )
        for (name, columns), evidence in zip(self.features, self.evidence, strict=True):
            lean = float(weights[at]) / own**0.5 if columns.shape[1] == 1 else 0.0
            if columns.any():
                found[name] = Effect(tuple(evidence.tolist()), lean)
            at += columns.shape[1]
        return found
