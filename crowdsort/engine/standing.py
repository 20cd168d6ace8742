"""Telling the judges that want to know how the job stands."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Callable, Sequence

from crowdsort.judging.failures import describe
from crowdsort.judging.judge import PaidJudge, Standing

log = logging.getLogger("crowdsort")

_TICK_SECONDS = 0.5
_SILENT_SECONDS = 60.0
_PATIENCE_SECONDS = 5.0


class Teller:
    """`listeners` gives those of the judges that are open. A failure to tell one stops nothing."""

    def __init__(
        self, listeners: Callable[[], Sequence[PaidJudge]], standing: Callable[[], Standing]
    ) -> None:
        self._listeners, self._standing = listeners, standing
        self._told: dict[int, tuple[Standing, float]] = {}

    async def keep_telling(self) -> None:
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            await self.tell()

    async def tell(self) -> None:
        """Those to whom it is news, or who have heard nothing for a while."""
        for judge in self._listeners():
            try:
                standing, (last, when) = self._standing(), self._told.get(id(judge), (None, 0.0))
                if standing != last or time.monotonic() > when + _SILENT_SECONDS:
                    async with asyncio.timeout(_PATIENCE_SECONDS):
                        await judge.note_standing(standing)
                    self._told[id(judge)] = standing, time.monotonic()
            except Exception as error:
                log.info("%s was not told how the job stands: %s", judge.name, describe(error))
