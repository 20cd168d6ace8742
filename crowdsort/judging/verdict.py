"""What a judge may return."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral
from typing import Any, Final, SupportsFloat

from crowdsort.checks import positive
from crowdsort.errors import NoAnswer
from crowdsort.loaded import is_instance
from crowdsort.money import Money, as_money

_FLAT = {str, int, float, bool, type(None)}
_HELP = (
    "a judge must return True or False (True when a is better), a float in [0, 1] (the chance "
    "that a is better), crowdsort.TIE or a crowdsort.Verdict"
)
_OF_LISTS = ". For a function that orders a list, use crowdsort.listwise(function, size=)"


@dataclass(frozen=True, slots=True, init=False)
class Verdict:
    """An answer with its particulars, all of which the ledger keeps.

    `p` is the chance that `a` is better (a bool or `TIE` will do), `cost` what the call was
    billed, `labeller` who answered, and `details` any JSON data, such as a rationale. `swapped`
    says that the back end showed `b` first after all; `p` still speaks of `a`. `at` is the Unix
    time at which the labeller answered, if that was before now.

    For a list, give the items' indices, best first, in place of `p`. They are kept in `order`.
    """

    p: float
    cost: Decimal | None
    labeller: str | None
    details: Mapping[str, Any] | None
    swapped: bool
    order: tuple[Any, ...] | None
    at: float | None

    def __init__(
        self,
        p: Answer,
        cost: Money | None = None,
        *,
        labeller: str | None = None,
        details: Mapping[str, Any] | None = None,
        swapped: bool = False,
        at: float | None = None,
    ) -> None:
        if labeller is not None and not isinstance(labeller, str):
            raise TypeError(f"labeller must be text, not {type(labeller).__name__}")
        if at is not None:
            at = positive(at, "at, a Unix time,")
        if details is not None:
            details = _as_stored(details)
        order = p.order if isinstance(p, Verdict) else None if type(p) is float else _indices(p)
        object.__setattr__(self, "order", order)
        object.__setattr__(self, "p", _chance(p) if order is None else float(order[:1] == (0,)))
        object.__setattr__(self, "cost", None if cost is None else as_money(cost))
        object.__setattr__(self, "labeller", labeller)
        object.__setattr__(self, "details", details)
        object.__setattr__(self, "swapped", swapped)
        object.__setattr__(self, "at", at)


Answer = bool | SupportsFloat | Verdict | Sequence[int]


def _as_stored(details: Mapping[str, Any]) -> dict[str, Any]:
    """A copy, as it will come back from a ledger."""
    copy = dict(details)
    if not ({str} >= set(map(type, copy)) and _FLAT.issuperset(map(type, copy.values()))):
        copy = json.loads(json.dumps(copy, default=str))
    return copy


def _indices(answer: Any) -> tuple[Any, ...] | None:
    if isinstance(answer, list | tuple | range):
        return tuple(answer)
    return tuple(answer.tolist()) if getattr(answer, "ndim", 0) == 1 else None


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
    """Check what a judge returned about a pair."""
    if answer is True:
        return _FIRST
    if answer is False:
        return _SECOND
    verdict = answer if isinstance(answer, Verdict) else Verdict(answer)
    if verdict.order is not None:
        raise TypeError(f"got {answer!r:.80} ({type(answer).__name__}); {_HELP}{_OF_LISTS}")
    return verdict


def as_order(answer: Any, count: int, quote: Decimal | None) -> Verdict:
    """Check what a judge returned about a list of `count`. An order that omits, repeats or invents
    an item is no answer, though it was paid for."""
    listed = Verdict(answer) if _indices(answer) is not None else answer
    if not isinstance(listed, Verdict) or listed.order is None:
        raise TypeError(
            f"got {answer!r:.80}; a judge of lists must return the items' indices, best first, "
            "or a crowdsort.Verdict of those"
        )
    whole = [at for at in listed.order if isinstance(at, Integral) and not isinstance(at, bool)]
    if len(listed.order) == count and set(whole) == set(range(count)):
        return listed
    faults = {
        "omits": [at for at in range(count) if at not in whole],
        "repeats": sorted({at for at in whole if whole.count(at) > 1}),
        "invents": [at for at in listed.order if at not in whole or not 0 <= at < count],
    }
    found = " and ".join(f"{verb} {own!r:.40}" for verb, own in faults.items() if own)
    cost = quote if listed.cost is None else listed.cost
    raise NoAnswer(f"its order of the indices 0 to {count - 1} {found}", cost=cost or 0)
