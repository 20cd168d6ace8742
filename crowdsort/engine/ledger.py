"""The SQLite store: one file, one writer."""

from __future__ import annotations

import contextlib
import itertools
import os
import sqlite3
import time
from collections.abc import Sequence
from pathlib import Path

from filelock import FileLock, Timeout

from crowdsort.engine import schema
from crowdsort.engine.reader import LedgerReader
from crowdsort.engine.records import Record, Topic
from crowdsort.engine.spare import Rows, Spare
from crowdsort.errors import LedgerError


class Ledger(LedgerReader):
    """A ledger held for writing, and created if it is missing. It is a `Store`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        real = self.path.resolve()
        self._topic_ids: dict[str, int] = {}
        self._spare = Spare(real)
        # The system drops this lock when its process dies, so a killed job leaves none stale.
        self._lock = FileLock(real.with_name(real.name + "-lock"), timeout=0, thread_local=False)
        with self._explained("open"), contextlib.ExitStack() as undo:
            real.parent.mkdir(parents=True, exist_ok=True)
            if real.exists():
                self._connect()  # refuse a stranger's file before putting anything beside it
                self._db.close()
            self._acquire()
            undo.callback(self._lock.release)
            self._connect()
            undo.callback(self._db.close)
            if self._blank:
                self._db.executescript(schema.CREATE)
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute("PRAGMA synchronous = NORMAL")
            self._take_back_rescued()
            self._spare.reserve()
            undo.pop_all()

    def _acquire(self) -> None:
        try:
            self._lock.acquire()
        except Timeout:
            raise LedgerError(
                f"the ledger {self.path} is in use by another job. Wait for it to end or stop it; "
                "calls within one program share a ledger through one crowdsort.Session."
            ) from None

    def _take_back_rescued(self) -> None:
        saved = self._spare.load()
        if saved and not self._select("SELECT 1 FROM rescues WHERE id = ?", saved[0]):
            self._commit(saved[1], rescue=saved[0])
            self._db.execute("PRAGMA wal_checkpoint(FULL)")

    def write(self, records: Sequence[tuple[Topic, Record]]) -> None:
        """Store all the records or none."""
        self._commit(_rows(records))

    def _commit(self, rows: Rows, rescue: str | None = None) -> None:
        db, ids = self._db, self._topic_ids
        with self._explained("write to"):
            try:
                db.execute("BEGIN IMMEDIATE")
                for kind, group in itertools.groupby(rows, key=lambda row: row[1][0]):
                    values = [
                        (ids.get(topic.digest) or self._topic_id(topic), *row)
                        for topic, (_, row) in group
                    ]
                    db.executemany(schema.WRITE[kind], values)
                if rescue:
                    db.execute("INSERT INTO rescues VALUES (?)", (rescue,))
                db.execute("COMMIT")
            except BaseException:
                ids.clear()
                with contextlib.suppress(sqlite3.Error):
                    db.rollback()
                raise

    def _topic_id(self, topic: Topic) -> int:
        values = [schema.storable(value) if isinstance(value, str) else value for value in topic]
        self._db.execute("INSERT OR IGNORE INTO topics VALUES (NULL, ?, ?, ?, ?, ?)", values)
        ((number,),) = self._select("SELECT id FROM topics WHERE digest = ?", topic.digest)
        self._topic_ids[topic.digest] = number
        return int(number)

    def sync(self) -> None:
        """Force what has been written onto the disk itself."""
        with self._explained("write to"):
            self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def close(self, unsaved: Sequence[tuple[Topic, Record]] = ()) -> None:
        """Close the file, putting records that it refused into the spare room beside it."""
        try:
            if unsaved:
                self._spare.save(_rows(unsaved))
            else:
                self._spare.release()
        except OSError as error:
            raise LedgerError(
                f"cannot write to the ledger {self.path} or beside it ({error}), so its last "
                f"{len(unsaved)} records are not saved. Free some space and run the job again."
            ) from error
        finally:
            self._db.close()
            self._lock.release()


def _rows(records: Sequence[tuple[Topic, Record]]) -> Rows:
    now = time.time()
    return [(topic, schema.to_row(record, now)) for topic, record in records]
