"""Queries from one table, or from a folder of images."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from crowdsort.formats.reading.grades import Grades
from crowdsort.formats.reading.items import DUPLICATES, RANKS_AS_PRIOR, ItemMaker, read_images
from crowdsort.formats.reading.limits import Unclear, listed, refuse, shown
from crowdsort.formats.reading.lists import RECORD
from crowdsort.formats.reading.mapping import FieldMapping, Layout
from crowdsort.formats.reading.nesting import flat
from crowdsort.formats.reading.other_queries import (
    HEAD_ROWS,
    holds_ids,
    like_queries,
    query_texts,
    rest_of_a_query,
)
from crowdsort.formats.reading.rules import Rules
from crowdsort.formats.reading.summary import Summary, warn
from crowdsort.formats.reading.table import Row, Table
from crowdsort.formats.reading.values import DecimalCommas, as_shown, as_text, same, with_point
from crowdsort.jobs.chats import share_prompt, with_prompts
from crowdsort.jobs.config import Input
from crowdsort.jobs.joins import Joins
from crowdsort.jobs.queries import Candidate, Query, pack, with_grade
from crowdsort.judging import names
from crowdsort.judging.chat import Chat
from crowdsort.judging.items import Item, Origin
from crowdsort.spool import Groups

_ID = re.compile(r"(?i:[\W_]id)$|[a-z]I[dD]$")
_Line = tuple[int, Row, Any]  # a row's number, the row, and its grade as `Grades.read` gave it


def queries_of_table(
    table: Table, spec: Input, folder: Path, joins: Joins, summary: Summary
) -> list[Query]:
    table, named, layout = flat(table, spec.named, summary, queries=True)
    graded = (joins.gold or {}).values()
    topics = None if joins.topics is None else joins.topics.items
    mapping = Rules(table, named, layout).of_candidates(topics, graded)
    summary.source = table.name
    mapping.describe(table, layout, summary)
    if not (mapping.group or mapping.query or layout.lists or named.group == ""):
        table, mapping = with_prompts(table, mapping)
    grouper = _Grouper(table, mapping, layout, spec, folder, joins, summary)
    for number, row in table.rows:
        grouper.add(number, row)
    return grouper.finish()


class _Grouper:
    """`add` finds each row's query. `finish` then makes the candidates, a query at a time."""

    def __init__(
        self, table: Table, mapping: FieldMapping, layout: Layout, spec: Input, folder: Path,
        joins: Joins, summary: Summary,
    ) -> None:  # fmt: skip
        self._table, self._mapping, self._layout = table, mapping, layout
        self._spec, self._joins, self._summary = spec, joins, summary
        self._maker = ItemMaker(table, mapping, layout, folder)
        self._naming = [column for column in (mapping.group, mapping.query) if column]
        # A group named `category` says what its items are compared on; one named `qid` does not.
        ids = (*names.QUERY_ID, *(() if spec.group_column else names.LIKE_QUERY_ID))
        self._group_is_query = not (mapping.query or spec.topics or names.among(self._naming, ids))
        self._by_record = bool(layout.lists) and not self._naming and spec.group_column != ""
        self._one_a_record = not any(map(layout.is_own, self._naming))
        self._by_text = bool(layout.grade and layout.lists and not mapping.id)
        self._grade = None if spec.gold else mapping.grade
        self._scale = Grades(spec.grades, "input.grades", table.at)
        others = set(table.columns) - mapping.verbatim
        self._commas = DecimalCommas(others if table.decimal_commas else ())
        self._current: Query | None = None
        self._above: Row | None = None
        self._queries: dict[object, Query] = {}
        self._rows: Groups[str, _Line] = Groups()
        self._head: list[Row] = []
        self._record: int | None = None
        outer = [c for c in table.columns if c not in mapping.used and not layout.is_own(c)]
        self._rest = [] if mapping.group or spec.query_column else rest_of_a_query(outer)
        self._rests: dict[object, tuple[int, ...]] = {}  # their hashes, by query
        self._merged: str | None = None  # the first of those that differs within a query
        self._beyond = 0  # candidates past `depth`
        self._empty = self._first_empty = 0

    def add(self, number: int, row: Row) -> None:
        mapping, maker, spec = self._mapping, self._maker, self._spec
        record = row.pop(RECORD, None)
        if record is not None and self._one_a_record:
            if record != self._record:
                self._current, self._record = self._query_of(number, row, record), record
        elif self._above is not None and self._above.items() <= row.items():
            row.update(self._above)  # the same query again: share its strings
        else:
            self._current = self._query_of(number, row, record)
            cells = {column: row.get(column) for column in self._naming}
            exact = all(isinstance(cell, str | list) for cell in cells.values())
            self._above = cells if exact and self._current is not None else None
        if record is None and len(self._head) < HEAD_ROWS:
            self._head.append(row)
        if (query := self._current) is None:
            return
        if spec.skip_missing and not (
            maker.text(number, row) or as_shown(row.get(mapping.image or ""))
        ):
            self._empty, self._first_empty = self._empty + 1, self._first_empty or number
            return
        if self._table.decimal_commas:
            self._commas.see(row)
        grade = self._scale.read(row.get(self._grade), number) if self._grade else None
        self._rows.add(query.id, (number, row, grade))

    def _fill(self, query: Query, rows: Iterable[_Line]) -> None:
        """Give the query its candidates, their prior, and their grades as they were read."""
        maker, column, dropped = self._maker, self._mapping.prior, self._summary.dropped
        gold = None if self._joins.gold is None else query.gold or {}
        lines: dict[str, int] = {}
        grades: dict[str, Any] = {}
        kept: dict[str, Candidate] = {}
        texts: set[tuple[str, object]] = set()
        prior = []
        for number, row, grade in rows:
            id_, text, image, fields = maker.parts(number, row, len(lines))
            if gold is not None and "grade" not in fields:
                fields["grade"] = gold.get(id_, 0)
            candidate = pack(id_, text, image, fields)
            if id_ in lines:  # a second row with an id is dropped if it says the same as the first
                if self._alike(kept.get(id_, candidate), candidate) and grades.get(id_) == grade:
                    dropped[DUPLICATES] += 1
                elif id_:
                    maker.clash(number, id_, lines[id_])
                continue
            if self._by_text:
                if (text, grade) in texts:  # triples repeat their positive
                    dropped["repeats of a query's candidate"] += 1
                    continue
                texts.add((text, grade))
            lines[id_] = number
            if grade is not None:
                grades[id_] = grade
            if len(kept) != self._spec.depth:
                kept[id_] = candidate
                if column:
                    prior.append(maker.number(number, row, column))
        self._beyond += len(lines) - len(kept)
        query.candidates, query.prior = list(kept.values()), prior if column else None
        if self._joins.gold is None:
            query.gold = grades or None

    def _alike(self, one: Candidate, other: Candidate) -> bool:
        return one[:3] == other[:3] if self._layout.lists else same(_fields(one), _fields(other))

    def _query_of(self, number: int, row: Row, record: int | None) -> Query | None:
        mapping = self._mapping
        text = as_shown(row.get(mapping.query)) if mapping.query else ""
        text = text if isinstance(text, Chat) else text.strip()
        id_ = as_text(row.get(mapping.group)).strip() if mapping.group else None
        key = record if self._by_record else text if id_ is None else id_
        if key == "" and self._naming:
            self._maker.note(number, f"column {shown(self._naming[0])} is empty")
            return None
        if self._rest and not self._merged:
            rest = tuple(hash(as_shown(row.get(column))) for column in self._rest)
            pairs = zip(self._rest, rest, self._rests.setdefault(key, rest), strict=True)
            self._merged = next((column for column, now, first in pairs if now != first), None)
        query = self._queries.get(key)
        if query is None:
            query = self._joins.query(id_, text or (id_ if self._group_is_query else None))
            query.origin = Origin(mapping.id is None, query.origin.query_id)
            self._queries[key] = query
        if text and query.text not in (None, text):
            cause = f"query {shown(query.id)} is {shown(text)} here and {shown(query.text)} above"
            self._maker.note(number, cause)
        query.text = query.text or text or None
        return query if self._spec.only is None or query.id in self._spec.only else None

    def finish(self) -> list[Query]:
        mapping, spec, name, summary = self._mapping, self._spec, self._table.name, self._summary
        self._check_for_other_queries()
        queries = self._filled()
        blank = [q for q in queries if mapping.query and not q.text and not spec.topics]
        faults = self._maker.take_faults()
        if any("duplicate id" in text for text in faults) and not spec.id_column:
            faults[0] += " (if the candidates' ids are elsewhere, set input.id_column)"
        refuse(faults + [f"{name}: query {shown(q.id)} has no text" for q in blank])
        self._scale.settle()
        if spec.grade_column and queries and not any(query.gold for query in queries):
            warn(f"{name}: {shown(mapping.grade)} holds no grade for any of the candidates")
        if self._grade:
            summary.roles["grade"] += self._scale.legend
        summary.leave_out(self._empty, "candidates without text", self._table.at(self._first_empty))
        summary.dropped["candidates beyond input.depth"] += self._beyond
        summary.dropped["queries not in input.only"] += (len(self._queries) - len(queries)) * bool(
            spec.only
        )
        pointed = self._commas.found
        regraded = self._scale.legend or (self._layout.grade and not self._layout.lists)
        for query in queries:
            if self._scale.provisional and (gold := query.gold):
                query.gold = self._scale.numbers(gold)
            if pointed:
                query.candidates = [_pointed(each, pointed) for each in query.candidates]
            if regraded:
                gold = query.gold or {}
                query.candidates = [_graded(each, gold) for each in query.candidates]
        queries = self._joins.with_topics(queries, named=bool(spec.query_column))
        if sum(map(share_prompt, queries)):
            summary.roles["query"] = f"the turns that a query's {summary.roles['text']} share"
        if self._group_is_query and mapping.group:
            summary.roles.setdefault("query", summary.roles["query id"])
        for doubt in self._doubts(queries):
            warn(f"{name}: {doubt}")
        return queries

    def _filled(self) -> list[Query]:
        """The queries that have rows. Two spellings of one topic's text are the same query."""
        queries: dict[str, Query] = {}
        for query in self._queries.values():
            if queries.setdefault(query.id, query) is query:
                self._fill(query, self._rows.of(query.id))
        self._rows = Groups()
        return [query for query in queries.values() if len(query)]

    def _check_for_other_queries(self) -> None:
        """Rows that were read as one query may be several, if another column would split them."""
        spec, mapping, name = self._spec, self._mapping, self._table.name
        if self._merged:
            both = f"{mapping.query}+{self._merged}"
            raise Unclear(
                f"{name}: rows with the same {shown(mapping.query)} differ in "
                f"{shown(self._merged)}; set input.query_column to {shown(both)} to keep them "
                f"apart, or to {shown(mapping.query)} to rank them together",
                "query_column",
                [both, mapping.query or ""],
            )
        named = spec.group_column is not None or spec.query_column is not None
        if self._layout.lists or named or len(self._queries) > 1 or mapping.group:
            return
        general = bool(self._naming) or (spec.query is not None and "{query}" not in spec.query)
        if likely := like_queries(self._head, mapping.used, sure_only=general):
            key = "group_column" if holds_ids(self._head, likely[0]) else "query_column"
            raise Unclear(
                f"{name}: the rows could be one list, or several queries by {listed(likely)}; set "
                f'input.{key} to that column, or input.group_column to "" for one list',
                key,
                likely,
            )

    def _doubts(self, queries: list[Query]) -> Iterator[str]:
        """What was made up. Raises if a column looks like the queries' missing text."""
        mapping, spec = self._mapping, self._spec
        unused = [column for column in self._table.columns if column not in mapping.used]
        own = [column for column in unused if self._layout.is_own(column)]
        if mapping.id is None and spec.id_column is None and (ids := [*filter(_ID.search, own)]):
            yield (
                "the candidates are numbered from 1; to keep your own ids, "
                f"set input.id_column to one of {listed(ids)}"
            )
        if mapping.rival_id:
            yield (
                f"the ids are taken from {shown(mapping.id)}; if they are in "
                f"{shown(mapping.rival_id)}, set input.id_column"
            )
        if mapping.query and not spec.query_column:
            some = _first_fields(queries)
            for column in query_texts(some, names.among(unused, ("input", "instruction")))[:1]:
                both = shown(f"{mapping.query}+{column}")
                yield f"the judge is not shown {shown(column)}; set input.query_column to {both}"
        if mapping.prior and names.last(mapping.prior) in ("rank", "position"):
            yield RANKS_AS_PRIOR.format(shown(mapping.prior))
        codes = self._group_is_query and all(
            re.fullmatch(r"\S*\d\S*", q.text or "") for q in queries
        )
        textless = codes or not any(query.text for query in queries)
        if not textless or spec.query_column == "":
            return
        if spec.query and ("{query}" not in spec.query or codes):
            return
        likely = query_texts(_first_fields(queries), unused)
        if likely and not codes and (len(queries) > 1 or mapping.group):
            raise Unclear(
                f"{self._table.name}: no column is named 'query'; set input.query_column to one "
                f"of {listed(likely)}, or input.query to an instruction",
                "query_column",
                likely,
            )
        if likely := [c for c in likely if codes or names.last(c) in names.LIKE_QUERY]:
            yield f"the judge is not shown {shown(likely[0])}; set input.query_column to show it"
        elif not codes and (mapping.group or self._layout.lists):
            each = "each row is a query of its own, and " * (self._by_record and len(queries) > 1)
            yield (
                f"{each}the queries have no text, so the judge is shown only the two candidates; "
                "set input.query_column, input.topics or input.query"
            )


