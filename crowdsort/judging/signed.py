"""An answer from elsewhere, with the name of who gave it."""

from __future__ import annotations

from typing import Any


class Signed(tuple[Any, Any, float]):
    """`(a, b, p)` about two items, which also says who answered."""

    labeller: str

    @classmethod
    def of(cls, a: Any, b: Any, p: float, labeller: str | None) -> tuple[Any, Any, float]:
        """A plain triple if nobody is named."""
        if labeller is None:
            return a, b, p
        answer = cls((a, b, p))
        answer.labeller = labeller
        return answer
