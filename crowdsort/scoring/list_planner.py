"""The rounds of `rank` for a judge that orders lists.

Scores are drawn from the posterior, and neighbours in that order share a list: the items of a list
are then close, or uncertain, or both. A plan depends only on the seed and the answers given.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from crowdsort.algorithms.lists.lengths import Lengths
from crowdsort.algorithms.lists.wins import chunks
from crowdsort.scoring.features import Feature
from crowdsort.scoring.known import USUAL, Known
from crowdsort.scoring.plackett_luce import ListFit
from crowdsort.scoring.set_aside import CHANCES
from crowdsort.scoring.votes import Ordered, Vote

_AGREEING = 3  # lists that must put two neighbours the same way round, for the order to be known


class ListPlanner:
    """Plans for n nodes, of which the first `head` places matter."""

    def __init__(
        self,
        n: int,
        size: int,
        *,
        head: int,
        seed: int,
        hint: Sequence[float] | None,
        features: Sequence[Feature],
        imported: Sequence[Vote],
        unordered: int,
    ) -> None:
        self._n, self._longest, self._head, self._hint = n, min(size, n), min(head, n), hint
        self.lengths, self._features = Lengths(size), features
        self._rng = np.random.default_rng([abs(seed), seed < 0])
        self._votes, self._unordered = list(imported), unordered
        self._lists: list[Ordered] = []
        self._fit: ListFit | None = None
        self._met: Counter[tuple[int, int]] = Counter()
        self._judged = self.lengths.judged
        self._refusals: Counter[int] = Counter()

    def note(self, answer: Ordered) -> None:
        self._lists.append(answer)
        self.lengths.answered(answer.order)
        self._met.update(combinations(answer.order, 2))

    def note_refusal(self, nodes: Sequence[int], *, too_long: bool) -> None:
        self._refusals.update(nodes)
        if too_long:
            self.lengths.too_long(nodes)

    def plan(self, count: int, known: Known = USUAL) -> list[list[int]]:
        """Up to `count` lists, the most useful first; none if nothing is left to learn."""
        self._fit = fit = ListFit(
            self._n, self._lists, self._votes, unordered=self._unordered, hint=self._hint,
            features=self._features, known=known, start=self._fit,
        )  # fmt: skip
        suspects = [node for node in self._refusals if node not in self._judged]
        lists, apart = self._trials(suspects), set(suspects)
        nodes = np.array([node for node in range(self._n) if node not in apart], int)
        ranked = nodes[np.argsort(-fit.scores[nodes], kind="stable")][: self._head + 1].tolist()
        sure = fit.consistent and all(self._met[pair] >= _AGREEING for pair in pairwise(ranked))
        while (
            len(nodes) > 1 and len(lists) < count and not (sure and len(self._judged) >= len(nodes))
        ):
            lists += self._lap(fit, nodes, first=not lists)
        return lists[:count]

    def _lap(self, fit: ListFit, nodes: np.ndarray, *, first: bool) -> list[list[int]]:
        """Disjoint lists: of all the nodes, or of those that may be among the best."""
        size, partial = self.lengths.size(), 2 * self._head < len(nodes)
        drawn = fit.scores[nodes] + fit.stderr[nodes] * self._rng.standard_normal(len(nodes))
        order = nodes[np.argsort(-drawn, kind="stable")].tolist()
        unseen = [node for node in order if node not in self._judged] if first else []
        if unseen and not (partial and self._hint):
            seen = [node for node in order if node in self._judged]
            return self._windows((unseen + seen)[: -(-len(unseen) // size) * size])
        if partial:
            return self._windows(order[: max(size, -(-3 * self._head // 2 // size) * size)])
        # Every other node of a stretch, so that no place is always where one list ends.
        turn = int(self._rng.integers(2))
        stretches = [order[: size * turn], *chunks(order[size * turn :] or order, 2 * size)]
        lists = [
            own[n :: 1 + (len(own) > size)]
            for own in stretches
            for n in range(1 + (len(own) > size))
        ]
        lists = [own for own in lists if len(own) > 1]
        return sorted(lists, key=lambda own: -float(np.sum(fit.stderr[own] ** 2)))

    def _windows(self, nodes: list[int]) -> list[list[int]]:
        return [own for own in chunks(nodes, self.lengths.size()) if len(own) > 1]

    def _trials(self, suspects: list[int]) -> list[list[int]]:
        """A node that has only ever been refused goes in shorter and shorter lists, at last with
        just one that the judge has answered on, and is then given up."""
        partners, lists = sorted(self._judged), []
        for strikes in sorted({self._refusals[node] for node in suspects}):
            own = [node for node in suspects if self._refusals[node] == strikes]
            size = self._longest >> strikes
            if size > 2:
                lists += [part for part in chunks(own, size) if len(part) > 1]
                own = own if len(own) == 1 else []
            if strikes < self._longest.bit_length() + CHANCES - 1:
                others = partners or suspects
                lists += [[node, others[(node + strikes) % len(others)]] for node in own]
        return [own for own in lists if own[0] != own[1]]
