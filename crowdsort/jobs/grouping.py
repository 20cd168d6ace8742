"""Queries from one table with a group column, or from a folder of images."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

from crowdsort.errors import CrowdsortWarning
from crowdsort.formats.reading import limits
from crowdsort.formats.reading.items import (
    ITEM_NAMES,
    TEXT_NAMES,
    ItemColumns,
    ItemMaker,
    read_images,
)
from crowdsort.formats.reading.limits import fault, listed, refuse, shown
from crowdsort.formats.reading.table import Row, Table, from_records, plain
from crowdsort.formats.reading.trec import QUERY_ID_NAMES, QUERY_NAMES
from crowdsort.formats.reading.values import DecimalCommas, as_number, as_text, with_point
from crowdsort.jobs.config import Input
from crowdsort.jobs.queries import Candidate, Query, pack

Grades = Mapping[str, Mapping[str, float]]
WHOLE = "1"  # the id of the one query of an input without groups
_LIST_NAMES = ("candidates", "passages", "documents", "docs", "hits", "responses")
_ID = re.compile(r"(?i:[\W_]id)$|[a-z]I[dD]$")


def queries_of_table(table: Table, spec: Input, folder: Path, gold: Grades | None) -> list[Query]:
    table = _unnested(table)
    grouper = _Grouper(table, spec, folder, gold)
    for count, (number, row) in enumerate(table.rows):
        if count == limits.ROWS:
            raise fault(table.name, f"has more than the limit of {limits.ROWS:,} rows")
        grouper.add(number, row)
    return grouper.finish()


def _unnested(table: Table) -> Table:
    """A row for each candidate, where a row is a query with a list of them."""
    column = table.find(_LIST_NAMES)
    if column is None or not any(isinstance(row.get(column), list) for row in table.sample):
        return table
    # Beside the list, `id`, `text` and the like are the query's, not a candidate's.
    of_items = set(map(plain, ITEM_NAMES))
    names: dict[str | None, str] = {
        name: f"record_{name}" for name in table.columns if plain(name) in of_items
    }
    names |= {
        table.find(["id"]): "record" if table.find(QUERY_ID_NAMES) else "query_id",
        table.find(["text"]): "record_text" if table.find(QUERY_NAMES) else "query",
    }

    def rows() -> Iterator[tuple[int, Row]]:
        empty = []
        for number, row in table.rows:
            candidates = row.pop(column, None)
            if not isinstance(candidates, list):
                raise fault(table.at(number), f"{shown(column)} is not a list of candidates")
            shared = {names.get(key, key): value for key, value in row.items()}
            if isinstance(query := shared.get("query"), dict):
                inner = {"text": "query", "id": "query_id"}
                del shared["query"]
                shared |= {inner.get(key, str(key)): value for key, value in query.items()}
            empty += [] if candidates else [number]
            for each in candidates:
                yield number, shared | _candidate(each)
        if empty:
            first = table.at(empty[0])
            cause = f"left out {len(empty):,} queries without candidates, the first at {first}"
            warnings.warn(cause, CrowdsortWarning, stacklevel=2)

    return from_records(table.name, rows(), table.unit)


def _candidate(given: object) -> Row:
    """Rerankers' files keep a candidate's own columns one level down, under `doc`."""
    if not isinstance(given, dict):
        return {"text": given}
    doc = given.get("doc")
    if not isinstance(doc, dict) or not doc.keys() & TEXT_NAMES:
        return given
    return {key: value for key, value in (doc | given).items() if key != "doc"}


class _Grouper:
    def __init__(self, table: Table, spec: Input, folder: Path, gold: Grades | None) -> None:
        self._table, self._spec, self._gold = table, spec, gold
        if not table.sample:
            raise fault(table.name, "has no rows")
        self._group = table.column(spec.group_column, (*QUERY_ID_NAMES, "group"))
        self._query = table.column(spec.query_column, QUERY_NAMES)
        self._grade = table.column(spec.grade_column)
        self._prior = table.column(spec.prior_column)
        if spec.text_column and self._query == table.column(spec.text_column):
            self._query = None  # it is the questions or prompts that are being ranked
        if self._group == self._query:
            self._group = None
        # A group named `category` says what its items are compared on; one named `qid` does not.
        self._group_is_query = not (self._query or spec.topics) and (
            self._group not in (None, table.find(QUERY_ID_NAMES))
        )
        taken = {self._group, self._query, self._grade, self._prior}
        columns = ItemColumns.of(table, spec.id_column, spec.text_column, spec.image_column, taken)
        self._columns, self._maker = columns, ItemMaker(table, columns, folder)
        self._unused = [c for c in table.columns if c not in columns.names and c not in taken]
        self._empty: list[int] = []
        others = set(table.columns) - columns.names - {self._group, self._query}
        self._commas = DecimalCommas(others if table.decimal_commas else ())
        self._current: Query | None = None
        self._above: Row | None = None
        self._queries: dict[str, Query] = {}
        self._grades: dict[str, dict[str, float]] = {}

    def add(self, number: int, row: Row) -> None:
        if self._above is not None and self._above.items() <= row.items():
            row.update(self._above)  # the same query again: share its strings
        else:
            self._current = self._query_of(number, row)
            naming = (column for column in (self._group, self._query) if column)
            cells = {column: row.get(column) for column in naming}
            textual = all(isinstance(cell, str) and cell.strip() for cell in cells.values())
            self._above = cells if textual else None
        query = self._current
        if query is None:
            return
        if self._spec.skip_missing and not any(
            as_text(row.get(column)).strip()
            for column in (self._columns.text, self._columns.image)
            if column
        ):
            self._empty.append(number)
            return
        if self._table.decimal_commas:
            self._commas.see(row)
        id_, text, image, fields = self._maker.parts(number, row, query.id)
        if self._grade and (grade := self._number(number, row, self._grade)) is not None:
            self._grades.setdefault(query.id, {})[id_] = grade
        if len(query.candidates) == self._spec.depth:
            return
        if self._gold is not None and "grade" not in fields:
            fields = {**fields, "grade": self._gold.get(query.id, {}).get(id_, 0)}
        query.candidates.append(pack(id_, text, image, fields))
        if query.prior is not None and self._prior:
            query.prior.append(self._number(number, row, self._prior))

    def _query_of(self, number: int, row: Row) -> Query | None:
        text = as_text(row.get(self._query)).strip() if self._query else ""
        key = as_text(row.get(self._group)).strip() if self._group else text
        if not key and (self._group or self._query):
            self._maker.note(number, f"column {shown(self._group or self._query)} is empty")
            return None
        query = self._queries.get(key)
        if query is None:
            id_ = key if self._group else str(len(self._queries) + 1)
            query = Query(id_, key if self._group_is_query else None, None)
            query.prior = [] if self._prior else None
            self._queries[key] = query
        if text and query.text not in (None, text):
            cause = f"query {shown(query.id)} is {shown(text)} here and {shown(query.text)} above"
            self._maker.note(number, cause)
        query.text = query.text or text or None
        return query if self._spec.only is None or query.id in self._spec.only else None

    def _number(self, number: int, row: Row, column: str) -> float | None:
        try:
            return as_number(row.get(column))
        except ValueError:
            self._maker.note(number, f"{shown(row[column])} in {shown(column)} is not a number")
            return None

    def finish(self) -> list[Query]:
        queries = [query for query in self._queries.values() if query.candidates]
        blank = [q for q in queries if self._query and not q.text and not self._spec.topics]
        name = self._table.name
        refuse(self._maker.faults + [f"{name}: query {shown(q.id)} has no text" for q in blank])
        for doubt in self._doubts(queries):
            warnings.warn(doubt, CrowdsortWarning, stacklevel=2)
        pointed = self._commas.found
        for query in queries:
            query.gold = (self._grades if self._gold is None else self._gold).get(query.id)
            if pointed:
                query.candidates = [_pointed(each, pointed) for each in query.candidates]
        return queries

    def _doubts(self, queries: list[Query]) -> Iterator[str]:
        """What was left out or made up. Raises if a column looks like the queries' missing text."""
        name, spec = self._table.name, self._spec
        if self._empty:
            first = self._table.at(self._empty[0])
            yield f"left out {len(self._empty):,} candidates without text, the first at {first}"
        if self._columns.id is None and (ids := list(filter(_ID.search, self._unused))):
            yield (
                f"{name}: the candidates are numbered from 1; to keep your own ids, "
                f"set input.id_column to one of {listed(ids)}"
            )
        if not self._group or self._query or self._group_is_query or spec.topics or spec.query:
            return
        if likely := [column for column in self._unused if _is_a_query(column, queries)]:
            raise fault(
                name,
                f"no column is named 'query'; set input.query_column to one of {listed(likely)}, "
                "or input.query to an instruction",
            )
        yield (
            f"{name}: the queries have no text, so the judge is shown only the two candidates; "
            "set input.query_column, input.topics or input.query"
        )


