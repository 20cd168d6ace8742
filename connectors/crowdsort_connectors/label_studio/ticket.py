"""What the ledger keeps of a posted question."""

from __future__ import annotations

import re
from decimal import Decimal
from typing import NamedTuple

from crowdsort import JudgeError

FORMAT = 1
_TICKET = re.compile(rf"{FORMAT}:(\d+):(\w+):(\d+):([01])(?::(-?\d+(?:\.\d+)?(?:E[+-]\d+)?))?")


class Ticket(NamedTuple):
    """Where a question is, in which of its pair's two orders it was asked, and at what price."""

    project: int
    key: str
    seat: str
    reversed: bool
    price: Decimal | None

    def __str__(self) -> str:
        place = f"{FORMAT}:{self.project}:{self.key}:{self.seat}:{self.reversed:d}"
        return place if self.price is None else f"{place}:{self.price}"

    @classmethod
    def parse(cls, text: str) -> Ticket:
        if not (found := _TICKET.fullmatch(text)):
            raise JudgeError(f"the ticket {text[:60]!r} was written by a newer crowdsort: upgrade")
        project, key, seat, order, price = found.groups()
        return cls(int(project), key, seat, order == "1", Decimal(price) if price else None)
