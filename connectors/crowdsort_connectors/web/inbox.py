"""Waits for many open questions with one long poll, whose size does not grow with their number.

A question is looked up once by its id. If it was open then, its outcome will come by in the
server's feed after the cursor, so nothing more need be said about it.
"""

from __future__ import annotations

import asyncio
import json
import time
from collections.abc import Iterator, Sequence, Set
from typing import Any

from crowdsort_connectors.web import limits
from crowdsort_connectors.web.client import Client

_WAIT_SECONDS = 20
Outcome = dict[str, Any]


def chunks(ids: Sequence[str]) -> Iterator[Sequence[str]]:
    """As many ids as one request may hold, at a time."""
    for start in range(0, len(ids), limits.BULK_QUESTIONS):
        yield ids[start : start + limits.BULK_QUESTIONS]


class Inbox:
    def __init__(self, client: Client) -> None:
        #: How many people may answer, when the server last said.
        self.labellers: int | None = None
        #: The server's latest cursor of voids. It moves when answers are voided or restored.
        self.voided = 0
        self._client = client
        self._epoch = client.epoch
        self._cursor = 0
        self._joined = 0.0
        self._open: set[str] = set()
        self._stirred = asyncio.Event()

    def stir(self) -> None:
        """End the present wait, since there are new questions that it does not know of."""
        self._stirred.set()

    async def known(self, ids: Sequence[str]) -> set[str]:
        """Those of these questions that the server has, open or closed."""
        replies = [await self._collect(ids=chunk) for chunk in chunks(ids)]
        outcomes = (outcome for reply in replies for outcome in reply["outcomes"])
        return set(ids) - {outcome["id"] for outcome in outcomes if outcome["state"] == "unknown"}

    async def outcomes(self, ids: Set[str]) -> list[Outcome]:
        """Those of these questions that are closed, after waiting a while for one."""
        self._stirred.clear()
        if self._epoch != self._client.epoch:
            self._epoch, self._open = self._client.epoch, set()
        self._open &= ids
        found = await self._look_up(list(ids - self._open)) or await self._follow()
        self._open -= {outcome["id"] for outcome in found}
        return [outcome for outcome in found if outcome["id"] in ids]

    async def _look_up(self, ids: list[str]) -> list[Outcome]:
        replies = [await self._collect(ids=chunk) for chunk in chunks(ids)]
        if replies and not self._open:
            self._cursor = replies[0]["cursor"]
        if ids:
            self._open.update(ids)
            self._joined = time.monotonic()
        return [outcome for reply in replies for outcome in reply["outcomes"]]

    async def _follow(self) -> list[Outcome]:
        # A resumed job hands over its open questions bit by bit, with no `submit` to stir us.
        wait = min(0.2 + time.monotonic() - self._joined, _WAIT_SECONDS)
        poll = asyncio.create_task(self._collect(after=self._cursor, wait=wait))
        stirred = asyncio.create_task(self._stirred.wait())
        try:
            done, _ = await asyncio.wait([poll, stirred], return_when=asyncio.FIRST_COMPLETED)
        finally:
            poll.cancel()
            stirred.cancel()
            await asyncio.gather(poll, stirred, return_exceptions=True)
        if poll not in done:
            return []
        self._cursor = poll.result()["cursor"]
        return list(poll.result()["outcomes"])

    async def _collect(self, **body: object) -> dict[str, Any]:
        reply = await self._client.post("collect?times", json.dumps(body).encode(), "outcomes")
        self.labellers, self.voided = reply["labellers"], reply.get("voided", 0)
        return reply