def _is_a_query(column: str, queries: list[Query]) -> bool:
    """Whether the column holds words that are the same within a query, and differ between them."""
    some = [query for query in queries[:20] if len(query) > 1]
    cells = [{as_text(item.fields.get(column)) for item in query.items()} for query in some]
    texts = set().union(*cells)
    same = all(len(own) == 1 for own in cells) and len(texts) == len(some) > 0
    return same and all(re.search(r"[^\W\d_]{2}", text) for text in texts)


def _pointed(candidate: Candidate, columns: frozenset[str]) -> Candidate:
    cells = zip(candidate[3], candidate[4:], strict=True)
    return (*candidate[:4], *(with_point(v) if name in columns else v for name, v in cells))


def queries_of_images(folder: Path, spec: Input, gold: Grades | None) -> list[Query]:
    """Each subfolder is a query, named for it; so are the images that lie loose."""
    queries: dict[str, Query] = {}
    for item in read_images(folder):
        top, nested, _ = item.id.partition("/")
        id_ = top if nested else WHOLE
        if spec.only is not None and id_ not in spec.only:
            continue
        query = queries.setdefault(id_, Query(id_, top if nested else None, None))
        query.gold = None if gold is None else gold.get(id_)
        grade = {} if gold is None else {"grade": (query.gold or {}).get(item.id, 0)}
        if len(query) != spec.depth:
            query.candidates.append(pack(item.id, item.text, item.image, {**item.fields, **grade}))
    return list(queries.values())
