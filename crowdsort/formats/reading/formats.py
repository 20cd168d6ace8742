"""From a file to a table: by what the user said, the file's first bytes, or its name."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from crowdsort.errors import InputError
from crowdsort.formats.reading.delimited import looks_delimited, read_delimited
from crowdsort.formats.reading.json_rows import looks_like_json, read_json
from crowdsort.formats.reading.limits import fault
from crowdsort.formats.reading.markup import looks_marked_up, read_markup
from crowdsort.formats.reading.sheets import read_parquet, read_xlsx
from crowdsort.formats.reading.source import Source
from crowdsort.formats.reading.table import Table, from_records
from crowdsort.judging.names import plain
from crowdsort.judging.registry import suggestion

FORMATS = ("csv", "tsv", "json", "jsonl", "lines", "xlsx", "parquet", "xml")
_SUFFIXES = {f".{name}": name for name in FORMATS} | {
    ".ndjson": "jsonl",
    ".tab": "tsv",
    ".sgml": "xml",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Dialect:
    """What the user says of a file. Whatever is None is found from the file itself."""

    format: str | None = None
    encoding: str | None = None
    header: bool | None = None
    delimiter: str | None = None
    quoted: bool | None = None
    sheet: str | None = None


def open_table(
    path: str | Path, names: Iterable[str | None], dialect: Dialect, *, streamed: bool = False
) -> Table:
    """`names` are those of the columns that the caller may want; they mark the header."""
    return table_of(Source(path, encoding=dialect.encoding, streamed=streamed), names, dialect)


def table_of(source: Source, names: Iterable[str | None], dialect: Dialect) -> Table:
    words = [name for name in names if name and not name.isdecimal()]
    roots = [re.split(r"[.\[]", word)[0] for word in words if "." in word]
    known = {*map(plain, (*words, *roots)), *(f"{root}." for root in roots)}
    delimiter = "\t" if dialect.delimiter in ("tab", "\\t") else dialect.delimiter
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(f"the delimiter must be one character or 'tab', not {delimiter!r}")
    match kind := format_of(source, known, dialect):
        case "xlsx":
            return read_xlsx(source, known, sheet=dialect.sheet, header=dialect.header)
        case "xml":
            return read_markup(source)
        case "parquet":
            return read_parquet(source)
        case "json" | "jsonl":
            return read_json(source, known, by_line=kind == "jsonl")
        case "lines":
            texts = enumerate(map(str.strip, source.lines()), 1)
            rows = ((number, {"text": text}) for number, text in texts if text)
            if dialect.header:
                next(rows, None)
            return from_records(source.name, rows, "line")
    return read_delimited(
        source,
        known,
        usual="\t" if kind == "tsv" else ",",
        delimiter=delimiter,
        header=dialect.header,
        quoted=dialect.quoted,
    )


def format_of(source: Source, known: set[str], dialect: Dialect) -> str:
    if dialect.format is not None:
        if dialect.format not in FORMATS:
            hint = suggestion(dialect.format, FORMATS)
            raise InputError(f"unknown input format {dialect.format!r}; {hint}")
        return dialect.format
    if source.head.startswith(b"PK\x03\x04"):
        return "xlsx"
    if source.head.startswith(b"PAR1\x15"):
        return "parquet"
    if source.head.startswith(b"\xd0\xcf\x11\xe0"):
        raise fault(source.name, "an old or password-protected workbook; save it as xlsx or CSV")
    if source.suffix in _SUFFIXES:
        return _SUFFIXES[source.suffix]
    if looks_like_json(source):
        return "jsonl"
    if looks_marked_up(source):
        return "xml"
    return "csv" if dialect.delimiter or looks_delimited(source, known) else "lines"