def _first_fields(queries: list[Query]) -> list[list[Row]]:
    return [[*map(_fields, query.candidates[:200])] for query in queries[:20] if len(query) > 1]


def _fields(candidate: Candidate) -> Row:
    return dict(zip(candidate[3], candidate[4:], strict=True))


def _pointed(candidate: Candidate, columns: frozenset[str]) -> Candidate:
    cells = zip(candidate[3], candidate[4:], strict=True)
    return (*candidate[:4], *(with_point(v) if name in columns else v for name, v in cells))


def _graded(candidate: Candidate, gold: Mapping[str, float]) -> Candidate:
    """With its grade as a number in the column `grade`, and any word there in `input_grade`."""
    fields = _fields(candidate)
    if "grade" in fields:
        fields.setdefault("input_grade", fields["grade"])
    return pack(candidate[0], candidate[1], candidate[2], with_grade(fields, gold, candidate[0]))


def queries_of_images(folder: Path, spec: Input, joins: Joins, summary: Summary) -> list[Query]:
    """Each subfolder is a query, named for it; so are the images that lie loose."""
    images: dict[str | None, list[Item]] = {}
    for item in read_images(folder, spec.named, summary):
        top, nested, _ = item.id.partition("/")
        images.setdefault(top if nested else None, []).append(item)
    queries: dict[str | None, Query] = {}
    for id_, items in images.items():
        query = queries[id_] = joins.query(id_, None if spec.topics else id_)
        if id_ is None and not spec.topics:
            query.id = "1"
            joins.ids.add("1")
        gold = None if joins.gold is None else query.gold or {}
        query.candidates = [
            pack(item.id, item.text, item.image, with_grade(item.fields, gold, item.id))
            for item in items[: spec.depth]
        ]
    if any(queries):
        summary.roles |= dict.fromkeys(("query id", "query"), "the subfolder's name")
    return joins.with_topics(
        [q for q in queries.values() if spec.only is None or q.id in spec.only]
    )
