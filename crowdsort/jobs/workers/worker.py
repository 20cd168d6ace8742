"""One process of a job whose ledger is in PostgreSQL."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Coroutine
from dataclasses import replace
from functools import cached_property
from math import ceil
from typing import Any

from crowdsort.engine.budget import Budget
from crowdsort.errors import BudgetExceeded, CrowdsortError, CrowdsortWarning, LedgerError, Revised
from crowdsort.jobs.cache import Keep, under_voids
from crowdsort.jobs.forecast import calls_in_a_round
from crowdsort.jobs.outcomes import encoded
from crowdsort.jobs.runner import JobProgress, Runner
from crowdsort.jobs.standing import Setup, query_key
from crowdsort.jobs.steps import Step, Taken
from crowdsort.jobs.work import Outcome, State
from crowdsort.jobs.workers import tasks
from crowdsort.jobs.workers.queue import Queue
from crowdsort.jobs.workers.room import Room
from crowdsort.jobs.workers.runs import Run
from crowdsort.jobs.workers.terms import terms_of
from crowdsort.ledger.postgres.store import PostgresStore

log = logging.getLogger("crowdsort")

_ATTEND_SECONDS = 0.25
_RECOVER_SECONDS = 2.0
_IDLE_SECONDS = 10.0

_one_job = threading.Lock()  # DBOS allows a process one application at a time


def _warn_of_shared_texts(setup: Setup) -> None:
    """The ledger files answers under the query's text, which has one owner at a time."""
    most = max(Counter(map(query_key, setup.queries)).values())
    if most > max(1, len(setup.queries) / 2):
        warnings.warn(
            f"{most:,} of the {len(setup.queries):,} queries have the same text, or none, so only "
            "one worker at a time can be on them. To share them out, give each its own text, or "
            "put {query} in input.query, which then stands for its id",
            CrowdsortWarning,
            stacklevel=2,
        )


