"""Blocking twins of the ranking functions and of `Session`. They work in Jupyter too."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Coroutine
from types import TracebackType
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, Unpack

from crowdsort.api import functions, session
from crowdsort.api.options import Options, refuse_unknown
from crowdsort.blocking import LoopThread, loop_thread
from crowdsort.engine.engine import Progress
from crowdsort.judging.functions import AnyJudge

__all__ = ["Session", "audit", "k_max", "k_select", "k_sort", "k_top", "rank"]

P = ParamSpec("P")
R = TypeVar("R")


def _function(function: Callable[P, Coroutine[Any, Any, R]]) -> Callable[P, R]:
    @functools.wraps(function)
    def blocking(*arguments: P.args, **keywords: P.kwargs) -> R:
        sessions: list[session.Session] = []

        async def work() -> R:
            functions.opened.set(sessions)
            return await function(*arguments, **keywords)

        def stop() -> None:
            for each in sessions:
                each.stop()

        with loop_thread() as thread:
            return thread.run(work(), stop)

    return blocking


def _method(
    method: Callable[Concatenate[session.Session, P], Coroutine[Any, Any, R]],
) -> Callable[Concatenate[Session, P], R]:
    @functools.wraps(method)
    def blocking(self: Session, /, *arguments: P.args, **keywords: P.kwargs) -> R:
        with loop_thread() as thread:
            self._thread = thread
            try:
                return thread.run(method(self._session, *arguments, **keywords), self._session.stop)
            except KeyboardInterrupt:  # it ends this call, not a notebook's session
                thread.run(self._session._carry_on())
                raise

    return blocking


class Session:
    """`crowdsort.Session`, blocking. Use it in `with`; several threads may call it at once."""

    def __init__(self, judge: AnyJudge, **options: Unpack[Options]) -> None:
        refuse_unknown(options, Options)
        self._session = session.Session(judge, **options)
        self._thread: LoopThread | None = None  # where the latest call ran
        self._exits: list[contextlib.ExitStack] = []

    k_sort = _method(session.Session.k_sort)
    k_top = _method(session.Session.k_top)
    k_max = _method(session.Session.k_max)
    k_select = _method(session.Session.k_select)
    rank = _method(session.Session.rank)
    audit = _method(session.Session.audit)
    withdraw = _method(session.Session.withdraw)

    @property
    def progress(self) -> Progress:
        """What has been spent so far, over all calls."""
        return self._session.progress

    def stop(self) -> None:
        """See `crowdsort.Session.stop`. Any thread may call this one."""
        if self._thread is not None and self._thread.running:
            self._thread.soon(self._session.stop)
        else:
            self._session.stop()

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            thread = stack.enter_context(loop_thread())
            thread.run(self._session.__aenter__())
            stack.push(lambda *failure: thread.run(self._session.__aexit__(*failure)))
            self._exits.append(stack.pop_all())
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._exits.pop().__exit__(kind, error, None)


k_sort = _function(functions.k_sort)
k_top = _function(functions.k_top)
k_max = _function(functions.k_max)
k_select = _function(functions.k_select)
rank = _function(functions.rank)
audit = _function(functions.audit)
