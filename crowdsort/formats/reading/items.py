"""A table's rows as items, and a file as one list of them."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any

from crowdsort.formats.reading import limits
from crowdsort.formats.reading.formats import Dialect, open_table
from crowdsort.formats.reading.frames import read_frame
from crowdsort.formats.reading.grades import Grades
from crowdsort.formats.reading.limits import fault, refuse, shown
from crowdsort.formats.reading.lists import RECORD
from crowdsort.formats.reading.mapping import FieldMapping, Layout, Named
from crowdsort.formats.reading.nesting import flat
from crowdsort.formats.reading.rules import Rules
from crowdsort.formats.reading.summary import Summary, warn
from crowdsort.formats.reading.table import Row, Table
from crowdsort.formats.reading.values import (
    DecimalCommas,
    as_lines,
    as_number,
    as_shown,
    as_text,
    same,
    unwrapped,
    with_point,
)
from crowdsort.judging import names
from crowdsort.judging.items import IMAGE_TYPES, Item, Origin, with_origin

DUPLICATES = "exact duplicate rows"
RANKS_AS_PRIOR = "a higher prior is better, so if {} counts from the best, name a column of scores"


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
    """The items in a file, in a folder of images, on stdin (`-`), or in a DataFrame, a dataset, a
    Series, a mapping of ids to texts or a list of dicts or documents.

    Every option is found from the input unless it is given. A column is given by name, by dotted
    path or by number, from 1. Without an id column, rows are numbered from 1, unless they are a
    bare list of distinct words or codes, which are then their own ids. Raises `InputError`.
    """
    dialect = Dialect(
        format=format,
        encoding=encoding,
        header=header,
        delimiter=delimiter,
        quoted=quoted,
        sheet=sheet,
    )
    named = Named(id=id_column, text=text_column, image=image_column)
    return read_list(source, named, dialect).items


@dataclass(frozen=True, slots=True)
class ItemList:
    """`queries` are those of the rows that listed the items, if rows did."""

    items: list[Item]
    summary: Summary
    queries: Sequence[str | None] = ()
    gold: list[float | None] | None = None
    prior: list[float | None] | None = None


def read_list(source: str | Path | Any, named: Named, dialect: Dialect) -> ItemList:
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    summary = Summary()
    if path is not None and path.is_dir():
        return ItemList(read_images(path, named, summary), summary)
    table = read_frame(source) if path is None else open_table(path, named.header, dialect)
    table, named, layout = flat(table, named, summary)
    mapping = Rules(table, named, layout).of_items()
    summary.source = table.name
    mapping.describe(table, layout, summary)
    summary.unused += table.beside
    maker = ItemMaker(table, mapping, layout, path.parent if path else Path())
    items: dict[str, Item] = {}
    rows: list[tuple[int, Row]] = []
    lines: list[int] = []
    clashes: list[tuple[int, str]] = []
    queries: dict[object, str | None] = {}
    for number, row in _all_rows(table, mapping.verbatim):
        if (record := row.pop(RECORD, None)) is not None:
            query = as_shown(row.get(mapping.query or "")) or None
            queries.setdefault(query or record, query)
        item = Item(*maker.parts(number, row, len(items)))
        if items.setdefault(item.id, item) is item:
            lines.append(number)
            if named.grade or named.prior:
                rows.append((number, row))
        elif same(item.fields, items[item.id].fields):
            summary.dropped[DUPLICATES] += 1
        elif item.id:
            clashes.append((number, item.id))
    first = dict(zip(items, lines, strict=True)) if clashes else {}
    faults = maker.take_faults()
    for number, id_ in clashes:
        maker.clash(number, id_, first[id_])
    refuse(faults + maker.take_faults())
    listing = list(items.values())
    if len(table.columns) == 1 and mapping.id is None and _are_names([i.text for i in listing]):
        listing, summary.roles["id"] = [replace(i, id=i.text) for i in listing], "the text itself"
    elif mapping.id is None:
        origin = Origin(numbered=True)
        listing = [with_origin(item, origin) for item in listing]
    summary.candidates = len(listing)
    gold = _grades(table, rows, mapping.grade, named, summary) if named.grade else None
    if not named.grade:
        summary.roles.pop("grade", None)
    prior = [maker.number(*each, mapping.prior) for each in rows] if mapping.prior else None
    refuse(maker.take_faults())
    if mapping.prior and names.last(mapping.prior) in ("rank", "position"):
        warn(f"{table.name}: {RANKS_AS_PRIOR.format(shown(mapping.prior))}")
    return ItemList(listing, summary, list(queries.values()), gold, prior)


def _grades(
    table: Table,
    rows: Sequence[tuple[int, Row]],
    column: str | None,
    named: Named,
    summary: Summary,
) -> list[float | None]:
    grades = Grades(named.grades, named.option("grades"), table.at)
    given = [grades.read(row.get(column or ""), number) for number, row in rows]
    grades.settle()
    summary.roles["grade"] += grades.legend
    return [None if grade is None else grades.number(grade) for grade in given]


def _are_names(texts: list[str]) -> bool:
    """A bare list of codes or words names its own items: line 1 may well be `10`."""
    return all(re.fullmatch(r"\S{1,64}", t) for t in texts) and len(set(texts)) == len(texts)


def _all_rows(table: Table, verbatim: Collection[str | None]) -> list[tuple[int, Row]]:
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

    def __init__(self, table: Table, mapping: FieldMapping, layout: Layout, folder: Path) -> None:
        self._faults: list[tuple[int, str]] = []
        self._table, self._mapping, self._folder = table, mapping, folder
        self._only = mapping.text[0] if len(mapping.text) == 1 else None
        self._a_word_list = len(table.columns) == 1 and table.unit == "line" and not layout.lists
        self._named: dict[str | None, str] = {}
        if not table.headed:
            self._named = {mapping.id: "id", self._only: "text"}

    def parts(self, number: int, row: Row, before: int) -> tuple[str, str, Path | None, Row]:
        """An item's id, text, image and fields. Without ids, it follows `before` others."""
        mapping = self._mapping
        if mapping.id is None:
            id_ = str(before + 1)
        elif not isinstance(id_ := row.get(mapping.id, ""), str):
            id_ = as_text(self._sound(number, row, mapping.id))
        id_ = id_.strip()
        text = self.text(number, row)
        image = self._image(number, row.get(mapping.image)) if mapping.image else None
        if not id_:
            self.note(number, f"the id is empty (column {shown(mapping.id)})")
        elif image is None and not text:
            self.note(number, f"the text of {shown(id_)} is empty")
        if self._named:
            row = {self._named.get(column, column): cell for column, cell in row.items()}
        return id_, text, image, row

    def clash(self, number: int, id_: str, first: int) -> None:
        self.note(number, f"duplicate id {shown(id_)}, first on {self._table.unit} {first}")

    def text(self, number: int, row: Row) -> str:
        """What the judge is shown; "" if there is nothing."""
        if self._only is None:
            for column in self._mapping.text:
                self._sound(number, row, column)
            return as_lines(row, self._mapping.text)
        if isinstance(cell := row.get(self._only), str):
            if len(cell) > 7 and (first := cell[0]).strip():
                return unwrapped(cell) if first == "{" else cell
            kept = not names.is_missing(cell) or (self._a_word_list and cell.strip())
            return cell if kept else ""
        return as_shown(self._sound(number, row, self._only))

    def _sound(self, number: int, row: Row, column: str) -> object:
        cell = row.get(column)
        if isinstance(cell, bytes) and as_text(cell).encode() != cell:
            self.note(number, f"column {shown(column)} holds bytes that are not UTF-8 text")
        return cell

    def number(self, number: int, row: Row, column: str) -> float | None:
        try:
            return as_number(row.get(column))
        except ValueError:
            self.note(number, f"{shown(row[column])} in {shown(column)} is not a number")
            return None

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
        self._faults.append((number, f"{self._table.at(number)}: {cause}"))

    def take_faults(self) -> list[str]:
        """Those noted since the last call, in the order of their rows."""
        faults, self._faults = self._faults, []
        return [text for _, text in sorted(faults, key=itemgetter(0))] if faults else []


def image_files(folder: Path) -> list[Path]:
    """The images in and under a folder, hidden ones aside, in order of name."""
    return sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in IMAGE_TYPES
        and path.is_file()
        and not any(part.startswith((".", "__MACOSX")) for part in path.relative_to(folder).parts)
    )


def read_images(folder: Path, named: Named, summary: Summary) -> list[Item]:
    """An item for each image; its id is its path within the folder."""
    for role in named.paths.keys() - {"image"}:
        option = named.option(f"{role}_column")
        raise fault(str(folder), f"is a folder of images, which has no column for {option}")
    paths = image_files(folder)
    if not paths:
        raise fault(str(folder), f"is a folder with no images ({', '.join(IMAGE_TYPES)})")
    refuse([f"{path}: the image is empty" for path in paths if not path.stat().st_size])
    summary.source, summary.candidates = str(folder), len(paths)
    summary.roles |= {"id": "the path within the folder", "image": "each file"}
    return [
        Item(path.relative_to(folder).as_posix(), "", path, {"image": str(path)}) for path in paths
    ]
