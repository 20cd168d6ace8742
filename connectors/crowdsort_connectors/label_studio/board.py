"""One project's tasks: reading, importing, changing and deleting them.

Tasks are always found by key. Their ids are no identity: on SQLite, Label Studio gives the ids of
deleted tasks to new ones.
"""

from __future__ import annotations

import asyncio
import json
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar

from pydantic import BaseModel

from crowdsort import TransientError
from crowdsort_connectors.label_studio.ballot import Ballot, Task
from crowdsort_connectors.label_studio.client import Client, NotFound, TooLarge

T = TypeVar("T")

PAGE = 500
#: Keys in one lookup. They go in the URL, which common proxies limit to 4 KiB.
LOOKUP = 80
IMPORT_BYTES = 8 << 20
#: How long an import that the server queued may take to appear.
QUEUED_SECONDS = 300.0
#: A change may be stamped a little before it can be read.
COMMIT_LAG = timedelta(seconds=5)
#: Deletions leave no trace, so all open tasks are read this often, and less often when many.
AUDIT_SECONDS = 30.0
AUDIT_PER_TASK = 0.05
#: Leaving out `data` spares the images; the server applies this to annotations too.
INCLUDE = "id,meta,overlap,is_labeled,annotations,result,was_cancelled,completed_by,created_at"


class _Page(BaseModel):
    total: int
    tasks: list[Task]


def chunks(values: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (values[start : start + size] for start in range(0, len(values), size))


class Board:
    """A project that has been deleted reads as empty, and sets `missing`."""

    def __init__(self, client: Client, project: int) -> None:
        self.project = project
        self.missing = False
        self._client = client
        self._server_time: datetime | None = None
        self._polled: datetime | None = None
        self._audit_at = 0.0
        self._quiet: dict[str, set[str]] = {}

    def link(self, task: int | None = None) -> str:
        """Where a person opens the project, or one task."""
        page = f"{self._client.url}/projects/{self.project}/data"
        return page if task is None else f"{page}?task={task}"

    async def read(self, keys: Iterable[str]) -> dict[str, Ballot]:
        """The ballots that exist, by key."""
        found = defaultdict(list)
        for some in chunks(list(keys), LOOKUP):
            for task in await self._tasks(_filter("data.key", "in_list", "String", some), INCLUDE):
                if task.key is not None and task.key in some:
                    found[task.key].append(task)
        return {key: Ballot(tasks) for key, tasks in found.items()}

    async def stale(self, waiting: Mapping[str, Collection[str]]) -> list[str]:
        """Of these keys, each with its open questions, those that may have news."""
        began = self._server_time  # of the last reply, so no later than anything read from here on
        if len(waiting) <= LOOKUP or self._polled is None or time.monotonic() >= self._audit_at:
            self._quiet.clear()
            self._audit_at = time.monotonic() + max(AUDIT_SECONDS, len(waiting) * AUDIT_PER_TASK)
        else:
            since = (self._polled - COMMIT_LAG).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
            changed = _filter("updated_at", "greater", "Datetime", since)
            for task in await self._tasks(changed, "id,meta"):
                self._quiet.pop(task.key or "", None)
        self._polled = began
        return [key for key, ids in waiting.items() if not self._quiet.get(key, set()) >= set(ids)]

    def mark_quiet(self, key: str, questions: Iterable[str]) -> None:
        """Note that these questions have no news until their task changes."""
        self._quiet[key] = set(questions)

    async def post(self, tasks: Iterable[dict[str, Any]]) -> None:
        """Import tasks, and return when they exist. Import is not idempotent: `read` first."""
        batch: dict[str, Any] = {}
        size = 0
        for task in tasks:
            length = len(json.dumps(task))
            if batch and size + length > IMPORT_BYTES:
                await self._import(batch)
                batch, size = {}, 0
            batch[task["data"]["key"]] = task
            size += length
        if batch:
            await self._import(batch)

    async def save(self, ballots: Collection[Ballot]) -> None:
        """Make the server agree with the ballots."""
        for ballot in ballots:
            for task, change in ballot.changes().items():
                with suppress(NotFound):  # deleted just now: the next reading will show it
                    await self._client.send("PATCH", f"/api/tasks/{task}/", json=change)
        # Never an empty selection: that would delete every task in the project.
        for some in chunks([task for ballot in ballots for task in ballot.needless()], PAGE):
            await self._delete(some)

    async def _import(self, batch: dict[str, Any]) -> None:
        try:
            reply = await self._client.send(
                "POST",
                f"/api/projects/{self.project}/import",
                params={"return_task_ids": "true"},
                json=list(batch.values()),
            )
        except TooLarge:
            if len(batch) == 1:
                raise
            for half in chunks(list(batch.items()), (len(batch) + 1) // 2):
                await self._import(dict(half))
            return
        queued = "task_ids" not in self._client.parse(dict, reply)
        if queued and await self.wait_for(batch, QUEUED_SECONDS):
            raise TransientError("Label Studio accepted an import, but its tasks are not there")

    async def wait_for(self, keys: Iterable[str], seconds: float) -> set[str]:
        """Give an import this long to land. Returns the keys that are still absent."""
        deadline, rest, absent = time.monotonic() + seconds, 0.1, set(keys)
        while True:
            absent -= (await self.read(absent)).keys()
            left = deadline - time.monotonic()
            if not absent or left <= 0:
                return absent
            await asyncio.sleep(min(rest, left))
            rest = min(rest * 2, 5.0)

    async def _delete(self, tasks: Sequence[Task]) -> None:
        """The server checks again that each task is ours and has no annotation, as it deletes."""
        ours = _filter("data.key", "in_list", "String", [task.key for task in tasks])
        untouched = _filter("annotators", "empty", "List", True)
        await self._client.send(
            "POST",
            "/api/dm/actions",
            params={"id": "delete_tasks", "project": self.project},
            json={
                "selectedItems": {"all": False, "included": [task.id for task in tasks]},
                "filters": {"conjunction": "and", "items": [ours, untouched]},
            },
        )

    async def _tasks(self, wanted: dict[str, Any], include: str) -> list[Task]:
        """Pages go by id, not by number: a list that changes meanwhile would skip tasks."""
        tasks: list[Task] = []
        while True:
            last = tasks[-1].id if tasks else 0
            items = [wanted, _filter("id", "greater", "Number", last)]
            query = {"filters": {"conjunction": "and", "items": items}, "ordering": ["tasks:id"]}
            params = {
                "project": self.project,
                "page_size": PAGE,
                "include": include,
                "resolve_uri": "false",
                "query": json.dumps(query, separators=(",", ":")),
            } | ({"fields": "all"} if "annotations" in include else {})
            try:
                reply = await self._client.send("GET", "/api/tasks/", params=params)
            except NotFound:
                await self._client.whoami()  # a proxy may say 404 while the server restarts
                self.missing = True
                return []
            with suppress(ValueError):
                stamp = parsedate_to_datetime(reply.headers.get("Date", ""))
                self._server_time = stamp.astimezone(UTC)
            page = self._client.parse(_Page, reply)
            fresh = [task for task in page.tasks if task.id > last]
            tasks += fresh
            if not fresh or len(page.tasks) >= page.total:
                return tasks


def _filter(field: str, operator: str, kind: str, value: object) -> dict[str, Any]:
    return {"filter": f"filter:tasks:{field}", "operator": operator, "type": kind, "value": value}
