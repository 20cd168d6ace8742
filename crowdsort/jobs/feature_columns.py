"""Features for `rank`, from the text and the columns of rows that have been read."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from typing import Any

from crowdsort.api.features import Features, matrix_of
from crowdsort.errors import InputError
from crowdsort.formats.reading.limits import shown
from crowdsort.formats.reading.paths import follow, steps_of
from crowdsort.formats.reading.values import as_number
from crowdsort.judging.items import Item
from crowdsort.judging.registry import suggestion

TEXT = "text"


def features_in(items: Sequence[Item], names: Sequence[str]) -> Features:
    """`text` is what the judge is shown. Any other name is a column of numbers or of vectors."""
    texts = [item.text for item in items] if TEXT in names else None
    return Features(texts, {name: _column(items, name) for name in names if name != TEXT})


def check_features(lists: Iterable[Sequence[Item]], names: Sequence[str], where: str) -> None:
    """Raises `InputError` unless each column has values, and all of them of one length."""
    widths: dict[str, set[int]] = {name: set() for name in names if name != TEXT}
    columns = {TEXT}
    for items in lists if widths else ():
        columns.update(*(item.fields for item in items[:50]))
        for name, found in widths.items():
            try:
                matrix = _column(items, name)
            except (TypeError, ValueError) as error:
                raise InputError(f"{where}: {error}") from None
            found.update([matrix.shape[1]] if (abs(matrix) >= 0).any() else [])
    for name, found in widths.items():
        if not found:
            cause = "which is empty" if name in columns else f"but {suggestion(name, columns)}"
            raise InputError(f"{where} names the column {shown(name)}, {cause}")
        if len(found) > 1:
            raise InputError(
                f"{where}: {shown(name)} has {min(found):,} numbers in some queries and "
                f"{max(found):,} in others"
            )


def _column(items: Sequence[Item], name: str) -> Any:
    steps = steps_of(name)
    cells = (
        item.fields[name] if name in item.fields else steps and follow(dict(item.fields), steps)
        for item in items
    )
    return matrix_of(items, list(map(_value, cells)), shown(name))


def _value(cell: object) -> object:
    """A number or a vector, however a table spells it. Anything else is left to be refused."""
    if not isinstance(cell, str):
        return cell
    try:
        if not cell.lstrip().startswith("["):
            return as_number(cell)
        if "," in cell:
            return json.loads(cell)
        return [float(part) for part in cell.strip().removeprefix("[").removesuffix("]").split()]
    except (ValueError, RecursionError):
        return cell
