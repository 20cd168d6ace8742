"""The names by which the server knows a question, and what the ledger keeps of one."""

from __future__ import annotations

import json
from decimal import Decimal
from hashlib import sha256
from typing import Any, NamedTuple

from crowdsort.plugin import Question

#: What the page shows of a question: the wording, `a`, `b` and their images.
Shown = dict[str, Any]
_OTHER_SIDE = {"a": "b", "b": "a", "a_image": "b_image", "b_image": "a_image"}


class Ticket(NamedTuple):
    """A question's id on the server, whether its `b` is shown first, and the price held for it."""

    id: str
    swapped: bool
    price: Decimal | None

    def __str__(self) -> str:
        return f"{self.id}:{self.swapped:d}:{'' if self.price is None else self.price}"

    @classmethod
    def parse(cls, text: str) -> Ticket:
        id, swapped, price = text.split(":")
        return cls(id, swapped == "1", Decimal(price) if price else None)

    @staticmethod
    def id_in(text: str) -> str:
        """Quicker than `parse`, for a poll that goes through every open question."""
        return text.partition(":")[0]


def mirrored(shown: Shown) -> Shown:
    return {_OTHER_SIDE.get(name, name): value for name, value in shown.items()}


def names(question: Question, shown: Shown) -> dict[str, str]:
    """The `id` and the `pair` of this question when it is shown in this way.

    `question.id` will not do: it depends on the order shown, and so on the seed. A job with another
    seed could not find the answer that a person has given, and that person may not give a second.
    """
    order, other = _digest(shown), _digest(mirrored(shown))
    pair = _digest([question.panel or question.id, sorted([order, other])])
    return {"id": _digest([pair, question.vote, order]), "pair": pair}


def _digest(value: object) -> str:
    return sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]
