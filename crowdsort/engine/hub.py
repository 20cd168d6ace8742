"""What the lanes of one engine share: its settings, its tasks, its journal and its fate."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Collection, Coroutine
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from crowdsort.engine.budget import Account, Meter
from crowdsort.engine.call import Call
from crowdsort.engine.journal import Journal
from crowdsort.engine.opening import Lease, Opener, lease
from crowdsort.engine.records import Store
from crowdsort.engine.retry import Retry, describe
from crowdsort.errors import CrowdsortError, InputError, JudgeError, NoAnswer
from crowdsort.judging.judge import BaseJudge

log = logging.getLogger("crowdsort")

BREAKER = 5  # calls that fail with no answer between them, before the judge is given up on


@dataclass(frozen=True, slots=True, kw_only=True)
class Progress:
    """A job so far. `comparisons` and `cost` include what its ledger held; `bought` counts only
    this run's answers, and `open` the questions that are out with people or in a batch."""

    comparisons: int
    cost: Decimal
    bought: int
    open: int
    seconds: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """The options that concern the engine, already checked."""

    concurrency: int
    rate: float | None
    retry: Retry
    timeout: float | None
    set_aside: bool
    key: Callable[[Any], object] | None
    progress: Callable[[Progress], object] | None


class Hub:
    """It lives on one event loop, and owns every task that the engine starts."""

    def __init__(self, settings: Settings, account: Account, store: Store | None) -> None:
        self.settings = settings
        self.account = account
        self.journal = Journal(store, self.stop)
        self.calls: set[Call] = set()
        self.error: CrowdsortError | None = None
        self.probe = Meter(1, money=False)  # one call at a time, while its price is unknown
        self.bought = 0
        self.posted = 0
        self.thinking = 0  # calls that are working out their next round off the event loop
        self.failures_in_a_row = 0
        self._flying = 0
        self.landed = asyncio.Event()
        self._progress = settings.progress
        self._tasks: set[asyncio.Task[None]] = set()
        self._leases: dict[int, Lease] = {}
        self._closing = False

    def spawn(self, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Run a task that `close` will end. A fault in it stops the job rather than hanging it."""
        if not self._closing:
            task = asyncio.create_task(work())
            self._tasks.add(task)
            task.add_done_callback(self._reap)

    def _reap(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not self._closing:
            error = asyncio.CancelledError() if task.cancelled() else task.exception()
            if error is not None:
                self.abandon(error)

    def abandon(self, error: BaseException) -> None:
        """Stop everything, for a judge's fault that is not about any one question."""
        if isinstance(error, InputError):
            self.stop(error)
            return
        failure = JudgeError(f"the judge failed: {describe(error)}")
        failure.__cause__ = error
        self.stop(failure)

    async def ready(self, judge: BaseJudge, opener: Opener) -> None:
        """Wait until the judge is open."""
        if id(judge) not in self._leases:
            self._leases[id(judge)] = lease(judge, opener)
        await asyncio.shield(self._leases[id(judge)].opened)

    def stop(self, error: CrowdsortError) -> None:
        """Start no new question, for any call, from now on."""
        if self.error is None:
            log.info("stopping: %s", error)
            self.error = error
        for call in self.calls:
            call.halt(self.error)

    def fail(self, calls: Collection[Call], failure: JudgeError) -> None:
        """Stop these calls; or all of them, if the judge said so or nothing succeeds any more."""
        running = [call for call in calls if call.error is None]
        for call in running:
            call.halt(failure)
        if running and not isinstance(failure.__cause__, NoAnswer):
            self.failures_in_a_row += 1
        if isinstance(failure.__cause__, JudgeError) or self.failures_in_a_row >= BREAKER:
            self.stop(failure)

    def take_off(self, call: Call) -> None:
        """Something is being paid for: neither the call nor the engine may end until it lands."""
        self._flying += 1
        call.flying += 1

    def land(self, call: Call) -> None:
        """End a `take_off`."""
        self._flying -= 1
        call.flying -= 1
        if not call.flying:
            self.landed.set()

    async def drain(self, call: Call | None = None, *, decisions: bool = True) -> None:
        """Wait for everyone's attempts in flight; or for a halted call's, and then for the
        composite `decisions` that their answers may complete."""
        while self._flying if call is None else call.flying or (decisions and call.deciding):
            self.landed.clear()
            await self.landed.wait()

    def snapshot(self) -> Progress:
        """The job so far."""
        return Progress(
            comparisons=int(self.account.count.spent),
            cost=self.account.cost,
            bought=self.bought,
            open=self.posted,
            seconds=time.monotonic() - self.account.started,
        )

    def report(self) -> None:
        """Tell the progress callback. One that fails is dropped: it must not cost an answer."""
        if self._progress is not None:
            try:
                self._progress(self.snapshot())
            except Exception:
                self._progress = None
                log.exception("the progress callback failed, and will not be called again")

    async def close(self) -> None:
        """Cancel every task, close the store, then the judges."""
        self._closing = True
        async with contextlib.AsyncExitStack() as closing:
            for held in self._leases.values():
                closing.push_async_callback(held.end)
            closing.callback(self.journal.close)
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)
