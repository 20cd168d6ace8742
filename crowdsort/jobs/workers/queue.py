"""A run's queue in DBOS. No other module knows DBOS.

A task is one workflow with no steps, since the ledger already makes it safe to repeat. Tasks and
results are JSON. DBOS runs on threads of its own, and never on the caller's event loop.
"""

from __future__ import annotations

import asyncio
import functools
import json
import logging
import os
import time
from collections.abc import Callable, Collection, Coroutine, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import sqlalchemy
from dbos import DBOS, Serializer, SetWorkflowID
from dbos import error as dbos_errors

from crowdsort.errors import LedgerError
from crowdsort.jobs.workers.terms import FORMAT
from crowdsort.ledger.places import Address
from crowdsort.ledger.postgres.connection import Database, connect, explained, patiently

R = TypeVar("R")
Work = Callable[[Any], Coroutine[Any, Any, Any]]

SCHEMA = "dbos_crowdsort"
_POLL_SECONDS = 0.25
_RECORDED_SECONDS = 0.03  # after a task has returned, until DBOS has room for another
_ENDED = ["SUCCESS", "ERROR", "CANCELLED", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"]
# A frozen worker's locks end soon after it is taken for dead.
_SETTINGS = "RESET search_path; SET idle_in_transaction_session_timeout = '25s'"

_queues: dict[str, Queue] = {}


class _Json(Serializer):
    """DBOS's default is pickle, with which whoever can write to the database could run code."""

    def serialize(self, data: Any) -> str:
        return json.dumps(data, separators=(",", ":"), default=repr)

    def deserialize(self, serialized_data: str) -> Any:
        return json.loads(serialized_data)


@DBOS.workflow(name="crowdsort.task", max_recovery_attempts=None)
def _task(name: str, task: Any) -> Any:
    return queue.work(task) if (queue := _queues.get(name)) else None


class Queue:
    """Once open, it gives tasks to `work` on this event loop. A result of None says that the task
    was not done. DBOS allows a process one open queue at a time.

    `name` is `LEDGER/RUN/…`, where the runs of a ledger are numbered in their order.
    """

    def __init__(self, address: Address, name: str, worker: int, work: Work) -> None:
        self._address, self._name, self._work = address, name, work
        self._executor = self._executor_of(worker)
        self._loop, self._thread = (
            asyncio.get_running_loop(),
            ThreadPoolExecutor(1, "crowdsort-queue"),
        )
        self._engine: sqlalchemy.Engine | None = None
        self._closing: asyncio.Future[None] | None = None
        self.is_open = self._launched = False

    def _executor_of(self, worker: int) -> str:
        return f"{self._name}/{worker}"

    async def _call(self, work: Callable[[], R]) -> R:
        """`work` is repeated if the database restarts."""

        def persist() -> R:
            while True:
                try:
                    return work()
                except sqlalchemy.exc.DBAPIError as error:
                    passing = isinstance(error, sqlalchemy.exc.OperationalError)
                    if self._closing or not (passing or error.connection_invalidated):
                        raise self._failure(error.orig) from None
                except dbos_errors.DBOSException as error:
                    raise self._failure(error) from None
                time.sleep(_POLL_SECONDS)

        return await self._loop.run_in_executor(self._thread, persist)

    def _failure(self, cause: object) -> LedgerError:
        why = str(cause).strip().partition("\n")[0]
        return LedgerError(
            f"cannot use the queue of {self._address}, in the schema {SCHEMA}: {why}"
        )

    def _connect(self) -> Database:
        def attempt() -> Database:
            db = connect(self._address)
            db.execute(_SETTINGS)
            db.autocommit = False
            return db

        with explained(self._address, "reach"):
            return patiently(self._address, attempt, lambda: not self._closing)

    async def open(self) -> None:
        if await self._call(self._launch):  # DBOS would take a second to notice a new queue
            await self._call(self._launch)
        self.is_open = True

    def _launch(self) -> bool:
        """True if the queue had to be made."""
        if os.environ.get("DBOS__CLOUD") == "true":
            raise LedgerError("unset DBOS__CLOUD: with it, DBOS would use another database")
        self._destroy()
        log = logging.getLogger("dbos")
        if not log.handlers:  # what it says of a database that is away, we say once
            log.addHandler(logging.NullHandler())
            log.propagate = False
        self._engine = sqlalchemy.create_engine(
            "postgresql+psycopg://", creator=self._connect, pool_size=2, max_overflow=1
        )
        DBOS(
            config={
                "name": "crowdsort",
                "application_version": f"format-{FORMAT}",
                "executor_id": self._executor,
                "system_database_url": "postgresql://unused@unused/unused",
                "system_database_engine": self._engine,
                "dbos_system_schema": SCHEMA,
                "serializer": _Json(),
                "use_listen_notify": False,
                "notification_listener_polling_interval_sec": 0.1,  # closing waits for it
            }
        )
        if DBOS.executor_id != self._executor:
            raise LedgerError(
                "this process uses DBOS itself, and DBOS allows one application in a process. Run "
                "the job in a process of its own, such as with `crowdsort run`"
            )
        self._launched, _queues[self._name] = True, self
        DBOS.listen_queues([self._name])
        DBOS.launch()
        is_new = DBOS.retrieve_queue(self._name) is None
        self._queue = DBOS.register_queue(
            self._name,
            worker_concurrency=1,
            polling_interval_sec=_POLL_SECONDS,
            on_conflict="never_update",
        )
        return is_new

    def work(self, task: Any) -> Any:
        """On one of DBOS's threads."""

        async def work() -> Any:
            if self._closing:
                return None
            result = await self._work(task)
            if result is not None:
                self._loop.call_later(_RECORDED_SECONDS, self._wake)
            return result

        return asyncio.run_coroutine_threadsafe(work(), self._loop).result()

    def _wake(self) -> None:
        if self.is_open:
            DBOS.wake_queue(self._name)

    async def limit(self, tasks: int | None) -> None:
        """Have each worker take at most so many tasks at a time."""
        await self._call(lambda: self._queue.set_worker_concurrency(tasks))

    async def put(self, tasks: Mapping[int, Any]) -> None:
        """Enqueue tasks, by numbers that have not been used."""

        def put() -> None:
            for number, task in tasks.items():
                with SetWorkflowID(f"{self._name}/{number}"):
                    DBOS.enqueue_workflow(self._name, _task, self._name, task)

        await self._call(put)
        self._wake()

    async def results(self) -> dict[int, Any]:
        """Those of the tasks that have ended, which are then deleted."""
        ended = await self._call(
            lambda: DBOS.list_workflows(queue_name=self._name, status=_ENDED, load_input=False)
        )
        await self._delete([each.workflow_id for each in ended])
        return {int(each.workflow_id.rpartition("/")[2]): each.output for each in ended}

    async def _delete(self, ids: Sequence[str]) -> None:
        if ids:
            await self._call(lambda: DBOS.delete_workflows(list(ids)))

    async def _listed(self, name: str, status: str | None = None) -> list[Any]:
        return await self._call(
            lambda: DBOS.list_workflows(
                queue_name=name, status=status, load_input=False, load_output=False
            )
        )

    async def busy(self) -> set[int]:
        """The workers that have taken a task and not returned it."""
        taken = await self._listed(self._name, "PENDING")
        return {int(each.executor_id.rpartition("/")[2]) for each in taken}

    async def recover(self, workers: Collection[int]) -> None:
        """Put these workers' tasks back on the queue."""
        if workers:
            await self._call(lambda: DBOS.recover_workflows(list(map(self._executor_of, workers))))

    async def clear(self, *, own_too: bool) -> None:
        """Delete the queues of the ledger's earlier runs, with their tasks."""
        ledger, run, _ = self._name.split("/")
        for queue in await self._call(DBOS.list_queues):
            theirs, _, rest = (name := queue.name).partition("/")
            if theirs == ledger and int(rest.partition("/")[0]) < int(run) + own_too:
                await self._delete([each.workflow_id for each in await self._listed(name)])
                await self._call(functools.partial(DBOS.delete_queue, name))

    async def close(self) -> None:
        """Take no more tasks. The results of those that have been taken may be lost."""
        if self._closing is None:
            self.is_open = False
            self._closing = self._loop.run_in_executor(self._thread, self._destroy)
            self._thread.shutdown(wait=False)
        await asyncio.shield(self._closing)

    def _destroy(self) -> None:
        if self._launched:
            self._launched = False
            del _queues[self._name]
            DBOS.destroy()
        if self._engine is not None:
            self._engine.dispose()
