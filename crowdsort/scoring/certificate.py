"""The error that a set of answers proves, whichever algorithm asked for them.

A win shows that the winner is at most δ worse than the loser, so a chain of k wins from a to b
shows that b is at most kδ better than a. Nothing more can be shown: give each item its distance
from a as its value, and every answer is one that the model allows. The error of an order is
therefore the longest of the shortest chains from an item to an item placed below it.

Nodes are integers. Equal items share a node, so an order may repeat one.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import accumulate
from operator import or_

Win = tuple[int, int]
_Graph = dict[int, list[int]]

EXACT_LIMIT = 20_000  # above this many items, a complete result reports its guarantee instead
_BLOCK = 8192  # sources searched at once, one bit each: about 1 KiB for every node


def order_error(order: Sequence[int], wins: Iterable[Win], head: int | None = None) -> int | None:
    """The smallest k with a chain of at most k wins from each node to every node after it.

    With `head`, only the first `head` nodes need such chains. None if one is missing.
    """
    return _longest_chain(order, _graph(wins), len(order) if head is None else head, 0)


def selection_error(order: Sequence[int], wins: Iterable[Win], position: int) -> int | None:
    """The smallest k for which this split shows `order[position]` to be of k-order `position`.

    It and everything before it must reach it and everything after it.
    """
    if not 0 <= position < len(order):
        raise ValueError(f"position {position} is not among the {len(order)} items")
    return _longest_chain(order, _graph(wins), position + 1, position)


def chain(wins: Iterable[Win], a: int, b: int) -> list[int] | None:
    """A shortest chain of wins from `a` to `b`, both included, or None if there is none."""
    beaten = _graph(wins)
    parent = {a: a}
    queue = [a]
    for node in queue:
        if b in parent:
            path = [b]
            while path[-1] != a:
                path.append(parent[path[-1]])
            return path[::-1]
        for loser in beaten.get(node, ()):
            if loser not in parent:
                parent[loser] = node
                queue.append(loser)
    return None


def _graph(wins: Iterable[Win]) -> _Graph:
    beaten = defaultdict(list)
    for winner, loser in wins:
        beaten[winner].append(loser)
    return beaten


def _longest_chain(order: Sequence[int], beaten: _Graph, head: int, tail: int) -> int | None:
    """The greatest distance from order[i] to order[j] over i < head, j >= tail and i <= j."""
    head = min(head, len(order))
    longest = 0
    for start in range(0, head, _BLOCK):
        sources = order[start : min(start + _BLOCK, head)]
        above = list(accumulate((1 << bit for bit in range(len(sources))), or_))
        owed = {
            order[j]: above[min(j - start, len(sources) - 1)]
            for j in range(max(start, tail), len(order))
        }
        length = _spread(sources, owed, beaten)
        if length is None:
            return None
        longest = max(longest, length)
    return longest


def _spread(sources: Sequence[int], owed: dict[int, int], beaten: _Graph) -> int | None:
    """Breadth-first search from all sources at once, until each node has the bits it is owed."""
    reached: dict[int, int] = defaultdict(int)
    for bit, source in enumerate(sources):
        reached[source] |= 1 << bit
    frontier = dict(reached)
    length = 0
    while frontier:
        for node in frontier:
            if node in owed and owed[node] & reached[node] == owed[node]:
                del owed[node]
        if not owed:
            return length
        arriving: dict[int, int] = defaultdict(int)
        for node, bits in frontier.items():
            for loser in beaten.get(node, ()):
                arriving[loser] |= bits
        frontier = {}
        for node, bits in arriving.items():
            known = reached[node]
            if (merged := known | bits) != known:
                reached[node] = merged
                frontier[node] = merged ^ known
        length += 1
    return None
