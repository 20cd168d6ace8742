"""Somewhere to keep a ledger, for each kind of store. A new store joins `PLACES`, and so the
contract tests and the simulation."""

import shutil

from crowdsort.ledger.sqlite.store import ReadOnlyStore, SQLiteStore
from tests.ledger.remote import Database, RemoteStore


class SQLitePlace:
    def __init__(self, folder, latency=None):
        self._folder, self._crashes = folder, 0
        self.path = folder / "0" / "job.ledger"

    def open(self):
        return SQLiteStore(self.path)

    def watch(self):
        return ReadOnlyStore(self.path)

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


PLACES = {"sqlite": SQLitePlace, "remote": RemotePlace}
