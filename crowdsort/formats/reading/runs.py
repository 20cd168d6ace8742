"""Runs and qrels: each query's documents, with a score, a rank or a grade."""

from __future__ import annotations

import csv
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path

from crowdsort.errors import CrowdsortWarning
from crowdsort.formats.reading.items import ID_NAMES
from crowdsort.formats.reading.limits import fault, refuse, shown
from crowdsort.formats.reading.source import Source
from crowdsort.formats.reading.table import Cells, is_number, plain
from crowdsort.formats.reading.trec import QUERY_ID_NAMES as _QUERIES
from crowdsort.formats.reading.values import as_number

# Where a table has both, `docno` is the corpus's id and `docid` an index's own.
_DOCUMENTS = ("docno", *(name for name in ID_NAMES if name != "id"), "id")
_GRADES = ("grade", "relevance", "rel", "label")
_RUN = "a run has 6 columns (query, Q0, document, rank, score, tag) or 3 (query, document, rank)"
_QRELS = "qrels have 4 columns (query, 0, document, grade) or 3 (query, document, grade)"
_UNCLEAR = (
    "the third column does not count up from 1 as a rank does; if this is a run, give it the "
    "header 'qid pid rank' or 'qid pid score'"
)


def read_run(
    path: Path, *, depth: int | None = None, encoding: str | None = None
) -> dict[str, dict[str, float]]:
    """Each query's documents and scores, best first: by score, then by rank.

    A run of ranks alone is scored by minus the rank.
    """
    source = Source(path, encoding=encoding, streamed=True)
    layout = _Layout(source, ("score", "rank"), {3: 2, 5: 4, 6: 4}, _RUN)
    one_number = layout.width == 3 or ("score" in layout.header) != ("rank" in layout.header)
    hits_of = _short_hits if one_number else _full_hits
    found: dict[str, dict[str, tuple[float, float]]] = {}
    faults = []
    for number, query, document, score, rank in hits_of(source, layout):
        if not (query and document):
            faults.append(f"{source.at(number)}: an id is empty")
        hits = found.setdefault(query, {})
        if document in hits:
            faults.append(f"{source.at(number)}: duplicate id {shown(document)} in {shown(query)}")
        hits[document] = -score, rank
        if depth and len(hits) > 2 * depth:
            found[query] = dict(sorted(hits.items(), key=lambda hit: hit[1])[:depth])
    refuse(faults)
    return {
        query: {
            d: -key[0] for d, key in sorted(found.pop(query).items(), key=lambda h: h[1])[:depth]
        }
        for query in list(found)
    }


_Hit = tuple[int, str, str, float, float]  # the line, query, document, score and rank


def _full_hits(source: Source, layout: _Layout) -> Iterator[_Hit]:
    query, document = layout.ids(2)
    score, rank = _place(layout.header, ["score"], 4), _place(layout.header, ["rank"], 3)
    falling = rising = False
    last: _Hit = 0, "", "", 0, 0
    for number, cells in layout.rows:
        numbers = _number(source, number, cells[score]), _number(source, number, cells[rank])
        hit = number, cells[query], cells[document], *numbers
        if not falling and hit[1] == last[1]:
            slope = (hit[3] - last[3]) * (hit[4] - last[4])
            falling, rising = slope < 0, rising or slope > 0
        yield (last := hit)
    if rising and not falling:
        _warn(
            f"{source.name}: its scores rise with the rank, and the highest is taken as the best, "
            "as trec_eval does; if they are distances, negate them"
        )


def _short_hits(source: Source, layout: _Layout) -> Iterator[_Hit]:
    """MS MARCO's form. Qrels and lists of scores have three columns too, so without a header the
    third must rise down each query's rows."""
    query, document = layout.ids(1 if layout.width == 3 else 2)
    value, scored = _place(layout.header, ["score", "rank"], 2), "score" in layout.header
    named = scored or "rank" in layout.header
    last: dict[str, float] = {}
    for number, cells in layout.rows:
        x = _number(source, number, cells[value])
        if not named and (x <= last.get(cells[query], 0) or not x.is_integer()):
            raise fault(source.at(number), _UNCLEAR)
        last[cells[query]] = x
        yield number, cells[query], cells[document], x if scored else -x, 0


