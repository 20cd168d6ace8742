"""A session's settings, and the opening and closing of its engine around calls."""

from __future__ import annotations

import asyncio
import contextlib
import copy
import inspect
import logging
import os
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from types import TracebackType
from typing import Any, Self, TypeVar

from crowdsort.api.options import Asking, CallOptions
from crowdsort.api.results import Ranking
from crowdsort.api.run import Run
from crowdsort.checks import flag, positive, whole
from crowdsort.engine.book import Shelf
from crowdsort.engine.budget import Account, Budget, as_budget
from crowdsort.engine.call import Halted
from crowdsort.engine.engine import Engine
from crowdsort.engine.hub import Progress, Settings
from crowdsort.engine.records import Store
from crowdsort.engine.retry import Retry, as_retry
from crowdsort.engine.roster import roster
from crowdsort.errors import Interrupted
from crowdsort.judging.functions import AnyJudge
from crowdsort.money import ZERO

T = TypeVar("T")
log = logging.getLogger("crowdsort")


class Lifecycle:
    """The engine is open inside `async with`, and otherwise while any call is running."""

    _whole_store = True

    def __init__(
        self,
        judge: AnyJudge,
        *,
        budget: Budget | int | None = None,
        concurrency: int = 16,
        rate: float | None = None,
        retry: Retry | int | None = None,
        timeout: float | None = None,
        ledger: str | os.PathLike[str] | None = None,
        key: Callable[[Any], object] | None = None,
        query: Any = None,
        votes: int = 1,
        both_orders: bool = False,
        set_aside: bool = False,
        seed: int = 0,
        progress: Callable[[Progress], object] | None = None,
    ) -> None:
        for name, function in (("key", key), ("progress", progress)):
            if function is not None and (
                not callable(function) or inspect.iscoroutinefunction(function)
            ):
                raise TypeError(f"{name} must be a plain function, not {function!r:.60}")
        if ledger is not None and not isinstance(ledger, str | os.PathLike):
            raise TypeError(f"ledger must be a path, not {ledger!r:.60}")
        self._settings = Settings(
            concurrency=whole(concurrency, "concurrency", least=1),
            rate=None if rate is None else positive(rate, "rate"),
            retry=as_retry(retry),
            timeout=None if timeout is None else positive(timeout, "timeout"),
            set_aside=flag(set_aside, "set_aside"),
            key=key,
            progress=progress,
        )
        self._asking = Asking(query, votes, both_orders, seed)
        self._budget = as_budget(budget)
        self._ledger = None if ledger is None else os.path.expanduser(ledger)
        self._judge = roster(judge, lasting=ledger is not None)
        self._shelf = Shelf(set_aside)
        self._account: Account | None = None
        self._engine: Engine | None = None
        self._closing: asyncio.Event | None = None
        self._users = 0
        self._entered = 0
        self._stopped = False
        self._last = Progress(comparisons=0, cost=ZERO, bought=0, open=0, seconds=0.0)

    @property
    def progress(self) -> Progress:
        """What has been spent so far, over all calls."""
        return self._engine.hub.snapshot() if self._engine else self._last

    def stop(self) -> None:
        """Start no new question. Answers in flight are kept, then each call that still needs one
        raises `Interrupted`. Call it on the event loop's thread."""
        self._stopped = True
        if self._engine is not None:
            self._engine.hub.stop(Interrupted("the job was stopped"))

    async def __aenter__(self) -> Self:
        await self._acquire()
        self._entered += 1
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._entered -= 1
        if self._engine is not None and self._users > 1 and not self._entered:
            self._engine.hub.stop(Interrupted("the session was closed"))
        await self._release(error, last=not self._entered)

    async def withdraw(self) -> int:
        """Take back the unanswered questions that this judge has open in the ledger, and free
        their share of the budget. Returns how many. Call it while no ranking is running."""
        if self._engine is not None and self._engine.hub.calls:
            raise RuntimeError("withdraw() cannot be called while a ranking is running")
        await self._restart()  # so that nothing is waiting for those questions
        async with self._running() as engine:
            return await engine.withdraw()

    async def _restart(self) -> None:
        """Give an open session a fresh engine."""
        if self._engine is not None:
            await self._release(None, last=True)
            for _ in range(self._entered):
                await self._acquire()

    async def _carry_on(self) -> None:
        """Undo `stop`."""
        self._stopped = False
        await self._restart()

    def _open_store(self) -> Store | None:
        if self._ledger is None:
            return None
        from crowdsort.engine.ledger import Ledger

        return Ledger(self._ledger)

    async def _acquire(self) -> Engine:
        while self._closing is not None:
            await self._closing.wait()
        if self._engine is None:
            self._account = self._account or Account(self._budget)
            with contextlib.ExitStack() as undo:
                store = self._open_store()
                if store is not None:
                    undo.callback(store.close)
                    self._shelf = Shelf(self._settings.set_aside)  # others may have written since
                self._engine = Engine(
                    self._judge, self._settings, self._account, self._shelf, store,
                    whole_store=self._whole_store,
                )  # fmt: skip
                undo.pop_all()
            self._engine.hub.bought = self._last.bought
            if self._stopped:
                self.stop()
        self._users += 1
        return self._engine

    async def _release(self, error: BaseException | None, *, last: bool = False) -> None:
        self._users = 0 if last else self._users - 1
        if self._users or self._engine is None:
            return
        engine, self._engine = self._engine, None
        closing = self._closing = asyncio.Event()
        try:
            if error is None or isinstance(error, Exception):  # being cancelled does not wait
                await engine.hub.drain()
        finally:
            try:
                await engine.close()
            finally:
                self._last, self._closing = engine.hub.snapshot(), None
                closing.set()

    @contextlib.asynccontextmanager
    async def _running(self) -> AsyncIterator[Engine]:
        engine, failure = await self._acquire(), None
        try:
            yield engine
        except BaseException as error:
            failure = error
            raise
        finally:
            if engine is self._engine:
                await self._release(failure)

    @contextlib.asynccontextmanager
    async def _run(
        self, items: Iterable[T], goal: Mapping[str, Any], options: CallOptions
    ) -> AsyncIterator[Run[T]]:
        """One call. If it is halted, its error is raised with the partial order attached."""
        asking, budget = self._asking.but(options), as_budget(options.get("budget"))
        things = list(items)
        async with self._running() as engine:
            call = engine.begin(things, asking.query, budget)
            try:
                run: Run[T] = Run(engine, call, asking, goal)
                log.debug("starting on %d items: %s", len(things), dict(goal))
                try:
                    yield run
                except Halted:
                    await engine.hub.drain(call)
                else:
                    log.info("ranked %d items in %d rounds", len(things), run.rounds)
                    return
                evidence = run.evidence(run.known())
                order = await asyncio.to_thread(evidence.best_order)
                run.finish(evidence, order, complete=False)
                cause = engine.hub.journal.failure or call.error
                assert cause is not None
                error = copy.copy(cause)
                error.partial = Ranking(evidence, order, complete=False)
                raise error from cause.__cause__
            finally:
                engine.end(call)
