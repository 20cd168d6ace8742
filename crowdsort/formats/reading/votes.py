"""Recorded votes: counted for each pair, or one a row as crowd-kit, arenas and MTurk keep them."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from crowdsort.formats.reading.formats import Dialect, open_table
from crowdsort.formats.reading.limits import fault, listed, shown
from crowdsort.formats.reading.paths import leaves
from crowdsort.formats.reading.summary import Summary
from crowdsort.formats.reading.table import Row, Table
from crowdsort.formats.reading.values import as_number, as_text
from crowdsort.formats.writing.safe import from_cell
from crowdsort.judging import names
from crowdsort.judging.names import among, last, plain, words

_Counts = tuple[int, int, int]

_COUNTS = ("leftwins", "rightwins")
_TIES = ("ties", "tie", "draws", "draw")
_WINNER = (
    "winner",
    "label",
    "choice",
    "preference",
    "preferred",
    "better",
    "best",
    "selected",
    "vote",
    "result",
)
_CHANCE = (
    "p",
    "prob",
    "probability",
    *(name + side for name in ("p", "prob", "probability") for side in ("left", "a", "first")),
    *("left" + name for name in ("p", "prob", "probability")),
)
_WORKER = ("worker", "workerid", "performer", "annotator", "annotatorid", "rater", "judge")
_GROUP = ("group", "queryid", "qid")
_QUESTION = (*names.QUERY_ID, *names.LIKE_QUERY_ID, *names.QUERY, *names.LIKE_QUERY)
_SIDES = (("left", "right"), ("a", "b"), ("first", "second"), ("1", "2"))
_LEFT, _RIGHT, _TIE = (1, 0, 0), (0, 1, 0), (0, 0, 1)
_A_TIE = re.compile(r"(tie|draw)(_.*)?|both_?(bad|good)|equal|same|neither|no_preference")
_FORM = "Answer.taskAnswers"  # where MTurk keeps a crowd-form's answers, as JSON
_OWN_EXPORT = {"worker", "left", "right", "label", "winner", "p", "cost"}
_PLAIN = ("left", "right", "tie", "draw")  # as a `winner`, these are never ids
_TRUE = ("1", "1.0", "true", "on")


@dataclass(frozen=True, slots=True)
class VoteRow:
    """The votes on two ids, `left` shown first. `group` is "" in a file without groups.

    `question` is the id or text of what the two were compared on, in a file that has that in place
    of groups. Such votes may be pooled, but never answer for another question. An `exported` vote
    is from crowdsort's own file, which names an item that had no id by its row's number.
    `p` is the chance that `left` is better, if the row is one such answer. It is also counted, as
    a vote for the side that it leans to.
    """

    group: str
    left: str
    right: str
    left_wins: int
    right_wins: int
    ties: int
    worker: str | None = None
    question: str = field(default="", compare=False, repr=False)
    exported: bool = field(default=False, compare=False, repr=False)
    p: float | None = field(default=None, compare=False, repr=False)

    @property
    def answers(self) -> list[tuple[float, int]]:
        """Each chance that `left` is better, and how many times it was given."""
        counted = [(1.0, self.left_wins), (0.0, self.right_wins), (0.5, self.ties)]
        return counted if self.p is None else [(self.p, 1)]


def read_votes(path: str | Path, *, group: str | None = None) -> list[VoteRow]:
    """The rows of a votes file, or those of one group or question. Raises `InputError`.

    The columns are `left` and `right` (or `model_a` and `model_b`, and the like), an optional
    `group`, and either `left_wins`, `right_wins` and optionally `ties`; or `winner` (left, right
    or tie); or `label` (the winner's id); or `p` (the chance that the left is better).
    """
    header = ("group", "left", "right", "model_a", "model_b", "winner", "loser", "label", *_COUNTS)
    table = open_table(path, (*header, "hitid", "assignmentid", "workerid"), Dialect())
    if _FORM in table.columns:
        table = table.with_rows(
            (number, _with_answers(table.at(number), row)) for number, row in table.rows
        )
    columns = _Columns(table)
    if group is not None and not (columns.group or columns.question):
        raise fault(table.name, f"has no column of groups, so none named {shown(group)}")
    votes, groups, own = [], {}, {*table.columns} >= _OWN_EXPORT
    left_out: dict[str, list[int]] = {"rejected assignments": [], "votes on a model and itself": []}
    unclear: tuple[int, dict[str, _Counts]] | None = None  # the first `a` or `1` for a side
    for number, row in table.rows:
        name = _cell(row, columns.group) if columns.group else ""
        question = _cell(row, columns.question) if columns.question else ""
        a, b = _cell(row, columns.left), _cell(row, columns.right)
        groups[name or question] = True
        if group is not None and (name or question) != group:
            continue
        if columns.status and _cell(row, columns.status).casefold() == "rejected":
            left_out["rejected assignments"].append(number)
            continue
        if a and a == b and "model" in columns.left.lower():
            left_out["votes on a model and itself"].append(number)
            continue
        try:
            if not a or not b or a == b:
                raise ValueError(f"{columns.left} and {columns.right} must be two different ids")
            counts, by_letter = columns.counts(row, a, b)
            p = columns.chance(row, counts) if own or columns.only_chances else None
        except ValueError as error:
            raise fault(table.at(number), str(error)) from None
        unclear = unclear or ((number, by_letter) if by_letter else None)
        worker = _cell(row, columns.worker) if columns.worker else None
        votes.append(VoteRow(name, a, b, *counts, worker or None, question, own, p))
    if unclear and any(id_.lower() in unclear[1] for v in votes for id_ in (v.left, v.right)):
        cause = "the winner could be a side or an id, as ids are like that too; write left or right"
        raise fault(table.at(unclear[0]), cause)
    for what, lines in left_out.items():
        Summary().leave_out(len(lines), what, table.at(min(lines, default=0)))
    if not votes:
        cause = f"has no group {shown(group)}; it has {listed([*groups])}"
        raise fault(table.name, cause if groups and group is not None else "has no rows")
    return votes


def _with_answers(where: str, row: Row) -> Row:
    try:
        (form,) = json.loads(row.pop(_FORM))
        return row | dict(leaves(form, "Answer."))
    except (ValueError, TypeError, AttributeError):
        raise fault(where, f"{_FORM} is not a JSON list of one object") from None


class _Columns:
    """Which of a votes file's columns is which. MTurk's `Input.` and `Answer.` do not matter."""

    def __init__(self, table: Table) -> None:
        self._table = table
        answers = [c for c in table.columns if re.match(r"(?i)(answer|output)[.:]|winner_", c)]
        given = [c for c in table.columns if c not in answers and not re.match("GOLDEN|HINT", c)]
        self.group, self.worker = self._first(given, _GROUP), self._first(given, _WORKER)
        self.question = None if self.group else self._first(given, _QUESTION)
        self.status = self._first(given, ["assignmentstatus"]) or table.find(["ASSIGNMENT:status"])
        self._counts = [self._first(given, usual) for usual in (_COUNTS[:1], _COUNTS[1:], _TIES)]
        answers = [c for c in answers if not re.search("comment|feedback|reason|why", words(c))]
        lone = answers[0] if len(answers) == 1 and not answers[0].startswith("winner_") else None
        self._winner = self._first(answers, _WINNER) or lone
        if self._winner is None and all(column.startswith("winner_") for column in answers):
            self._winner = self._first(given, _WINNER)
        if self._winner and re.search("wors[et]|loser|less|least", self._winner.lower()):
            raise fault(table.name, f"{shown(self._winner)} may name the loser; a winner is needed")
        loser = self._first(given, ["loser"])
        sides = self._sides([column for column in given if column not in self._counts])
        self._in_order = sides is None and bool(loser and self._winner)
        self.left, self.right = sides or (self._winner or "", loser or "")
        self._words = {"left": _LEFT, "right": _RIGHT, "first": _LEFT, "second": _RIGHT}
        self._words |= {"l": _LEFT, "r": _RIGHT, "modela": _LEFT, "modelb": _RIGHT}
        self._words |= {last(self.left): _LEFT, last(self.right): _RIGHT}
        self._letters = {"a": _LEFT, "b": _RIGHT}
        if last(self.left).endswith("1"):
            self._letters = {"1": _LEFT, "2": _RIGHT}
        for letter in self._letters:
            self._words.pop(letter, None)
        self._ids_first = last(self._winner or "") == "label"
        self._meanings: dict[str, _Counts | None] = {}
        ticked = {
            c: self._side(re.sub(r"(?i)^winner_|.*[.:]", "", c.removesuffix(".on")))
            for c in answers
        }
        self._boxes = {} if self._winner else {c: side for c, side in ticked.items() if side}
        self._chance = self._first([*given, *answers], _CHANCE)
        stated = self._winner or all(self._counts[:2]) or self._boxes
        self.only_chances = not stated
        if not (sides or self._in_order) or not (stated or self._chance):
            raise fault(
                table.name,
                "a votes file needs the columns left and right, and either left_wins and "
                "right_wins, or winner, or label, or p; "
                f"this one has {listed(table.columns) or 'none'}",
            )

    @staticmethod
    def _first(columns: Sequence[str], usual: Sequence[str]) -> str | None:
        return next(iter(among(columns, usual)), None)

    def _sides(self, columns: Sequence[str]) -> tuple[str, str] | None:
        """`left` and `right`, or two names that differ as `model_a` and `model_b` do. Of several
        such pairs, it is the one that holds ids."""
        tokens = {tuple(re.findall(r"[^\W\d_]+|\d+", words(c))): c for c in columns}
        pairs: dict[str, tuple[str, str]] = {}
        for one, other in _SIDES:
            for own, column in tokens.items():
                twin = tuple(other if token == one else token for token in own)
                if one in own and twin in tokens:
                    stem = "_".join(token for token in own if token != one)
                    pairs.setdefault(stem, (column, tokens[twin]))
        for usual in ("", r"(.*_)?(id|docno|docid)", "model|system|item|doc"):
            if len(found := [stem for stem in pairs if re.fullmatch(usual, stem)]) == 1:
                return pairs[found[0]]
        if len(pairs) > 1:
            some = " or ".join(listed(pair) for pair in pairs.values())
            raise fault(
                self._table.name, f"the two sides could be {some}; name them left and right"
            )
        return next(iter(pairs.values()), None)

    def _side(self, said: str) -> _Counts | None:
        word = words(said)
        return (
            _TIE
            if _A_TIE.fullmatch(word)
            else self._words.get(plain(word)) or self._letters.get(word)
        )

    def chance(self, row: Row, counts: _Counts) -> float | None:
        """None if the row's winner says otherwise, as where someone has corrected an export."""
        p = _chance(row, self._chance) if _cell(row, self._chance) else None
        return p if p is not None and _leaning(p) == counts else None

    def counts(self, row: Row, a: str, b: str) -> tuple[_Counts, dict[str, _Counts] | None]:
        """The row's wins, losses and ties; and the letters for the sides, if it used one."""
        if self._counts[0] and self._counts[1]:
            wins, losses, ties = (_count(row, column) for column in self._counts)
            return (wins, losses, ties), None
        if self._in_order:
            return _LEFT, None
        if self.only_chances:
            return _leaning(_chance(row, self._chance)), None
        if self._boxes:
            ticked = [side for c, side in self._boxes.items() if _cell(row, c).lower() in _TRUE]
            if len(ticked) != 1:
                raise ValueError(f"exactly one of {listed([*self._boxes])} must be true")
            return ticked[0], None
        said = _cell(row, self._winner)
        if said in (a, b) and (self._ids_first or said.lower() not in _PLAIN):
            return _LEFT if said == a else _RIGHT, None
        if said not in self._meanings:
            self._meanings[said] = self._side(said)
        by_letter = self._letters.get(said.lower())
        if by_letter is None and (outcome := self._meanings[said]):
            return outcome, None
        if by_letter is None:
            raise ValueError(
                f"the winner must be left, right, tie or one of the ids, not {shown(said)}"
            )
        return by_letter, self._letters


def _cell(row: Row, column: str | None) -> str:
    if column is None:
        return ""
    cell = (cell if isinstance(cell := row.get(column), str) else as_text(cell)).strip()
    return from_cell(cell) if cell[:1] == "'" else cell


def _chance(row: Row, column: str | None) -> float:
    try:
        p = as_number(_cell(row, column))
    except ValueError:
        p = None
    if p is None or not 0 <= p <= 1:
        raise ValueError(f"{column} must be a number from 0 to 1, not {shown(_cell(row, column))}")
    return p


def _leaning(p: float) -> _Counts:
    return _LEFT if p > 0.5 else _RIGHT if p < 0.5 else _TIE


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
