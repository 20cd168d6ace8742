"""Telling the judges that want to know how the job stands."""

from __future__ import annotations

import asyncio
import logging
import time
import uuid
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

from crowdsort.engine.budget import Account
from crowdsort.judging.content import digest
from crowdsort.judging.failures import describe
from crowdsort.judging.judge import PaidJudge, Standing
from crowdsort.ledger.places import Place

log = logging.getLogger("crowdsort")

_SILENT_SECONDS = 60.0
_PATIENCE_SECONDS = 5.0


class Teller:
    """A job is known by its ledger. Whoever runs it may give it a better `name`, and say how many
    answers are `expected` in all."""

    def __init__(self, ledger: Place | None) -> None:
        self._ledger = ledger
        self.name = ledger.stem if isinstance(ledger, Path) else ledger.name if ledger else ""
        self.expected: Callable[[], float | None] = lambda: None
        self._told: dict[int, tuple[Standing, float]] = {}

    @cached_property
    def _id(self) -> str:
        ledger = self._ledger.resolve() if isinstance(self._ledger, Path) else self._ledger
        return digest(ascii(ledger) if ledger else uuid.uuid4()).hex()

    async def tell(self, judge: PaidJudge, account: Account, open: int, *, ended: bool) -> None:
        """If it is news, or the judge has heard nothing for a while. A failure stops nothing."""
        try:
            standing = self._standing(account, open, ended)
            last, when = self._told.get(id(judge), (None, 0.0))
            if standing != last or time.monotonic() > when + _SILENT_SECONDS:
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    await judge.note_standing(standing)
                self._told[id(judge)] = standing, time.monotonic()
        except Exception as error:
            log.info("%s was not told how the job stands: %s", judge.name, describe(error))

    def _standing(self, account: Account, open: int, ended: bool) -> Standing:
        budget, answers, spent = account.budget, int(account.count.spent), account.cost
        expected = answers if ended else self.expected()
        if expected is not None:
            affordable = int(budget.cost * answers / spent) if budget.cost and spent else None
            caps = [cap for cap in (budget.comparisons, affordable) if cap is not None]
            expected = max(answers + open, min([round(expected), *caps]))
        return Standing(
            id=self._id,
            name=self.name,
            cap=budget.cost,
            spent=spent,
            answers=answers,
            expected=expected,
            ended=ended,
        )
