"""Answers that never contradict one another: is there an order that fits them all?"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from math import ceil

from crowdsort.scoring.votes import Vote

_APART = 1e-6


def losers(n: int, votes: Iterable[Vote]) -> list[list[int]]:
    """For each node, those that it beat in some answer. Ties are left out."""
    beaten: list[list[int]] = [[] for _ in range(n)]
    for first, second, p, _ in votes:
        if p > 0.5:
            beaten[first].append(second)
        elif p < 0.5:
            beaten[second].append(first)
    return beaten


def fitting_order(beaten: Sequence[Sequence[int]]) -> list[int] | None:
    """An order with every winner above its loser, or None if the answers hold a cycle."""
    losses = [0] * len(beaten)
    for row in beaten:
        for loser in row:
            losses[loser] += 1
    order = [node for node, count in enumerate(losses) if not count]
    for node in order:
        for loser in beaten[node]:
            losses[loser] -= 1
            if not losses[loser]:
                order.append(loser)
    return order if len(order) == len(beaten) else None


def is_only(beaten: Sequence[Sequence[int]], order: Sequence[int]) -> bool:
    """Whether no other order fits the answers that this one fits."""
    return all(loser in beaten[winner] for winner, loser in pairwise(order))


def respecting(
    scores: Sequence[float], beaten: Sequence[Sequence[int]], order: Sequence[int]
) -> list[float]:
    """The scores, moved only where a winner is not above its loser. `order` fits the answers."""
    raised, lowered = list(scores), list(scores)
    for node in reversed(order):
        if beaten[node]:
            raised[node] = max(raised[node], max(map(raised.__getitem__, beaten[node])) + _APART)
    for node in order:
        ceiling = lowered[node] - _APART
        for loser in beaten[node]:
            if lowered[loser] > ceiling:
                lowered[loser] = ceiling
    return [(high + low) / 2 for high, low in zip(raised, lowered, strict=True)]


def links(order: Sequence[int], votes: Sequence[Vote], head: int) -> list[tuple[int, int]] | None:
    """The pairs whose answers force the first `head` places of `order`, or None if none do.

    Every answer must agree with the order. Items joined by ties, with no win among them, are one
    level, within which any order is as good.
    """
    place = {node: position for position, node in enumerate(order)}
    tied, won = set(), set()
    for first, second, p, _ in votes:
        i, j = place[first], place[second]
        if p == 0.5:
            tied.add((min(i, j), max(i, j)))
        elif (p > 0.5) == (i < j):
            won.add((min(i, j), max(i, j)))
        else:
            return None
    level = _levels(len(order), tied)
    if any(level[high] >= level[low] for high, low in won) or level != sorted(level):
        return None
    nearest = {level[low]: (high, low) for high, low in sorted(won)}
    starts = sorted(set(level))
    last = level[head - 1]
    forcing = sorted(pair for pair in tied if level[pair[0]] <= last)
    for before, start in pairwise(starts):
        if start not in nearest or level[nearest[start][0]] < min(before, last):
            return None
        forcing.append(nearest[start])
    return [(order[high], order[low]) for high, low in forcing]


def confirmations(n: int) -> int:
    """How many answers about each of its `links` it takes to believe an order of n nodes."""
    return min(max(2, ceil(12 / (n - 1))), 8)


def is_confirmed(order: Sequence[int], votes: Sequence[Vote], head: int) -> bool:
    """Whether the answers force the first `head` places, and enough of them to be believed."""
    forcing = links(order, votes, head)
    counts = Counter(frozenset(vote[:2]) for vote in votes) if forcing else Counter()
    least = min((counts[frozenset(pair)] for pair in forcing or ()), default=0)
    return least >= confirmations(len(order))


def separate_sets(votes: Iterable[Vote]) -> int:
    """How many sets of nodes the answers make, with no answer between one and another."""
    pairs = {vote[:2] for vote in votes}
    nodes = {node for pair in pairs for node in pair}
    level = _levels(max(nodes, default=0) + 1, pairs)
    return len({level[node] for node in nodes})


def _levels(n: int, tied: Iterable[tuple[int, int]]) -> list[int]:
    """For each position, the first that a chain of ties joins it to."""
    parent = list(range(n))

    def root(position: int) -> int:
        while parent[position] != position:
            parent[position] = parent[parent[position]]
            position = parent[position]
        return position

    for pair in tied:
        high, low = sorted(map(root, pair))
        parent[low] = high
    return [root(position) for position in range(n)]