class Worker(Runner):
    """Each time that its session opens, it is a new worker of the ledger's, and joins a run. If
    that loses its leader, all stop as `Revised`, and the first to come back leads the next."""

    _store: PostgresStore
    _queue: Queue
    _tasks: tasks.Tasks

    def __init__(self, setup: Setup, progress: Callable[[JobProgress], object] | None) -> None:
        super().__init__(setup, progress)
        self._run: Run | None = None
        self._fault: BaseException | None = None
        self._failures: dict[int, Taken] = {}
        self._working: set[asyncio.Task[Any]] = set()
        self._untold: Counter[State] = Counter()
        self._room = Room(self._most_here)
        self._last_worked = 0.0
        self._knows_all = self._had_open = False

    async def run(self) -> None:
        if not (ours := _one_job.acquire(blocking=False)):
            log.warning("waiting for this process's other job in PostgreSQL to end")
        while not (ours or self._engine.stopped):
            await asyncio.sleep(_ATTEND_SECONDS)
            ours = _one_job.acquire(blocking=False)
        try:
            _warn_of_shared_texts(self._setup)
            self._terms = await asyncio.to_thread(terms_of, self._setup)
            await super().run()
        finally:
            if ours:
                _one_job.release()

    async def _attempt(self) -> bool:
        gave_up = await super()._attempt()
        if not isinstance(self.halted, LedgerError):
            self.spend = await asyncio.to_thread(self._setup.spend)
            if not self._knows_all:
                self.outcomes = await asyncio.to_thread(self._setup.survey, self.spend)
        return gave_up

    async def _while_open(self) -> None:
        engine, self._knows_all = self._engine, False
        if engine.error:
            return
        assert isinstance(engine.ledger.store, PostgresStore)
        store = self._store = engine.ledger.store
        run = self._run = await Run.join(store, self._terms, self._run)
        if run.news.ending is None:
            log.info("worker %d %s run %d", store.worker, "leads" if run.leads else "joins", run.id)
            engine.account.start(run.began)
            await self._serve(run)
        if self._fault is not None:
            raise self._fault
        if run.news.ending is not None:
            self.left_to_others = False
            self.halted = BudgetExceeded(run.news.ending) if run.news.ending else None

    async def _serve(self, run: Run) -> None:
        engine, store = self._engine, self._store
        tag = under_voids(self._setup.identity, engine.voids.voidings)

        def keep(key: str, outcome: Outcome | None) -> None:
            store.keep_outcome(key, tag, encoded(outcome) if outcome else None)

        self._keep, self._untold, self._last_worked = keep, Counter(), time.monotonic()
        self._queue = Queue(store.address, run.queue, store.worker, self._work)
        self._tasks = tasks.Tasks(self._queue, self._sizes, self._voids, self._count_others)
        serving = self._spawn(self._hand_out(run) if run.leads else self._queue.open())
        helpers = [serving, self._spawn(self._recover(run))]
        attending = self._spawn(self._attend(run, helpers))
        try:
            if run.leads:
                await self._guarded(self._lead(run, serving))
            else:
                engine.teller.expected = lambda: run.news.expected
            await attending
            await asyncio.gather(*self._working, return_exceptions=True)
        finally:
            for task in (ending := [attending, *helpers, *self._working]):
                task.cancel()
            await asyncio.gather(*ending, return_exceptions=True)
            await self._queue.close()

    def _spawn(self, work: Coroutine[Any, Any, object]) -> asyncio.Task[object]:
        task = asyncio.create_task(self._guarded(work))
        task.add_done_callback(lambda _: work.close())  # it may be cancelled before it has begun
        return task

    async def _guarded(self, work: Coroutine[Any, Any, object]) -> object:
        """Whatever goes wrong stops this worker, once its answers in flight are in."""
        try:
            return await work
        except Exception as error:
            if isinstance(error, Revised):
                self._engine.stop(error)
            elif self._engine.error is None or not isinstance(error, CrowdsortError):
                self._fault = self._fault or error
                self.session.stop()
            return None

    # Every worker's part

    async def _attend(self, run: Run, helpers: list[asyncio.Task[object]]) -> None:
        """Until the run ends or this worker stops, keep up with the others."""
        engine, tells = self._engine, run.leads and self._engine.member.defining("note_standing")
        try:
            while engine.error is None and run.news.ending is None:
                untold, self._untold = self._untold, Counter()
                expected = engine.teller.expected() if tells else None
                news = await run.attend(untold["done"], untold["failed"], engine.posted, expected)
                self._had_open |= news.open > 0
                self._room.admit()
                self._report()
                if news.ending is None and not news.led:
                    engine.stop(Revised("the worker that led the run has gone"))
                elif news.ending is None:
                    await asyncio.sleep(_ATTEND_SECONDS)
        finally:
            for task in helpers:
                task.cancel()
            self._tasks.close()
        await self._queue.close()
        self.left_to_others = await run.leave()
        for task in self._working if run.news.ending is not None else ():
            task.cancel()  # it repeats what another worker has finished

    async def _work(self, task: Any) -> object:
        """Do a task from the queue, unless this worker has stopped or is yet to hear of a void."""
        voids, groups = task
        if self._engine.error or self._voids() < voids:
            return None
        self._working.add(working := self._spawn(self._take_all(groups)))
        try:
            await asyncio.wait([working])
        finally:
            self._working.discard(working)
            self._last_worked = time.monotonic()
        return None if working.cancelled() else working.result()

    async def _take_all(self, groups: list[Any]) -> list[Any] | None:
        each = (self._guarded(self._take_here(tasks.unpacked(steps))) for steps in groups)
        found: list[Any] = await asyncio.gather(*each)
        if self._engine.error:
            return None
        await self._flush()
        return list(map(tasks.reported, found))

    async def _take_here(self, steps: list[Step]) -> list[Taken]:
        """A task that is repeated does not try again what has failed here."""
        if len(steps) == 1 and steps[0].index in self._failures:
            return [self._failures[steps[0].index]]
        async with self._room.entered():
            if self._engine.error:
                return []
            found = await super()._take_here(steps)
        for step, taken in zip(steps, found, strict=True):
            self._untold[taken.outcome.state] += 1
            self._untold["done"] -= step.was == "done"
            if taken.outcome.state == "failed":
                self._failed.add(step.index)
                self._failures[step.index] = taken
        return found

    def _most_here(self) -> int:
        """More than one process would have, since each round also waits for the database."""
        bounded = self._setup.config.limits.queries or self._goal.together
        return super()._window() * (1 if bounded else 3)

    async def _recover(self, run: Run) -> None:
        """The leader has the tasks of those who have gone put back on the queue. An idle worker
        does so with its own, in case it took one just as the database went away."""
        while True:
            await asyncio.sleep(_RECOVER_SECONDS)
            if self._queue.is_open and run.leads and (busy := await self._queue.busy()):
                await self._queue.recover(busy - set((await run.attend()).workers))
            idle = not self._working and time.monotonic() > self._last_worked + _IDLE_SECONDS
            if self._queue.is_open and idle:
                self._last_worked = time.monotonic()
                await self._queue.recover([self._store.worker])

    def _voids(self) -> int:
        return len(self._engine.voids.voidings)

    def _now(self) -> JobProgress:
        now = super()._now()
        if self._run is None or self._knows_all:
            return now
        news = self._run.news
        return replace(now, done=min(news.done, now.queries), failed=news.failed, open=news.open)

    # The leader's part

    async def _lead(self, run: Run, serving: asyncio.Task[object]) -> None:
        out = await self._begin()
        self._untold.update(done=self.outcomes.counts["done"], failed=len(self._failed))
        await self._finish(out)
        if self._engine.error is None:
            serving.cancel()
            await self._flush()
            if self._queue.is_open:
                await self._queue.clear(own_too=True)
            await run.attend(self._untold.pop("done", 0), self._untold.pop("failed", 0))
            await run.end(str(self.halted or ""))
            self._knows_all = True

    async def _hand_out(self, run: Run) -> None:
        try:
            await self._tasks.serve()
        except LedgerError:
            if (await run.attend()).led:  # or else the next leader has deleted the queue
                raise

    async def _flush(self) -> None:
        await self._store.flush()

    def _keeping(self) -> contextlib.AbstractContextManager[Keep]:
        return contextlib.nullcontext(self._keep)

    async def _have_taken(self, steps: list[Step]) -> list[Taken]:
        return await self._tasks.take(steps)

    async def _count_others(self) -> None:
        """The next steps depend on what the last have left of the budget."""
        if self._engine.allowance is not None and self.budget != Budget():
            await self._engine.allowance.refresh(self._engine.ledger)

    @property
    def _by_the_round(self) -> bool:
        return self._later or self._had_open

    def _window(self) -> int:
        return self._tasks.sizes.window

    def _sizes(self, pace: float) -> tasks.Sizes:
        assert self._run is not None
        window, workers = super()._window(), len(self._run.news.workers) or 1
        capped = self._setup.config.limits.queries is not None
        if self._by_the_round:
            return tasks.by_the_round(window, capped=capped)
        left = len(self.outcomes) - self.outcomes.counts["done"] * (self._goal.kind != "rank")
        at_once = window if capped or self._goal.together else min(window, self._enough)
        return tasks.by_the_call(at_once, pace / workers, workers, left)

    @cached_property
    def _enough(self) -> int:
        """Queries whose rounds fill a worker's calls twice over. It leaves the rest to others."""
        setup = self._setup
        size = round(sum(map(len, setup.queries)) / len(setup.queries))
        return 1 + ceil(2 * setup.config.limits.concurrency / calls_in_a_round(setup, size))
