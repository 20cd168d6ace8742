"""The text that a run or qrels point to: topics and a corpus."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

from crowdsort.formats.reading.formats import Dialect, open_table, table_of
from crowdsort.formats.reading.items import ITEM_NAMES, ItemColumns, ItemMaker
from crowdsort.formats.reading.limits import fault, refuse
from crowdsort.formats.reading.source import Source
from crowdsort.formats.reading.table import HEAD, Table, from_records
from crowdsort.formats.reading.values import as_text
from crowdsort.judging.items import Item

QUERY_ID_NAMES = ("query_id", "qid", "topic_id", "question_id")
QUERY_NAMES = ("query", "question", "prompt", "query_text", "question_text")


def read_topics(
    path: Path, dialect: Dialect, id_column: str | None = None, text_column: str | None = None
) -> dict[str, str]:
    """Each query's text, from a table, from `ID TEXT` lines, or from TREC's `<top>` markup."""
    source = Source(path, encoding=dialect.encoding)
    head = (
        [line for line in islice(source.lines(), HEAD) if line.strip()] if _is_text(source) else []
    )
    if any(re.match(r"\s*<top>", line, re.IGNORECASE) for line in head):
        table = from_records(source.name, _marked_up(source), "line")
    elif source.suffix in ("", ".txt") and all(re.match(r"\w*\d\w*:? [^\t]+$", x) for x in head):
        table = from_records(source.name, _spaced(source), "line")
    else:
        names = (*ITEM_NAMES, *QUERY_ID_NAMES, *QUERY_NAMES, id_column, text_column)
        table = table_of(source, names, dialect)
    columns = ItemColumns.of(
        table,
        id_column or _first(table) or table.find(QUERY_ID_NAMES),
        text_column or table.find([*QUERY_NAMES, "text", "title"]),
    )
    maker = _maker(table, columns, path)
    topics = {item.id: item.text for item in (maker.make(*row) for row in table.rows)}
    refuse(maker.faults)
    return topics


def _is_text(source: Source) -> bool:
    return not source.head.startswith((b"PK\x03\x04", b"PAR1"))


def _marked_up(source: Source) -> Iterator[tuple[int, dict[str, str]]]:
    text, line, counted = source.document(), 1, 0
    for top in re.finditer(r"(?is)<top>((?:(?!<top>).)*)", text):
        line, counted = line + text.count("\n", counted, top.start()), top.start()
        number = re.search(r"(?i)<num>\s*(?:Number:)?([^<]*)", top[1])
        title = re.search(r"(?i)<title>\s*(?:Topic:)?([^<]*)", top[1])
        yield (
            line,
            {
                "id": number[1] if number else "",
                "text": " ".join(title[1].split()) if title else "",
            },
        )


def _spaced(source: Source) -> Iterator[tuple[int, dict[str, str]]]:
    for number, line in enumerate(source.lines(), 1):
        id_, _, text = line.strip().partition(" ")
        if id_:
            yield number, {"id": id_.removesuffix(":"), "text": text.strip()}


def read_corpus(
    path: Path,
    wanted: Collection[str],
    dialect: Dialect,
    id_column: str | None = None,
    text_column: str | None = None,
    image_column: str | None = None,
) -> tuple[dict[str, Item], list[str]]:
    """The wanted documents, and the faults in their rows. The rest pass by and are not kept.

    Unless the text column is given, a `title` goes before the text, as BEIR's models see it.
    """
    names = (*ITEM_NAMES, id_column, text_column, image_column)
    table = open_table(path, names, dialect, streamed=True)
    columns = ItemColumns.of(table, id_column or _first(table), text_column, image_column)
    maker = _maker(table, columns, path)
    title = None if text_column else table.find(["title"])
    found = {}
    for number, row in table.rows:
        if as_text(row.get(columns.id or "")).strip() not in wanted:
            continue
        if columns.text and title not in (None, columns.text):
            parts = (as_text(row.get(column or "")) for column in (title, columns.text))
            row[columns.text] = "\n".join(part for part in parts if part.strip())
        item = maker.make(number, row)
        others = {k: v for k, v in row.items() if k not in (columns.id, columns.text)}
        found[item.id] = Item(item.id, item.text, item.image, others or _NO_FIELDS)
    return found, maker.faults


_NO_FIELDS: dict[str, str] = {}


def _first(table: Table) -> str | None:
    """Without a header, the ids come first."""
    return None if table.headed or len(table.columns) < 2 else table.columns[0]


def _maker(table: Table, columns: ItemColumns, path: Path) -> ItemMaker:
    if columns.id is None and len(table.columns) == 1:
        cause = "has one column, where an id and a text are needed; set the delimiter"
        raise fault(table.name, cause)
    if columns.id is None:
        raise fault(table.name, "no column is named 'id'; set the id column")
    return ItemMaker(table, columns, path.parent)
