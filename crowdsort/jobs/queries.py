"""A query and its candidates: the unit of a job's work."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from crowdsort.judging.items import Item, Origin, with_origin
from crowdsort.spool import Spool

# An id, a text, an image, the names of the row's columns, then their values. A million plain
# tuples take a third of the memory of a million items, and the garbage collector skips them.
Candidate = tuple[Any, ...]


class Shelf:
    """The bulk of one input's queries, which is on disk if there is much of it."""

    def __init__(self) -> None:
        self.places = itertools.count()
        self.candidates: Spool[int, list[Candidate]] = Spool()
        self.gold: Spool[int, Mapping[str, float]] = Spool()
        self.prior: Spool[int, list[float | None]] = Spool()


class Query:
    """`text` is the query as the input has it, and `asked` what the judge is given.

    `gold` holds every known grade for the query, of candidates or not. `prior` is the first
    stage's score for each candidate, if there is one. `all_relevant` says that the input lists only
    candidates that are known to be relevant, so that the worst of them is still no negative.

    `candidates`, `gold` and `prior` are on the `shelf`, and may be read from disk at each use. So
    take them once for a loop, and change them only by assignment.
    """

    __slots__ = ("_place", "_shelf", "_size", "all_relevant", "asked", "id", "origin", "text")

    def __init__(
        self,
        id: str,
        text: str | None,
        asked: str | None,
        candidates: list[Candidate] | None = None,
        gold: Mapping[str, float] | None = None,
        prior: list[float | None] | None = None,
        all_relevant: bool = False,
        origin: Origin = Origin(),  # noqa: B008 (a tuple)
        *,
        shelf: Shelf | None = None,
    ) -> None:
        self.id, self.text, self.asked = id, text, asked
        self.all_relevant, self.origin = all_relevant, origin
        self._shelf = shelf or Shelf()
        self._place, self._size = next(self._shelf.places), 0
        self.candidates, self.gold, self.prior = candidates or [], gold, prior

    def __len__(self) -> int:
        return self._size

    def __repr__(self) -> str:
        return f"Query(id={self.id!r}, text={self.text!r}, asked={self.asked!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Query) and self._whole() == other._whole()

    def __reduce__(self) -> tuple[type[Query], tuple[Any, ...]]:
        """A copy takes its own part of the shelf along."""
        return Query, self._whole()

    def _whole(self) -> tuple[Any, ...]:
        bulk = self.candidates, self.gold, self.prior
        return self.id, self.text, self.asked, *bulk, self.all_relevant, self.origin

    def _put(self, spool: Spool[int, Any], value: object) -> None:
        if value is not None:
            spool[self._place] = value
        elif self._place in spool:
            del spool[self._place]

    @property
    def candidates(self) -> list[Candidate]:
        return self._shelf.candidates[self._place] if self._size else []

    @candidates.setter
    def candidates(self, candidates: list[Candidate]) -> None:
        if candidates or self._size:
            self._put(self._shelf.candidates, candidates or None)
        self._size = len(candidates)

    @property
    def gold(self) -> Mapping[str, float] | None:
        gold: Mapping[str, float] | None = self._shelf.gold.get(self._place)
        return gold

    @gold.setter
    def gold(self, gold: Mapping[str, float] | None) -> None:
        self._put(self._shelf.gold, gold)

    @property
    def prior(self) -> list[float | None] | None:
        prior: list[float | None] | None = self._shelf.prior.get(self._place)
        return prior

    @prior.setter
    def prior(self, prior: list[float | None] | None) -> None:
        self._put(self._shelf.prior, prior)

    @property
    def ids(self) -> list[str]:
        return [candidate[0] for candidate in self.candidates]

    def item(self, index: int) -> Item:
        return self._item(self.candidates[index])

    def items(self) -> list[Item]:
        """The candidates, made afresh."""
        return list(map(self._item, self.candidates))

    def _item(self, candidate: Candidate) -> Item:
        id_, text, image, names, *values = candidate
        return with_origin(
            Item(id_, text, image, dict(zip(names, values, strict=True))), self.origin
        )


def pack(id_: str, text: str, image: Path | None, fields: Mapping[str, Any]) -> Candidate:
    return (id_, text, image, _shared(tuple(fields)), *fields.values())


def with_grade(
    fields: Mapping[str, Any], gold: Mapping[str, float] | None, id_: str
) -> Mapping[str, Any]:
    """In a job that has grades, a candidate that was given none has 0."""
    return fields if gold is None else {**fields, "grade": gold.get(id_, 0)}


@functools.lru_cache(maxsize=256)
def _shared(names: tuple[str, ...]) -> tuple[str, ...]:
    return names
