"""Finished queries' outcomes, kept so that resuming need not replay them.

This is only a cache: whatever it lacks is worked out again from the ledger, at no cost. No outcome
outlives a void. In PostgreSQL it is a table of the ledger's, and shares the answers' fate. Beside a
ledger's file it is a file too. There each outcome names the last answer that the ledger held when
it was kept, and counts only while the ledger still has that answer. So none outlives a ledger that
is deleted, restored from a backup or replaced by another.
"""

from __future__ import annotations

import logging
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from crowdsort.errors import LedgerError
from crowdsort.jobs.outcomes import decoded, encoded
from crowdsort.jobs.work import Outcome
from crowdsort.ledger.opening import open_reader
from crowdsort.ledger.places import Address, Place
from crowdsort.ledger.reader import Reader
from crowdsort.ledger.records import Voiding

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
_BATCH = 500

Found = Iterator[tuple[int, Outcome]]
#: Keeps the outcome with that key, whose answers are in the ledger; or with None, forgets it.
Keep = Callable[[str, Outcome | None], None]


def under_voids(judge: str, voidings: Sequence[Voiding]) -> str:
    """What the judge's outcomes are filed under."""
    return f"{judge} {len(voidings)} {voidings[-1].at}" if voidings else judge


def cached(ledger: Place, judge: str, keys: Sequence[str]) -> Found:
    """The outcomes that are kept under these keys, each with its key's index."""
    with open_reader(ledger) as reader:
        tag = under_voids(judge, reader.voidings())
        if isinstance(ledger, Address):
            yield from _found(keys, tag, "", lambda sql, given: reader.select(sql, *given))
        else:
            yield from OutcomeFile(ledger, judge).load(keys, tag, reader)


def _found(
    keys: Sequence[str], tag: str, more: str, select: Callable[[str, list[str]], Iterable[Any]]
) -> Found:
    for start in range(0, len(keys), _BATCH):
        batch = keys[start : start + _BATCH]
        marks = ", ".join("?" * len(batch))
        sql = f"SELECT key, outcome{more} FROM outcomes WHERE judge = ? AND key IN ({marks})"
        texts = dict(select(sql, [tag, *batch]))
        yield from ((n, decoded(texts[key])) for n, key in enumerate(batch, start) if key in texts)


class OutcomeFile:
    """The file `LEDGER-outcomes`, for one judge."""

    def __init__(self, ledger: Path, judge: str) -> None:
        self._path = ledger.with_name(ledger.name + "-outcomes")
        self._ledger, self._judge = ledger, judge
        self._writer = judge
        self._marks: Reader | None = None
        self._db: sqlite3.Connection | None = None

    def load(self, keys: Sequence[str], tag: str, marks: Reader) -> Found:
        """See `cached`. Those that rest on answers that the ledger lacks are left out."""

        def select(sql: str, given: list[str]) -> Iterator[tuple[str, str]]:
            rows = db.execute(sql, given)
            return ((key, text) for key, text, *mark in rows if marks.has_mark(*mark))

        if not self._path.exists():
            return
        try:
            with closing(self._connect()) as db:
                yield from _found(keys, tag, ", answer, at", select)
        except sqlite3.Error as error:
            log.info("ignoring %s: %s", self._path, error)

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
    def writing(self) -> Iterator[Keep]:
        """Open for a run. Enter it while holding the ledger."""
        with open_reader(self._ledger) as self._marks:
            self._writer = under_voids(self._judge, self._marks.voidings())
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
                yield self._put
            finally:
                self._close()

    def _close(self) -> None:
        db, self._db = self._db, None
        if db is not None:
            db.close()

    def _put(self, key: str, outcome: Outcome | None) -> None:
        if self._db is None or self._marks is None:
            return
        try:
            if outcome is None:
                self._db.execute("DELETE FROM outcomes WHERE key = ?", (key,))
            else:
                row = key, self._writer, *self._marks.mark(), encoded(outcome)
                self._db.execute("INSERT OR REPLACE INTO outcomes VALUES (?, ?, ?, ?, ?)", row)
        except sqlite3.Error as error:
            log.info("no longer writing %s: %s", self._path, error)
            self._close()
