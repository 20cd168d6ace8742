"""JSON and JSON Lines. Either may come under the other's name."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from typing import Any

from crowdsort.errors import InputError
from crowdsort.formats.reading import limits
from crowdsort.formats.reading.limits import fault, listed, shown
from crowdsort.formats.reading.source import Source
from crowdsort.formats.reading.table import HEAD, Row, Skipped, Table, from_records
from crowdsort.judging.names import LIKE_QUERY, QUERY, QUERY_ID, among, plain

_OF_A_QUERY = (*QUERY, *QUERY_ID, *LIKE_QUERY, "text")
_REPLIES = ("hits", "response", "data", "result", "results")  # what a search API's reply wraps
_HITS = ("hits", "docs", "documents", "results", "items", "matches")
_ANSWERS = ("completions", "generations")  # which mean nothing without their prompt
_ROWS = ("queries", "querydocpairs", "rows", "records", "data", "items", "tasks")
_SPACE = re.compile(r"\s*")
_HALF_PAIR = re.compile("[\ud800-\udfff]")
_ESCAPED_HALF = re.compile(r"\\u[dD][89a-fA-F]")


class Spelt(float):
    """A number that remembers how it was written, since the id `1e3` is not `1000.0`."""

    __slots__ = ("spelling",)

    def __init__(self, spelling: str) -> None:
        self.spelling = spelling


def _object(pairs: list[tuple[str, Any]]) -> Row:
    row = dict(pairs)
    if len(row) < len(pairs):
        keys = [key for key, _ in pairs]
        seen: set[str] = set()
        twice = next(key for key in keys if key in seen or seen.add(key))  # type: ignore[func-returns-value]
        raise ValueError(f"the key {shown(twice)} appears twice in one object")
    return row


_DECODER = json.JSONDecoder(
    parse_float=Spelt, parse_constant=lambda _: None, object_pairs_hook=_object, strict=False
)


def read_json(source: Source, known: Collection[str], *, by_line: bool) -> Table:
    by_line = by_line or source.lenient or (source.streamed and _has_whole_lines(source))
    if by_line and _starts_with_a_row(source):
        skipped = Skipped() if source.lenient else None
        table = from_records(
            source.name, _rows(source, _line_values(source, skipped), "line"), "line"
        )
        table.skipped = skipped
        return table
    values = list(_document_values(source))
    if len(values) == 1 and isinstance(whole := values[0][1], dict):
        inner = None if _is_row(whole, known) else _unwrapped(source, whole, known)
        if inner is not None:
            table = from_records(
                source.name, _rows(source, enumerate(inner, 1), "record"), "record"
            )
            if any(isinstance(value, list) for value in whole.values()):
                table.beside = [key for key in among(whole, QUERY) if key not in table.columns]
            return table
    return from_records(source.name, _rows(source, values, "line"), "line")


def looks_like_json(source: Source) -> bool:
    """For a file whose name does not say. `[draft] A title` is prose."""
    start = source.head.decode(source.encoding, "ignore").lstrip("\ufeff")
    return re.match(r'\s*(\{\s*"|\[\s*[{"])', start) is not None


def _starts_with_a_row(source: Source) -> bool:
    """Whether this is one value a line: a corpus in that form is never held whole."""
    if source.head.decode(source.encoding, "ignore").lstrip("\ufeff \t\r\n").startswith("["):
        return False
    lines = (line.strip() for line in source.lines() if not line.isspace())
    first = next(lines, "")
    return first.endswith(("}", '"')) and next(lines, None) is not None


def _has_whole_lines(source: Source) -> bool:
    """Whether the first lines are each a value, for a file whose name says that it is one."""
    try:
        return len(list(islice(_line_values(source, None), HEAD))) > 1
    except InputError:
        return False


def _line_values(source: Source, skipped: Skipped | None) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(source.lines(), 1):
        if line := line.strip():
            try:
                value, end = _decode(source, line, 0, number, number)
                if line[end:] not in ("", ","):
                    raise fault(source.at(number), "not valid JSON: there is more after the value")
            except InputError as error:
                if skipped is None:
                    raise
                skipped.add(error)
            else:
                yield number, value


def _document_values(source: Source) -> Iterator[tuple[int, Any]]:
    """The members of a list, or a run of values, each with the line on which it starts."""
    text = source.document()
    position = _skip(text, 0)
    in_list = text.startswith("[", position)
    position = _skip(text, position + in_list)
    line, counted = 1, 0
    while position < len(text):
        line, counted = line + text.count("\n", counted, position), position
        if in_list and text[position] == "]":
            if _skip(text, position + 1) < len(text):
                raise fault(source.at(line), "not valid JSON: there is more after the list")
            return
        value, end = _decode(source, text, position, line, 1)
        yield line, value
        position = _skip(text, end)
        position = _skip(text, position + text.startswith(",", position))
    if in_list:
        raise fault(source.at(line), "not valid JSON: the file ends before the list does")


def _skip(text: str, position: int) -> int:
    match = _SPACE.match(text, position)
    return match.end() if match else position


def _decode(source: Source, text: str, start: int, line: int, first_line: int) -> tuple[Any, int]:
    try:
        value, end = _DECODER.raw_decode(text, start)
        brackets = text.count("[", start, end) + text.count("{", start, end)
        if brackets > limits.NESTING or _ESCAPED_HALF.search(text, start, end):
            value = _checked(value, 1)
    except json.JSONDecodeError as error:
        where = source.at(first_line + error.lineno - 1)
        cause = error.msg.removesuffix(" at").removesuffix(" starting")
        raise fault(where, f"not valid JSON: {cause} at column {error.colno}") from None
    except RecursionError:
        cause = f"nested deeper than the limit of {limits.NESTING} levels"
        raise fault(source.at(line), cause) from None
    except ValueError as error:
        raise fault(source.at(line), str(error).partition(";")[0]) from None
    return value, end


def _checked(value: Any, depth: int) -> Any:
    """The value, with half an emoji (which no file can hold) made a replacement character."""
    if isinstance(value, str):
        return _HALF_PAIR.sub("\ufffd", value)
    if isinstance(value, list | dict) and depth > limits.NESTING:
        raise RecursionError
    if isinstance(value, list):
        return [_checked(member, depth + 1) for member in value]
    if isinstance(value, dict):
        return {_checked(key, depth): _checked(member, depth + 1) for key, member in value.items()}
    return value


def _is_row(value: Row, known: Collection[str]) -> bool:
    """Whether a file's one object is a row, rather than something that holds the rows."""
    if _as_columns(value, known):
        return False
    asks = any(value[key] not in (None, "", [], {}) for key in among(value, _OF_A_QUERY))
    lists = [key for key, cell in value.items() if isinstance(cell, list) and cell]
    if "winner" in known and isinstance(value.get("winner"), str):
        return True
    if asks and lists and ("query" in known or among(lists, _ANSWERS)):
        return True
    if any(isinstance(value[key][0], dict) for key in lists):
        return False
    replies = [value[key] for key in among(value, _REPLIES) if isinstance(value[key], dict)]
    if any(isinstance(reply[key], list) for reply in replies for key in among(reply, _HITS)):
        return True
    return any(plain(key) in known and isinstance(v, str) for key, v in value.items())