def read_qrels(path: Path, *, encoding: str | None = None) -> dict[str, dict[str, float]]:
    """Each query's documents and grades, in the file's order."""
    source = Source(path, encoding=encoding, streamed=True)
    layout = _Layout(source, (*_GRADES, "score"), {3: 2, 4: 3}, _QRELS)
    places, value = layout.ids(-2), _place(layout.header, (*_GRADES, "rank", "score"), -1)
    if layout.header and layout.header[value] == "rank":
        raise fault(source.name, "holds ranks, not grades; name it as input.run")
    found: dict[str, dict[str, float]] = {}
    faults = []
    for number, cells in layout.rows:
        query, document = cells[places[0]], cells[places[1]]
        if not (query and document):
            faults.append(f"{source.at(number)}: an id is empty")
        grades = found.setdefault(query, {})
        if document in grades:
            faults.append(f"{source.at(number)}: duplicate id {shown(document)} in {shown(query)}")
        grade = _number(source, number, cells[value])
        grades[document] = int(grade) if grade.is_integer() else grade
    refuse(faults)
    counting = (g == n for own in found.values() for n, g in enumerate(own.values(), 1))
    if not layout.header and max(map(len, found.values())) > 5 and all(counting):
        _warn(
            f"{source.name}: its grades count up from 1, and the highest is taken as the best; "
            "if they are ranks, name it as input.run"
        )
    return found


class _Layout:
    """A file's rows, and which column holds what.

    A header that names the query, the document and one of `values` settles it. Otherwise rows have
    one of these `widths`, each mapped to a column that holds a number, and what stands above the
    first such row is a title or a header, if there is little of it.
    """

    def __init__(
        self, source: Source, values: Sequence[str], widths: dict[int, int], form: str
    ) -> None:
        self._source, self._form = source, form
        numbered = enumerate(source.lines(), 1)
        lines = ((n, x) for n, x in numbered if x.strip(" \t\n,;") and not x.startswith("#"))
        #: The columns' plain names, if the file has them.
        self.header: list[str] = []
        above: dict[int, str] = {}
        for number, line in lines:
            for separator in ("\t", ";", None, ","):
                cells = _split(line, separator)
                if separator is None and cells and cells[0].endswith(","):
                    continue
                self._start, self._separator, self.width = number, separator, len(cells)
                names = [*map(plain, cells)]
                if all(_place(names, role, -1) >= 0 for role in (_QUERIES, _DOCUMENTS, values)):
                    self.header, self.rows = names, self._rows(lines, cells)
                    return
                if len(cells) in widths and is_number(cells[widths[len(cells)]]):
                    earlier = {n: _split(text, separator) for n, text in above.items()}
                    faulty = [(n, above[n]) for n, row in earlier.items() if _is_like(row, cells)]
                    if len(top := earlier.get(max(earlier, default=0), [])) == len(cells):
                        self.header = [*map(plain, top)]
                    self.rows = self._rows(chain(faulty, [(number, line)], lines), None)
                    return
            above[number] = line
            if len(above) > 5 or sum(map(is_number, line.split())) > 1:
                raise fault(source.at(number if len(above) <= 5 else min(above)), form)
        raise fault(source.at(min(above)), form) if above else fault(source.name, "has no rows")

    def _rows(self, lines: Iterator[tuple[int, str]], header: list[str] | None) -> Iterator[Cells]:
        width, empty = self.width, True
        for number, line in lines:
            cells = _split(line, self._separator)
            if len(cells) != width:
                if self._separator and len(cells) < width <= line.count(self._separator) + 1:
                    cells += [""] * (width - len(cells))
                elif self._separator == "\t" and len(line.split()) == width:
                    cells = line.split()
                else:
                    cause = f"has {len(cells)} columns, and line {self._start} has {width}"
                    raise fault(self._source.at(number), f"{cause}; {self._form}")
            if cells != header:  # files joined by `cat` repeat it
                empty = False
                yield number, cells
        if empty:
            raise fault(self._source.name, "has no rows")

    def ids(self, usual: int) -> tuple[int, int]:
        """The columns of the query and of the document, which is `usual` if it has no name."""
        query = _place(self.header, _QUERIES, 0)
        document = _place(self.header, _DOCUMENTS, usual)
        return query, usual if document == query else document


def _place(header: list[str], names: Sequence[str], usual: int) -> int:
    """The column that has the first of these names which any has, or else the usual one."""
    return next((header.index(name) for name in map(plain, names) if name in header), usual)


def _is_like(row: list[str], first: list[str]) -> bool:
    """Whether this is a faulty row, which must not pass for a title or a header."""
    if len(row) != len(first):
        return len(row) > 1 and row[0] == first[0]
    return row[0] == first[0] or (row[1] == first[1] and any(map(str.isdecimal, row[2])))


def _split(line: str, separator: str | None) -> list[str]:
    """The cells, less the empty ones at the end."""
    if separator is None:
        return [cell.strip('"') for cell in line.split()] if '"' in line else line.split()
    cells = line.split(separator)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(
                csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True)
            )
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(source: Source, line: int, cell: str) -> float:
    try:
        number = float(cell) if cell.isdecimal() else as_number(cell)
    except ValueError:
        number = None
    if number is None:
        raise fault(source.at(line), f"{shown(cell)} is not a number")
    return number


def _warn(message: str) -> None:
    warnings.warn(message, CrowdsortWarning, stacklevel=3)
