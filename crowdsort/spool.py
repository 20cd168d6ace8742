"""Collections that move from memory to a temporary file once they are large."""

from __future__ import annotations

import pickle
import sqlite3
import threading
import weakref
from collections import OrderedDict
from collections.abc import Iterable, Iterator, MutableMapping
from typing import Any, Generic, TypeVar

from crowdsort.errors import CrowdsortError

K = TypeVar("K", bound=str | int)
V = TypeVar("V")

MEMORY_BYTES = 2 << 20  # of pickled values, which take several times as much as objects
_BY_ROW = 16  # times as much
_ENTRY_BYTES = 64  # what a value is taken to cost beyond its pickle
_SAMPLED = 31  # one value in so many is weighed; a prime, so as not to keep step with the data
_CACHED = 4  # values that stay at hand however large they are
_BATCH = 512
_ABSENT: Any = object()


class SpoolError(CrowdsortError):
    """The temporary file cannot be written or read."""


def _pickled(value: object) -> bytes | None:
    try:
        return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    except Exception:  # an object's own `__reduce__` may raise anything
        return None


class _Gauge:
    """The mean size of values, from the first few and a sample of the rest."""

    __slots__ = ("_seen", "mean")

    def __init__(self) -> None:
        self._seen, self.mean = 0, 0.0

    def see(self, value: object) -> None:
        self._seen += 1
        if self._seen < _CACHED or not self._seen % _SAMPLED:
            size = len(_pickled(value) or b"") + _ENTRY_BYTES
            self.mean += (size - self.mean) / min(self._seen, 8)  # it follows a change of size


class _File:
    """A table of keys and values. SQLite keeps it under `TMPDIR` in a file that has no name, so
    nothing is left behind even by a kill. Its owner lets one thread in at a time."""

    def __init__(self, key: str) -> None:
        self._db = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
        weakref.finalize(self, self._db.close).atexit = False
        self._unpicklable: list[Any] = []
        self._failure: str | None = None
        self.run("PRAGMA temp_store = FILE")
        self.run("PRAGMA temp.journal_mode = OFF")
        self.run("PRAGMA temp.secure_delete = OFF")
        self.run(f"CREATE TEMP TABLE spool (place INTEGER PRIMARY KEY, {key}, value)")
        self.run("BEGIN")  # never committed, so pages are written only when the cache is full

    def run(self, sql: str, *given: object) -> list[Any]:
        try:
            if self._failure is None:
                return self._db.execute(sql, given).fetchall()
        except sqlite3.DatabaseError as error:
            self._failure = str(error)  # with no journal, what is left cannot be trusted
        raise SpoolError(
            f"cannot keep the job's data in a temporary file ({self._failure}); "
            "free some space, or set TMPDIR to a folder that has more"
        )

    def dump(self, value: object) -> bytes | int:
        """A value that cannot be pickled stays in memory, and the file has its number."""
        if (data := _pickled(value)) is not None:
            return data
        self._unpicklable.append(value)
        return len(self._unpicklable) - 1

    def load(self, data: bytes | int) -> Any:
        return self._unpicklable[data] if isinstance(data, int) else pickle.loads(data)


def _stored(key: str | int) -> bytes | str | int:
    """SQLite takes neither half a surrogate pair as text nor more than 64 bits as a number."""
    if isinstance(key, str):
        return key.encode("utf-8", "surrogatepass")
    return key if key.bit_length() < 64 else hex(key)


def _restored(key: bytes | str | int) -> Any:
    if isinstance(key, bytes):
        return key.decode("utf-8", "surrogatepass")
    return int(key, 16) if isinstance(key, str) else key


