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
from typing import Any

from crowdsort.engine.records import Topic
from crowdsort.engine.schema import Row

SIZE = 256 * 1024
_MAGIC = b"crowdsort spare 1\n"

Rows = Sequence[tuple[Topic, Row]]


class Spare:
    """The file `LEDGER-spare`."""

    def __init__(self, ledger: Path) -> None:
        self.path = ledger.with_name(ledger.name + "-spare")

    def reserve(self) -> None:
        """Claim the room, or as much of it as there is."""
        with contextlib.suppress(OSError), self.path.open("wb", buffering=0) as file:
            file.write(bytes(SIZE))

    def release(self) -> None:
        """Give the room back."""
        with contextlib.suppress(OSError):
            self.path.unlink()

    def save(self, rows: Rows) -> None:
        """Keep the rows, or raise OSError."""
        text = json.dumps([uuid.uuid4().hex, rows], default=lambda blob: {"hex": blob.hex()})
        with self.path.open("r+b" if self.path.exists() else "wb") as file:
            file.write(_MAGIC + zlib.compress(text.encode()))
            file.flush()
            os.fsync(file.fileno())

    def load(self) -> tuple[str, Rows] | None:
        """The rows that were saved whole, and an id that tells this rescue from any other."""
        try:
            data = self.path.read_bytes()
            if not data.startswith(_MAGIC):
                return None
            text = zlib.decompressobj().decompress(data[len(_MAGIC) :])
            rescue, rows = json.loads(text, object_hook=_blob)
        except (FileNotFoundError, zlib.error, ValueError):
            return None
        return rescue, [(Topic(*topic), (kind, tuple(values))) for topic, (kind, values) in rows]


def _blob(value: dict[str, Any]) -> bytes:
    return bytes.fromhex(value["hex"])
