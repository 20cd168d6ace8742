"""Blocking twins of the ranking functions and of `Session`. They work in Jupyter too."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Coroutine
from types import TracebackType
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, Unpack

from crowdsort.api import functions, session
from crowdsort.api.blocking import LoopThread
from crowdsort.api.options import Options, refuse_unknown
from crowdsort.engine.hub import Progress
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

        thread = LoopThread()
        try:
            return thread.run(work(), stop)
        finally:
            thread.close()

    return blocking


def _method(
    method: Callable[Concatenate[session.Session, P], Coroutine[Any, Any, R]],
) -> Callable[Concatenate[Session, P], R]:
    @functools.wraps(method)
    def blocking(self: Session, /, *arguments: P.args, **keywords: P.kwargs) -> R:
        thread = self._hold()
        try:
            return thread.run(method(self._session, *arguments, **keywords), self._session.stop)
        finally:
            self._let_go()

    return blocking


class Session:
    """`crowdsort.Session`, blocking. Use it in `with`; several threads may call it at once."""

    def __init__(self, judge: AnyJudge, **options: Unpack[Options]) -> None:
        refuse_unknown(options, Options)
        self._session = session.Session(judge, **options)
        self._guard = threading.RLock()
        self._thread: LoopThread | None = None
        self._holders = 0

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
        with self._guard:
            if self._thread is None:
                self._session.stop()
            else:
                self._thread.soon(self._session.stop)

    def __enter__(self) -> Self:
        thread = self._hold()
        try:
            thread.run(self._session.__aenter__())
        except BaseException:
            self._let_go()
            raise
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        assert self._thread is not None
        try:
            self._thread.run(self._session.__aexit__(kind, error, None))
        finally:
            self._let_go()

    def _hold(self) -> LoopThread:
        with self._guard:
            self._holders += 1
            self._thread = self._thread or LoopThread()
            return self._thread

    def _let_go(self) -> None:
        with self._guard:
            self._holders -= 1
            if not self._holders and self._thread is not None:
                thread, self._thread = self._thread, None
                thread.close()


k_sort = _function(functions.k_sort)
k_top = _function(functions.k_top)
k_max = _function(functions.k_max)
k_select = _function(functions.k_select)
rank = _function(functions.rank)
audit = _function(functions.audit)
