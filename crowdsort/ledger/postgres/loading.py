"""Records that come from a command, and not from a worker: a whole ledger, or some voids."""

from __future__ import annotations

import contextlib
import uuid
from collections.abc import Callable, Sequence

from crowdsort.ledger.places import Address
from crowdsort.ledger.postgres import schema
from crowdsort.ledger.postgres.connection import Database, connect, escaped, explained
from crowdsort.ledger.postgres.reader import PostgresReader
from crowdsort.ledger.reader import Reader
from crowdsort.ledger.records import Voiding
from crowdsort.ledger.rows import TABLES, storable

_VOID = (
    "INSERT INTO voidings SELECT * FROM (VALUES (?::text, ?::float8, ?::float8, ?::text)) "
    "AS new (labeller, since, at, judge) WHERE NOT EXISTS (SELECT FROM voidings AS old "
    "WHERE (old.labeller, old.at, old.judge) = (new.labeller, new.at, new.judge))"
)
# Calls in flight belong to a worker that is long dead, so the next worker charges them.
_ABANDON = (
    "WITH dead AS (INSERT INTO workers (token, name, seen) "
    "SELECT %s, 'a copy', 'epoch' WHERE EXISTS (SELECT FROM blocks) RETURNING id) "
    "UPDATE blocks SET worker = dead.id FROM dead"
)


def enter(address: Address, voidings: Sequence[Voiding]) -> bool:
    """Add them. True if the ledger has workers, each of which looks for voids every moment."""
    with PostgresReader(address) as ledger:
        for who, since, at, judge in voidings:
            row = escaped([storable(who), since, at, storable(judge)])
            ledger.connection.rows("write to", _VOID, row)
        return ledger.running


def load(ledger: Reader, address: Address, check: Callable[[], None]) -> None:
    """Put a ledger of the current format in place of any at the address, in one transaction.
    `check` may refuse, and nobody can write between that and the commit."""
    with (
        explained(address, "write to"),
        contextlib.closing(connect(address)) as db,
        db.transaction(),
    ):
        schema.prepare(db, address)
        db.execute("SET LOCAL idle_in_transaction_session_timeout = '10min'")
        db.execute("LOCK workers, voidings IN EXCLUSIVE MODE")
        check()
        for table in ("workers", "leases", "allowances", *TABLES):
            db.execute(f"DELETE FROM {table}")  # TRUNCATE would empty a reader's snapshot too
        for table, columns in TABLES.items():
            _fill(db, table, columns, ledger)
        db.execute(_ABANDON, [uuid.uuid4().hex])
        db.execute(f"ANALYZE {', '.join(TABLES)}")
        db.execute("SELECT recount()")


def _fill(db: Database, table: str, columns: str, ledger: Reader) -> None:
    with db.cursor().copy(f"COPY {table} ({columns}) FROM STDIN") as copy:
        for row in ledger.stream(f"SELECT {columns} FROM {table}"):
            copy.write_row([escaped(value) if type(value) is str else value for value in row])
    counted = "SELECT attname FROM pg_attribute WHERE attrelid = %s::regclass AND attidentity <> ''"
    for (column,) in db.execute(counted, [table]).fetchall():
        # Unlike setval, this is undone if the transaction fails.
        ((last,),) = db.execute(f"SELECT coalesce(max({column}), 0) FROM {table}")
        db.execute(f"ALTER SEQUENCE {table}_{column}_seq RESTART {last + 1}")
