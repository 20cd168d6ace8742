"""Which columns hold the id, the text and the image; and rows as items."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from crowdsort.formats.reading import limits
from crowdsort.formats.reading.formats import Dialect, open_table
from crowdsort.formats.reading.limits import fault, listed, refuse, shown
from crowdsort.formats.reading.sheets import read_frame
from crowdsort.formats.reading.table import Row, Table, is_number
from crowdsort.formats.reading.values import DecimalCommas, as_text, with_point
from crowdsort.judging.items import IMAGE_TYPES, Item

ID_NAMES = ("id", "doc_id", "docno", "pid", "item_id", "passage_id", "document_id", "corpus_id")
TEXT_NAMES = ("text", "contents", "content", "passage", "body", "doc_text", "passage_text")
ITEM_NAMES = (*ID_NAMES, *TEXT_NAMES, "image")


def read_items(
    source: str | Path | Any,
    *,
    id_column: str | None = None,
    text_column: str | None = None,
    image_column: str | None = None,
    format: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    quoted: bool | None = None,
    sheet: str | None = None,
) -> list[Item]:
    """The items in a file, in a folder of images, on stdin (`-`) or in a DataFrame.

    Every option is found from the file unless it is given. A column is given by name or by
    number, from 1. Without an id column, rows are numbered from 1, unless they are a bare list
    of distinct words or codes, which are then their own ids. Raises `InputError`.
    """
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    if path is not None and path.is_dir():
        return read_images(path)
    dialect = Dialect(
        format=format,
        encoding=encoding,
        header=header,
        delimiter=delimiter,
        quoted=quoted,
        sheet=sheet,
    )
    names = (*ITEM_NAMES, id_column, text_column, image_column)
    table = read_frame(source) if path is None else open_table(path, names, dialect)
    columns = ItemColumns.of(table, id_column, text_column, image_column)
    maker = ItemMaker(table, columns, path.parent if path else Path())
    items = [maker.make(number, row) for number, row in all_rows(table, columns.names)]
    refuse(maker.faults)
    if len(table.columns) == 1 and columns.id is None and _are_names([i.text for i in items]):
        return [replace(item, id=item.text) for item in items]
    return items


def _are_names(texts: list[str]) -> bool:
    """A bare list of codes or words names its own items: line 1 may well be `10`."""
    return len(set(texts)) == len(texts) and all(re.fullmatch(r"\S{1,64}", t) for t in texts)


@dataclass(frozen=True, slots=True)
class ItemColumns:
    id: str | None
    text: str | None
    image: str | None

    @property
    def names(self) -> set[str | None]:
        return {self.id, self.text, self.image}

    @classmethod
    def of(
        cls,
        table: Table,
        id_column: str | None,
        text_column: str | None,
        image_column: str | None = None,
        taken: Collection[str | None] = (),
    ) -> ItemColumns:
        if not table.sample:
            raise fault(table.name, "has no rows")
        id_ = table.column(id_column, ID_NAMES)
        text = table.column(text_column, TEXT_NAMES)
        image = table.column(image_column, () if text else ("image",))
        free = [column for column in table.columns if column not in (id_, text, image, *taken)]
        if not table.headed and id_ is None and len(free) > (text is None):
            text_then_number = len(free) == 2 and text is None and not _is_wordy(table, free[1])
            codes = all(re.fullmatch(r"\S*\d\S*", row[free[0]]) for row in table.sample)
            if codes or not text_then_number:
                id_ = free.pop(0)
        if text is None and image is None:
            wordy = [column for column in free if _is_wordy(table, column)]
            if not wordy and (len(table.columns) == 1 or not table.headed):
                wordy = free or table.columns
            if len(wordy) != 1:
                raise fault(
                    table.name,
                    "no column is named 'text'; "
                    f"set the text column to one of {listed(wordy or table.columns)}",
                )
            text = wordy[0]
        return cls(id_, text, image)


def _is_wordy(table: Table, column: str) -> bool:
    cells = (as_text(row.get(column)) for row in table.sample)
    return any(any(map(str.isalpha, cell)) and not is_number(cell) for cell in cells)


def all_rows(table: Table, verbatim: Collection[str | None]) -> list[tuple[int, Row]]:
    """Every row, with decimal commas made points outside the `verbatim` columns."""
    rows = list(islice(table.rows, limits.ROWS + 1))
    if len(rows) > limits.ROWS:
        raise fault(table.name, f"has more than the limit of {limits.ROWS:,} rows")
    if table.decimal_commas:
        commas = DecimalCommas(set(table.columns).difference(verbatim))
        for _, row in rows:
            commas.see(row)
        found = commas.found
        for _, row in rows:
            row.update({column: with_point(row[column]) for column in found if column in row})
    return rows


class ItemMaker:
    """Makes items of a table's rows, and lists the rows that cannot be used."""

    def __init__(self, table: Table, columns: ItemColumns, folder: Path) -> None:
        self.faults: list[str] = []
        self._table, self._columns, self._folder = table, columns, folder
        self._seen: dict[str, dict[str, int]] = defaultdict(dict)
        self._named: dict[str | None, str] = {}
        if not table.headed:
            self._named = {columns.id: "id", columns.text: "text"}

    def make(self, number: int, row: Row) -> Item:
        return Item(*self.parts(number, row, ""))

    def parts(self, number: int, row: Row, group: str) -> tuple[str, str, Path | None, Row]:
        columns, seen = self._columns, self._seen[group]
        id_ = self._text(number, row, columns.id).strip() if columns.id else str(len(seen) + 1)
        text = self._text(number, row, columns.text) if columns.text else ""
        image = self._image(number, row.get(columns.image)) if columns.image else None
        if not id_:
            self.note(number, f"the id is empty (column {shown(columns.id)})")
        elif id_ in seen:
            self.note(number, f"duplicate id {shown(id_)}, first on {self._table.unit} {seen[id_]}")
        else:
            seen[id_] = number
        if image is None and id_ and (not text or text.isspace()):
            self.note(number, f"the text of {shown(id_)} is empty")
        if self._named:
            row = {self._named.get(column, column): cell for column, cell in row.items()}
        return id_, text, image, row

    def _text(self, number: int, row: Row, column: str) -> str:
        if isinstance(cell := row.get(column), str):
            return cell
        text = as_text(cell)
        if isinstance(cell, bytes) and text.encode() != cell:
            self.note(number, f"column {shown(column)} holds bytes that are not UTF-8 text")
        return text

    def _image(self, number: int, cell: object) -> Path | None:
        if not (name := as_text(cell).strip()):
            return None
        path = self._folder / name
        if path.suffix.lower() not in IMAGE_TYPES:
            self.note(number, f"{shown(name)} is not an image ({', '.join(IMAGE_TYPES)})")
        elif not os.path.isfile(path):
            self.note(number, f"the image {shown(name)} does not exist")
        return path

    def note(self, number: int, cause: str) -> None:
        self.faults.append(f"{self._table.at(number)}: {cause}")


def image_files(folder: Path) -> list[Path]:
    """The images in and under a folder, hidden ones aside, in order of name."""
    return sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in IMAGE_TYPES
        and path.is_file()
        and not any(part.startswith((".", "__MACOSX")) for part in path.relative_to(folder).parts)
    )


def read_images(folder: Path) -> list[Item]:
    """An item for each image; its id is its path within the folder."""
    paths = image_files(folder)
    if not paths:
        raise fault(str(folder), f"is a folder with no images ({', '.join(IMAGE_TYPES)})")
    refuse([f"{path}: the image is empty" for path in paths if not path.stat().st_size])
    return [
        Item(path.relative_to(folder).as_posix(), "", path, {"image": str(path)}) for path in paths
    ]
