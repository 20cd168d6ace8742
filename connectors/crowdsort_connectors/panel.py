"""`panel:SPEC,SPEC,…`: several judges, of which a quorum must agree."""

from __future__ import annotations

import asyncio
from collections.abc import Iterable
from typing import Any

from crowdsort import InputError, NoAnswer, Verdict
from crowdsort.plugin import Consult, Question
from crowdsort_connectors._members import Composed, Members, load_members, name_of

__all__ = ["Panel", "from_spec"]


class Panel(Composed):
    """Asks its members in order, and no more of them than it takes to settle the question.

    The answer is the share of the votes cast that went to `a`. A panel that is split is a tie; one
    that is short of a quorum because members gave no answer gives none either.
    """

    swaps = ()

    def __init__(self, members: Iterable[Any], *, quorum: int | None = None) -> None:
        """`members` are judges or specs. `quorum` of them must agree: by default, a majority."""
        super().__init__("panel", members)
        size = len(self.members)
        self._quorum = size // 2 + 1 if quorum is None else quorum
        if type(self._quorum) is not int or not 1 <= self._quorum <= size:
            raise InputError(f"quorum must be a whole number from 1 to {size}, not {quorum!r}")

    @property
    def identity(self) -> object:
        return ["panel", self._quorum]

    async def decide(self, question: Question, consult: Consult) -> Verdict:
        replies: list[float | NoAnswer] = []
        while True:
            votes = [reply for reply in replies if isinstance(reply, float)]
            for_a, for_b = sum(p > 0.5 for p in votes), sum(p < 0.5 for p in votes)
            short = self._quorum - max(for_a, for_b)
            details = {"votes": [reply if isinstance(reply, float) else None for reply in replies]}
            if short == 0:
                return Verdict(0.5 + (for_a - for_b) / (2 * len(votes)), details=details)
            if short > len(self.members) - len(votes):
                return Verdict(0.5, details=details)
            if len(replies) + short > len(self.members):
                raise NoAnswer(self._no_quorum(replies), final=True)
            asked = range(len(replies), len(replies) + short)
            replies += await asyncio.gather(*(_reply(consult, member) for member in asked))

    def _no_quorum(self, replies: list[float | NoAnswer]) -> str:
        silent = (
            f"{name_of(member)}: {reply}"
            for member, reply in zip(self.members, replies, strict=False)
            if isinstance(reply, NoAnswer)
        )
        return f"no quorum of {self._quorum} ({'; '.join(silent)})"


async def _reply(consult: Consult, member: int) -> float | NoAnswer:
    try:
        return (await consult(member)).p
    except NoAnswer as silence:
        return silence


def from_spec(
    target: str, *, members: Members | None = None, quorum: int | None = None, by: str | None = None
) -> Panel:
    """A panel of the comma-separated specs in `target`, or of `members`."""
    return Panel(load_members(target, members, by), quorum=quorum)
