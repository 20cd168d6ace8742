"""A query and its candidates: the unit of a job's work."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from crowdsort.judging.items import Item

# An id, a text, an image, the names of the row's columns, then their values. A million plain
# tuples take a third of the memory of a million items, and the garbage collector skips them.
Candidate = tuple[Any, ...]


@dataclass(slots=True)
class Query:
    """`text` is the query as the input has it, and `asked` what the judge is given.

    `gold` holds every known grade for the query, of candidates or not. `prior` is the first
    stage's score for each candidate, if there is one.
    """

    id: str
    text: str | None
    asked: str | None
    candidates: list[Candidate] = field(default_factory=list, repr=False)
    gold: Mapping[str, float] | None = field(default=None, repr=False)
    prior: list[float | None] | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.candidates)

    @property
    def ids(self) -> list[str]:
        return [candidate[0] for candidate in self.candidates]

    def item(self, index: int) -> Item:
        id_, text, image, names, *values = self.candidates[index]
        return Item(id_, text, image, dict(zip(names, values, strict=True)))

    def items(self) -> list[Item]:
        """The candidates, made afresh."""
        return [
            Item(c[0], c[1], c[2], dict(zip(c[3], c[4:], strict=True))) for c in self.candidates
        ]


class Packer:
    """Makes candidates of items, sharing what their rows repeat."""

    def __init__(self) -> None:
        self._names: dict[tuple[str, ...], tuple[str, ...]] = {}
        self._last: Candidate = ()

    def pack(self, item: Item, fields: Mapping[str, Any]) -> Candidate:
        names = tuple(fields)
        names = self._names.setdefault(names, names)
        values = list(fields.values())
        if self._last and self._last[3] is names:
            for n, above in enumerate(self._last[4:]):
                if type(above) is str and type(values[n]) is str and above == values[n]:
                    values[n] = above
        self._last = (item.id, item.text, item.image, names, *values)
        return self._last
