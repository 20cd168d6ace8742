"""Finished queries' outcomes, kept beside the ledger so that resuming need not replay them.

The file is only a cache. It may be deleted, and whatever cannot be read from it or written to it
is worked out again from the ledger, at no cost. Each outcome names the last answer that the ledger
held when it was kept, and counts only while the ledger still has that answer. So none outlives a
ledger that is deleted, restored from a backup or replaced by another. Nor does any outlive a void.
"""

from __future__ import annotations

import json
import logging
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from decimal import Decimal
from pathlib import Path
from typing import Any, Protocol

from crowdsort.engine.budget import Budget
from crowdsort.errors import LedgerError
from crowdsort.jobs.work import Outcome
from crowdsort.ledger.sqlite.reader import LedgerReader
from crowdsort.scoring.forecast import Forecast

log = logging.getLogger("crowdsort")
VERSION = 1
_CREATE = f"""
PRAGMA user_version = {VERSION};
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS outcomes (
    key TEXT PRIMARY KEY, judge TEXT NOT NULL, answer INTEGER NOT NULL, at REAL NOT NULL,
    outcome TEXT NOT NULL);
SELECT answer, at FROM outcomes LIMIT 0;
"""


class OutcomeStore(Protocol):
    """All that the runner needs of storage, beside the engine's `Store`."""

    def put(self, key: str, outcome: Outcome | None) -> None:
        """Keep an outcome whose answers are in the ledger, or forget it."""


class OutcomeFile:
    """The file `LEDGER-outcomes`, for one judge."""

    def __init__(self, ledger: Path, judge: str) -> None:
        self._path = ledger.with_name(ledger.name + "-outcomes")
        self._ledger, self._judge = ledger, judge
        self._writer = judge
        self._marks: LedgerReader | None = None
        self._db: sqlite3.Connection | None = None

    def load(self) -> dict[str, Outcome]:
        """Outcomes by key, less those that rest on answers that the ledger lacks."""
        if not self._path.exists():
            return {}
        try:
            with closing(self._connect()) as db, LedgerReader(self._ledger) as marks:
                sql = "SELECT key, outcome, answer, at FROM outcomes WHERE judge = ?"
                rows = db.execute(sql, (self._under(marks),))
                return {key: _decoded(text) for key, text, *mark in rows if marks.has_mark(*mark)}
        except sqlite3.Error as error:
            log.info("ignoring %s: %s", self._path, error)
            return {}

    def _under(self, ledger: LedgerReader) -> str:
        """The judge, under the ledger's voids."""
        voidings = ledger.voidings()
        return f"{self._judge} {len(voidings)} {voidings[-1].at}" if voidings else self._judge

    def _connect(self) -> sqlite3.Connection:
        db = sqlite3.connect(self._path, isolation_level=None, timeout=10)
        try:
            if db.execute("PRAGMA user_version").fetchone()[0] > VERSION:
                raise LedgerError(f"{self._path} is from a newer crowdsort: upgrade, or delete it")
        except BaseException:
            db.close()
            raise
        return db

    @contextmanager
    def writing(self) -> Iterator[OutcomeStore]:
        """Open for a run. Enter it while holding the ledger."""
        with LedgerReader(self._ledger) as self._marks:
            self._writer = self._under(self._marks)
            for _ in range(2):
                try:
                    self._db = self._connect()
                    self._db.executescript(_CREATE)
                    break
                except sqlite3.Error:
                    self._close()
                    with suppress(OSError):
                        self._path.unlink()
            try:
                yield self
            finally:
                self._close()

    def _close(self) -> None:
        db, self._db = self._db, None
        if db is not None:
            db.close()

    def put(self, key: str, outcome: Outcome | None) -> None:
        if self._db is None or self._marks is None:
            return
        try:
            if outcome is None:
                self._db.execute("DELETE FROM outcomes WHERE key = ?", (key,))
            else:
                row = key, self._writer, *self._marks.mark(), _encoded(outcome)
                self._db.execute("INSERT OR REPLACE INTO outcomes VALUES (?, ?, ?, ?, ?)", row)
        except sqlite3.Error as error:
            log.info("no longer writing %s: %s", self._path, error)
            self._close()


def _encoded(outcome: Outcome) -> str:
    fields = {name: getattr(outcome, name) for name in Outcome.__slots__}
    if outcome.share is not None:
        fields["share"] = [outcome.share.comparisons, outcome.share.cost]
    given = {name: value for name, value in fields.items() if value not in (None, ())}
    return json.dumps(given, default=str, separators=(",", ":"))


def _decoded(text: str) -> Outcome:
    fields: dict[str, Any] = json.loads(text)
    fields |= {name: tuple(value) for name, value in fields.items() if isinstance(value, list)}
    fields |= {name: Decimal(fields.get(name, 0)) for name in ("cost", "unconfirmed")}
    fields["set_aside"] = tuple(map(tuple, fields.get("set_aside", ())))
    if "share" in fields:
        fields["share"] = Budget(*fields["share"])
    if "forecast" in fields:
        fields["forecast"] = Forecast(*fields["forecast"])
    return Outcome(**fields)
