"""A query and its candidates: the unit of a job's work."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from crowdsort.judging.items import Item, Origin, with_origin
from crowdsort.spool import Spool

# An id, a text, an image, the names of the row's columns, then their values. A million plain
# tuples take a third of the memory of a million items, and the garbage collector skips them.
Candidate = tuple[Any, ...]
_SHORT = 100  # characters of a query that stay in memory


class Shelf:
    """The bulk of one input's queries, which is on disk if there is much of it."""

    def __init__(self) -> None:
        self.places = itertools.count()
        self.candidates: Spool[int, list[Candidate]] = Spool()
        self.words: Spool[int, tuple[str | None, str | None]] = Spool()
        self.gold: Spool[int, Mapping[str, float]] = Spool()
        self.prior: Spool[int, list[float | None]] = Spool()


class Query:
    """`text` is the query as the input has it, and `asked` what the judge is given.

    `gold` holds every known grade for the query, of candidates or not. `prior` is the first
    stage's score for each candidate, if there is one. `all_relevant` says that the input lists only
    candidates that are known to be relevant, so that the worst of them is still no negative.

    `candidates`, `gold`, `prior` and long texts are on the `shelf`, and may be read from disk at
    each use. So take them once for a loop, and change them only by assignment.
    """

    __slots__ = ("_place", "_shelf", "_size", "_words", "all_relevant", "id", "origin")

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
        self.id, self.all_relevant, self.origin = id, all_relevant, origin
        self._shelf = shelf or Shelf()
        self._place, self._size = next(self._shelf.places), 0
        self.candidates, self.gold, self.prior = candidates or [], gold, prior
        self._set_words(text, asked)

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

    def _set_words(self, text: str | None, asked: str | None) -> None:
        short = max(len(text or ""), len(asked or "")) <= _SHORT
        self._words = (text, asked) if short else None
        if not short:
            self._shelf.words[self._place] = text, asked

    @property
    def text(self) -> str | None:
        return (self._words or self._shelf.words[self._place])[0]

    @text.setter
    def text(self, text: str | None) -> None:
        self._set_words(text, self.asked)

    @property
    def asked(self) -> str | None:
        return (self._words or self._shelf.words[self._place])[1]

    @asked.setter
    def asked(self, asked: str | None) -> None:
        self._set_words(self.text, asked)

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

    def items(self, indices: Sequence[int] | None = None) -> list[Item]:
        """The candidates, or those at these indices, made afresh."""
        if indices is None:
            return list(map(self._item, self.candidates))
        candidates = self.candidates if indices else []
        return [self._item(candidates[index]) for index in indices]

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
