"""One SQLite file, changed by one step at a time.

A step is a plain function. It runs whole or not at all, and its caller hears nothing, not even of
a read, until the transaction is on disk. Steps that arrive during one sync share the next.

A step may be run more than once, so it must be harmless to repeat whatever it does outside the
database: the rare step that fails half way takes the transaction with it, and those before it are
run again. That spares every step a savepoint, which copies each page that it changes.
"""

from __future__ import annotations

import asyncio
import json
import secrets
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from crowdsort import InputError

T = TypeVar("T")
VERSION = 2
_APPLICATION_ID = 0x43534C42
_TURN_SECONDS = 0.02


class Refused(Exception):
    """A request that cannot be met, with the HTTP status that says so."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass(slots=True)
class _Step:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    done: asyncio.Future[Any]
    result: Any = None
    error: Exception | None = None


class Database:
    """The data folder of one server, which no other may open meanwhile."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "labelling.sqlite"
        self._steps: deque[_Step] = deque()
        self._writer: asyncio.Task[None] | None = None
        with ExitStack() as stack:
            try:
                if not folder.exists():
                    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                    (folder / ".gitignore").write_text("*\n")
                stack.enter_context(FileLock(folder / "lock", timeout=0, thread_local=False))
                self.path.touch(mode=0o600)
                self._sql = sqlite3.connect(
                    self.path, isolation_level=None, check_same_thread=False
                )
                stack.callback(self._sql.close)
                self._prepare()
            except Timeout:
                raise InputError(
                    f"another labelling server is using {folder}; stop it, or choose another "
                    "folder with the `data` option"
                ) from None
            except (OSError, sqlite3.Error) as error:
                raise InputError(f"cannot keep labelling data in {folder}: {error}") from None
            self._thread = stack.enter_context(ThreadPoolExecutor(1, "crowdsort-web"))
            self._resources = stack.pop_all()

    def _prepare(self) -> None:
        self._sql.row_factory = sqlite3.Row
        version = self.value("PRAGMA user_version")
        empty = not self.value("SELECT count(*) FROM sqlite_master")
        if not empty and self.value("PRAGMA application_id") != _APPLICATION_ID:
            raise InputError(f"{self.path} is not a labelling server's database")
        if version > VERSION:
            raise InputError(f"{self.path} is in format {version}; upgrade crowdsort to open it")
        if self.value("PRAGMA quick_check(1)") != "ok":
            raise InputError(f"{self.path} is damaged; restore the labelling data from a backup")
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "fullfsync=ON", "temp_store=MEMORY"):
            self.execute(f"PRAGMA {pragma}")
        self.execute("PRAGMA cache_size=-32000")
        # Everybody waits for a checkpoint, and a rare one writes mostly the same few pages.
        self.execute("PRAGMA wal_autocheckpoint=8000")
        steps = [
            files(__package__).joinpath(f"format_{number}.sql").read_text("utf-8")
            for number in range(1 if empty else version + 1, VERSION + 1)
        ]
        if steps:
            self._sql.executescript(
                f"BEGIN; {''.join(steps)} PRAGMA user_version={VERSION};"
                f"PRAGMA application_id={_APPLICATION_ID}; COMMIT;"
            )

    def execute(self, sql: str, *values: object) -> sqlite3.Cursor:
        return self._sql.execute(sql, values)

    def row(self, sql: str, *values: object) -> Any:
        """The first row, or None."""
        return self._sql.execute(sql, values).fetchone()

    def rows(self, sql: str, *values: object) -> list[sqlite3.Row]:
        return self._sql.execute(sql, values).fetchall()

    def value(self, sql: str, *values: object) -> Any:
        """The first column of the first row, or None."""
        row = self._sql.execute(sql, values).fetchone()
        return None if row is None else row[0]

    def recall(self, name: str) -> Any:
        return self.value("SELECT value FROM meta WHERE name = ?", name)

    def remember(self, name: str, value: object) -> None:
        self.execute("REPLACE INTO meta VALUES (?, ?)", name, value)

    def touch(self) -> None:
        """Write something, unless that has been done in this very second."""
        if self.recall("touched") != (now := int(time.time())):
            self.remember("touched", now)

    def secret(self, name: str) -> str:
        """A random token, made on first use and the same ever after."""
        self.execute("INSERT OR IGNORE INTO meta VALUES (?, ?)", name, new_token())
        return str(self.recall(name))

    def intern(self, content: object) -> int:
        """The id of this JSON data, which is stored if it is new."""
        text = json.dumps(content, ensure_ascii=False)
        digest = sha256(text.encode()).digest()
        self.execute("INSERT OR IGNORE INTO contents VALUES (NULL, ?, ?)", digest, text)
        return int(self.value("SELECT id FROM contents WHERE digest = ?", digest))

    async def run(self, step: Callable[..., T], *arguments: Any) -> T:
        """The result of `step(*arguments)`, once what it changed is on disk."""
        done: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._steps.append(_Step(step, arguments, done))
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._write())
        return await done

    async def _write(self) -> None:
        while self._steps:
            # Steps run on the event loop: in a thread, every statement would queue for the GIL.
            turn: list[_Step] = []
            try:
                self._take_turn(turn)
                await asyncio.get_running_loop().run_in_executor(self._thread, self._sql.commit)
            except sqlite3.Error as error:
                for step in turn:
                    step.error = Refused(503, f"the server cannot use its disk: {error}")
                self._sql.rollback()
            for step in turn:
                if step.done.cancelled():
                    continue
                if step.error is None:
                    step.done.set_result(step.result)
                else:
                    step.done.set_exception(step.error)

    def _take_turn(self, turn: list[_Step]) -> None:
        deadline = time.monotonic() + _TURN_SECONDS
        while self._steps and (not turn or time.monotonic() < deadline):
            turn.append(self._steps.popleft())
            intact = self._attempt(turn[-1])
            while not intact:
                self._sql.rollback()
                intact = all(self._attempt(step) for step in turn if step.error is None)

    def _attempt(self, step: _Step) -> bool:
        """Run the step. False if it failed and left something in the transaction."""
        if not self._sql.in_transaction:
            self.execute("BEGIN")
        changes = self._sql.total_changes
        try:
            step.result = step.function(*step.arguments)
        except sqlite3.OperationalError:
            raise
        except Exception as error:
            step.error = error
            return self._sql.in_transaction and self._sql.total_changes == changes
        return True

    async def close(self) -> None:
        if self._writer is not None:
            await asyncio.shield(self._writer)
        self._resources.close()


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """The data as it stands, on a connection of its own so that labellers do not wait."""
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as sql:
            sql.row_factory = sqlite3.Row
            sql.execute("BEGIN")
            yield sql
    except sqlite3.OperationalError as error:
        raise Refused(503, f"the server cannot use its disk: {error}") from None


def new_token() -> str:
    """128 random bits that survive a double click, a terminal and a chat program."""
    return secrets.token_hex(16)
