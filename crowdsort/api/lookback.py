"""Results from a ledger alone: nothing is asked or written, and no lock is taken."""

from __future__ import annotations

import os
from collections.abc import Sequence

from crowdsort.api.session import Session
from crowdsort.engine.reader import LedgerReader
from crowdsort.engine.records import Record, Store, Topic


class _Unwritten(LedgerReader):
    """A store that drops what it is given."""

    def write(self, records: Sequence[tuple[Topic, Record]]) -> None:
        pass

    def sync(self) -> None:
        pass

    def close(self, unsaved: Sequence[tuple[Topic, Record]] = ()) -> None:
        super().close()


class Lookback(Session):
    """A `Session` that only replays. A call that needs a new answer raises `Interrupted`, with the
    order so far as its `partial`. It can be used while another process runs the job."""

    def _open_store(self) -> Store | None:
        self._stopped = True
        if self._ledger is None or not os.path.exists(self._ledger):
            return None
        return _Unwritten(self._ledger)
