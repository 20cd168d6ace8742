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
from crowdsort.plugin import Judge, Money, Question, as_money, text_of


class ReplayJudge(Judge):
    """Asked (a, b), it takes the rows for a, b, or else those for b, a mirrored, and gives their
    votes in a seeded shuffle, starting over when they run out.

    Items are matched to the file by their id, or by their text if they have none. Where the file
    has several groups, `group` picks one; otherwise the query does, if it is a group's name.
    """

    free = True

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
        self._groups = {row.group for row in self._rows}
        self._pairs: dict[tuple[str, str], list[VoteRow]] = defaultdict(list)
        for row in self._rows:
            if row.left_wins or row.right_wins or row.ties:
                self._pairs[row.left, row.right].append(row)
        self._ids = dict.fromkeys(name for row in self._rows for name in (row.left, row.right))

    @property
    def items(self) -> list[str]:
        """Every id in the votes, ready to be ranked."""
        return list(self._ids)

    @property
    def identity(self) -> object:
        rows = [(r.group, r.left, r.right, r.left_wins, r.right_wins, r.ties) for r in self._rows]
        return ["replay", repr(rows), self._seed]

    @property
    def name(self) -> str:
        return f"replay:{self._path.name}"

    def view(self, item: Any) -> str:
        if isinstance(item, dict) and "id" in item:
            name = str(item["id"])
        else:
            name = item.id if isinstance(item, Item) else text_of(item)
        if name not in self._ids:
            raise InputError(f"{self._path} has no votes on the item {name!r:.60}")
        return name

    def quote(self, question: Question) -> Decimal:
        return self._price

    async def ask(self, question: Question) -> Verdict:
        a, b = self.view(question.a), self.view(question.b)
        forward, backward = self._between(a, b, question.query), self._between(b, a, question.query)
        rows = forward or backward
        if not rows:
            raise NoAnswer(f"{self._path} has no votes on this pair", final=True)
        if len({row.group for row in forward + backward}) > 1:
            groups = ", ".join(sorted({str(row.group) for row in forward + backward}))
            raise JudgeError(
                f"{self._path} has votes on {a!r} and {b!r} in several groups ({groups}): "
                "choose one with the option group (-O group=NAME)"
            )
        votes = [
            (p, row.worker)
            for row in rows
            for p, count in ((1.0, row.left_wins), (0.0, row.right_wins), (0.5, row.ties))
            for _ in range(count)
        ]
        random.Random(f"{self._seed} {rows[0].group} {rows[0].left} {rows[0].right}").shuffle(votes)
        turn = question.vote // 2 if forward and backward else question.vote  # orders alternate
        p, worker = votes[turn % len(votes)]
        return Verdict(p if forward else 1 - p, labeller=worker)

    def _between(self, left: str, right: str, query: object) -> list[VoteRow]:
        rows = self._pairs.get((left, right), [])
        if isinstance(query, str) and query in self._groups:
            return [row for row in rows if row.group == query]
        return rows


def from_spec(
    target: str, *, group: str | None = None, seed: int = 0, price: Decimal = Decimal(0)
) -> ReplayJudge:
    """`replay:VOTES.csv`."""
    if not target:
        raise InputError("name the file of votes, as in replay:VOTES.csv")
    return ReplayJudge(target, group=group, seed=seed, price=price)
