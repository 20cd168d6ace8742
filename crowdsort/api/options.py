"""The keywords that every ranking function takes."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypedDict

from crowdsort.engine.budget import Budget
from crowdsort.engine.call import Asking
from crowdsort.engine.engine import Progress
from crowdsort.engine.retry import Retry
from crowdsort.judging.registry import suggestion
from crowdsort.ledger.places import Address


class CallOptions(TypedDict, total=False):
    """What each call of a `Session` may set for itself. Its budget lies within the session's."""

    budget: Budget | int | None
    query: Any
    votes: int
    both_orders: bool
    seed: int


class Options(CallOptions, total=False):
    """The keywords of the module-level functions; `Session` describes each."""

    concurrency: int
    rate: float | None
    retry: Retry | int | None
    timeout: float | None
    ledger: str | os.PathLike[str] | Address | None
    key: Callable[[Any], object] | None
    set_aside: bool
    progress: Callable[[Progress], object] | None


def refuse_unknown(given: Any, known: Any) -> None:
    """Raise TypeError for a keyword that the TypedDict `known` lacks."""
    for name in given.keys() - known.__optional_keys__:
        if name in Options.__optional_keys__:
            raise TypeError(f"{name} is set on the Session, not on one of its calls")
        raise TypeError(f"unknown keyword {name!r}; {suggestion(name, known.__optional_keys__)}")


def asking_with(asking: Asking, options: CallOptions) -> Asking:
    """A session's way of asking, with a call's own options."""
    refuse_unknown(options, CallOptions)
    changes: dict[str, Any] = {k: v for k, v in options.items() if k != "budget"}
    return replace(asking, **changes) if changes else asking
