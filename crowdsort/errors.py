"""Every way in which a job can stop, and the ways in which a judge can fail."""

from __future__ import annotations

import math
from typing import Any

from crowdsort.money import Money, as_money


class CrowdsortError(Exception):
    """Base of crowdsort's errors.

    When one stops a ranking that has begun, `partial` is a `Ranking`: the best order of all the
    items that the paid answers give. Otherwise it is None.
    """

    partial: Any = None


class CrowdsortWarning(UserWarning):
    """The job went on, but its result or its cost may not be what was meant."""


class BudgetExceeded(CrowdsortError):
    """The budget ended before the job did. Every answer bought is in `partial`."""


class Interrupted(CrowdsortError):
    """`Session.stop` was called, as the command does on Ctrl-C."""


class Revised(Interrupted):
    """Answers were voided or restored, or old questions withdrawn, so every call must begin again
    from the ledger. Sessions and jobs see to that, and their users never meet it."""


class LedgerError(CrowdsortError):
    """The ledger cannot be opened, read or written."""


class LeaseLost(Revised, LedgerError):
    """A process that shares a ledger was taken for dead, and its queries are free for others."""


class InputError(CrowdsortError, ValueError):
    """A file or a setting cannot be used. Nothing has been spent on it."""


class BilledError(CrowdsortError):
    """A judge's failure; `cost` is what the failed call was billed."""

    def __init__(self, message: str = "", *, cost: Money = 0) -> None:
        super().__init__(message)
        self.cost = as_money(cost)


class JudgeError(BilledError):
    """The judge failed and the job stopped.

    A judge raises it itself for a fault that every other question would meet too (a bad key, an
    empty account). That stops all the calls of a `Session`; any other exception stops only the
    call that asked.
    """


class TransientError(BilledError):
    """Raised by a judge to have the question asked again.

    `retry_after` (seconds) pauses the whole judge. That, or `overloaded`, also lowers the pace
    until calls succeed again. `unusable` says that a reply came but could not be read, so that the
    next attempt has a new `Question.key`.
    """

    def __init__(
        self,
        message: str = "",
        *,
        retry_after: float | None = None,
        overloaded: bool = False,
        unusable: bool = False,
        cost: Money = 0,
    ) -> None:
        super().__init__(message, cost=cost)
        if retry_after is not None and not math.isfinite(retry_after):
            raise ValueError(f"retry_after must be a number of seconds, not {retry_after!r}")
        self.retry_after, self.unusable = retry_after, unusable
        self.overloaded = overloaded or retry_after is not None


class NoAnswer(BilledError):
    """Raised by a judge that replied without choosing: a refusal, prose, a skip.

    The question is put again `Retry.reasks` times, or not at all if `final`. Then the job stops,
    or under `set_aside=True` goes on without this answer. It is never a vote.
    `too_long` says that the question does not fit the model: a list is then asked in parts.
    """

    unusable = True

    def __init__(
        self, message: str = "", *, final: bool = False, too_long: bool = False, cost: Money = 0
    ) -> None:
        super().__init__(message, cost=cost)
        self.final, self.too_long = final or too_long, too_long
