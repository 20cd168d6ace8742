"""From rows of any shape to a flat table, with a row for each item and dotted names for columns.

A table that is flat already passes through untouched.
"""

from __future__ import annotations

import ast
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from crowdsort.formats.reading.grades import known_order, marks
from crowdsort.formats.reading.lists import RECORD, unlisted
from crowdsort.formats.reading.mapping import Layout, Named
from crowdsort.formats.reading.paths import follow, leaves, steps_of
from crowdsort.formats.reading.places import LIST_NAMES, find_places, side_of, stem_of
from crowdsort.formats.reading.summary import Summary
from crowdsort.formats.reading.table import Row, Table
from crowdsort.formats.reading.values import as_lines, as_text
from crowdsort.judging import names
from crowdsort.judging.chat import as_chat, is_prompt
from crowdsort.judging.names import among, last
from crowdsort.spool import Groups

# A row with one of these has all that it needs. LangChain's `page_content` has its id further down.
_WHOLE_ROW = {*names.TEXT, "image"} - {"pagecontent"}

_ABOUT_MERIT = re.compile(
    r"(?i)relev|rat(e|ing)|grade|score|stars|quality|helpful|good|exact|match"
)


def flat(
    table: Table, named: Named, summary: Summary, *, queries: bool = False, lists: bool = True
) -> tuple[Table, Named, Layout]:
    """The table, what the user named in it, and where its rows were. With `queries`, the caller
    looks for queries in it. Without `lists`, a row is one item whatever it lists."""
    named = named.whole([name for name in (named.text, named.query) if name and table.find([name])])
    table = _decoded(table, named)
    table, grade = _with_annotations(table)
    layout = Layout()
    if places := lists and find_places(table, named, queries=queries):
        table, layout = unlisted(table, named, places, summary)
    if named.text and _wraps_the_text(table, named.text, layout):
        named = replace(named, text=None)
    paths = [
        path
        for paths in named.paths.values()
        for path in paths
        if not table.find([path]) and not path.isdecimal()
    ]
    nested = [c for c in table.columns if any(_is_object(row.get(c)) for row in table.sample)]
    usual = [c for c in table.columns if names.plain(c) in _WHOLE_ROW and c not in nested]
    has_text = named.text or named.image or any(map(layout.is_own, usual))
    deep = any("." in place for place in layout.lists) or (queries and among(nested, names.QUERY))
    if layout.lists and table.sample and not among(table.columns, names.QUERY):
        inner = [name for name, cell in leaves(table.sample[0]) if "." in name and is_prompt(cell)]
        deep = deep or inner or among((name for name, _ in leaves(table.sample[0])), names.QUERY)
    if any(_has(table, path) for path in paths) or (nested and (paths or deep or not has_text)):
        table = _changed(table, _flattener(table, named, paths))
        layout = replace(layout, document=layout.document or bool(nested))
    alpaca = {"instruction", "input"} <= {*table.columns} and not among(table.columns, names.QUERY)
    if layout.lists and alpaca and named.query is None:
        named = replace(named, query="instruction+input")
    if len(joined := named.paths.get("query", ())) > 1:
        columns, name = [*map(table.column, joined)], named.query or ""
        table = _changed(table, lambda row: row | {name: as_lines(row, columns)})
    return table, named, replace(layout, grade=layout.grade or (None if layout.lists else grade))


def _changed(table: Table, change: Callable[[Row], Row]) -> Table:
    changed = table.with_rows((number, change(row)) for number, row in table.rows)
    changed.columns = [column for column in changed.columns if column != RECORD]
    changed.decimal_commas = False
    return changed


def _is_object(cell: object) -> bool:
    return isinstance(cell, dict) and any(map(names.words_in, cell)) and as_chat(cell) is None


def _has(table: Table, path: str) -> bool:
    return any(follow(row, steps_of(path)) is not None for row in table.sample)


def _wraps_the_text(table: Table, text: str, layout: Layout) -> bool:
    """Whether the user named the list of candidates, in which their text has yet to be found."""
    return ".".join(steps_of(text)) in layout.lists and not table.find([text])


def _flattener(table: Table, named: Named, paths: list[str]) -> Callable[[Row], Row]:
    lookups = [(path, steps_of(path)) for path in paths if _has(table, path)]
    whole = [(c, (c,)) for name in named.paths.get("text", ()) if (c := table.find([name]))]

    def flatten(row: Row) -> Row:
        return dict(leaves(row)) | {path: follow(row, steps) for path, steps in lookups + whole}

    return flatten


# JSON in a cell


