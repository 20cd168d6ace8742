"""What to say when a question will get no answer."""

from __future__ import annotations

from crowdsort.engine.call import Request
from crowdsort.engine.retry import describe, is_transient
from crowdsort.errors import JudgeError, NoAnswer

_DISJOINT = 10  # pairs with no item in common: so many refusals are not one bad item's doing


def failure(judge: str, request: Request, error: BaseException) -> JudgeError:
    """The error that stops the calls which were waiting for the request."""
    if isinstance(error, NoAnswer):
        return _caused(
            f"the judge {judge} gave no answer on {request.pair}: {error}. "
            "To go on without such pairs, use set_aside=True (--set-aside).",
            error,
        )
    if isinstance(error, JudgeError):
        return _caused(f"the judge {judge} failed: {error}", error)
    count = request.tries.failures if request.tries and is_transient(error) else 0
    times = f" {count} times" if count > 1 else ""
    return _caused(f"the judge {judge} failed{times} on {request.pair}: {describe(error)}", error)


def answers_nothing(judge: str, request: Request, error: NoAnswer) -> JudgeError | None:
    """Note a pair that is set aside. An error, if the judge seems to refuse every question."""
    refused = request.call.refused
    if request.book.answered or request.first in refused or request.second in refused:
        return None
    refused |= {request.first, request.second}
    if len(refused) < 2 * _DISJOINT:
        return None
    message = f"the judge {judge} has answered nothing, on {len(refused)} different items: {error}"
    return JudgeError(message)


def _caused(message: str, cause: BaseException) -> JudgeError:
    error = JudgeError(message)
    error.__cause__ = cause
    return error
