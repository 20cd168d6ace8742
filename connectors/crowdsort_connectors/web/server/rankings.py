"""The ranking so far of each query.

A fit runs in a process of its own, one at a time, so that it takes neither the server's time nor
its memory. While answers keep coming, the last fit is given at once and a new one made behind it.
"""

from __future__ import annotations

import asyncio
import json
import logging
import os
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from subprocess import PIPE

from crowdsort_connectors.web.server.database import Refused, reading

_log = logging.getLogger("crowdsort.web")
_KEPT = 32
#: A fit stands for so many times as long as it took.
_REST = 5
_COUNTED = "FROM answers WHERE brief = ? AND state = 'final' AND a != b"
_BASIS = f"""SELECT count(*), max(at),
(SELECT max(void_change) FROM tasks WHERE void_change IS NOT NULL) {_COUNTED}"""


@dataclass(frozen=True, slots=True)
class Fit:
    """`scores` has each item's id, score and standard error, best first."""

    scores: list[tuple[int, float, float]]
    #: What tells these answers from others: their number, the latest time, and the latest voiding.
    basis: tuple[object, ...]
    stands_until: float


class Rankings:
    def __init__(self, database: Path) -> None:
        self._database = database
        self._fits: dict[int, Fit] = {}
        self._running: dict[int, asyncio.Task[Fit]] = {}
        self._turn = asyncio.Lock()

    async def get(self, brief: int) -> tuple[Fit, bool]:
        """A fit, and whether it has every answer. It never has one that has been voided."""
        while True:
            basis, fit = await asyncio.to_thread(self._basis, brief), self._fits.get(brief)
            if fit is not None and fit.basis[-1] == basis[-1]:
                if fit.basis != basis and time.monotonic() >= fit.stands_until:
                    self._start(brief)
                return fit, fit.basis == basis
            await asyncio.shield(self._start(brief))

    def _basis(self, brief: int) -> tuple[object, ...]:
        with reading(self._database) as sql:
            return tuple(sql.execute(_BASIS, (brief,)).fetchone())

    def _read(self, brief: int) -> tuple[tuple[object, ...], str]:
        with reading(self._database) as sql:
            basis = tuple(sql.execute(_BASIS, (brief,)).fetchone())
            rows = sql.execute(f"SELECT a, b, choice, labeller {_COUNTED}", (brief,))
            return basis, json.dumps([tuple(row) for row in rows])

    def _start(self, brief: int) -> asyncio.Task[Fit]:
        def finished(task: asyncio.Task[Fit]) -> None:
            del self._running[brief]
            if not task.cancelled() and task.exception():
                _log.error("%s", task.exception())

        if brief not in self._running:
            self._running[brief] = asyncio.create_task(self._fit(brief))
            self._running[brief].add_done_callback(finished)
        return self._running[brief]

    async def _fit(self, brief: int) -> Fit:
        async with self._turn:
            began = time.monotonic()
            basis, answers = await asyncio.to_thread(self._read, brief)
            scores = await _scores(answers) if basis[0] else []
            now = time.monotonic()
        self._fits.pop(brief, None)
        fit = self._fits[brief] = Fit(scores, basis, now + _REST * (now - began))
        if len(self._fits) > _KEPT:
            del self._fits[next(iter(self._fits))]
        return fit

    async def close(self) -> None:
        running = list(self._running.values())
        for task in running:
            task.cancel()
        await asyncio.gather(*running, return_exceptions=True)


async def _scores(answers: str) -> list[tuple[int, float, float]]:
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", f"{__package__}.fit"),
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=PIPE,
        stdout=PIPE,
        stderr=PIPE,
    )
    try:
        scores, said = await process.communicate(answers.encode())
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    if process.returncode:
        cause = said.decode(errors="replace").strip().rpartition("\n")[2] or "it was killed"
        raise Refused(503, f"the ranking could not be worked out: {cause}")
    return list(json.loads(scores))
