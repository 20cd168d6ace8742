"""Runs and qrels: each query's documents, with a score, a rank or a grade."""

from __future__ import annotations

from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any

from crowdsort.formats.reading.grades import Grades, Order
from crowdsort.formats.reading.limits import fault, listed, refuse, shown
from crowdsort.formats.reading.run_rows import RunRows
from crowdsort.formats.reading.source import Source
from crowdsort.formats.reading.summary import warn
from crowdsort.formats.reading.values import as_number
from crowdsort.judging import names
from crowdsort.judging.names import last
from crowdsort.spool import Groups, Spool

_RUN = "a run has 6 columns (query, Q0, document, rank, score, tag) or 3 (query, document, rank)"
_QRELS = "qrels have 4 columns (query, 0, document, grade) or 3 (query, document, grade)"
_UNCLEAR = (
    "the third column does not count up from 1 as a rank does; if this is a run, give it the "
    "header 'qid pid rank' or 'qid pid score'"
)
_Faults = list[tuple[int, str]]  # each one's line and cause


class Listing(Spool[str, dict[str, float]]):
    """Each query's documents, with a score or a grade for each.

    The queries are known `by_text` if the file has a column for their text and none for their ids;
    what it holds may still be ids. `texts` are those that it has beside ids. `ungraded` are the
    documents that qrels list with no grade, by query. `sources` says in words where each role was.
    """

    def __init__(self, layout: RunRows) -> None:
        super().__init__()
        self.by_text, self.texts, self.sources = layout.by_text, layout.texts, layout.sources
        self.ungraded: Spool[str, set[str]] = Spool()
        self.duplicates = self.empty = 0

    def graded(self, query: str) -> dict[str, float] | None:
        """The query's documents that have a grade, or None if it is not listed."""
        own: dict[str, float] | None = self.get(query)
        if own and (ungraded := self.ungraded.get(query)):
            return {document: grade for document, grade in own.items() if document not in ungraded}
        return own


def read_run(path: Path, *, depth: int | None = None, encoding: str | None = None) -> Listing:
    """Each query's documents and scores, best first: by score, then by rank.

    A run of ranks alone is scored by minus the rank.
    """
    source = Source(path, encoding=encoding, streamed=True)
    layout = RunRows(source, ("score", "rank", "position"), {3: 2, 5: 4, 6: 4}, _RUN)
    one_number = layout.width == 3 or (layout.named("score") is None) != (_rank(layout) is None)
    hits_of, listing = _short_hits if one_number else _full_hits, Listing(layout)
    found: Groups[str, tuple[int, str, float, float]] = Groups()
    faults: _Faults = []
    for number, query, document, score, rank in hits_of(source, layout):
        if not (query and document):
            faults.append((number, "an id is empty"))
        found.add(query, (number, document, score, rank))
    for query, rows in found.items():
        hits: dict[str, tuple[float, float]] = {}
        for number, document, score, rank in rows:
            if document in hits and hits[document] == (-score, rank):
                listing.duplicates += 1
            elif document in hits:
                faults.append((number, f"duplicate id {shown(document)} in {shown(query)}"))
            hits[document] = -score, rank
            if depth and len(hits) > 2 * depth:
                hits = dict(sorted(hits.items(), key=itemgetter(1))[:depth])
        best = sorted(hits.items(), key=itemgetter(1))[:depth]
        listing[query] = {document: -key[0] for document, key in best}
    _refuse(source, faults)
    return listing


def _refuse(source: Source, faults: _Faults) -> None:
    refuse([f"{source.at(line)}: {cause}" for line, cause in sorted(faults, key=itemgetter(0))])


def _rank(layout: RunRows) -> int | None:
    return layout.named("rank", "position")


_Hit = tuple[int, str, str, float, float]  # the line, query, document, score and rank