def _as_columns(whole: Row, known: Collection[str]) -> list[Row] | None:
    """The rows of `{"column": [cell, ...], ...}`."""
    sizes = {len(value) if isinstance(value, list) else 0 for value in whole.values()}
    if (
        len(whole) < 2
        or len(sizes) > 1
        or sizes == {0}
        or not any(plain(k) in known for k in whole)
    ):
        return None
    if any(isinstance(value[0], dict) for value in whole.values()):
        return None
    return [dict(zip(whole, cells, strict=True)) for cells in zip(*whole.values(), strict=True)]


def _unwrapped(source: Source, whole: Row, known: Collection[str]) -> list[Any] | None:
    """The rows of `{"items": [...]}`, of `{"id": "text", ...}`, of `{"id": {...}, ...}`, or of
    columns, which pandas writes as `{"column": {"index": cell, ...}, ...}`."""
    lists = [key for key, value in whole.items() if isinstance(value, list) and value]
    if len(lists) > 1:
        if rows := _as_columns(whole, known):
            return rows
        named = [key for key in lists if f"{key}." in known]
        if len(lists := named or among(lists, _ROWS) or lists) > 1:
            raise fault(source.name, f"holds several lists ({listed(lists)}); keep only the rows")
    if lists and f"{lists[0]}." in known:
        return None  # a path that the user gave leads through it
    if lists:
        return list(whole[lists[0]])
    if any(f"{key}." in known and isinstance(value, dict) for key, value in whole.items()):
        return None
    if all(isinstance(value, str) for value in whole.values()):
        return [{"id": key, "text": value} for key, value in whole.items()]
    if all(isinstance(value, dict) for value in whole.values()):
        index = dict.fromkeys(key for value in whole.values() for key in value)
        if any(plain(key) in known for key in whole) and not any(plain(k) in known for k in index):
            return [{column: cells.get(key) for column, cells in whole.items()} for key in index]
        return [{"id": key, **value} for key, value in whole.items()]
    return None


def _rows(
    source: Source, values: Iterable[tuple[int, Any]], unit: str
) -> Iterator[tuple[int, Row]]:
    spelling: dict[str, str] = {}  # `Text` in one row and `text` in the next are one column
    first: dict[str, str] = {}
    usual: set[str] = set()  # the keys that are spelt as their column is
    for number, value in values:
        if isinstance(value, str):
            value = {"text": value}
        if not isinstance(value, dict):
            found = json.dumps(value)
            raise InputError(
                f"{source.name}, {unit} {number}: expected an object or text, found {shown(found)}"
            )
        if value and value.keys() <= usual:
            yield number, value
            continue
        for key in value.keys() - spelling.keys():
            spelling[key] = first.setdefault(key.strip().casefold(), key.strip())
            usual.add(spelling[key])
        if len(spelling) > limits.COLUMNS:
            raise fault(source.name, f"has more than the limit of {limits.COLUMNS:,} columns")
        row = {spelling[key]: member for key, member in value.items()}
        if row:
            yield number, row if len(row) == len(value) else value
