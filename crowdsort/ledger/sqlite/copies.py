"""Whole copies of a ledger, and what to do with one that was copied in part."""

from __future__ import annotations

import contextlib
import os
import shutil
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from crowdsort.errors import InputError, LedgerError
from crowdsort.ledger.records import slot_key
from crowdsort.ledger.sqlite import files, wal
from crowdsort.ledger.sqlite.ledger import Ledger, belongs, rescued
from crowdsort.ledger.sqlite.reader import LedgerReader
from crowdsort.ledger.sqlite.spare import Spare


def backup(source: Path, target: Path) -> None:
    """Copy the ledger as it stands into one file. A job may be running on it.

    Only an earlier copy of the same ledger is replaced, so that no answer is lost.
    """
    with LedgerReader(source) as reader:
        if target.exists() and not _is_earlier(target, reader):
            raise InputError(
                f"{target} exists, and is no earlier copy of {source}: name another file"
            )
        with draft_of(target, reader) as draft:
            copy(reader, draft)


def _is_earlier(other: Path, ledger: LedgerReader) -> bool:
    if other.samefile(ledger.path):
        return False
    try:
        with LedgerReader(other) as earlier:
            idle = not (earlier.running or wal.exists(other))
            return idle and ledger.follows(earlier) and not _paid_apart(earlier, ledger)
    except LedgerError:
        return False


def _paid_apart(copy: LedgerReader, ledger: LedgerReader) -> bool:
    """Whether a job on the copy has left a charge, a ticket or a void that the ledger lacks."""
    if not set(copy.voidings()) <= set(ledger.voidings()):
        return True
    last = copy.select("SELECT rowid, at FROM charges ORDER BY rowid DESC LIMIT 1")
    if last and not ledger.select("SELECT 1 FROM charges WHERE rowid = ? AND at = ?", *last[0]):
        return True
    for topic in {topic for judge in copy.judges() for topic, _ in copy.tickets(judge)}:
        now = ledger.history(topic)
        posted = {(ticket.question, ticket.since) for ticket in now.tickets}
        entries = now.entries + now.voided
        answered = {slot_key(entry.first, entry.second, entry.slot) for entry in entries}
        unanswered = (t for t in copy.history(topic).tickets if slot_key(*t[:3]) not in answered)
        if any((ticket.question, ticket.since) not in posted for ticket in unanswered):
            return True
    return False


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


@contextlib.contextmanager
def draft_of(target: Path, *sources: LedgerReader) -> Iterator[Path]:
    """A path to build a ledger at. It becomes `target` whole, or not at all."""
    real = target.resolve()
    for source in sources:
        if any(real == files.beside(source.path, ending) for ending in files.ENDINGS):
            raise InputError(f"{target} is one of the files of {source.path}: name another")
    if wal.exists(target) or Spare(target).load():
        raise InputError(f"another ledger's -wal or -spare file lies beside {target}: name another")
    draft = real.with_name(f".{real.name[:100]}.{os.urandom(4).hex()}.part")
    try:
        with sources[0].explained("copy"):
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
