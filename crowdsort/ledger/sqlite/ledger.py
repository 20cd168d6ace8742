"""A ledger held for writing."""

from __future__ import annotations

import contextlib
import logging
import os
import sqlite3
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from crowdsort.errors import LedgerError
from crowdsort.ledger.records import Block, Topic, Voiding
from crowdsort.ledger.rows import Row, holds_from, storable, to_row
from crowdsort.ledger.sqlite import files, schema, wal
from crowdsort.ledger.sqlite.reader import LedgerReader
from crowdsort.ledger.sqlite.spare import Rescue, Rows, Spare
from crowdsort.ledger.store import Records

log = logging.getLogger("crowdsort")

_READER_SECONDS = 2.0
_DELETES = {"void": "tickets", "no block": "blocks"}


class Ledger(LedgerReader):
    """Opening it creates or upgrades the file, and settles what its last writer left undone.

    `in_flight` is the most calls whose answers may come after the disk has filled.
    """

    def __init__(self, path: str | os.PathLike[str], in_flight: int = 0) -> None:
        self.path, self.running = Path(path).expanduser(), True
        self._topic_ids: dict[str, int] = {}
        self._spare, self._in_flight, self._tickets = Spare(self.path), in_flight, 0
        self._stamped = False
        with self.explained("open"), contextlib.ExitStack() as undo:
            self.path.resolve().parent.mkdir(parents=True, exist_ok=True)
            if self.path.exists() and not files.beside(self.path, "-wal").exists():
                self._connect(writing=False)  # refuse a stranger's file before adding to its folder
                self._db.close()
            undo.enter_context(files.locked(self.path))
            wal.check(self.path)
            self._connect(writing=True)
            undo.callback(self._disconnect)
            self._prepare()
            self._take_back_rescued()
            self._charge_abandoned()
            ((self._tickets,),) = self.select("SELECT count(*) FROM tickets")
            self._spare.reserve(in_flight, self._tickets)
            self._exit = undo.pop_all()

    def _prepare(self) -> None:
        self._db.execute("PRAGMA wal_autocheckpoint = 0")
        self._db.execute("PRAGMA journal_size_limit = 0")  # so that its size says what it holds
        if self.version < schema.VERSION:
            self._db.executescript(schema.upgrade(self.version))
            self.version = schema.VERSION
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = NORMAL")

    def _take_back_rescued(self) -> None:
        if rescue := rescued(self):
            self.commit(rescue.rows, rescue=rescue.id)
            self.sync()

    def _charge_abandoned(self) -> None:
        left = {
            digest
            for (digest,) in self.select("SELECT digest FROM topics JOIN blocks ON topic = id")
        }
        if not left:
            return
        now, rows = time.time(), []
        for topic in (topic for topic in self.each_topic() if topic.digest in left):
            for block in self.rows("blocks", topic):
                rows += [(topic, row) for row in abandoned(block)]
            rows.append((topic, to_row(Block(()), now)))
        self.commit(rows)

    def write(self, records: Records) -> None:
        """See `Store.write`."""
        self.commit(_rows(records))

    def void(self, voidings: Sequence[Voiding]) -> None:
        """See `Store.void`."""
        if not self._stamped:
            self._stamp()
        with self.explained("write to"), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            for labeller, since, at, judge in voidings:
                row = storable(labeller), since, at, storable(judge)
                self._db.execute("INSERT INTO voidings VALUES (?, ?, ?, ?)", row)
        self.sync()

    def commit(self, rows: Rows, rescue: str | None = None) -> None:
        """Write the rows in one transaction."""
        db, ids, tickets = self._db, self._topic_ids, self._tickets
        if not self._stamped:
            self._stamp()
        with self.explained("write to"):
            try:
                db.execute("BEGIN IMMEDIATE")
                for kind, values in self._statements(rows):
                    db.executemany(schema.WRITE[kind], values)
                    self._tickets += len(values) * ((kind == "tickets") - (kind == "void"))
                if rescue:
                    db.execute("INSERT INTO rescues VALUES (?)", (rescue,))
                db.execute("COMMIT")
            except BaseException:
                ids.clear()
                with contextlib.suppress(sqlite3.Error):
                    db.rollback()
                raise
            if self._tickets > tickets and rescue is None:
                self._reserve_for_tickets()

    def _statements(self, rows: Rows) -> Iterator[tuple[str, list[tuple[Any, ...]]]]:
        """The rows in runs of one kind, with their topics' ids. Only a table's own rows need keep
        their order, so the runs are long."""
        tables: defaultdict[str, list[tuple[str, list[tuple[Any, ...]]]]] = defaultdict(list)
        ids, last, run = self._topic_ids, "", list[tuple[Any, ...]]()
        for topic, (kind, values) in rows:
            if kind != last:
                runs = tables[_DELETES.get(kind, kind)]
                if not runs or runs[-1][0] != kind:
                    runs.append((kind, []))
                last, run = runs[-1]
            run.append((ids.get(topic.digest) or self._topic_id(topic), *values))
        return chain.from_iterable(tables.values())

    def _reserve_for_tickets(self) -> None:
        """A ticket may be written twice, so the running count is only an upper bound."""
        if not self._spare.covers(self._in_flight, self._tickets):
            ((self._tickets,),) = self.select("SELECT count(*) FROM tickets")
            self._spare.reserve(self._in_flight, 2 * self._tickets)

    def _topic_id(self, topic: Topic) -> int:
        values = [storable(value) if isinstance(value, str) else value for value in topic]
        self._db.execute("INSERT OR IGNORE INTO topics VALUES (NULL, ?, ?, ?, ?, ?)", values)
        ((number,),) = self.select("SELECT id FROM topics WHERE digest = ?", topic.digest)
        self._topic_ids[topic.digest] = number
        return int(number)

    def forget(self, topic: Topic) -> None:
        """Keep nothing in memory about a topic that is not being written to."""
        self._topic_ids.pop(topic.digest, None)

    def sync(self) -> None:
        """See `Store.sync`."""
        with self.explained("write to"):
            wal.checkpoint(self._db, self.path)

    def _stamp(self) -> None:
        """Before anything is written, have the main file say that it is not the whole ledger."""
        deadline, self._stamped = time.monotonic() + _READER_SECONDS, True
        with self.explained("write to"):
            while not wal.checkpoint(self._db, self.path):
                if time.monotonic() > deadline:
                    log.warning(
                        "another program is reading %s. Until it ends, new answers are only in "
                        "the -wal file, so copy the ledger only with `crowdsort ledger backup`",
                        self.path,
                    )
                    return
                time.sleep(0.02)

    def close(self, unsaved: Records = ()) -> None:
        """Close the file, putting records that it refused into the spare room beside it."""
        with self._exit:
            try:
                if unsaved:
                    self._spare.save(_rows(unsaved), self.mark())
                else:
                    self._spare.release()
            except OSError as error:
                raise LedgerError(
                    f"cannot write to the ledger {self.path} or beside it ({error}), so its last "
                    f"{len(unsaved)} records are not saved. Free some space and run the job again."
                ) from error

    def _disconnect(self) -> None:
        with contextlib.ExitStack() as keep:
            try:
                if wal.exists(self.path) and self.version == schema.VERSION:
                    wal.checkpoint(self._db, self.path, last=True)
            except sqlite3.Error:
                # The stamp may still ask for the write-ahead file, which the last connection to
                # close would delete. One that cannot write does not.
                with contextlib.suppress(sqlite3.Error):
                    other = keep.enter_context(
                        contextlib.closing(files.connect(self.path, "mode=ro"))
                    )
                    other.execute("PRAGMA user_version").fetchall()
            self._db.close()


