"""What a caller already knows about the items: scores, features and answers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Self

from crowdsort.judging.content import NoIdentity, digest
from crowdsort.scoring.votes import Ordered, Vote

if TYPE_CHECKING:
    from crowdsort.api.features import Features


def normal_scores(values: Sequence[float | None]) -> list[float]:
    """The values' ranks as normal scores with a mean of 0, which is also what None gets."""
    counts = Counter(value for value in values if value is not None)
    total, below, scores = counts.total(), 0, {}
    for value in sorted(counts):
        scores[value] = NormalDist().inv_cdf((below + counts[value] / 2) / total)
        below += counts[value]
    mean = sum(scores[value] * count for value, count in counts.items()) / max(total, 1)
    return [0.0 if value is None else scores[value] - mean for value in values]


class Finder:
    """Finds an item's index by identity, by content, or by equality."""

    def __init__(self, items: Sequence[Any]) -> None:
        self._items = items
        self._by_id: dict[int, int] = {
            id(item): index for index, item in reversed(list(enumerate(items)))
        }
        self._by_name: dict[Hashable, int] | None = None

    def __call__(self, item: object) -> int | None:
        if id(item) in self._by_id:
            return self._by_id[id(item)]
        if self._by_name is None:
            self._by_name = {}
            for index, own in enumerate(self._items):
                for name in _names(own):
                    self._by_name.setdefault(name, index)
        found = [self._by_name[name] for name in _names(item) if name in self._by_name]
        return found[0] if found else None


def _names(item: object) -> list[Hashable]:
    names: list[Hashable] = []
    with suppress(NoIdentity):
        names.append(digest(item))
    with suppress(TypeError):
        hash(item)
        names.append((item,))
    return names


@dataclass(frozen=True, slots=True)
class Given:
    """Prior scores by item, and answers from elsewhere as votes on item indices.

    `unordered` votes do not say which item was shown first; `shown` ones and `lists` do.
    `features` stay by item. `weigh` has each labeller's answers count by their care.
    """

    prior: Sequence[float | None] | None = None
    unordered: Sequence[Vote] = ()
    shown: Sequence[Vote] = ()
    lists: Sequence[Ordered] = ()
    features: Features | None = None
    weigh: bool = False

    def __bool__(self) -> bool:
        return bool(self.prior or self.unordered or self.shown or self.lists or self.features)

    @property
    def votes(self) -> list[Vote]:
        """All the answers, with `shown` last. A list gives each item's win over the next."""
        wins = (Vote(*pair, 1.0) for _, order in self.lists for pair in pairwise(order))
        return [*self.unordered, *wins, *self.shown]

    def by_node(
        self, nodes: Sequence[int], own: Iterable[Vote], own_lists: Iterable[Ordered]
    ) -> Self:
        """The same in terms of nodes, less the answers that are also among the job's own."""
        twice = Counter(vote[:3] for vote in own) if self.shown else Counter()
        shown = []
        for vote in _between(self.shown, nodes):
            twice[vote[:3]] -= 1
            if twice[vote[:3]] < 0:
                shown.append(vote)
        prior: list[float | None] | None = None
        if self.prior:
            prior = [None] * (max(nodes) + 1)
            for node, value in zip(nodes, self.prior, strict=True):
                prior[node] = value if prior[node] is None else prior[node]
        lists = Counter(answer.by_node(nodes) for answer in self.lists)
        lists.subtract(own_lists)
        return replace(
            self, prior=prior, unordered=_between(self.unordered, nodes), shown=shown,
            lists=[answer for answer in lists.elements() if len(answer.order) > 1],
        )  # fmt: skip

    def digest(self) -> str:
        """Tells this from anything else that might be given."""
        votes = [[list(vote[:3]) for vote in part] for part in (self.unordered, self.shown)]
        parts = [self.prior, votes, *([*map(list, answer)] for answer in self.lists)]
        return digest([*parts, self.features.digest()] if self.features else parts).hex()


def _between(votes: Iterable[Vote], nodes: Sequence[int]) -> list[Vote]:
    moved = (Vote(nodes[first], nodes[second], p, who) for first, second, p, who in votes)
    return [vote for vote in moved if vote.first != vote.second]