class Spool(MutableMapping[K, V]):
    """A dict, in order of insertion, that any thread may use.

    What is read may be a copy or be shared with other readers: to change a value, assign it again.
    Values may be assigned during iteration, but keys may not be added or removed.
    One `by_row` is used for every row of a file, where the disk costs most, so it moves later.
    """

    def __init__(self, *, by_row: bool = False) -> None:
        self._room = MEMORY_BYTES * (_BY_ROW if by_row else 1)
        self._lock = threading.RLock()
        self._held: dict[K, V] = {}
        self._gauge = _Gauge()
        self._file: _File | None = None
        self._count: int | None = None
        self._cache: OrderedDict[K, tuple[V, int]] = OrderedDict()
        self._cached_bytes = 0

    @property
    def on_disk(self) -> bool:
        return self._file is not None

    def __len__(self) -> int:
        with self._lock:
            if self._file is None:
                return len(self._held)
            if self._count is None:
                self._count = self._file.run("SELECT count(*) FROM spool")[0][0]
            return self._count

    def __bool__(self) -> bool:
        with self._lock:
            return bool(self._file.run("SELECT 1 FROM spool LIMIT 1") if self._file else self._held)

    def __contains__(self, key: object) -> bool:
        with self._lock:
            if self._file is None or not isinstance(key, str | int):
                return key in self._held
            return bool(self._file.run("SELECT 1 FROM spool WHERE key = ?", _stored(key)))

    def __getitem__(self, key: K) -> V:
        value: V = self.get(key, _ABSENT)
        if value is _ABSENT:
            raise KeyError(key)
        return value

    def get(self, key: K, default: Any = None) -> Any:
        with self._lock:
            if self._file is None or not isinstance(key, str | int):
                return self._held.get(key, default)
            if key in self._cache:
                self._cache.move_to_end(key)
                return self._cache[key][0]
            for (data,) in self._file.run("SELECT value FROM spool WHERE key = ?", _stored(key)):
                value = self._file.load(data)
                self._remember(key, value, data)
                return value
            return default

    def __setitem__(self, key: K, value: V) -> None:
        with self._lock:
            if self._file is not None:
                self._forget(key)
                self._write(self._file, key, value)
                return
            self._held[key] = value
            self._gauge.see(value)
            if self._gauge.mean * len(self._held) > self._room:
                file = _File("key UNIQUE")
                for each in self._held.items():
                    self._write(file, *each)
                self._file, self._held = file, {}

    def __delitem__(self, key: K) -> None:
        with self._lock:
            if self._file is None or key not in self:
                del self._held[key]
                return
            self._forget(key)
            self._count = None
            self._file.run("DELETE FROM spool WHERE key = ?", _stored(key))

    def __iter__(self) -> Iterator[K]:
        with self._lock:
            file, held = self._file, list(self._held)
        yield from held
        place, sql = 0, "SELECT place, key FROM spool WHERE place > ? ORDER BY place LIMIT ?"
        while file is not None:
            with self._lock:
                rows = file.run(sql, place, _BATCH)
            if not rows:
                return
            place = rows[-1][0]
            yield from (_restored(key) for _, key in rows)

    def setdefault(self, key: K, default: Any = None) -> Any:
        with self._lock:
            if (value := self.get(key, _ABSENT)) is _ABSENT:
                value = self[key] = default
            return value

    def clear(self) -> None:
        with self._lock:
            self._held, self._file, self._count, self._cached_bytes = {}, None, None, 0
            self._cache.clear()

    def _write(self, file: _File, key: K, value: V) -> None:
        self._count = None
        file.run(
            "INSERT INTO spool (key, value) VALUES (?, ?) "
            "ON CONFLICT (key) DO UPDATE SET value = excluded.value",
            _stored(key),
            file.dump(value),
        )

    def _remember(self, key: K, value: V, data: bytes | int) -> None:
        size = _ENTRY_BYTES * 4 + (len(data) if isinstance(data, bytes) else 0)
        self._cache[key] = value, size
        self._cached_bytes += size
        while self._cached_bytes > MEMORY_BYTES // 4 and len(self._cache) > _CACHED:
            self._cached_bytes -= self._cache.popitem(last=False)[1][1]

    def _forget(self, key: K) -> None:
        if key in self._cache:
            self._cached_bytes -= self._cache.pop(key)[1]


class Groups(Generic[K, V]):
    """Values that come in any order, to be read by key once all have come. For one thread.

    The keys stay in memory. Keys, and each key's values, are in the order in which they came.
    """

    def __init__(self) -> None:
        self._numbers: dict[K, int] = {}
        self._held: dict[int, list[V]] = {}
        self._count = 0
        self._gauge = _Gauge()
        self._file: _File | None = None

    def add(self, key: K, value: V) -> None:
        number = self._numbers.setdefault(key, len(self._numbers))
        self._held.setdefault(number, []).append(value)
        self._count += 1
        self._gauge.see(value)
        if self._gauge.mean * self._count > MEMORY_BYTES:
            file = self._file = self._file or _File("key")
            for number, values in self._held.items():
                file.run("INSERT INTO spool (key, value) VALUES (?, ?)", number, file.dump(values))
            self._held, self._count = {}, 0

    def of(self, key: K) -> Iterator[V]:
        """The key's values, if it has any. Only a few are in memory at a time."""
        number = self._numbers.get(key, -1)
        if (file := self._file) is not None:
            # One sort at the end is faster than keeping an index in order all along.
            file.run("CREATE INDEX IF NOT EXISTS by_key ON spool (key)")
            for (place,) in file.run("SELECT place FROM spool WHERE key = ? ORDER BY 1", number):
                yield from file.load(
                    file.run("SELECT value FROM spool WHERE place = ?", place)[0][0]
                )
        yield from self._held.get(number, ())

    def items(self) -> Iterable[tuple[K, Iterator[V]]]:
        return ((key, self.of(key)) for key in self._numbers)