def _full_hits(source: Source, layout: RunRows) -> Iterator[_Hit]:
    query, document = layout.ids(2)
    score, rank = layout.place("value", layout.named("score"), 4), _rank(layout)
    rank = 3 if rank is None else rank
    falling = rising = False
    before: _Hit = 0, "", "", 0, 0
    for number, cells in layout.rows:
        numbers = _number(source, number, cells[score]), _number(source, number, cells[rank])
        hit = number, cells[query], cells[document], *numbers
        if not falling and hit[1] == before[1]:
            slope = (hit[3] - before[3]) * (hit[4] - before[4])
            falling, rising = slope < 0, rising or slope > 0
        yield (before := hit)
    if rising and not falling:
        warn(
            f"{source.name}: its scores rise with the rank, and the highest is taken as the best, "
            "as trec_eval does; if they are distances, negate them"
        )


def _short_hits(source: Source, layout: RunRows) -> Iterator[_Hit]:
    """MS MARCO's form. Qrels and lists of scores have three columns too, so without a header the
    third must rise down each query's rows."""
    query, document = layout.ids(1 if layout.width == 3 else 2)
    named, scored = layout.named("score", "rank", "position"), layout.named("score") is not None
    value = layout.place("value", named, 2)
    above: dict[str, float] = {}
    for number, cells in layout.rows:
        x = _number(source, number, cells[value])
        if named is None and (x <= above.get(cells[query], 0) or not x.is_integer()):
            raise fault(source.at(number), _UNCLEAR)
        above[cells[query]] = x
        yield number, cells[query], cells[document], x if scored else -x, 0


def read_qrels(path: Path, *, encoding: str | None = None, grades: Order | None = None) -> Listing:
    """Each query's documents and grades, in the file's order."""
    source = Source(path, encoding=encoding, streamed=True)
    layout = RunRows(source, (*names.GRADE, "score"), {3: 2, 4: 3}, _QRELS, grades)
    named = layout.value
    scored = named is None or last(layout.header[named]) == "score"
    if scored and layout.named("rank") is not None:
        raise fault(source.name, "holds ranks, not grades; name it as input.run")
    if not scored and layout.named("score") is not None:
        warn(f"{source.name}: the grades are in {shown(layout.header[named or 0])}, not 'score'")
    if named is None and layout.width > 3 and layout.named(*names.ID) == 1:
        cause = f"the grade could be any of {listed(layout.header[2:])}; name that column 'grade'"
        raise fault(source.name, cause)
    places, value = (
        layout.ids(-2),
        layout.place("value", named, -1),
    )
    listing, scale = Listing(layout), Grades(grades, "input.grades", source.at)
    found: Groups[str, tuple[int, str, Any]] = Groups()
    faults: _Faults = []
    for number, cells in layout.rows:
        query, document = cells[places[0]], cells[places[1]]
        grade = scale.read(cells[value], number)
        if not (query and document):
            if query and grade is None and layout.by_text:  # Quepid's query with no ratings
                listing.empty += 1
                continue
            faults.append((number, "an id is empty"))
        if grade is None and not layout.header:
            raise fault(source.at(number), f"{shown(cells[value])} is not a number")
        found.add(query, (number, document, grade))
    for query, rows in found.items():
        own: dict[str, Any] = {}
        ungraded = set()
        for number, document, grade in rows:
            if document in own and own[document] == (grade or 0):
                listing.duplicates += 1
            elif document in own:
                faults.append((number, f"duplicate id {shown(document)} in {shown(query)}"))
            elif grade is None:
                ungraded.add(document)
            own[document] = grade or 0
        listing[query] = own
        if ungraded:
            listing.ungraded[query] = ungraded
    _refuse(source, faults)
    if not listing:
        raise fault(source.name, "has no rows")
    scale.settle()
    if scale.provisional:
        listing.update((query, scale.numbers(own)) for query, own in listing.items())
    listing.sources["value"] += scale.legend
    counting = (g == n for own in listing.values() for n, g in enumerate(own.values(), 1))
    if not layout.header and max(map(len, listing.values())) > 5 and all(counting):
        warn(
            f"{source.name}: its grades count up from 1, and the highest is taken as the best; "
            "if they are ranks, name it as input.run"
        )
    return listing


def _number(source: Source, line: int, cell: object) -> float:
    try:
        number = float(cell) if isinstance(cell, str) and cell.isdecimal() else as_number(cell)
    except ValueError:
        number = None
    if number is None:
        raise fault(source.at(line), f"{shown(cell)} is not a number")
    return number
