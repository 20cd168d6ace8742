"""Keeps a ledger's file and its write-ahead file, `LEDGER-wal`, from being parted or mismatched.

SQLite takes a missing write-ahead file for an empty one, and applies a foreign one to whatever
database it finds. So the main file carries a stamp that names its own.

A write-ahead file is known by the two salts in its header. They are random in a new file, and the
first goes up by one whenever a checkpoint lets the file start over. We make every checkpoint
ourselves, and commit the current salts just before it: the main file's stamp is then that of its
write-ahead file, or one behind. The stamp also says that the file is `needed`. The next commit
unsays that, so the main file is whole if another program moves everything into it.

Until a run's first checkpoint, which a reader can put off, the main file still has an earlier run's
stamp. So a stamp also names its `base`: the one that the main file had when it was written.
"""

from __future__ import annotations

import contextlib
import sqlite3
import struct
from pathlib import Path
from typing import Literal, NamedTuple

from crowdsort.errors import LedgerError
from crowdsort.ledger.sqlite import schema
from crowdsort.ledger.sqlite.files import beside, connect

_HEADER, _FRAME_HEADER = struct.Struct(">8xI4xII8x"), 24

#: For a ledger that has no write-ahead file, and that none belongs to.
UNSTAMP = "INSERT OR REPLACE INTO wal VALUES (1, -2, random(), 0, 0, '-')"


class _Stamp(NamedTuple):
    salt1: int
    salt2: int
    size: int
    needed: bool = False
    base: str = ""


def _name(stamp: _Stamp | None) -> str:
    return "" if stamp is None else "{} {} {}".format(*stamp[:3])


def _log(ledger: Path) -> _Stamp | None:
    """The write-ahead file's salts and size, if it has anything in it."""
    try:
        with beside(ledger, "-wal").open("rb") as file:
            page, salt1, salt2 = _HEADER.unpack(file.read(_HEADER.size))
            size = file.seek(0, 2)
    except (FileNotFoundError, struct.error):
        return None
    return _Stamp(salt1, salt2, size) if size >= _HEADER.size + _FRAME_HEADER + page else None


def exists(ledger: Path) -> bool:
    """Whether the ledger has a write-ahead file with anything in it."""
    return _log(ledger) is not None


def _stamp(db: sqlite3.Connection) -> _Stamp | None:
    stamped = db.execute("SELECT 1 FROM sqlite_master WHERE name = 'wal'").fetchone()
    row = stamped and db.execute("SELECT salt1, salt2, size, needed, base FROM wal").fetchone()
    return _Stamp(*row) if row else None


def _main_stamp(ledger: Path) -> _Stamp | None:
    """Raises `sqlite3.Error` for a file that is no ledger of a format that we know."""
    with contextlib.closing(connect(ledger, "immutable=1")) as alone:
        alone.execute("PRAGMA writable_schema = ON")  # reads past a checkpoint that was cut short
        ours = alone.execute("PRAGMA application_id").fetchone()[0] == schema.APPLICATION_ID
        if not ours or alone.execute("PRAGMA user_version").fetchone()[0] > schema.VERSION:
            raise sqlite3.DatabaseError("the file has been replaced")
        return _stamp(alone)


def checkpoint(db: sqlite3.Connection, ledger: Path, *, last: bool = False) -> bool:
    """Move what is written into the main file, and onto the disk. Unless that is the `last` of
    it, the main file will say that it needs its write-ahead file. False if a reader was in the way.
    """
    base, log = _name(_main_stamp(ledger)), _log(ledger)
    for _ in range(3):  # this very commit may begin the file, or start it over
        stamp = log or _Stamp(-2, 0, 0)
        db.execute(
            "INSERT OR REPLACE INTO wal VALUES (1, ?, ?, ?, ?, ?)", (*stamp[:3], not last, base)
        )
        if (log := _log(ledger)) and log[:2] == stamp[:2]:
            break
    else:
        raise sqlite3.OperationalError("its write-ahead file (-wal) has been removed")
    try:
        db.execute("PRAGMA wal_checkpoint(PASSIVE)")
        base = _name(_main_stamp(ledger))
    finally:
        if not last:
            db.execute("UPDATE wal SET needed = 0, base = ?", (base,))
    return base == _name(stamp)


def fault(ledger: Path) -> Literal["missing", "foreign"] | None:
    """What is wrong with the write-ahead file of a ledger that has no writer."""
    try:
        stamp, log = _main_stamp(ledger), _log(ledger)
    except sqlite3.Error:
        return None  # whoever opens it will say what is wrong
    if log is None:
        return "missing" if stamp and stamp.needed else None
    if stamp and log.salt1 == (stamp.salt1 + 1) % 2**32:
        return None
    if stamp and log[:2] == stamp[:2]:
        return None if log.size >= stamp.size else "foreign"
    try:
        with contextlib.closing(connect(ledger, "mode=ro")) as both:
            latest = _stamp(both)
            if latest != stamp:
                return None if latest and latest.base == _name(stamp) else "foreign"
            # With no stamp to go by, as in format 1, the two must at least make a sound database.
            sound = stamp is None and both.execute("PRAGMA integrity_check(1)").fetchone() == (
                "ok",
            )
            return None if sound else "foreign"
    except sqlite3.OperationalError:
        return None if stamp is None else "foreign"
    except sqlite3.DatabaseError:
        return "foreign"


def check(ledger: Path) -> None:
    """Raise `LedgerError` if a ledger that has no writer would open wrong."""
    found, log = fault(ledger), f"{ledger.resolve().name}-wal"
    repair = f"`crowdsort ledger repair {ledger}`"
    if found == "missing":
        raise LedgerError(
            f"the ledger {ledger} lacks its write-ahead file {log}, which holds its last answers: "
            "it was copied or moved alone, while its job ran or after that was killed. Put that "
            f"file beside it. If it is lost, {repair} goes on without it. To copy a ledger "
            "whole, use `crowdsort ledger backup`."
        )
    if found == "foreign":
        raise LedgerError(
            f"the write-ahead file {log} does not belong to the ledger {ledger}, as happens when a "
            "backup is restored over a job that was killed. Both were left as they are. To go on "
            f"with the ledger alone, run {repair}."
        )
