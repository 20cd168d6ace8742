"""Grades: numbers, or words whose order is a known one or is given."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import fmean
from typing import Any

from crowdsort.formats.reading.limits import Unclear, fault, listed, shown
from crowdsort.formats.reading.values import as_number, as_text

#: Words from the worst to the best, or each with its number.
Order = Sequence[str] | Mapping[str, float]

_NOT = "irrelevant/not relevant/non relevant/nonrelevant/off topic"
_PARTLY = (
    "partial/partially relevant/partly relevant/somewhat relevant/marginally relevant/"
    "slightly relevant/related"
)
_HIGHLY = "highly relevant/very relevant"
_NUMBERED = re.compile(r"L(\d)|(\d{1,2})\s*[-:(]\s*[^\W\d].*")  # NTCIR's `L2`, and `3 - Perfect`
_ESCI = "i, c, s, e"
_KNOWN = (  # worst first; of those that hold all of a file's words, the first is taken
    f"{_NOT}, relevant",
    "no/false/incorrect/wrong/fail, yes/true/correct/right/pass",
    "rejected/negative/neg, chosen/accepted/positive/pos",
    f"{_NOT}, {_PARTLY}/partial match, exact/exact match",
    f"{_NOT}, complement, substitute, exact",
    f"{_NOT}, {_PARTLY}, relevant/fully relevant",
    f"{_NOT}, relevant, {_HIGHLY}",
    f"{_NOT}, {_PARTLY}, {_HIGHLY}, perfectly relevant",
    f"{_NOT}, {_PARTLY}, relevant, {_HIGHLY}, perfectly relevant/vital/perfect",
    "bad/poor, good",
    "bad/poor, fair/ok/okay/average, good, perfect",
    "bad/poor, fair/ok/okay/average, good, excellent/great, perfect",
    "terrible/very bad/very poor, bad/poor, fair/ok/okay/average, good, very good, excellent/great",
    "low, medium/moderate, high",
    "no, maybe/partly/partially/somewhat, yes",
    "negative, neutral, positive",
    _ESCI,
)  # fmt: skip
_SCALES = {
    scale: {word: n for n, level in enumerate(scale.split(", ")) for word in level.split("/")}
    for scale in _KNOWN
}


def _word(cell: object) -> str:
    return re.sub(r"[\s_\-]+", " ", as_text(cell)).strip().casefold()


def known_order(cells: Iterable[object]) -> Mapping[str, float] | None:
    """The number for each of these words, if they are of one known scale."""
    words = set(map(_word, cells))
    for name, scale in _SCALES.items():
        school_marks = name == _ESCI and not words & {"s", "i"}
        if words <= scale.keys() and not school_marks:
            return scale
    return None


def marks(cell: Any) -> list[Any]:
    """A cell's grades. Labelling tools keep one for each person who gave one."""
    if isinstance(cell, dict):
        cell = cell.get("rating", cell.get("choices", cell.get("number", cell)))
    if isinstance(cell, list):
        return [mark for each in cell for mark in marks(each)]
    return [] if cell is None else [cell]


class Grades:
    """Reads a column's cells. Words have their numbers only once all of them have been seen, so
    `read` gives what `number` later turns into one."""

    def __init__(self, order: Order | None, option: str, at: Callable[[int], str]) -> None:
        numbered = (
            order if isinstance(order, Mapping) else {w: n for n, w in enumerate(order or ())}
        )
        self._given = {_word(word): number for word, number in numbered.items()}
        self._option, self._at = option, at
        self._words: dict[str, tuple[str, str]] = {}  # each as it was written, and where
        self._numbers = False
        self._scale: Mapping[str, float] = {}
        #: Whether `read` has given anything but numbers.
        self.provisional = False

    def read(self, cell: Any, line: int) -> Any:
        """None for a cell with no grade."""
        if isinstance(cell, str) and cell.isdecimal() and not self._given:
            self._numbers = True
            return int(cell)
        if isinstance(cell, list | dict):
            self.provisional = True
            several = (self.read(mark, line) for mark in marks(cell))
            return tuple(mark for mark in several if mark is not None) or None
        if not (self._given and _word(cell) in self._given):
            try:
                number = as_number(cell)
            except ValueError:
                pass
            else:
                self._numbers = self._numbers or number is not None
                return int(number) if number is not None and number.is_integer() else number
            if not self._given and (found := _NUMBERED.fullmatch(as_text(cell).strip())):
                self._numbers = True
                return int(found[1] or found[2])
        if (word := _word(cell)) not in self._words:
            self._words[word] = as_text(cell).strip(), self._at(line)
        self.provisional = True
        return word

    def settle(self) -> None:
        """Find the words' order, or raise `InputError`."""
        if not self._words:
            return
        written, where = next(iter(self._words.values()))
        if self._given:
            for word, (written, where) in self._words.items():
                if word not in self._given:
                    raise fault(where, f"the grade {shown(written)} is not in {self._option}")
        elif self._numbers:
            raise fault(where, f"{shown(written)} is not a number, as the other grades are")
        scale = self._given or known_order(self._words)
        if scale is None:
            words = [written for written, _ in self._words.values()]
            raise Unclear(
                f"{where}: {shown(written)} is not a number, and the order of the grades "
                f"{listed(words)} is not a known one; list them, worst first, in {self._option}",
                "grades",
                (),
            )
        self._scale = scale

    def number(self, grade: Any) -> float:
        """The mean, where several people graded."""
        if isinstance(grade, tuple):
            return fmean(map(self.number, grade))
        number: float = self._scale[grade] if isinstance(grade, str) else grade
        return number

    def numbers(self, grades: Mapping[str, Any]) -> dict[str, float]:
        return {id_: self.number(grade) for id_, grade in grades.items()}

    @property
    def legend(self) -> str:
        """Such as ` (Irrelevant 0, Exact 2)`, or nothing if the grades are numbers."""
        ordered = sorted(self._words, key=self._scale.__getitem__)
        pairs = (f"{self._words[word][0]} {self._scale[word]:g}" for word in ordered)
        return f" ({', '.join(pairs)})" if ordered else ""
