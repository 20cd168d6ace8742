"""What the ledger keeps of a posted question."""

from __future__ import annotations

import re
from typing import NamedTuple

from crowdsort import JudgeError

FORMAT = 1


class Ticket(NamedTuple):
    """Where a question is, and in which of its pair's two orders it was asked."""

    project: int
    key: str
    reversed: bool

    def __str__(self) -> str:
        return f"{FORMAT}:{self.project}:{self.key}:{self.reversed:d}"

    @classmethod
    def parse(cls, text: str) -> Ticket:
        if not (found := re.fullmatch(rf"{FORMAT}:(\d+):(\w+):([01])", text)):
            raise JudgeError(f"the ticket {text[:60]!r} was written by a newer crowdsort: upgrade")
        return cls(int(found[1]), found[2], found[3] == "1")
