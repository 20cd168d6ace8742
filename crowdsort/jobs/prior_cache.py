"""Where a job's priors are kept, so that only `run` need load a model."""

from __future__ import annotations

import contextlib
import json
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, TypeVar

from crowdsort.ledger.opening import exists, open_reader
from crowdsort.ledger.places import Address

if TYPE_CHECKING:
    from crowdsort.ledger.postgres.reader import PostgresReader

T = TypeVar("T")
log = logging.getLogger("crowdsort")

Places = list[float | None]


class PriorFile:
    """The file `LEDGER-priors`, with a line for each query."""

    def __init__(self, ledger: Path) -> None:
        self._path = ledger.with_name(f"{ledger.name}-priors")

    def read(self) -> Iterator[tuple[str, Places]]:
        """Every key and its prior."""
        with contextlib.suppress(OSError), self._path.open("rb") as file:
            for line in file:
                with contextlib.suppress(ValueError, TypeError):  # a line that a kill cut short
                    key, places = json.loads(line)
                    yield str(key), [None if place is None else float(place) for place in places]

    def in_turn(self, lacking: Sequence[T]) -> Sequence[T]:
        """The order in which to score them."""
        return lacking

    def newly_kept(self, key: str) -> Places | None:
        """What another process has kept since `read`."""
        return None

    def keep(self, key: str, places: Places) -> Places:
        """Gives the prior to go by."""
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a", encoding="ascii") as file:
                file.write("\n" + json.dumps([key, places], separators=(",", ":")))
        except OSError as error:
            log.info("cannot write %s: %s", self._path, error)
        return places

    def close(self) -> None:
        """End a spell of `keep`."""


class PriorTable:
    """The same in PostgreSQL. Workers share the scoring, and since two machines may order close
    scores differently, all go by the prior that was kept first."""

    def __init__(self, address: Address) -> None:
        self._address = address
        self._ledger: PostgresReader | None = None

    def read(self) -> Iterator[tuple[str, Places]]:
        if exists(self._address):
            with open_reader(self._address) as reader:
                for key, text in reader.paged("key, places", "priors", ""):
                    yield key, json.loads(text)

    def in_turn(self, lacking: Sequence[T]) -> Sequence[T]:
        return Random().sample(lacking, len(lacking))

    def _places(self, sql: str, *parameters: str) -> Places | None:
        from crowdsort.ledger.postgres.reader import PostgresReader

        self._ledger = self._ledger or PostgresReader(self._address, create=True)
        return next((json.loads(text) for (text,) in self._ledger.select(sql, *parameters)), None)

    def newly_kept(self, key: str) -> Places | None:
        return self._places("SELECT places FROM priors WHERE key = ?", key)

    def keep(self, key: str, places: Places) -> Places:
        sql = (
            "INSERT INTO priors AS kept VALUES (?, ?) "
            "ON CONFLICT (key) DO UPDATE SET places = kept.places RETURNING places"
        )
        return self._places(sql, key, json.dumps(places, separators=(",", ":"))) or places

    def close(self) -> None:
        ledger, self._ledger = self._ledger, None
        if ledger is not None:
            ledger.close()
