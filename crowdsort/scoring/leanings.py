"""Whether a judge's probabilities follow the items, however near to even they lie."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from crowdsort.scoring.gaussian import DENSE, Prior, gaussian
from crowdsort.scoring.threads import one_thread
from crowdsort.scoring.votes import Vote

_RATIOS = (0.1, 0.3, 1.0, 3.0, 10.0)  # of the scores' variance to the noise's, equally likely


@one_thread()
def skill_in(n: int, votes: Sequence[Vote]) -> float:
    """The log of how much likelier the answers are as gaps between scores, plus noise, than as
    noise alone. The judge's mean leaning is taken out, and each pair counts once."""
    first, second, p = np.array([vote[:3] for vote in votes]).T
    keys = (np.minimum(first, second) * n + np.maximum(first, second)).astype(np.intp)
    pairs, which = np.unique(keys, return_inverse=True)
    leanings = np.bincount(which, (p - p.mean()) * np.sign(second - first)) / np.bincount(which)
    if (total := float(leanings @ leanings)) < 1e-18:
        return -math.inf
    posterior = gaussian(n, *np.divmod(pairs, n), Prior(np.zeros(n), 1.0, np.zeros((n, 0))))
    odds = []
    for ratio in _RATIOS:
        for _ in range(1 if n <= DENSE else 4):
            gaps, _ = posterior.condition(np.full(len(pairs), ratio), ratio * leanings)
        left = max(1 - float(gaps @ leanings) / total, 1e-9)
        odds.append(-(posterior.log_determinant() + len(pairs) * math.log(left)) / 2)
    return float(np.logaddexp.reduce(odds)) - math.log(len(odds))
