"""Checking an order against answers, with no trust in whatever produced it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from typing import Any, SupportsFloat, TypeVar

from crowdsort.api.evidence import Judgment
from crowdsort.api.results import Ranking, Selection
from crowdsort.checks import whole
from crowdsort.judging.content import NoIdentity, digest
from crowdsort.scoring.certificate import result_error
from crowdsort.scoring.votes import Vote, wins

T = TypeVar("T")


def verify(
    order: Iterable[T] | Selection[T],
    judgments: Iterable[Judgment[T]],
    *,
    top: int | None = None,
    position: int | None = None,
    key: Callable[[T], object] | None = None,
) -> int | None:
    """The smallest error k that the judgments prove for the order, or None if they prove none.

    That is the longest chain of wins needed to get from an item to one below it. Items that were
    judged but are not in `order` count as below all of it, so the best few can be checked alone.

    Args:
        order: items, best first; or a `Ranking` or `Selection`, whose unplaced items are left out.
        judgments: `Judgment(a, b, p)` for each answer. Several about one pair are combined as the
            engine combines votes, and a tie is a win both ways. Each `list` gives wins of its own.
        top: claim only that the first `top` are in order and above the rest.
        position: claim only that the item there (from 0) is below those before it and above
            those after it, and that they are on the right sides of one another.
        key: says which items are the same. By default, those with the same content are.
    """
    if top is not None and position is not None:
        raise ValueError("give top or position, not both")
    if isinstance(order, Selection) and (top is not None or position is not None):
        raise ValueError("a Selection has its own position: leave out top and position")
    nodes = _Nodes(key)
    if isinstance(order, Ranking | Selection):
        evidence = order._evidence
        nodes.seed(evidence.items, evidence.nodes)
        ranked = [nodes.of(evidence.items[index]) for index in order._order]
        listed = len(ranked) if isinstance(order, Selection) else len(order)
        position = order._position if isinstance(order, Selection) else position
        unplaced = [at for at, index in enumerate(order._order) if index in evidence.reasons]
    else:
        ranked = [nodes.of(item) for item in order]
        listed, unplaced = len(ranked), []
    head = listed if top is None else min(listed, whole(top, "top", least=0))
    if position is not None and not 0 <= whole(position, "position") < listed:
        raise ValueError(f"position {position} is not among the {listed} items of the order")
    by_list: defaultdict[int | None, list[Vote]] = defaultdict(list)
    for judgment in judgments:
        vote = _vote(judgment, nodes)
        by_list[judgment.list].append(vote)
    won = [win for votes in by_list.values() for win in wins(votes)]
    ranked += {node for win in won for node in win}.difference(ranked)
    return result_error(range(len(ranked)), unplaced, ranked, won, head, position=position)


def _vote(judgment: Judgment[Any], nodes: _Nodes) -> Vote:
    if not isinstance(judgment, Judgment):
        raise TypeError(
            f"each judgment must be a crowdsort.Judgment(a, b, p), not {judgment!r:.60}"
        )
    p = judgment.p
    if not isinstance(p, SupportsFloat) or not 0 <= float(p) <= 1:
        raise ValueError(f"a judgment's p must be a number from 0 to 1, not {p!r:.40}")
    return Vote(nodes.of(judgment.a), nodes.of(judgment.b), float(p), judgment.labeller)


class _Nodes:
    """Numbers items: the same object, the same content or else equal objects get one number."""

    def __init__(self, key: Callable[[Any], object] | None) -> None:
        self._key = key
        self._by_id: dict[int, tuple[object, int]] = {}  # holding the item keeps its id its own
        self._by_name: dict[Hashable, int] = {}
        self._unhashable: list[object] = []
        self._seeded: list[tuple[object, int]] = []
        self._count = 0

    def seed(self, items: Iterable[object], nodes: Iterable[int]) -> None:
        """Start from a result's own numbers, which know what its judge could not tell apart."""
        if self._key is None:
            self._seeded = list(zip(items, nodes, strict=True))
            self._by_id = {id(item): (item, node) for item, node in self._seeded}
            self._count = len(self._seeded)

    def of(self, item: object) -> int:
        """The item's number."""
        if id(item) not in self._by_id:
            while self._seeded:  # only now is their content needed
                known, node = self._seeded.pop()
                self._by_name[self._name(known)] = node
            self._by_id[id(item)] = item, self._by_name.setdefault(self._name(item), self._count)
            self._count += 1
        return self._by_id[id(item)][1]

    def _name(self, item: object) -> Hashable:
        value = item if self._key is None else self._key(item)
        with suppress(NoIdentity):
            return digest(value)
        with suppress(TypeError):
            hash(value)
            return (value,)
        for number, other in enumerate(self._unhashable):
            if (other == value) is True:  # arrays and frames answer with more of themselves
                return number
        self._unhashable.append(value)
        return len(self._unhashable) - 1
