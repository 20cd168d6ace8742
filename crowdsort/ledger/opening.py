"""A ledger at any `Place`. What PostgreSQL needs is imported only for an address."""

from __future__ import annotations

from collections.abc import Sequence

from crowdsort.ledger.places import Address, Place
from crowdsort.ledger.reader import Reader
from crowdsort.ledger.records import Voiding
from crowdsort.ledger.sqlite import handover
from crowdsort.ledger.sqlite.reader import LedgerReader
from crowdsort.ledger.sqlite.store import SQLiteStore
from crowdsort.ledger.store import Store


def exists(place: Place) -> bool:
    """Whether anything is there."""
    if isinstance(place, Address):
        from crowdsort.ledger.postgres import reader

        return reader.exists(place)
    return place.is_file()


def open_reader(place: Place) -> Reader:
    """The ledger, which must exist."""
    if isinstance(place, Address):
        from crowdsort.ledger.postgres.reader import PostgresReader

        return PostgresReader(place)
    return LedgerReader(place)


def add_voidings(place: Place, voidings: Sequence[Voiding]) -> bool:
    """Return once they are in the ledger, which must exist. True if a job is running on it."""
    if isinstance(place, Address):
        from crowdsort.ledger.postgres import loading

        return loading.enter(place, voidings)
    return handover.enter(place, voidings)


async def open_store(place: Place, in_flight: int) -> Store:
    """The ledger, which is created if need be, for at most so many calls at a time."""
    if isinstance(place, Address):
        from crowdsort.ledger.postgres.store import PostgresStore

        return await PostgresStore.opened(place)
    return SQLiteStore(place, in_flight)
