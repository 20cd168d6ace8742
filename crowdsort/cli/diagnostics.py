"""What the commands say about the judge."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from crowdsort.api.results import Ranking
from crowdsort.errors import InputError
from crowdsort.formats.reading.limits import listed
from crowdsort.formats.reading.values import as_number
from crowdsort.judging.items import Item

_MOST_ROWS = 20


def summary_lines(ranking: Ranking[Any], gold: Sequence[float | None] | None = None) -> list[str]:
    """Plain lines for stderr. Warnings that the job itself gave are not repeated."""
    report = ranking.diagnostics if gold is None else ranking.diagnose(gold)
    rows = report.rows()
    lines = [f"  {label}: {text}" for label, text in rows[:_MOST_ROWS]]
    if len(rows) > _MOST_ROWS:
        lines.append(f"  ...and {len(rows) - _MOST_ROWS:,} more lines")
    fresh = [text for text in report.warnings if text not in ranking._evidence.voiced]
    return ["The judge:"] * bool(lines) + lines + [f"warning: {text}" for text in fresh]


def column(items: Sequence[Item], name: str) -> list[float | None]:
    """The numbers in one of the file's columns; None for an empty cell."""
    names = list(dict.fromkeys(field for item in items for field in item.fields))
    if items and name not in names:
        raise InputError(f"there is no column {name!r}; the file has {listed(names) or 'none'}")
    values = []
    for item in items:
        try:
            values.append(as_number(item.fields.get(name)))
        except ValueError:
            cell = item.fields[name]
            raise InputError(f"{name} of item {item.id!r} is not a number: {cell!r:.40}") from None
    return values
