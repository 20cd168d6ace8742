"""Adding `Voiding`s to a ledger, whether or not a job is running on it.

A ledger has one writer. If that is a job, they are left for it in the file `LEDGER-void`, which it
looks for every moment, enters and deletes.
"""

from __future__ import annotations

import contextlib
import json
import os
import time
from collections.abc import Sequence
from pathlib import Path

from crowdsort.errors import LedgerError
from crowdsort.ledger.records import Voiding
from crowdsort.ledger.sqlite import files
from crowdsort.ledger.sqlite.ledger import Ledger
from crowdsort.ledger.sqlite.reader import LedgerReader

PATIENCE_SECONDS = 60.0
_LOOKS, _LOOK_SECONDS = 20, 0.1  # for the job's word, before seeing whether it has ended


def enter(path: Path, voidings: Sequence[Voiding]) -> bool:
    """Return once they are in the ledger. True if a running job took them."""
    letter = files.beside(path, "-void")
    draft = letter.with_name(f".{letter.name[:100]}.{os.urandom(4).hex()}")
    deadline, text = time.monotonic() + PATIENCE_SECONDS, json.dumps(voidings)
    try:
        while time.monotonic() < deadline:
            with contextlib.suppress(files.InUse), contextlib.closing(Ledger(path)) as ledger:
                take(ledger)
                _add(ledger, voidings)
                return False
            if not letter.exists():  # if another command's replaces it, the next turn tries again
                draft.write_text(text)
                draft.replace(letter)
            for _ in range(_LOOKS):
                time.sleep(_LOOK_SECONDS)
                with LedgerReader(path) as reader:
                    if set(voidings) <= set(reader.voidings()):
                        return True
    finally:
        with contextlib.suppress(OSError):
            if letter.read_text() == text:
                letter.unlink()
    raise LedgerError(
        f"the job that is running on {path} did not take the change. Stop it, and try again."
    )


def take(ledger: Ledger) -> None:
    """Enter what has been left for the ledger's writer."""
    letter = files.beside(ledger.path, "-void")
    try:
        voidings = [
            Voiding(str(labeller), None if since is None else float(since), float(at), str(judge))
            for labeller, since, at, judge in json.loads(letter.read_bytes())
        ]
    except (OSError, ValueError, TypeError):
        return  # there is none, or it is no file of ours
    _add(ledger, voidings)
    with contextlib.suppress(OSError):
        letter.unlink()


def _add(ledger: Ledger, voidings: Sequence[Voiding]) -> None:
    known = set(ledger.voidings())
    if new := [voiding for voiding in voidings if voiding not in known]:
        ledger.void(new)
