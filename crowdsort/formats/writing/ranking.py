"""One ranking as rows that keep the input's columns."""

from __future__ import annotations

import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crowdsort.errors import InputError
from crowdsort.formats.reading.values import as_text
from crowdsort.formats.writing.atomic import text_file
from crowdsort.formats.writing.rows import ROW_FORMATS, format_by_name, write_rows
from crowdsort.formats.writing.safe import one_line
from crowdsort.judging.items import Item
from crowdsort.judging.registry import suggestion

if TYPE_CHECKING:
    import pandas


def write_ranking(
    ranking: Sequence[Item],
    out: str | Path | None = None,
    format: str | None = None,
    *,
    scores: bool = False,
    extra: Mapping[str, Sequence[Any]] | None = None,
) -> None:
    """Write items, best first, to a file or (None) to stdout.

    `format` is jsonl, csv, tsv, xlsx or table; by default the one that `out` is named for, or else
    jsonl. `scores` adds the ranking's scores and their standard errors; `extra` adds other
    columns, each in ranking order. Unplaced items are marked in `unplaced` and `unplaced_reason`.
    """
    path = None if out is None or str(out) == "-" else Path(out)
    format = format or (path and format_by_name(path)) or "jsonl"
    if format not in (known := (*ROW_FORMATS, "table")):
        raise InputError(f"unknown output format {format!r}; {suggestion(format, known)}")
    added = _added(ranking, scores) | dict(extra or {})
    ours = _our_columns(ranking, added)
    if format == "table":
        _write_table(ours, ["rank", "id", *(c for c in added if c != "unplaced_reason")], path)
        return
    rows = [with_fields(row, item) for row, item in zip(ours, ranking, strict=True)]
    columns = dict.fromkeys(["rank", "id", "text", *(column for row in rows for column in row)])
    write_rows(rows, list(columns), path, format)


def to_frame(ranking: Sequence[Item], *, scores: bool = False) -> pandas.DataFrame:
    """The rows that `write_ranking` would write, as a pandas DataFrame."""
    ours = _our_columns(ranking, _added(ranking, scores))
    return frame_of(map(with_fields, ours, ranking))


def frame_of(rows: Iterable[Mapping[str, Any]]) -> pandas.DataFrame:
    try:
        import pandas
    except ImportError:
        raise ImportError("a DataFrame needs pandas: pip install pandas") from None
    return pandas.DataFrame(list(rows))


def _our_columns(
    ranking: Sequence[Item], added: Mapping[str, Sequence[Any]]
) -> list[dict[str, Any]]:
    return [
        {"rank": n + 1, "id": item.id, "text": item.text} | {k: v[n] for k, v in added.items()}
        for n, item in enumerate(ranking)
    ]


def _added(ranking: Any, scores: bool) -> dict[str, Sequence[Any]]:
    """The columns that a `Ranking` adds to its items' own."""
    reasons: Sequence[str | None] = getattr(ranking, "_reasons", None) or [None] * len(ranking)
    added: dict[str, Sequence[Any]] = {}
    for name, values in (("score", ranking.scores), ("stderr", ranking.stderr)) if scores else ():
        pairs = zip(values, reasons, strict=True)
        added[name] = [round(float(x), 4) + 0.0 if why is None else None for x, why in pairs]
    if any(why is not None for why in reasons):
        added |= {"unplaced": [why is not None for why in reasons], "unplaced_reason": reasons}
    return added


def with_fields(row: Mapping[str, Any], item: Item) -> dict[str, Any]:
    """Our columns, then the input's. One whose name we use is kept as `input_NAME`."""
    joined = dict(row)
    for column, value in item.fields.items():
        name = column.lower()
        if name in row:
            repeats = name in ("id", "text", "query", "query_id") and _same(value, row[name])
            if repeats:
                continue
            column = f"input_{column}"
            while column in item.fields:
                column = f"input_{column}"
        joined[column] = value
    return joined


def _same(value: object, ours: object) -> bool:
    return value == ours or as_text(value).strip() == ours


def _write_table(rows: list[dict[str, Any]], narrow: list[str], path: Path | None) -> None:
    from rich.cells import cell_len, set_cell_size

    grid = [[*narrow, "text"]]
    grid += [[*(one_line(_cell(row[name]), 200) for name in narrow), row["text"]] for row in rows]
    widths = [max(cell_len(cells[n]) for cells in grid) for n in range(len(narrow))]
    with text_file(path) as file:
        screen = shutil.get_terminal_size().columns if file.isatty() else 120
        room = max(screen - sum(widths) - 2 * len(widths), 20)
        for *cells, text in grid:
            padded = [
                set_cell_size(cell, width) if name == "id" else cell.rjust(width)
                for name, cell, width in zip(narrow, cells, widths, strict=True)
            ]
            line = one_line(text, room)
            if cell_len(line) > room:
                line = set_cell_size(line, room - 1) + "…"
            file.write("  ".join([*padded, line]).rstrip() + "\n")


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" * value
    return f"{value:.2f}" if isinstance(value, float) else "" if value is None else str(value)
