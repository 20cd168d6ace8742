"""Being one of a ledger's workers: showing that it lives, and removing those that do not.

`alive` in the schema has the times. A thread does this, so that a busy event loop is no death.
"""

from __future__ import annotations

import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Mapping

from crowdsort.errors import LeaseLost, LedgerError
from crowdsort.ledger.places import Address
from crowdsort.ledger.postgres.connection import Connection, Database, escaped
from crowdsort.ledger.rows import storable

_BEAT_SECONDS = 0.5
_SURE_SECONDS = 4.0  # after a beat began, for which nobody can have removed the worker
_WARY_SECONDS = 10.0  # after a break in its own beats, which others may have had too
_BEAT = (
    "WITH beat AS (UPDATE workers SET seen = clock_timestamp() WHERE id = %s RETURNING id) "
    "SELECT pauses(id), set_config('synchronous_commit', 'off', true) FROM beat"
)


class Heartbeat:
    """Making one enters a new worker, whose `id` it has. `on_failure` is called on its thread."""

    def __init__(self, address: Address, on_failure: Callable[[LedgerError], None]) -> None:
        self._address, self._on_failure = address, on_failure
        self._connection, self._ended = Connection(address), threading.Event()
        self._paused: dict[str, float] = {}
        self._seen, self._wary_until = (0.0, 0.0), 0.0
        name = escaped(storable(f"{socket.gethostname()}, process {os.getpid()}"))
        enter = (
            "INSERT INTO workers (token, name, seen) VALUES (?, ?, clock_timestamp()) "
            "ON CONFLICT (token) DO UPDATE SET seen = excluded.seen RETURNING id"
        )
        try:
            ((number,),) = self._connection.rows("open", enter, [uuid.uuid4().hex, name])
            self.id = int(number)
            self._connection.on_connect = self._show_connected
            self._connection.run("open", self._show_connected)
            self._connection.run("open", self._beat)
        except BaseException:
            self._connection.drop()
            raise
        threading.Thread(target=self._serve, name="crowdsort-heartbeat", daemon=True).start()

    def _show_connected(self, db: Database) -> None:
        """The lock is shared, since the database may not yet know that its last holder has gone."""
        db.execute("SELECT pg_advisory_lock_shared(lock_key(), %s::integer)", [self.id])

    def _serve(self) -> None:
        try:
            while not self._ended.wait(_BEAT_SECONDS):
                self._connection.run("reach", self._beat)
        except LedgerError as error:
            if not self._ended.is_set():
                self._on_failure(error)
        finally:
            self.doubt()
            self._connection.drop()

    def _beat(self, db: Database) -> None:
        began = time.monotonic(), time.time()
        try:
            row = db.execute(_BEAT, [self.id]).fetchone()
        except BaseException:
            self.doubt()
            raise
        if row is None:
            raise lost(self._address)
        if any(self._seen) and not self.sure:
            self._wary_until = time.monotonic() + _WARY_SECONDS
        self._seen = began
        self.note_pauses(row[0])
        if time.monotonic() >= self._wary_until:
            db.execute("SELECT remove_dead()")

    def doubt(self) -> None:
        """Be unsure until the next beat."""
        self._seen = (-_SURE_SECONDS, 0.0)

    @property
    def sure(self) -> bool:
        """Whether the database is there, and still has this worker. Only the second clock runs
        while the machine sleeps."""
        steady, wall = self._seen
        return time.monotonic() - steady < _SURE_SECONDS and time.time() - wall < _SURE_SECONDS

    def note_pauses(self, pauses: Mapping[str, float] | None) -> None:
        """Take in the seconds for which each judge is paused."""
        for judge, seconds in (pauses or {}).items():
            self._paused[judge] = time.monotonic() + seconds

    def paused(self, judge: str) -> float:
        """The seconds that are left of the judge's pause."""
        return max(0.0, self._paused.get(judge, 0.0) - time.monotonic()) if self._paused else 0.0

    def end(self) -> None:
        """Beat no more."""
        self._connection.closing = True
        self._ended.set()


def lost(address: Address) -> LeaseLost:
    """The error for a worker that has been removed."""
    return LeaseLost(
        f"this process was out of touch with the ledger {address} for so long that its queries "
        "were left to others"
    )
