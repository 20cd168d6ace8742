"""`cascade:SPEC,SPEC,…`: a cheap judge first, and a dearer one only for what that leaves open."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real
from typing import Any

from crowdsort import InputError, NoAnswer, Verdict
from crowdsort.plugin import Consult, Question
from crowdsort_connectors._members import Composed, Members, load_members, name_of

__all__ = ["Cascade", "from_spec"]

_CONFIDENCE = 0.8


class Cascade(Composed):
    """Passes a pair down its members until one is sure of it. The last one's word is final."""

    def __init__(
        self, members: Iterable[Any], *, confidence: float = _CONFIDENCE, check_order: bool = True
    ) -> None:
        """`members` are judges or specs, cheapest first.

        A member is sure when it gives its choice a chance of at least `confidence`, and, with
        `check_order`, does so again when the two items change places.
        """
        super().__init__("cascade", members)
        if isinstance(confidence, bool) or not isinstance(confidence, Real):
            raise TypeError(f"confidence must be a number, not {type(confidence).__name__}")
        if not 0.5 < float(confidence) <= 1:
            raise InputError(f"confidence must be above 0.5 and at most 1, not {confidence}")
        self._confidence: float = float(confidence)
        self._check_order: bool = bool(check_order)
        self.swaps = range(len(self.members) - 1 if check_order else 0)

    @property
    def identity(self) -> object:
        return ["cascade", self._confidence, self._check_order]

    async def decide(self, question: Question, consult: Consult) -> Verdict:
        passed: list[str] = []
        for member in range(len(self.members) - 1):
            try:
                outcome = await self._screen(consult, member)
            except NoAnswer:
                outcome = "no answer"
            if isinstance(outcome, Verdict):
                return self._credited(outcome, passed)
            passed.append(outcome)
        return self._credited(await consult(len(passed)), passed)

    async def _screen(self, consult: Consult, member: int) -> Verdict | str:
        """The member's verdict if it is sure, or else why the pair goes on."""
        first = await consult(member)
        if not self._sure(first.p):
            return "unsure"
        if not self._check_order:
            return first
        second = await consult(member, swapped=True)
        if (first.p > 0.5) != (second.p > 0.5):
            return "order-dependent"
        if not self._sure(second.p):
            return "unsure"
        return Verdict((first.p + second.p) / 2, labeller=first.labeller, details=first.details)

    def _sure(self, p: float) -> bool:
        # 1 - 0.9 is not quite 0.1, and the two sides must be treated alike.
        return p != 0.5 and round(max(p, 1 - p), 12) >= self._confidence

    def _credited(self, verdict: Verdict, passed: list[str]) -> Verdict:
        route = {"decided_by": name_of(self.members[len(passed)]), "passed_on": passed}
        return Verdict(
            verdict.p, labeller=verdict.labeller, details={**(verdict.details or {}), **route}
        )


def from_spec(
    target: str,
    *,
    members: Members | None = None,
    confidence: float = _CONFIDENCE,
    check_order: bool = True,
    by: str | None = None,
) -> Cascade:
    """A cascade of the comma-separated specs in `target`, or of `members`."""
    judges = load_members(target, members, by)
    return Cascade(judges, confidence=confidence, check_order=check_order)
