"""Whole copies of a ledger, from any `Place` to any other. Each is first made as a file."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from crowdsort.errors import InputError, LedgerError
from crowdsort.ledger.opening import exists, open_reader
from crowdsort.ledger.places import Address, Place
from crowdsort.ledger.reader import Reader
from crowdsort.ledger.records import Spending, slot_key
from crowdsort.ledger.sqlite import copies as file_copies
from crowdsort.ledger.sqlite import files, wal
from crowdsort.ledger.sqlite.reader import LedgerReader


def backup(source: Place, target: Place) -> None:
    """Copy the ledger as it stands. A job may be running on it.

    Only an empty ledger or an earlier copy of this one is replaced, so that no answer is lost.
    """

    def check(ledger: Reader) -> None:
        if not may_replace(target, [source], lambda there: _is_earlier(there, ledger)):
            other = "file" if isinstance(target, Path) else "after the #"
            raise InputError(
                f"{target} exists, and is in use or no earlier copy of {source}: "
                f"name another {other}"
            )

    with open_reader(source) as reader:
        check(reader)
        with draft_of(target, [source], check) as draft:
            copy(reader, draft)


def copy(ledger: Reader, draft: Path) -> None:
    """Write all that the ledger holds, as it stands at one moment, to a new file."""
    if isinstance(ledger, LedgerReader):
        file_copies.copy(ledger, draft)
    else:
        file_copies.copy_rows(ledger, draft)


def may_replace(
    target: Place, sources: Sequence[Place], superseded: Callable[[Reader], bool] = lambda _: False
) -> bool:
    """Whether nothing is there, or an idle ledger that is empty or `superseded`."""
    if isinstance(target, Address):
        return target not in sources and (not exists(target) or _is_spare(target, superseded))
    if not target.exists():
        return True
    if wal.exists(target) or any(isinstance(s, Path) and target.samefile(s) for s in sources):
        return False
    try:
        return _is_spare(target, superseded)
    except LedgerError:
        return False


def _is_spare(place: Place, superseded: Callable[[Reader], bool]) -> bool:
    with open_reader(place) as there:
        return not there.running and (_is_empty(there) or superseded(there))


def _is_empty(ledger: Reader) -> bool:
    if ledger.mark()[0] or ledger.voidings():
        return False
    return all(ledger.spending(judge) == Spending() for judge in ledger.judges())


def _is_earlier(copy: Reader, ledger: Reader) -> bool:
    return ledger.follows(copy) and not _paid_apart(copy, ledger)


def _paid_apart(copy: Reader, ledger: Reader) -> bool:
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


@contextlib.contextmanager
def draft_of(
    target: Place, sources: Sequence[Place], check: Callable[[Reader], None]
) -> Iterator[Path]:
    """A path to build a ledger at. It becomes `target` whole, or not at all. At an address, `check`
    is first given the new ledger, and may raise; no worker can start there meanwhile."""
    if isinstance(target, Path):
        with file_copies.draft_of(target, [s for s in sources if isinstance(s, Path)]) as draft:
            yield draft
        return
    from crowdsort.ledger.postgres.loading import load

    with (
        files.explained(f"{target} in {tempfile.gettempdir()} (TMPDIR)", "draft"),
        tempfile.TemporaryDirectory(prefix="crowdsort-") as folder,
    ):
        yield (draft := Path(folder, "draft"))
        file_copies.upgrade(draft)
        with open_reader(draft) as ledger:
            load(ledger, target, lambda: check(ledger))
