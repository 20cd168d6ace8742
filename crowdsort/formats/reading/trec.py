"""The text that a run or qrels point to: topics and a corpus."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from crowdsort.formats.reading.formats import Dialect, table_of
from crowdsort.formats.reading.items import DUPLICATES, ItemMaker
from crowdsort.formats.reading.limits import Unclear, fault, shown
from crowdsort.formats.reading.lists import RECORD
from crowdsort.formats.reading.mapping import FieldMapping, Layout, Named
from crowdsort.formats.reading.markup import read_markup
from crowdsort.formats.reading.nesting import flat
from crowdsort.formats.reading.rules import Rules
from crowdsort.formats.reading.source import Source
from crowdsort.formats.reading.summary import Summary
from crowdsort.formats.reading.table import HEAD, Row, Table, from_records
from crowdsort.formats.reading.values import as_text
from crowdsort.judging import names
from crowdsort.spool import Spool

_NO_FIELDS: dict[str, str] = {}


class Text(NamedTuple):
    """A topic or a document, and the number of its row."""

    text: str
    image: Path | None
    fields: Row
    line: int


@dataclass(slots=True)
class Texts:
    """Items by id. `faults` are those of their rows, by id, and matter only if the id is used.
    `unread` are the first faults of the `skipped` rows, whose ids are not known."""

    items: Spool[str, Text] = field(default_factory=lambda: Spool(by_row=True))
    faults: dict[str, list[str]] = field(default_factory=dict)
    duplicates: int = 0
    skipped: int = 0
    unread: list[str] = field(default_factory=list)
    #: Where the ids and the text were, in words.
    id_source: str = ""
    text_source: str = ""

    def add(self, number: int, row: Row, maker: ItemMaker, mapping: FieldMapping) -> Text:
        id_, text, image, _ = maker.parts(number, row, 0)
        own = (mapping.id, *mapping.text[-1:], RECORD)
        fields = {k: v for k, v in row.items() if k not in own} or _NO_FIELDS
        item = Text(text, image, fields, number)
        first = self.items.setdefault(id_, item)
        if first is not item and (first.text, first.image) == (text, image):
            self.duplicates += 1
        elif first is not item:
            maker.clash(number, id_, first.line)
        if faults := maker.take_faults():
            self.faults.setdefault(id_, []).extend(faults)
        return item

    def describe(self, table: Table, mapping: FieldMapping, layout: Layout) -> None:
        found = Summary()
        mapping.describe(table, layout, found)
        self.id_source = f"{found.roles['id']} of {table.name}"
        self.text_source = f"{found.roles.get('text') or found.roles['image']} of {table.name}"


def read_topics(path: Path, dialect: Dialect, named: Named) -> Texts:
    """Each query's text, from a table, from `ID TEXT` lines, or from TREC's markup."""
    source = Source(path, encoding=dialect.encoding)
    head = (
        [line for line in islice(source.lines(), HEAD) if line.strip()] if _is_text(source) else []
    )
    if any(re.match(r"\s*<top(ic)?[\s>]", line, re.IGNORECASE) for line in head):
        table = read_markup(source)
    elif source.suffix in ("", ".txt") and all(
        re.match(r"\w*\d\w*(:|:? )[^\t]+$", x) for x in head
    ):
        table = from_records(source.name, _spaced(source), "line")
    else:
        table = table_of(source, (*named.header, *names.QUERY_ID, *names.QUERY), dialect)
    table, named, layout = flat(table, named, Summary(), lists=False)
    mapping, topics = Rules(table, named, layout).of_topics(), Texts()
    maker = ItemMaker(table, mapping, layout, path.parent)
    topics.describe(table, mapping, layout)
    for number, row in table.rows:
        topics.add(number, row, maker, mapping)
    return topics


def _is_text(source: Source) -> bool:
    return not source.head.startswith((b"PK\x03\x04", b"PAR1"))


def _spaced(source: Source) -> Iterator[tuple[int, dict[str, str]]]:
    for number, line in enumerate(source.lines(), 1):
        id_, text, *_ = *re.split(r":? |:", line.strip(), maxsplit=1), ""
        if id_:
            yield number, {"id": id_, "text": text.strip()}


def read_corpus(
    path: Path, wanted: Collection[str], dialect: Dialect, named: Named, summary: Summary
) -> Texts:
    """The wanted documents, from a file or from every file in a folder. The rest pass by and are
    not kept, and a fault in one of them does not matter."""
    corpus = Texts()
    files = sorted(p for p in path.rglob("[!.]*") if p.is_file()) if path.is_dir() else [path]
    if not files:
        raise fault(str(path), "is an empty folder")
    for file in files:
        part = _read_part(file, wanted, dialect, named)
        if corpus.items:
            _add_part(corpus, part, file)
        else:
            corpus.items = part.items
        corpus.faults |= part.faults
        corpus.duplicates += part.duplicates
        corpus.skipped, corpus.unread = corpus.skipped + part.skipped, corpus.unread or part.unread
        corpus.text_source = part.text_source.replace(str(file), str(path))
        corpus.id_source = part.id_source.replace(str(file), str(path))
    summary.dropped[f"{DUPLICATES} in {path}"] += corpus.duplicates
    return corpus


def _add_part(corpus: Texts, part: Texts, file: Path) -> None:
    for id_, item in part.items.items():
        first = corpus.items.setdefault(id_, item)
        corpus.duplicates += first is not item
        if first.text != item.text:
            clash = f"{file}: duplicate id {shown(id_)}, with another text in an earlier file"
            part.faults.setdefault(id_, []).append(clash)


def _read_part(path: Path, wanted: Collection[str], dialect: Dialect, named: Named) -> Texts:
    source = Source(path, encoding=dialect.encoding, streamed=True, lenient=True)
    table = table_of(source, (*named.header, *names.LIKE_ID), dialect)
    a_row_each = names.among(table.columns, names.ID)  # whatever it lists, such as its passages
    table, named, layout = flat(table, named, Summary(), lists=not a_row_each)
    layout = replace(layout, document=True)
    mapping = Rules(table, named, layout).of_corpus()
    readings = []  # where two columns could be the id, the ids that are wanted tell which it is
    for column in filter(None, (mapping.id, mapping.rival_id)):
        own = replace(mapping, id=column)
        readings.append((column, own, ItemMaker(table, own, layout, path.parent), Texts()))
    for number, row in table.rows:
        for column, own, maker, texts in readings:
            if as_text(row.get(column)).strip() in wanted:
                source.check(number, texts.add(number, row, maker, own).text)
    readings.sort(key=lambda reading: -len(reading[3].items))
    (column, own, _, texts), (other, _, _, rival) = readings[0], readings[-1]
    if rival is not texts and texts.items.keys() == rival.items.keys() and texts.items:
        option = named.option("id_column")
        cause = f"both {shown(column)} and {shown(other)} hold the candidates' ids; set {option}"
        raise Unclear(f"{path}: {cause}", "id_column", [other, column])
    texts.describe(table, own, layout)
    if table.skipped:
        texts.skipped, texts.unread = table.skipped.count, table.skipped.first
    return texts
