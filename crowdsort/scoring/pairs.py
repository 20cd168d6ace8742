"""Which pairs to ask next: those that most reduce the variance of the gaps whose sign is in doubt.

Each gap's variance is weighted by the posterior's density at a gap of zero, which is how fast the
chance of ordering that pair wrongly falls with it. Pairs are picked one at a time, each as if
those before it had been answered. How far an answer narrows the posterior hardly depends on
which way it goes, so a whole round can be chosen before any of it is asked.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from crowdsort.scoring.bradley_terry import Fit, logistic, outlook, weight
from crowdsort.scoring.gaussian import Floats, Ints, above

Pair = tuple[int, int]
#: What one more asking of pairs (i, j) is worth in independent answers, after `extra` askings in
#: this round. Zero rules a pair out.
Worth = Callable[[Any, Any, int], Any]

_EXACT_WORK = 2e7  # picks times n², above which a round is chosen without the covariance
_FOREGONE = 1e-4  # an answer this unlikely to surprise is not worth its price
_GRID = 96
_BLOCK = 32


@dataclass(frozen=True)
class Chooser:
    """Picks pairs for the first `head` places of the order."""

    fit: Fit
    head: int
    worth: Worth
    rng: np.random.Generator

    def choose(self, size: int) -> list[Pair]:
        """Up to `size` pairs, the most useful first. A pair may come more than once."""
        covariance = self.fit.posterior.covariance
        if covariance is not None and size * self.fit.n**2 <= _EXACT_WORK:
            return self._jointly(covariance.copy(), size)
        return self._singly(size)

    def checks(self, count: int) -> list[Pair]:
        """Up to `count` uneven pairs, no item twice, that tell most about the judge's sharpness.

        Even pairs cannot tell it: a perfect judge and a coin both split them in half.
        """
        n, scale = self.fit.n, self.fit.sharpness
        mean, variance = self.fit.posterior.mean, self.fit.posterior.variance
        low, high = np.sort(self.rng.integers(n, size=(2, 40 * count + 200)), axis=0)
        gap = (mean[low] - mean[high]) * scale
        chance, flat = outlook(gap, (variance[low] + variance[high]) * scale**2)
        gain = chance * (1 - chance) * (flat**3 * gap) ** 2 * self.worth(low, high, 0)
        gain *= 1 + 1e-4 * self.rng.random(len(gain))
        chosen: list[Pair] = []
        busy: set[int] = set()
        for best in np.argsort(-gain)[: np.count_nonzero(gain > 1e-9)]:
            pair = int(low[best]), int(high[best])
            if len(chosen) < count and busy.isdisjoint(pair):
                chosen.append(pair)
                busy.update(pair)
        return chosen

    def misorders(self) -> float:
        """Roughly how many neighbours in the head are the wrong way round."""
        mean, variance = self.fit.posterior.mean, self.fit.posterior.variance
        order = np.argsort(-mean)
        high, low = order[np.minimum(np.arange(self.fit.n - 1), self.head - 1)], order[1:]
        spread = variance[high] + variance[low]
        if self.fit.posterior.covariance is not None:
            spread -= 2 * self.fit.posterior.covariance[high, low]
        return float(above(mean[low] - mean[high], spread).sum())

    def _precision(self, gap: Floats, variance: Floats, worth: Floats) -> Floats:
        """Of the reading that asking about a gap would give, in either order."""
        scale, bias = self.fit.sharpness, self.fit.bias
        forward, flat = outlook(gap * scale + bias, variance * scale**2)
        backward = logistic(flat * (gap * scale - bias))
        doubt = (forward * (1 - forward) + backward * (1 - backward)) / 2
        counts = weight(flat, variance * scale**2, self.fit.scatter / np.maximum(worth, 1e-12))
        curvature = counts * doubt * (flat * scale) ** 2
        return np.where(
            (worth > 0) & (doubt > _FOREGONE), curvature / (1 - variance * curvature), 0
        )

    def _matters(self, score: Floats) -> Floats:
        """How much the order matters at this score: fully in the head, and fading below it."""
        if self.head >= self.fit.n:
            return np.ones_like(score)
        mean, variance = self.fit.posterior.mean, self.fit.posterior.variance
        reach = 3 * np.sqrt(variance)
        grid = np.linspace((mean - reach).min(), (mean + reach).max(), _GRID)
        grid = np.union1d(grid, np.sort(mean)[-2 * self.head - 8 :: 1 + self.head // 32])
        parts = np.array_split(grid[:, None], 1 + self.fit.n // 2000)
        place = np.concatenate([above(mean - part, variance).sum(axis=1) for part in parts])
        share = logistic((self.head + 0.5 - place) / (0.5 * self.head**0.5)) + 1e-6
        return np.asarray(np.interp(score, grid, share))

    def _jointly(self, covariance: Floats, size: int) -> list[Pair]:
        n, mean = self.fit.n, self.fit.posterior.mean
        own = covariance.diagonal()
        gap, variance = mean[:, None] - mean, _of_gaps(covariance) + 1e-12
        meeting = (mean[:, None] * own + mean * own[:, None]) / (own[:, None] + own)
        doubt = np.exp(-(gap**2) / (2 * variance)) / np.sqrt(variance) * self._matters(meeting)
        np.fill_diagonal(doubt, 0)
        # x' effect x is the weighted variance that a reading of x would touch.
        effect = covariance @ (np.diag(doubt.sum(axis=0)) - doubt) @ covariance

        low, high = np.triu_indices(n, 1)
        flat = low * n + high
        gap, variance = gap.take(flat), variance.take(flat)
        precision = self._precision(gap, variance, self.worth(low, high, 0))
        # Ties between pairs are broken by the seed, and never by rounding.
        luck = 1 + 1e-4 * self.rng.random(len(low))
        spread, touched = variance.copy(), _of_gaps(effect).take(flat)
        extra: dict[int, int] = {}
        stale: set[int] = set()  # picked, and not yet worked out for one more asking
        # The latest picks' changes to the two matrices, applied a block at a time.
        moves, feels, held = np.zeros((_BLOCK, n)), np.zeros((_BLOCK, n)), 0
        chosen: list[Pair] = []
        while len(chosen) < size:
            gain = precision * luck * np.maximum(touched, 1e-30) / (1 + precision * spread)
            best = int(gain.argmax())
            i, j = int(low[best]), int(high[best])
            if gain[best] <= 0:
                break
            if best in stale:
                stale.remove(best)
                worth = self.worth(i, j, extra[best])
                precision[best] = self._precision(gap[best], variance[best], worth)
                continue
            chosen.append((i, j))
            stale.add(best)
            extra[best] = extra.get(best, 0) + 1
            if held == _BLOCK:
                covariance -= moves.T @ moves
                effect -= moves.T @ feels + feels.T @ moves
                moves[:], feels[:], held = 0, 0, 0
            root = (precision[best] / (1 + precision[best] * spread[best])) ** 0.5
            by_moves, by_feels = moves[:, i] - moves[:, j], feels[:, i] - feels[:, j]
            moved = root * (covariance[i] - covariance[j] - by_moves @ moves)
            felt = root * (effect[i] - effect[j] - by_moves @ feels - by_feels @ moves)
            felt -= root * (felt[i] - felt[j]) / 2 * moved
            moves[held], feels[held], held = moved, felt, held + 1
            across = moved.take(low) - moved.take(high)
            spread -= across * across
            touched -= 2 * across * (felt.take(low) - felt.take(high))
        return chosen

    def _singly(self, size: int) -> list[Pair]:
        """The same rule with scores taken as independent, over a sample of likely pairs."""
        mean, variance = self.fit.posterior.mean, self.fit.posterior.variance
        doubt = self._doubt()
        low, high = self._candidates(size, doubt * variance**2)
        gap, spread = mean[low] - mean[high], variance[low] + variance[high]
        precision = self._precision(gap, spread, self.worth(low, high, 0))
        luck = 1 + 1e-4 * self.rng.random(len(low))
        touched = doubt * variance**2
        gain = luck * precision / (1 + precision * spread) * (touched[low] + touched[high])
        ranked = np.argsort(-gain)[: np.count_nonzero(gain)]
        queue = list(zip((-gain[ranked]).tolist(), ranked.tolist(), strict=True))
        left, doubts = variance.tolist(), doubt.tolist()
        lows, highs, lucks, readings = (x.tolist() for x in (low, high, luck, precision))
        extra: dict[int, int] = {}
        chosen: list[Pair] = []
        while queue and len(chosen) < size:
            _, best = heapq.heappop(queue)
            i, j, reading = lows[best], highs[best], readings[best]
            if reading is None:  # picked before, and only now worth working out again
                worth = self.worth(i, j, extra[best])
                reading = readings[best] = float(self._precision(gap[best], spread[best], worth))
            rate = reading / (1 + reading * (left[i] + left[j]))
            now = lucks[best] * rate * (doubts[i] * left[i] ** 2 + doubts[j] * left[j] ** 2)
            if now <= 0:
                continue
            if not queue or now >= -0.999999 * queue[0][0]:
                chosen.append((i, j))
                left[i] -= rate * left[i] ** 2
                left[j] -= rate * left[j] ** 2
                extra[best], readings[best] = extra.get(best, 0) + 1, None
                now /= 2
            heapq.heappush(queue, (-now, best))
        return chosen

    def _doubt(self) -> Floats:
        """For each node, the weights of all its gaps summed."""
        mean, variance = self.fit.posterior.mean, self.fit.posterior.variance
        nodes, heights = np.polynomial.hermite_e.hermegauss(12)
        reach = 4 * np.sqrt(variance)
        grid = np.linspace((mean - reach).min(), (mean + reach).max(), _GRID)
        width = variance + (grid[1] - grid[0]) ** 2
        crowding = [np.sum(np.exp(-((mean - x) ** 2) / (2 * width)) / np.sqrt(width)) for x in grid]
        scores = mean[:, None] + np.sqrt(variance)[:, None] * nodes
        doubt: Floats = (np.interp(scores, grid, crowding) * self._matters(scores)) @ heights
        return doubt

    def _candidates(self, size: int, need: Floats) -> tuple[Ints, Ints]:
        """Every node's next neighbours, and partners within the doubt of the nodes in most need."""
        n, mean, rng = self.fit.n, self.fit.posterior.mean, self.rng
        deviation = np.sqrt(self.fit.posterior.variance)
        order = np.argsort(mean + 1e-4 * deviation * rng.random(n))
        place = np.argsort(order)
        needy = np.cumsum(need / need.sum())
        drawn = np.minimum(np.searchsorted(needy, rng.random(8 * size)), n - 1)
        one = np.concatenate([np.arange(n), drawn])
        # Reach is measured in places, so that items with equal scores do not share one partner.
        levels, reach = mean[order], deviation[one] * np.abs(rng.standard_normal(len(one)))
        start = np.minimum(np.searchsorted(levels, mean[one] - reach), place[one] - 2).clip(0)
        stop = np.maximum(np.searchsorted(levels, mean[one] + reach), place[one] + 3).clip(0, n)
        other = order[start + (rng.random(len(one)) * (stop - start)).astype(np.intp)]
        one, other = np.concatenate([one, order[1:]]), np.concatenate([other, order[:-1]])
        keys = np.unique((np.minimum(one, other) * n + np.maximum(one, other))[one != other])
        return keys // n, keys % n


def _of_gaps(covariance: Floats) -> Floats:
    own = covariance.diagonal()
    return own[:, None] + own - 2 * covariance
