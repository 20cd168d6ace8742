"""Keeps a ledger's file and its write-ahead file, `LEDGER-wal`, from being parted or mismatched.

SQLite takes a missing write-ahead file for an empty one, and applies a foreign one to whatever
database it finds. So the main file carries a stamp that names its own.

A write-ahead file is known by the two salts in its header. They are random in a new file, and the
first goes up by one whenever a checkpoint lets the file start over. We make every checkpoint
ourselves, and commit the current salts just before it: the main file's stamp is then that of its
write-ahead file, or one behind. The stamp also says that the file is `needed`. The next commit
unsays that, so the main file is whole if another program moves everything into it.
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
_OPENING_FRAMES = 2  # written before a new file's first stamp is in the main file

#: For a ledger that has no write-ahead file, and that none belongs to.
UNSTAMP = "INSERT OR REPLACE INTO wal VALUES (1, 0, 0, 0, 0)"


class _Log(NamedTuple):
    salt1: int
    salt2: int
    size: int
    frames: int


def _log(ledger: Path) -> _Log | None:
    try:
        with beside(ledger, "-wal").open("rb") as file:
            page, *salts = _HEADER.unpack(file.read(_HEADER.size))
            size = file.seek(0, 2)
    except (FileNotFoundError, struct.error):
        return None
    return _Log(salts[0], salts[1], size, (size - _HEADER.size) // (page + _FRAME_HEADER))


def exists(ledger: Path) -> bool:
    """Whether the ledger has a write-ahead file with anything in it."""
    return _log(ledger) is not None


def checkpoint(db: sqlite3.Connection, ledger: Path, *, last: bool = False) -> None:
    """Move what is written into the main file, and onto the disk. Unless that is the `last` of
    it, the main file will say that it needs its write-ahead file."""
    if not exists(ledger):  # a file has no salts until something is written to it
        db.execute("INSERT INTO wal VALUES (1, 0, 0, 0, 0) ON CONFLICT DO UPDATE SET size = ~size")
    log = _log(ledger)
    if log is None:
        raise sqlite3.OperationalError("its write-ahead file (-wal) has been removed")
    db.execute("INSERT OR REPLACE INTO wal VALUES (1, ?, ?, ?, ?)", (*log[:3], not last))
    try:
        db.execute("PRAGMA wal_checkpoint(PASSIVE)")
    finally:
        db.execute("UPDATE wal SET needed = 0 WHERE needed")


def fault(ledger: Path) -> Literal["missing", "foreign"] | None:
    """What is wrong with the write-ahead file of a ledger that has no writer."""
    log = _log(ledger)
    try:
        with contextlib.closing(connect(ledger, "immutable=1")) as alone:
            alone.execute("PRAGMA writable_schema = ON")  # reads past a checkpoint cut short
            if alone.execute("PRAGMA application_id").fetchone()[0] != schema.APPLICATION_ID:
                return None
            version, stamp = alone.execute("PRAGMA user_version").fetchone()[0], _stamp(alone)
    except sqlite3.Error:
        return None  # whoever opens it will say what is wrong
    if stamp is None or version > schema.VERSION:
        return "foreign" if log and version == 1 and not _fits_format_1(ledger) else None
    salt1, salt2, size, needed = stamp
    if log is None:
        return "missing" if needed else None
    if log.salt1 == (salt1 + 1) % 2**32 or (log[:2] == (salt1, salt2) and log.size >= size):
        return None
    if needed or log.frames > _OPENING_FRAMES:
        return "foreign"
    with contextlib.suppress(OSError):  # a job died as it began, and this holds only its stamp
        beside(ledger, "-wal").unlink()
    return None


def _stamp(db: sqlite3.Connection) -> tuple[int, int, int, int] | None:
    stamped = db.execute("SELECT 1 FROM sqlite_master WHERE name = 'wal'").fetchone()
    return stamped and db.execute("SELECT salt1, salt2, size, needed FROM wal").fetchone()  # type: ignore[no-any-return]


def _fits_format_1(ledger: Path) -> bool:
    """With no stamp to go by: the two must make a sound database, and not one with a stamp, since
    a ledger gets its first only once its main file has the new format."""
    try:
        with contextlib.closing(connect(ledger, "mode=ro")) as both:
            return both.execute("PRAGMA integrity_check(1)").fetchone()[0] == "ok" and not _stamp(
                both
            )
    except sqlite3.OperationalError:
        return True
    except sqlite3.DatabaseError:
        return False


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
