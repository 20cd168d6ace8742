"""A connection to a ledger's schema that outlasts the database's restarts, and shows no secret."""

from __future__ import annotations

import contextlib
import logging
import os
import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from hashlib import sha256
from typing import Any, TypeVar

import psycopg
from psycopg.abc import Buffer
from psycopg.adapt import Loader
from psycopg.conninfo import conninfo_to_dict

from crowdsort.errors import LedgerError
from crowdsort.ledger.places import Address

R = TypeVar("R")
Database = psycopg.Connection[tuple[Any, ...]]
log = logging.getLogger("crowdsort")

PATIENCE_SECONDS = 3600.0  # for a database that has answered before
_HURRIED_SECONDS = 10.0
_DEFAULTS = {
    "connect_timeout": 10, "keepalives_idle": 10, "keepalives_interval": 5, "keepalives_count": 3,
    "tcp_user_timeout": 30_000, "fallback_application_name": "crowdsort",
}  # fmt: skip
_PASSING = psycopg.OperationalError, psycopg.errors.ReadOnlySqlTransaction

# PostgreSQL's text cannot hold NUL, so that is written with a noncharacter, and so is that itself.
_MARK = "\ufdd0"
_ESCAPED = re.compile(f"{_MARK}(.)")

_patience: dict[object, float] = {}  # by each `_login` that has been let in
_waited_for: set[str] = set()


def schema_of(address: Address) -> str:
    """The name of the ledger's schema. It needs no quotes."""
    if re.fullmatch(r"[a-z0-9_]{1,40}", address.name):
        return f"crowdsort_{address.name}"
    plain = re.sub(r"[^a-z0-9]+", "_", address.name.lower())[:32]
    return f"crowdsort_{plain}_{sha256(ascii(address.name).encode()).hexdigest()[:16]}"


def escaped(value: Any) -> Any:
    """Text, or lists and dicts with text, as they are stored."""
    if isinstance(value, str):
        return value.replace(_MARK, _MARK * 2).replace("\0", f"{_MARK}0")
    if isinstance(value, dict):
        return {key: escaped(each) for key, each in value.items()}
    return list(map(escaped, value)) if isinstance(value, list | tuple) else value


def needs_escaping(json_text: str) -> bool:
    """False if `escaped` would change nothing in the data that gave this."""
    return "\\u0000" in json_text or _MARK in json_text


class _Text(Loader):
    def load(self, data: Buffer) -> str:
        text = str(data, "utf-8")
        if _MARK in text:
            return _ESCAPED.sub(lambda found: "\0" if found[1] == "0" else _MARK, text)
        return text


def _login(address: Address) -> object:
    """A password that has never worked is not waited on."""
    return address.url, address.secrets, os.environ.get("PGPASSWORD")


def be_patient(address: Address, patient: bool) -> None:
    """Whether this process is to wait long for a database that has gone. Not after Ctrl-C."""
    if _login(address) in _patience:
        _patience[_login(address)] = PATIENCE_SECONDS if patient else _HURRIED_SECONDS


def connect(address: Address) -> Database:
    """One attempt. Each statement is a transaction of its own."""
    given = conninfo_to_dict(address.url)
    if "PGCONNECT_TIMEOUT" in os.environ:
        given.setdefault("connect_timeout", os.environ["PGCONNECT_TIMEOUT"])
    settings: dict[str, Any] = _DEFAULTS | given | dict(address.secrets)
    settings["client_encoding"] = "utf8"
    db = psycopg.connect(**settings, autocommit=True)
    try:
        db.execute(
            f"SET search_path = {schema_of(address)}; SET extra_float_digits = 3; SET jit = off;"
            "SET default_transaction_isolation = 'read committed'; SET statement_timeout = 0;"
            "SET idle_in_transaction_session_timeout = 0; SELECT set_config('synchronous_commit', "
            "'on', false) WHERE current_setting('synchronous_commit') = 'off'"
        )
    except BaseException:
        db.close()
        raise
    _patience.setdefault(_login(address), PATIENCE_SECONDS)
    return db


def patiently(address: Address, attempt: Callable[[], R], going_on: Callable[[], bool]) -> R:
    """Repeat the attempt while the database is away, if it has answered before."""
    began = None
    while True:
        try:
            result = attempt()
        except _PASSING as error:
            began = began or time.monotonic()
            waited = time.monotonic() - began
            wanted = going_on() and threading.main_thread().is_alive()
            if not wanted or waited >= _patience.get(_login(address), 0):
                raise
            if waited > 1 and address.url not in _waited_for:
                _waited_for.add(address.url)
                why = _reason(address, error)
                log.warning("waiting for the ledger %s, and sending nothing: %s", address, why)
            time.sleep(min(0.05 + waited / 4, 1.0))
        else:
            if began and address.url in _waited_for:
                _waited_for.discard(address.url)
                log.warning("the ledger %s is back", address)
            return result


@contextlib.contextmanager
def explained(address: Address, verb: str) -> Iterator[None]:
    """Turn the driver's errors into a `LedgerError`. They are not chained to it: a traceback that
    shows their frames' variables would show the password."""
    try:
        yield
    except psycopg.Error as error:
        why = _reason(address, error)
    else:
        return
    hint = ". Set PGPASSWORD, or use ~/.pgpass" * ("password" in why)
    raise LedgerError(f"cannot {verb} the ledger {address}: {why}{hint}") from None


def _reason(address: Address, error: Exception) -> str:
    text = str(error).strip().partition("\n")[0].removeprefix("connection failed: ")
    for secret in filter(None, [*dict(address.secrets).values(), os.environ.get("PGPASSWORD")]):
        if secret not in address.url:  # if it is the user's name too, hiding it would give it away
            text = text.replace(secret, "…")
    return " ".join(text.split())


class Connection:
    """For one thread at a time. `on_connect` prepares each new connection to the database."""

    def __init__(
        self, address: Address, on_connect: Callable[[Database], object] = lambda _: None
    ) -> None:
        self.address, self.on_connect = address, on_connect
        self._db: Database | None = None
        self.closing = False

    @property
    def db(self) -> Database:
        """The driver's connection, made anew if it has broken."""
        if self._db is None or self._db.closed:
            db = connect(self.address)
            try:
                db.adapters.register_loader("text", _Text)
                self.on_connect(db)
            except BaseException:
                db.close()
                raise
            self._db = db
        return self._db

    @property
    def open_db(self) -> Database | None:
        """The same, but only if it is there already."""
        return None if self._db is None or self._db.closed else self._db

    def run(self, verb: str, work: Callable[[Database], R]) -> R:
        """`work` may be repeated, even after it has taken effect."""

        def attempt() -> R:
            try:
                return work(self.db)
            except _PASSING:
                self.drop()
                raise

        with explained(self.address, verb):
            return patiently(self.address, attempt, lambda: not self.closing)

    def rows(self, verb: str, sql: str, parameters: Sequence[object] = ()) -> list[Any]:
        """`run` one statement, which has `?` for each parameter."""

        def work(db: Database) -> list[Any]:
            cursor = db.execute(sql.replace("?", "%s"), parameters)
            return cursor.fetchall() if cursor.rownumber is not None else []

        return self.run(verb, work)

    def end_reading(self) -> None:
        """End a transaction that has written nothing. A broken connection has ended it."""
        try:
            if self._db is not None:
                self._db.execute("COMMIT")
        except psycopg.Error:
            self.drop()

    def drop(self) -> None:
        """Disconnect. The next use connects again."""
        db, self._db = self._db, None
        if db is not None:
            db.close()
