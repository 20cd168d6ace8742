"""What a judge may return."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Final, SupportsFloat

from crowdsort.loaded import is_instance
from crowdsort.money import Money, as_money

_FLAT = {str, int, float, bool, type(None)}
_HELP = (
    "a judge must return True or False (True when a is better), a float in [0, 1] (the chance "
    "that a is better), crowdsort.TIE or a crowdsort.Verdict"
)


@dataclass(frozen=True, slots=True, init=False)
class Verdict:
    """An answer with its particulars, all of which the ledger keeps.

    `p` is the chance that `a` is better (a bool or `TIE` will do), `cost` what the call was
    billed, `labeller` who answered, and `details` any JSON data, such as a rationale. `swapped`
    says that the back end showed `b` first after all; `p` still speaks of `a`.
    """

    p: float
    cost: Decimal | None
    labeller: str | None
    details: Mapping[str, Any] | None
    swapped: bool

    def __init__(
        self,
        p: Answer,
        cost: Money | None = None,
        *,
        labeller: str | None = None,
        details: Mapping[str, Any] | None = None,
        swapped: bool = False,
    ) -> None:
        if labeller is not None and not isinstance(labeller, str):
            raise TypeError(f"labeller must be text, not {type(labeller).__name__}")
        if details is not None:
            details = _as_stored(details)
        object.__setattr__(self, "p", _chance(p))
        object.__setattr__(self, "cost", None if cost is None else as_money(cost))
        object.__setattr__(self, "labeller", labeller)
        object.__setattr__(self, "details", details)
        object.__setattr__(self, "swapped", swapped)


Answer = bool | SupportsFloat | Verdict


def _as_stored(details: Mapping[str, Any]) -> dict[str, Any]:
    """A copy, as it will come back from a ledger."""
    copy = dict(details)
    if not ({str} >= set(map(type, copy)) and _FLAT.issuperset(map(type, copy.values()))):
        copy = json.loads(json.dumps(copy, default=str))
    return copy


def _chance(answer: Any) -> float:
    if type(answer) is float and 0 <= answer <= 1:
        return answer
    if isinstance(answer, Verdict):
        return answer.p
    if not (isinstance(answer, bool | float) or is_instance(answer, "numpy", "bool_", "floating")):
        raise TypeError(f"got {answer!r:.80} ({type(answer).__name__}); {_HELP}")
    p = float(answer)
    if not 0 <= p <= 1:
        raise ValueError(f"got {p}; {_HELP}")
    return p


TIE: Final = Verdict(0.5)
_FIRST, _SECOND = Verdict(True), Verdict(False)


def as_verdict(answer: Any) -> Verdict:
    """Check what a judge returned."""
    if answer is True:
        return _FIRST
    if answer is False:
        return _SECOND
    return answer if isinstance(answer, Verdict) else Verdict(answer)