def _decoded(table: Table, named: Named) -> Table:
    """A CSV file keeps a list of candidates or messages as JSON, or as Python prints it."""
    roots = {
        table.find(steps_of(path)[:1])
        for paths in named.paths.values()
        for path in paths
        if len(steps_of(path)) > 1 and not table.find([path])
    }
    texts = [table.find([named.text])] if named.text else among(table.columns, names.TEXT)[:1]
    asks = [table.find([named.query])] if named.query else among(table.columns, names.QUERY)

    def is_structure(column: str, cell: Any) -> bool:
        if isinstance(cell, dict):
            usual = (*names.TEXT, *names.LIKE_TEXT, *names.TITLE)
            return (
                not texts and last(column) in names.WRAPPER and bool(among(map(str, cell), usual))
            )
        turns = (column in asks or stem_of(column)) and all(isinstance(c, str) for c in cell)
        return bool(
            turns or as_chat(cell) or last(column) in LIST_NAMES or side_of(column) is not None
        )

    columns = [
        column
        for column in table.columns
        if not texts or column in (*texts, *asks, *roots)  # any other is the user's own business
        if any(
            isinstance(text := row.get(column), str)
            and re.match(r"[\[{]\s*[\[{'\"]" if column not in roots else r"[\[{]", text)
            and (cell := _parsed(text)) is not text
            and (column in roots or is_structure(column, cell))
            for row in table.sample[:5]
        )
    ]
    if not columns:
        return table
    return _changed(table, lambda row: row | {c: _parsed(row[c]) for c in columns if c in row})


def _parsed(cell: Any) -> Any:
    if not isinstance(cell, str) or not cell.startswith(("[", "{")):
        return cell
    for parse in (json.loads, ast.literal_eval):
        try:
            value = parse(cell)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
        if parse is json.loads or not _has_no_commas(cell, value):
            return value if isinstance(value, list | dict) else cell
    return cell


def _has_no_commas(cell: str, value: Any) -> bool:
    """NumPy prints `['a' 'b']`, which Python would read as the one text "ab"."""
    return isinstance(value, list) and len(value) == 1 and repr(value) != cell


# Labelling tools' exports


def _with_annotations(table: Table) -> tuple[Table, str | None]:
    """A column for each thing that people were asked, with all their answers; and the one of
    those that holds grades, if just one does."""
    if {"annotation_id", "annotator", "id"} <= {*table.columns}:
        return table.with_rows(_one_row_a_task(table)), None
    if {"Case ID", "Query Text", "Doc ID", "Rating"} <= {*table.columns}:  # Quepid's
        return table, "Rating"
    if not any(map(_annotations, table.sample)):
        return table, None
    before = set(table.columns)
    table = _changed(table, _annotated)
    graded = [
        column
        for column in table.columns
        if column not in before
        and (given := [mark for row in table.sample for mark in marks(row.get(column))])
        and (all(map(names.is_number, given)) or known_order(given))
        and _ABOUT_MERIT.search(" ".join([column, *map(str, given)]))
        and column != "task_id"
    ]
    return table, graded[0] if len(graded) == 1 else None


def _annotations(row: Row) -> str | None:
    """The key under which Label Studio, or a Quepid book, has people's answers."""
    if isinstance(row.get("judgements"), list) and "doc_id" in row:
        return "judgements"
    if isinstance(row.get("data"), dict):
        for key in ("annotations", "completions"):
            done = row.get(key)
            if isinstance(done, list) and all(isinstance(d, dict) and "result" in d for d in done):
                return key
    return None


def _annotated(row: Row) -> Row:
    key = _annotations(row)
    if key is None:
        return row
    kept = {name: cell for name, cell in row.items() if name not in (key, "predictions", "drafts")}
    if key == "judgements":
        return kept | {"rating": follow(row, (key, "rating"))}
    if among(row["data"], names.ID) and "id" in kept:  # the item's own id, and not the task's
        kept["task_id"] = kept.pop("id")
    answers: dict[str, list[Any]] = {}
    for done in row[key]:
        for result in () if done.get("was_cancelled") else done["result"] or ():
            value = result.get("value") if isinstance(result, dict) else None
            if isinstance(value, dict) and value.keys() & {"choices", "rating", "number"}:
                answers.setdefault(str(result.get("from_name")), []).extend(marks(value))
    return answers | kept


def _one_row_a_task(table: Table) -> Iterator[tuple[int, Row]]:
    """Label Studio's CSV and JSON-MIN repeat a task for each annotation."""
    tasks: Groups[str, tuple[int, Row]] = Groups()
    for number, row in table.rows:
        tasks.add(as_text(row.get("id")), (number, row))
    for _, own in tasks.items():
        (number, *_), rows = zip(*own, strict=True)
        merged = {}
        for column in dict.fromkeys(column for row in rows for column in row):
            cells = [row.get(column) for row in rows]
            cells = [_parsed(cell) if '"rating"' in str(cell)[:12] else cell for cell in cells]
            merged[column] = cells if any(cell != cells[0] for cell in cells) else cells[0]
        of_the_item = among(merged, (*names.TEXT, *names.QUERY))
        if any(merged[column] != rows[0].get(column) for column in of_the_item):
            yield from ((number, row) for row in rows)
        else:
            yield number, merged
