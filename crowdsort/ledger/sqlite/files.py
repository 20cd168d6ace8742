"""A ledger's file and those beside it, and the lock that its writer holds."""

from __future__ import annotations

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from crowdsort.errors import LedgerError

#: What follows a ledger's name in the names of its files.
ENDINGS = ("", "-wal", "-shm", "-journal", "-lock", "-spare", "-outcomes", "-priors", "-void")

_held: set[Path] = set()  # by this process


class InUse(LedgerError):
    """The ledger has a writer."""


def beside(ledger: Path, ending: str) -> Path:
    """One of the ledger's files. They lie beside the real file, not beside a link to it."""
    real = ledger.resolve()
    return real.with_name(real.name + ending)


def connect(ledger: Path, how: str = "mode=rwc") -> sqlite3.Connection:
    """A connection with no implicit transactions."""
    uri = f"{ledger.resolve().as_uri()}?{how}"
    return sqlite3.connect(uri, uri=True, isolation_level=None, timeout=10)


def foreign(ledger: object) -> LedgerError:
    """The error for a file that is no ledger."""
    return LedgerError(
        f"{ledger} is not a crowdsort ledger. It was left as it is: choose another path."
    )


@contextlib.contextmanager
def explained(ledger: object, verb: str) -> Iterator[None]:
    """Turn SQLite's and the system's errors into a `LedgerError` that says what to do."""
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_NOTADB:
            raise foreign(ledger) from error
        hint = {
            sqlite3.SQLITE_FULL: ". Free some space and run the job again.",
            sqlite3.SQLITE_IOERR: ". If the disk is full, free some space and run it again.",
            sqlite3.SQLITE_CORRUPT: ". The file is damaged; sqlite3's .recover may save it.",
        }.get(code, "")
        raise LedgerError(f"cannot {verb} the ledger {ledger}: {error}{hint}") from error


@contextlib.contextmanager
def locked(ledger: Path) -> Iterator[None]:
    """Be the ledger's one writer. The system drops the lock when its process dies."""
    with _lock(ledger, patience=0.5) as got:  # longer than a reader keeps it
        if not got:
            raise InUse(
                f"the ledger {ledger} is in use by another job. Wait for it to end or stop it; "
                "calls within one program share a ledger through one crowdsort.Session."
            )
        _held.add(real := ledger.resolve())
        try:
            yield
        finally:
            _held.discard(real)


@contextlib.contextmanager
def idle(ledger: Path) -> Iterator[bool]:
    """Whether the ledger has no writer. If so, none can start meanwhile, so be quick."""
    lock = beside(ledger, "-lock")
    if lock.exists() and not os.access(lock, os.W_OK):  # another user's, or on a read-only disk
        yield not beside(ledger, "-shm").exists()
    elif lock.exists() or (beside(ledger, "-wal").exists() and os.access(lock.parent, os.W_OK)):
        with _lock(ledger, patience=0.05) as got:
            yield got
    else:
        yield True


@contextlib.contextmanager
def _lock(ledger: Path, patience: float) -> Iterator[bool]:
    with contextlib.ExitStack() as stack:
        got = ledger.resolve() not in _held
        try:
            if got:
                lock = FileLock(beside(ledger, "-lock"), thread_local=False)
                stack.enter_context(lock.acquire(patience, poll_interval=0.01))
        except Timeout:
            got = False
        yield got
