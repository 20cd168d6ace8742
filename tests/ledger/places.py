"""Somewhere to keep a ledger, for each kind of store. A new store joins `PLACES`, and so the
contract tests and the simulation."""

import shutil

from crowdsort.ledger.opening import open_reader
from crowdsort.ledger.places import place_of
from crowdsort.ledger.read_only import ReadOnlyStore
from crowdsort.ledger.sqlite.store import SQLiteStore
from tests import postgres
from tests.ledger.remote import Database, RemoteStore


class SQLitePlace:
    def __init__(self, folder, latency=None):
        self._folder, self._crashes = folder, 0
        self.path = folder / "0" / "job.ledger"

    def open(self):
        return SQLiteStore(self.path)

    def watch(self):
        return ReadOnlyStore(open_reader(self.path))

    def crash(self, store):
        """A killed process leaves its files as they are at that instant."""
        self._crashes += 1
        before, self.path = self.path, self._folder / str(self._crashes) / self.path.name
        shutil.copytree(before.parent, self.path.parent, ignore=shutil.ignore_patterns("*-shm"))


class RemotePlace:
    def __init__(self, folder, latency=lambda: 0):
        self._database = Database(latency)

    def open(self):
        return RemoteStore(self._database)

    watch = open

    def crash(self, store):
        self._database.disconnect(store)


class PostgresPlace:
    def __init__(self, folder, latency=None):
        self._server = postgres.shared()
        self.address = place_of(self._server.ledger())

    def open(self):
        from crowdsort.ledger.postgres.store import PostgresStore

        return PostgresStore(self.address)

    def watch(self):
        return ReadOnlyStore(open_reader(self.address))

    def crash(self, store):
        """It has been silent for so long that the next to look has removed it."""
        self._server.execute(
            f"SET search_path = crowdsort_{self.address.name}; SELECT remove({store.worker})"
        )


PLACES = {"sqlite": SQLitePlace, "remote": RemotePlace, "postgres": PostgresPlace}
