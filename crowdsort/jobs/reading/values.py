"""Cells as ids, text and numbers."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Collection, Sequence

from crowdsort.jobs.reading.json_rows import Spelt
from crowdsort.jobs.reading.table import Row

_COMMA_DECIMAL = re.compile(r"[-+]?(\d*|[1-9]\d{0,2}([. \xa0\u202f]\d{3})+),\d+([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_WHOLE = re.compile(r"[-+]?(\d+|[1-9]\d{0,2}([. \xa0\u202f]\d{3})+)")
_NO_VALUE = {"", "na", "n/a", "nan", "null", "none", "-", "#n/a"}


def as_text(value: object) -> str:
    """A cell as text. A whole number that a typed format made a float has no `.0`."""
    if isinstance(value, str):
        return value
    if isinstance(value, Spelt):
        return value.spelling
    if isinstance(value, float):
        return "" if math.isnan(value) else str(int(value) if value.is_integer() else value)
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False, default=str) if value else ""
    return "" if value is None else str(value)


def as_number(value: object) -> float | None:
    """None for a cell that holds no value; ValueError for one that holds something else."""
    text = as_text(value).strip().replace("−", "-")
    if text.lower() in _NO_VALUE:
        return None
    if _COMMA_DECIMAL.fullmatch(text) and not _THOUSANDS.fullmatch(text):
        text = _with_point(text)
    number = float(text)
    if not math.isfinite(number):
        raise ValueError(text)
    return number


def point_decimals(rows: Sequence[Row], columns: Collection[str]) -> None:
    """Rewrite `1,5` as `1.5` in each of these columns that holds only such numbers.

    A column in which every comma could separate thousands (`1,234`) is left as it is.
    """
    for column in columns:
        commas = False
        for row in rows:
            cell = row.get(column, "").strip()
            if _COMMA_DECIMAL.fullmatch(cell):
                commas = commas or not _THOUSANDS.fullmatch(cell)
            elif not (_WHOLE.fullmatch(cell) or cell.lower() in _NO_VALUE):
                break
        else:
            for row in rows if commas else ():
                if row.get(column, "").strip().lower() not in _NO_VALUE:
                    row[column] = _with_point(row[column])


def _with_point(number: str) -> str:
    return re.sub(r"[.\s]", "", number).replace(",", ".")
