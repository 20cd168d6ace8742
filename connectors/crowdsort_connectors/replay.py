"""`replay:VOTES.csv`: answers drawn from votes that were recorded earlier."""

from __future__ import annotations

import os
import random
from collections import defaultdict
from decimal import Decimal
from pathlib import Path
from typing import Any

from crowdsort import InputError, Item, JudgeError, NoAnswer, Verdict
from crowdsort.jobs import VoteRow, read_votes
from crowdsort.plugin import Judge, Money, Question, as_money, id_of, query_id_of, text_of


class ReplayJudge(Judge):
    """Asked (a, b), it takes the rows for a, b, or else those for b, a mirrored, and gives their
    votes in a seeded shuffle, starting over when they run out.

    Items are matched to the file by their id, or by their text if they have none. Where the file
    has several groups or questions, `group` picks one; otherwise the query does, by id or text.
    """

    free = True
    reads_text = False

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        group: str | None = None,
        seed: int = 0,
        price: Money = 0,
    ) -> None:
        self._path, self._seed, self._price = Path(path), seed, as_money(price, "price")
        self._rows = read_votes(self._path, group=group)
        self._groups = {_about(row) for row in self._rows} if group is None else {""}
        self._homes: dict[str, set[str]] = defaultdict(set)  # the groups that each item is in
        self._takers: dict[tuple[str, str], str] = {}  # who has a group's votes on an item
        self._pairs: dict[tuple[str, str], list[VoteRow]] = defaultdict(list)
        for row in self._rows:
            for name in (row.left, row.right):
                self._homes[name].add(_about(row))
            if row.left_wins or row.right_wins or row.ties:
                self._pairs[row.left, row.right].append(row)

    @property
    def items(self) -> list[str]:
        """Every id in the votes, ready to be ranked."""
        return list(self._homes)

    @property
    def identity(self) -> object:
        rows = [(r.group, r.left, r.right, r.left_wins, r.right_wins, r.ties) for r in self._rows]
        # An export's chances are left out, since ledgers already know that file without them.
        chances = [row.p for row in self._rows if row.p is not None and not row.exported]
        return ["replay", repr(rows), self._seed, *([repr(chances)] if chances else [])]

    @property
    def name(self) -> str:
        return f"replay:{self._path.name}"

    def view(self, item: Any) -> object:
        name, query = self._name(item), query_id_of(item)
        homes = self._homes[name]
        if query is None or self._groups == {""}:
            return name
        if len(homes) > 1:
            return query, name  # two queries with one text must not share their answers
        if query not in self._groups or query in homes:
            self._take(min(homes), name, query)
        return name

    def _name(self, item: Any) -> str:
        own = id_of(item) if isinstance(item, Item | dict) else None
        if isinstance(item, Item) and self._rows[0].exported:
            own = item.id
        name = own if own is not None else text_of(item)
        name = name if name in self._homes else name.strip()
        if name not in self._homes:
            by = "; it has no id, so it goes by its text" * (own is None and isinstance(item, Item))
            raise InputError(f"{self._path} has no votes on the item {name!r:.60}{by}")
        return name

    def quote(self, question: Question) -> Decimal:
        return self._price

    async def ask(self, question: Question) -> Verdict:
        a, b = self._name(question.a), self._name(question.b)
        forward, backward = self._between(a, b, question), self._between(b, a, question)
        rows = forward or backward
        if not rows:
            raise NoAnswer(f"{self._path} has no votes on this pair", final=True)
        if len({row.group for row in forward + backward}) > 1:
            groups = ", ".join(sorted({str(row.group) for row in forward + backward}))
            raise JudgeError(
                f"{self._path} has votes on {a!r} and {b!r} in several groups ({groups}): "
                "choose one with the option group (-O group=NAME)"
            )
        votes = [(p, row.worker) for row in rows for p, count in row.answers for _ in range(count)]
        random.Random(f"{self._seed} {rows[0].group} {rows[0].left} {rows[0].right}").shuffle(votes)
        if not (votes := [vote for vote in votes if vote[1] not in question.voided]):
            raise NoAnswer(f"all the votes in {self._path} on this pair are void", final=True)
        turn = question.vote // 2 if forward and backward else question.vote  # orders alternate
        p, worker = votes[turn % len(votes)]
        return Verdict(p if forward else 1 - p, labeller=worker)

    def _between(self, left: str, right: str, question: Question) -> list[VoteRow]:
        rows, id_ = self._pairs.get((left, right), []), query_id_of(question.a)
        query = question.query if isinstance(question.query, str) else None
        if self._groups == {""}:
            return rows
        if own := next((name for name in (id_, query) if name in self._groups), None):
            self._take(own, left, id_ or own)
            return [row for row in rows if _about(row) == own]
        if id_ is not None and len({row.question for row in rows}) > 1:
            raise JudgeError(
                f"{self._path} has votes for each question apart, and none for the query "
                f"{id_!r:.40}: give its question_id or group the queries' ids"
            )
        if id_ is not None or (query is not None and isinstance(question.a, Item)):
            for row in rows:  # the groups have other names, but each is still about one query
                self._take(_about(row), left, id_ or query or "")
                self._take(_about(row), right, id_ or query or "")
        return rows

    def _take(self, group: str, item: str, query: str) -> None:
        if (other := self._takers.setdefault((group, item), query)) != query:
            raise InputError(
                f"the votes of the group {group!r:.40} in {self._path} would answer for both "
                f"{other!r:.40} and {query!r:.40}: name the groups as the queries are named"
            )


def _about(row: VoteRow) -> str:
    return row.group or row.question


def from_spec(
    target: str, *, group: str | None = None, seed: int = 0, price: Decimal = Decimal(0)
) -> ReplayJudge:
    """`replay:VOTES.csv`."""
    if not target:
        raise InputError("name the file of votes, as in replay:VOTES.csv")
    return ReplayJudge(target, group=group, seed=seed, price=price)
