"""The error that a set of answers proves, whichever algorithm asked for them.

A win shows that the winner is at most δ worse than the loser, so a chain of k wins from a to b
shows that b is at most kδ better than a. Nothing more can be shown: give each item its distance
from a as its value, and every answer is one that the model allows. The error of an order is
therefore the longest of the shortest chains from an item to an item placed below it.

Nodes are integers. Equal items share a node, so an order may repeat one.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from math import inf

Win = tuple[int, int]
_Graph = dict[int, list[int]]

EXACT_LIMIT = 20_000  # above this many items, a complete result reports its guarantee instead
_BLOCK = 8192  # sources searched at once, one bit each: about 1 KiB for every node
_LONG = 64  # bitsets cost a pass over all wins for each step of the longest chain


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


def placed_position(position: int, placed: int) -> int:
    """A position past the last of the `placed` items that have a place is that item's."""
    return max(0, min(position, placed - 1))


def result_error(
    order: Sequence[int],
    unplaced: Collection[int],
    nodes: Sequence[int],
    wins: Iterable[Win],
    head: int | None = None,
    *,
    position: int | None = None,
) -> int | None:
    """`order_error`, or with a `position` `selection_error`, for an order of items that each have
    one of the `nodes`. The unplaced are left out; a result of only those proves nothing."""
    skipped = set(unplaced)
    placed = [nodes[item] for item in order if item not in skipped]
    if position is not None:
        before = sum(item not in skipped for item in order[:position])
        return None if order[position] in skipped else selection_error(placed, wins, before)
    if not skipped:
        return order_error(placed, wins, head)
    kept = sum(item not in skipped for item in order[:head])
    return order_error(placed, wins, kept) if kept else None


def chain(wins: Iterable[Win], a: int, b: int) -> list[int] | None:
    """A shortest chain of wins from `a` to `b`, both included, or None if there is none."""
    beaten = _graph(wins)
    distance = _distances(beaten, a)
    if b not in distance:
        return None
    parent = {
        loser: winner
        for winner, steps in distance.items()
        for loser in beaten.get(winner, ())
        if distance[loser] == steps + 1
    }
    path = [b]
    while path[-1] != a:
        path.append(parent[path[-1]])
    return path[::-1]


def _graph(wins: Iterable[Win]) -> _Graph:
    beaten = defaultdict(list)
    for winner, loser in wins:
        beaten[winner].append(loser)
    return beaten


def _distances(beaten: _Graph, source: int, until: int | None = None) -> dict[int, int]:
    """Breadth-first search, which may stop once it has met `until`."""
    distance = {source: 0}
    queue = [source]
    for node in queue:
        if until in distance:
            break
        steps = distance[node] + 1
        for loser in beaten.get(node, ()):
            if loser not in distance:
                distance[loser] = steps
                queue.append(loser)
    return distance


def _longest_chain(order: Sequence[int], beaten: _Graph, head: int, tail: int) -> int | None:
    """The greatest distance from order[i] to order[j] over i < head, j >= tail and i <= j."""
    head = min(head, len(order))
    if head <= 0:
        return 0
    longest = _farthest(beaten, order[0], order[tail:])
    if longest > _LONG:
        longest = _one_by_one(order, beaten, head, tail, longest)
    elif head > 1:
        longest = _all_at_once(order, beaten, head, tail)
    return None if longest == inf else int(longest)


def _farthest(beaten: _Graph, source: int, targets: Sequence[int]) -> float:
    distance = _distances(beaten, source)
    return max(distance.get(target, inf) for target in targets)


def _one_by_one(order: Sequence[int], beaten: _Graph, head: int, tail: int, known: float) -> float:
    """For long chains: search only from the nodes that might beat the longest `known`.

    A node is no farther from anything than its distance to the next node, plus that one's.
    """
    bound = inf
    for i in reversed(range(1, head)):
        if known == inf:
            break
        if bound < known:
            bound += _distances(beaten, order[i], order[i + 1]).get(order[i + 1], inf)
        else:
            bound = inf
        if bound > known:
            bound = _farthest(beaten, order[i], order[max(i, tail) :])
            known = max(known, bound)
    return known


def _all_at_once(order: Sequence[int], beaten: _Graph, head: int, tail: int) -> float:
    """For short chains: search from a block of sources together, a bit for each."""
    longest = 0.0
    for start in range(0, head, _BLOCK):
        sources = order[start : min(start + _BLOCK, head)]
        above = [(2 << bit) - 1 for bit in range(len(sources))]
        owed = {
            order[j]: above[min(j - start, len(sources) - 1)]
            for j in range(max(start, tail), len(order))
        }
        longest = max(longest, _spread(sources, owed, beaten))
        if longest == inf:
            break
    return longest


def _spread(sources: Sequence[int], owed: dict[int, int], beaten: _Graph) -> float:
    """Steps of breadth-first search from all sources until each node has the bits it is owed."""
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
    return inf
