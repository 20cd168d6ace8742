"""Recorded votes: counted for each pair, or one a row as crowd-kit and evalica keep them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from crowdsort.formats.reading.formats import Dialect, open_table
from crowdsort.formats.reading.limits import fault, listed, shown
from crowdsort.formats.reading.table import Row
from crowdsort.formats.reading.values import as_number, as_text
from crowdsort.formats.writing.safe import from_cell

_COUNTS = ("left_wins", "right_wins", "ties")
_TIES = ("ties", "tie", "draws", "draw")
_LEFT, _RIGHT, _TIE = (1, 0, 0), (0, 1, 0), (0, 0, 1)
_WORDS = {"left": _LEFT, "right": _RIGHT, "tie": _TIE, "draw": _TIE}
_LETTERS = {"a": _LEFT, "b": _RIGHT}


@dataclass(frozen=True, slots=True)
class VoteRow:
    """The votes on two ids, `left` shown first. `group` is "" in a file without groups."""

    group: str
    left: str
    right: str
    left_wins: int
    right_wins: int
    ties: int
    worker: str | None = None


def read_votes(path: str | Path, *, group: str | None = None) -> list[VoteRow]:
    """The rows of a votes file, or those of one group. Raises `InputError`.

    The columns are `left`, `right`, an optional `group`, and either `left_wins`, `right_wins`
    and optionally `ties`; or `winner` (left, right or tie); or `label` (the winner's id).
    """
    table = open_table(path, ("group", "left", "right", "winner", "label", *_COUNTS), Dialect())
    left, right, winner, label = (table.find([n]) for n in ("left", "right", "winner", "label"))
    counts = [table.find([name]) for name in _COUNTS[:2]] + [table.find(_TIES)]
    grouping, worker = table.find(["group", "query_id", "qid"]), table.find(["worker"])
    if not (left and right and (winner or label or (counts[0] and counts[1]))):
        raise fault(
            table.name,
            "a votes file needs the columns left and right, and either left_wins and right_wins, "
            f"or winner, or label; this one has {listed(table.columns) or 'none'}",
        )
    votes, groups = [], {}
    lettered = None  # the first row whose winner is `a` or `b` for a side
    for number, row in table.rows:
        name, a, b = _cell(row, grouping), _cell(row, left), _cell(row, right)
        groups[name] = True
        if group is not None and grouping and name != group:
            continue
        try:
            if not a or not b or a == b:
                raise ValueError("left and right must be two different ids")
            if counts[0] and counts[1]:
                wins, losses, ties = (_count(row, column) for column in counts)
            else:
                said = _cell(row, winner or label)
                wins, losses, ties = _outcome(said, a, b, not winner)
                if said.lower() in _LETTERS and said not in (a, b):
                    lettered = lettered or number
        except ValueError as error:
            raise fault(table.at(number), str(error)) from None
        votes.append(VoteRow(name, a, b, wins, losses, ties, _cell(row, worker) or None))
    if lettered and any(id_.lower() in _LETTERS for v in votes for id_ in (v.left, v.right)):
        cause = "the winner could be a side or an id, as ids are letters too; write left or right"
        raise fault(table.at(lettered), cause)
    if not votes:
        cause = f"has no group {shown(group)}; it has {listed([*groups])}"
        raise fault(table.name, cause if groups else "has no rows")
    return votes


def _cell(row: Row, column: str | None) -> str:
    return from_cell(as_text(row.get(column)).strip()) if column else ""


def _count(row: Row, column: str | None) -> int:
    cell = _cell(row, column)
    if re.fullmatch(r"[1-9]\d{0,2}\.000", cell):
        raise ValueError(f"{column} is {shown(cell)}, which may be thousands; write digits alone")
    try:
        count = as_number(cell) if cell else 0.0
    except ValueError:
        count = None
    if count is None or count < 0 or not count.is_integer():
        raise ValueError(f"{column} must be a whole number of votes, not {shown(cell)}")
    return int(count)


def _outcome(cell: str, left: str, right: str, ids_first: bool) -> tuple[int, int, int]:
    by_id = {left: _LEFT, right: _RIGHT}.get(cell)
    by_word = _WORDS.get(cell.lower())
    outcome = (by_id or by_word if ids_first else by_word or by_id) or _LETTERS.get(cell.lower())
    if outcome is None:
        raise ValueError(
            f"the winner must be left, right, tie or one of the ids, not {shown(cell)}"
        )
    return outcome