def abandoned(block: tuple[str, float]) -> list[Row]:
    """The charges for a row of `blocks` whose writer has died."""
    return [to_row(held.abandoned(), block[1]) for held in holds_from(block)]


def rescued(ledger: LedgerReader) -> Rescue | None:
    """What the ledger has yet to take back from its spare file."""
    spare = Spare(ledger.path)
    rescue = spare.load()
    if rescue is None or ledger.select("SELECT 1 FROM rescues WHERE id = ?", rescue.id):
        return None
    if not belongs(rescue, ledger):
        raise LedgerError(
            f"{spare.path} holds answers that were saved from a full disk, but for another ledger "
            f"or a later state of {ledger.path}. Put that ledger back, or run "
            f"`crowdsort ledger repair {ledger.path}` to go on without them."
        )
    return rescue


def belongs(rescue: Rescue, ledger: LedgerReader) -> bool:
    """Whether the rows' item numbers mean in this ledger what they meant when they were saved."""
    highest: dict[Topic, int] = {}
    listed = {topic for topic, (kind, _) in rescue.rows if kind == "items"}
    for topic, (kind, values) in rescue.rows:
        if kind in ("answers", "charges", "tickets") and topic not in listed:
            highest[topic] = max(highest.get(topic, 0), *values[:2])
    known = all(len(ledger.rows("items", topic)) > number for topic, number in highest.items())
    return known and ledger.has_mark(*rescue.mark)


def _rows(records: Records) -> Rows:
    now = time.time()
    return [(topic, to_row(record, now)) for topic, record in records]
