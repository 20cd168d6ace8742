"""Writing a copy of a ledger to a file, and what to do with a file that was copied in part."""

from __future__ import annotations

import contextlib
import os
import shutil
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path

from crowdsort.errors import InputError, LedgerError
from crowdsort.ledger.reader import Reader
from crowdsort.ledger.rows import TABLES
from crowdsort.ledger.sqlite import files, schema, wal
from crowdsort.ledger.sqlite.ledger import Ledger, belongs, rescued
from crowdsort.ledger.sqlite.reader import LedgerReader
from crowdsort.ledger.sqlite.spare import Spare


def copy(reader: LedgerReader, draft: Path) -> None:
    """Write all that the ledger holds, with any answers in its spare file, to a new file."""
    rescue = None if reader.running else rescued(reader)
    with reader.explained("copy"), contextlib.closing(files.connect(draft)) as db:
        reader.copy_to(db)
        if reader.version > 1:
            db.execute(wal.UNSTAMP)
    if rescue is not None:
        shutil.copyfile(Spare(reader.path).path, Spare(draft).path)
        Ledger(draft).close()


def copy_rows(reader: Reader, draft: Path) -> None:
    """The same, from a ledger that is no file."""
    with contextlib.closing(files.connect(draft)) as db, reader.snapshot():
        db.executescript(schema.upgrade(0) + "BEGIN; DELETE FROM origin;")
        for table, columns in TABLES.items():
            marks = ", ".join("?" * len(columns.split()))
            with contextlib.closing(reader.stream(f"SELECT {columns} FROM {table}")) as rows:
                db.executemany(f"INSERT INTO {table} ({columns}) VALUES ({marks})", rows)
        db.execute(wal.UNSTAMP)
        db.execute("COMMIT")


def upgrade(draft: Path) -> None:
    """Give a draft the current format, and change nothing else."""
    with contextlib.closing(files.connect(draft)) as db:
        db.executescript(schema.upgrade(db.execute("PRAGMA user_version").fetchone()[0]))


@contextlib.contextmanager
def draft_of(target: Path, sources: Sequence[Path]) -> Iterator[Path]:
    """A path to build a ledger at. It becomes `target` whole, or not at all."""
    real = target.resolve()
    for source in sources:
        if any(real == files.beside(source, ending) for ending in files.ENDINGS):
            raise InputError(f"{target} is one of the files of {source}: name another")
    if wal.exists(target) or Spare(target).load():
        raise InputError(f"another ledger's -wal or -spare file lies beside {target}: name another")
    draft = real.with_name(f".{real.name[:100]}.{os.urandom(4).hex()}.part")
    try:
        with files.explained(target, "write"):
            real.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.replace(real)
    finally:
        for ending in files.ENDINGS:
            with contextlib.suppress(OSError):
                files.beside(draft, ending).unlink()


def repair(ledger: Path) -> list[str]:
    """Let a ledger go on without files that it has lost or that are not its own. Nothing is
    deleted. Returns what was done."""
    done = []
    if not (wal.exists(ledger) or wal.fault(ledger)):
        LedgerReader(ledger).close()  # refuse a stranger's file before adding to its folder
    with files.locked(ledger):
        if fault := wal.fault(ledger):
            _check_sound(ledger)
            if fault == "foreign":
                done.append(_move_aside(files.beside(ledger, "-wal")))
                files.beside(ledger, "-shm").unlink(missing_ok=True)
            else:
                done.append("Gave up the write-ahead file, and with it the job's last second.")
            with contextlib.closing(files.connect(ledger)) as db:
                if db.execute("PRAGMA user_version").fetchone()[0] > 1:
                    db.execute(wal.UNSTAMP)
        with LedgerReader(ledger) as reader:
            if (rescue := Spare(ledger).load()) and not belongs(rescue, reader):
                done.append(_move_aside(Spare(ledger).path))
    return done


def _check_sound(ledger: Path) -> None:
    try:
        with contextlib.closing(files.connect(ledger, "immutable=1")) as alone:
            (verdict,) = alone.execute("PRAGMA integrity_check(1)").fetchone()
    except sqlite3.Error as error:
        verdict = str(error)
    if verdict != "ok":
        raise LedgerError(
            f"{ledger} is damaged without its own write-ahead file ({verdict}). It was left as it "
            "is: restore that file or a backup, or try sqlite3's .recover."
        )


def _move_aside(path: Path) -> str:
    names = (path.with_name(f"{path.name}.foreign{n or ''}") for n in range(10_000))
    aside = path.rename(next(name for name in names if not name.exists()))
    return f"Renamed {path.name}, which is not this ledger's, to {aside.name}."
