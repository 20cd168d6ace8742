"""Jobs may share a judge: the first that needs it opens it, and the last closes it."""

from __future__ import annotations

import asyncio
import logging
import threading
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any

from crowdsort.errors import InputError
from crowdsort.judging.failures import describe
from crowdsort.judging.judge import BaseJudge

log = logging.getLogger("crowdsort")

Opener = Callable[[], Coroutine[Any, Any, None]]


@dataclass(slots=True)
class Lease:
    """One judge on one event loop. Await `opened` before using it, and `end` afterwards."""

    judge: BaseJudge
    opened: asyncio.Task[None]
    users: int = 0
    closed: asyncio.Event | None = None

    @property
    def is_open(self) -> bool:
        task = self.opened
        return task.done() and not task.cancelled() and task.exception() is None

    async def end(self) -> None:
        """Let go of the judge, and close it if nobody else has it."""
        self.users -= 1
        if self.users:
            return
        closed = self.closed = asyncio.Event()
        try:
            self.opened.cancel()
            await asyncio.gather(self.opened, return_exceptions=True)
            await self.judge.close()
        except Exception as error:
            log.warning("the judge %s did not close: %s", self.judge.name, describe(error))
        finally:
            with _guard:
                key = id(self.judge), self.opened.get_loop()
                if _leases.get(key) is self:
                    del _leases[key]
            closed.set()


_guard = threading.Lock()
_leases: dict[tuple[int, asyncio.AbstractEventLoop], Lease] = {}


def lease(judge: BaseJudge, opener: Opener) -> Lease:
    """Take a share in the judge on the running loop."""
    loop = asyncio.get_running_loop()
    with _guard:
        held = _leases.get((id(judge), loop))
        if held is None or held.closed is not None:
            others = (other for (who, other) in _leases if who == id(judge) and other is not loop)
            if type(judge).open is not BaseJudge.open and any(o.is_running() for o in others):
                raise InputError(
                    f"the judge {judge.name} is in use on another event loop: "
                    "give each loop a judge object of its own"
                )
            task = loop.create_task(_open(opener, held.closed if held else None))
            held = _leases[id(judge), loop] = Lease(judge, task)
        held.users += 1
        return held


async def _open(opener: Opener, after: asyncio.Event | None) -> None:
    if after is not None:
        await after.wait()
    await opener()
