"""The ranking functions. Each is a `Session` of one call, and takes the same keywords."""

from __future__ import annotations

from collections.abc import Iterable
from contextvars import ContextVar
from typing import TypeVar, Unpack

from crowdsort.api.options import Options, refuse_unknown
from crowdsort.api.results import Ranking, Selection
from crowdsort.api.session import Method, Session
from crowdsort.judging.functions import AnyJudge

T = TypeVar("T")

#: Set by a blocking caller, which needs the session in order to stop it gently on Ctrl-C.
opened: ContextVar[list[Session]] = ContextVar("crowdsort_opened")


class OneCall(Session):
    """A session whose budget counts only what the ledger holds on its one call's items."""

    _whole_store = False


def _session(judge: AnyJudge, options: Options) -> Session:
    refuse_unknown(options, Options)
    session = OneCall(judge, **options)
    opened.get([]).append(session)
    return session


async def k_sort(
    items: Iterable[T],
    judge: AnyJudge,
    k: int = 2,
    *,
    method: Method = "adaptive",
    max_rounds: int | None = None,
    **options: Unpack[Options],
) -> Ranking[T]:
    """Sort the items, best first, with error at most `k` whatever the judge does on close calls.

    `judge(a, b)` says whether `a` is better. `max_rounds` caps the number of sequential waits, for
    more comparisons. The other keywords are `Session`'s. Raises `BudgetExceeded` or `JudgeError`,
    whose `partial` is the best order so far.
    """
    return await _session(judge, options).k_sort(items, k, method=method, max_rounds=max_rounds)


async def k_top(
    items: Iterable[T],
    judge: AnyJudge,
    count: int,
    k: int = 2,
    *,
    method: Method = "adaptive",
    max_rounds: int | None = None,
    **options: Unpack[Options],
) -> Ranking[T]:
    """The best `count` items, best first, with error at most `k`. Otherwise like `k_sort`."""
    session = _session(judge, options)
    return await session.k_top(items, count, k, method=method, max_rounds=max_rounds)


async def k_max(
    items: Iterable[T],
    judge: AnyJudge,
    k: int = 2,
    *,
    method: Method = "adaptive",
    **options: Unpack[Options],
) -> Selection[T]:
    """An item that no other is more than kδ better than. Otherwise like `k_sort`."""
    return await _session(judge, options).k_max(items, k, method=method)


async def k_select(
    items: Iterable[T],
    judge: AnyJudge,
    position: int,
    k: int = 2,
    *,
    method: Method = "adaptive",
    **options: Unpack[Options],
) -> Selection[T]:
    """The item at `position` (0 is the best), with error at most `k`. Otherwise like `k_sort`."""
    return await _session(judge, options).k_select(items, position, k, method=method)
