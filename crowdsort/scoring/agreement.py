"""How well an order is expected to agree with the true one: Kendall's tau under a posterior."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from crowdsort.scoring.gaussian import Floats, Gaussian, above

_MOST_PAIRS = 50_000  # beyond which a sample is taken


def expected_tau(
    order: Sequence[int], mean: Floats, posterior: Gaussian, *, learnable: float = 1.0
) -> float:
    """Over the pairs of the nodes in `order`, which is best first and has two or more.

    `learnable` is the share of the posterior's variance that further answers could remove.
    """
    nodes, count = np.array(order), len(order)
    if count * (count - 1) // 2 <= _MOST_PAIRS:
        places = np.array(np.triu_indices(count, 1))
    else:
        places = np.sort(np.random.default_rng(0).integers(count, size=(2, _MOST_PAIRS)), axis=0)
    high, low = nodes[places[:, places[0] < places[1]]]
    variance = posterior.variance[high] + posterior.variance[low]
    if posterior.covariance is not None:
        variance = variance - 2 * posterior.covariance[high, low]
    return 2 * float(above(mean[high] - mean[low], learnable * variance).mean()) - 1
