"""TREC's files (runs, qrels, topics) and the corpus that they point into."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

from crowdsort.jobs.reading.formats import Dialect, open_table, table_of
from crowdsort.jobs.reading.items import ITEM_NAMES, ItemColumns, ItemMaker
from crowdsort.jobs.reading.limits import fault, refuse, shown
from crowdsort.jobs.reading.source import Source
from crowdsort.jobs.reading.table import HEAD, Table, from_records, is_number
from crowdsort.jobs.reading.values import as_number, as_text
from crowdsort.judging.items import Item

QUERY_ID_NAMES = ("query_id", "qid", "topic_id", "question_id")
QUERY_NAMES = ("query", "question", "prompt", "query_text", "question_text")
_RUN = "a run has 6 columns: query, Q0, document, rank, score, tag"
_QRELS = "qrels have 4 columns (query, 0, document, grade) or 3 (query, document, grade)"


def read_run(
    path: Path, *, depth: int | None = None, encoding: str | None = None
) -> dict[str, dict[str, float]]:
    """Each query's documents and scores, best first: by score, then by rank."""
    source = Source(path, encoding=encoding, streamed=True)
    found: dict[str, dict[str, tuple[float, float]]] = {}
    faults = []
    for number, cells in _records(source, {5: 4, 6: 4}, _RUN):
        query, _, document, rank, score = cells[:5]
        hits = found.setdefault(query, {})
        if document in hits:
            faults.append(f"{source.at(number)}: duplicate id {shown(document)} in {shown(query)}")
        hits[document] = -_number(source, number, score), _number(source, number, rank)
        if depth and len(hits) > 2 * depth:
            found[query] = dict(sorted(hits.items(), key=lambda hit: hit[1])[:depth])
    refuse(faults)
    return {
        query: {
            d: -key[0] for d, key in sorted(found.pop(query).items(), key=lambda h: h[1])[:depth]
        }
        for query in list(found)
    }


def read_qrels(path: Path, *, encoding: str | None = None) -> dict[str, dict[str, float]]:
    """Each query's documents and grades, in the file's order."""
    source = Source(path, encoding=encoding, streamed=True)
    found: dict[str, dict[str, float]] = {}
    faults = []
    for number, cells in _records(source, {3: 2, 4: 3}, _QRELS):
        query, document = cells[0], cells[-2]
        grades = found.setdefault(query, {})
        if document in grades:
            faults.append(f"{source.at(number)}: duplicate id {shown(document)} in {shown(query)}")
        grade = _number(source, number, cells[-1])
        grades[document] = int(grade) if grade.is_integer() else grade
    refuse(faults)
    return found


def _records(source: Source, widths: dict[int, int], form: str) -> Iterator[tuple[int, list[str]]]:
    """Rows of one of these widths, each mapped to a column that holds a number.

    What stands above the first such row is a title or a header, if there is little of it.
    """
    width, separator = 0, None
    above: dict[int, str] = {}
    for number, line in enumerate(source.lines(), 1):
        if not line.strip(" \t\n,;") or line.startswith("#"):
            continue
        if not width:
            for separator in ("\t", ";", None, ","):
                cells = _split(line, separator)
                if len(cells) in widths and is_number(cells[widths[len(cells)]]):
                    width = len(cells)
                    for earlier, text in above.items():
                        if _is_like(row := _split(text, separator), cells):
                            yield earlier, row  # a faulty row, which must not pass for a header
                    break
            else:
                above[number] = line
                if len(above) > 5 or sum(map(is_number, line.split())) > 1:
                    raise fault(source.at(number if len(above) <= 5 else min(above)), form)
                continue
        cells = _split(line, separator)
        if len(cells) != width and len(cells := line.split()) != width:
            raise fault(source.at(number), f"has {len(cells)} columns, not {width}; {form}")
        yield number, cells
    if not width:
        raise fault(source.at(min(above)), form) if above else fault(source.name, "has no rows")


def _is_like(row: list[str], first: list[str]) -> bool:
    if len(row) != len(first):
        return False
    return row[0] == first[0] or (row[1] == first[1] and any(map(str.isdecimal, row[2])))


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None and '"' not in line:
        return line.split()
    cells = line.strip().rstrip(separator).split(separator)
    return [cell.strip().strip('"') for cell in cells]


def _number(source: Source, line: int, cell: str) -> float:
    try:
        number = float(cell) if cell.isdecimal() else as_number(cell)
    except ValueError:
        number = None
    if number is None:
        raise fault(source.at(line), f"{shown(cell)} is not a number")
    return number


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
