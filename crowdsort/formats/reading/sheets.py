"""Workbooks and Parquet files. Their libraries load on use."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from datetime import datetime, time
from itertools import islice
from typing import Any

from crowdsort.errors import InputError
from crowdsort.formats.reading import limits
from crowdsort.formats.reading.limits import fault, listed, shown, too_large
from crowdsort.formats.reading.source import Source
from crowdsort.formats.reading.table import (
    HEAD,
    Cells,
    Row,
    Table,
    from_cells,
    from_records,
    named_header,
)

_BATCH_ROWS = 256  # a row may be a whole query
_FORMULA = re.compile(  # a cell's attributes, and the value that is saved with its formula
    rb"<(?:\w+:)?c ([^<>]*)>\s*<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*<[^<>]*>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)


def read_xlsx(
    source: Source, known: Collection[str], *, sheet: str | None, header: bool | None
) -> Table:
    """Cells come as the text that the sheet shows, so a workbook reads like its CSV."""
    sheets = _sheets(source)

    def table_of(page: Any) -> Table:
        lines, unsaved = _cells(source, page), _unsaved(page)
        return from_cells(source.name, lines, known, header, "row", unsaved=unsaved)

    if sheet is not None:
        if sheet not in sheets:
            raise fault(source.name, f"no sheet {shown(sheet)}; it has {listed([*sheets])}")
        return table_of(sheets[sheet])
    heads = {
        title: [cells for _, cells in islice(_cells(source, page), HEAD) if any(cells)]
        for title, page in sheets.items()
        if page.sheet_state == "visible"
    }
    filled = [title for title, grid in heads.items() if grid]
    tables = [title for title in filled if named_header(heads[title], known) is not None] or filled
    if len(tables) > 1:
        raise fault(source.name, f"sheets {listed(tables)} could each be meant; set the sheet")
    return table_of(sheets[tables[0]]) if tables else from_records(source.name, (), "row")


def _unsaved(page: Any) -> Iterator[tuple[int, int, str]]:
    """The row, column and name of each formula that no spreadsheet has worked out.

    openpyxl saves no value with one. XlsxWriter saves 0, and asks for all to be worked out anew.
    """
    from openpyxl.utils.cell import coordinate_to_tuple

    with page._get_source() as file:
        xml = file.read()
    if not re.search(rb"<(?:\w+:)?f[ >/]", xml):
        return
    formulas = _FORMULA.findall(xml)
    stale = page.parent.calculation is not None and page.parent.calculation.fullCalcOnLoad
    zeros = stale and all(value in (b"", b"0") for _, value in formulas)
    for attributes, value in formulas:
        name = re.search(rb'\br="(\w+)"', attributes)
        if name and (zeros if value else b't="str"' not in attributes):
            row, column = coordinate_to_tuple(name[1].decode())
            yield row, column - 1, name[1].decode()


def _sheets(source: Source) -> dict[str, Any]:
    from openpyxl import load_workbook

    data = io.BytesIO(source.whole())
    try:
        with zipfile.ZipFile(data) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.DOCUMENT_BYTES:
                raise too_large(source.name, limits.DOCUMENT_BYTES)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = load_workbook(data, read_only=True, data_only=True)
        return {page.title: page for page in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl lets its parsers' many errors through
        raise fault(source.name, f"not a readable xlsx workbook ({shown(error)})") from None


def _cells(source: Source, page: Any) -> Iterator[Cells]:
    page.reset_dimensions()  # some writers declare a sheet smaller than it is
    try:
        for number, cells in enumerate(page.iter_rows(), 1):
            yield number, [_as_shown(cell) for cell in cells]
    except Exception as error:
        raise fault(source.name, f"not a readable xlsx workbook ({shown(error)})") from None


def _as_shown(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, str):
        return re.sub("(?:_x000D_|\r)\n?", "\n", value)
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat(" ")
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        zeros = cell.number_format if re.fullmatch("0+", cell.number_format or "") else ""
        return str(int(value)).zfill(len(zeros))
    return str(value)


def read_parquet(source: Source) -> Table:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise fault(source.name, "Parquet needs the `parquet` extra: pip install pyarrow") from None

    def rows() -> Iterator[Row]:
        try:
            with source.binary() as stream:
                file = pyarrow.parquet.ParquetFile(stream, buffer_size=limits.MIB, pre_buffer=False)
                if len(set(names := file.schema_arrow.names)) < len(names):
                    twice = next(name for name in names if names.count(name) > 1)
                    raise fault(source.name, f"two columns are named {shown(twice)}")
                groups = map(file.metadata.row_group, range(file.num_row_groups))
                size, count = sum(group.total_byte_size for group in groups), file.metadata.num_rows
                if not source.lenient:
                    source.check_size(size, count, "rows")
                for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
                    yield from batch.to_pylist()
                    pyarrow.default_memory_pool().release_unused()  # or it keeps some 50 MiB
        except pyarrow.ArrowException as error:
            raise fault(source.name, f"not a readable Parquet file ({error})") from None

    return from_records(source.name, enumerate(rows(), 1), "row")
