"""Room set aside beside a ledger, so that answers in flight survive a disk that fills up.

The file is zeros until a write to the ledger fails. The rows that the ledger refused are then
written over those zeros, which needs no new space, and the next run moves them into the ledger.
"""

from __future__ import annotations

import contextlib
import json
import os
import uuid
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from crowdsort.ledger.records import Topic
from crowdsort.ledger.rows import Row
from crowdsort.ledger.sqlite import schema
from crowdsort.ledger.sqlite.files import beside

_LEAST = 256 * 1024
_FOR_A_CALL, _FOR_A_TICKET = 4096, 256
_MOST_FOR_CALLS = 16 << 20
_MAGIC = b"crowdsort spare %d\n"

Rows = Sequence[tuple[Topic, Row]]


class Rescue(NamedTuple):
    """Rows that a ledger refused. `mark` is that ledger's, and `id` tells this rescue from any
    other."""

    id: str
    rows: Rows
    mark: tuple[int, float]


class Spare:
    """The file `LEDGER-spare`."""

    def __init__(self, ledger: Path) -> None:
        self.path = beside(ledger, "-spare")
        self._size = 0

    def covers(self, calls: int, tickets: int) -> bool:
        """Whether there is room for the answers to so many calls and tickets."""
        return _room(calls, tickets) <= self._size

    def reserve(self, calls: int, tickets: int) -> None:
        """Claim that room, or as much of it as there is."""
        if (more := _room(calls, tickets) - self._size) > 0:
            mode, self._size = "ab" if self._size else "wb", self._size + more
            with contextlib.suppress(OSError), self.path.open(mode, buffering=0) as file:
                file.write(bytes(more))

    def release(self) -> None:
        """Give the room back."""
        with contextlib.suppress(OSError):
            self.path.unlink()

    def save(self, rows: Rows, mark: tuple[int, float]) -> None:
        """Keep what was paid for, or raise OSError. A result is left out, as replay gives it
        again; so are the answers' details, if there is no room for them."""
        paid = [row for row in rows if row[1][0] not in ("calls", "items")]
        try:
            self._write(paid, mark)
        except OSError:
            self._write([(topic, _bare(row)) for topic, row in paid], mark)

    def _write(self, rows: Rows, mark: tuple[int, float]) -> None:
        text = json.dumps([uuid.uuid4().hex, rows, mark])
        with self.path.open("r+b" if self.path.exists() else "wb") as file:
            file.write(_MAGIC % schema.VERSION + zlib.compress(text.encode()))
            file.flush()
            os.fsync(file.fileno())

    def load(self) -> Rescue | None:
        """The rows that were saved whole, as the current format has them."""
        try:
            with self.path.open("rb") as file:
                formats = {_MAGIC % version: version for version in schema.LACKING}
                if (version := formats.get(file.read(len(_MAGIC % 1)))) is None:
                    return None
                text = zlib.decompressobj().decompress(file.read())
            rescue, rows, *mark = json.loads(text, object_hook=_blob)
        except (FileNotFoundError, zlib.error, ValueError):
            return None
        rows = [(Topic(*topic), _upgraded(version, *row)) for topic, row in rows]
        return Rescue(rescue, rows, tuple(mark[0]) if mark else (0, 0.0))


def _room(calls: int, tickets: int) -> int:
    return max(_LEAST, min(calls * _FOR_A_CALL, _MOST_FOR_CALLS) + tickets * _FOR_A_TICKET)


def _bare(row: Row) -> Row:
    kind, values = row
    answered = kind == "answers" and values[3] is not None
    return (kind, (*values[:6], None, *values[7:])) if answered else row


def _upgraded(version: int, kind: str, values: list[Any]) -> Row:
    table = f"{kind}s" if version == 1 and kind != "void" else kind
    return table, (*values, *schema.LACKING[version].get(table, ()))


def _blob(value: dict[str, Any]) -> bytes:
    return bytes.fromhex(value["hex"])
