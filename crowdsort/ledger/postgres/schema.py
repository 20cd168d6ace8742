"""The format of a ledger in PostgreSQL: a schema of its own, with a version.

`format_N.sql` takes a schema from format N - 1 to format N. A change needs a new such file, and a
test on a dump of every earlier format.
"""

from __future__ import annotations

from importlib.resources import files

from crowdsort.errors import LedgerError
from crowdsort.ledger.places import Address
from crowdsort.ledger.postgres.connection import Database, schema_of

VERSION = 1
_OLDEST_SERVER = 13


def version(db: Database, address: Address) -> int:
    """The ledger's format, which is 0 if there is none. One that cannot be used is refused."""
    name = schema_of(address)
    sql = "SELECT tablename FROM pg_tables WHERE schemaname = %s"
    if not (tables := {table for (table,) in db.execute(sql, [name])}):
        return 0
    sql = f"SELECT to_jsonb(each)->'version' FROM {name}.format AS each LIMIT 2"
    rows = db.execute(sql).fetchall() if "format" in tables else []
    found = rows[0][0] if len(rows) == 1 else None
    if type(found) is not int or found < 1 or "origin" not in tables:
        raise LedgerError(
            f"the schema {name} at {address.url} is not a crowdsort ledger. It was left as it is: "
            "put another name after the #."
        )
    if found > VERSION:
        raise LedgerError(
            f"{address} is from a newer crowdsort (PostgreSQL ledger format {found}; this version "
            f"reads up to {VERSION}). It was left as it is: upgrade crowdsort."
        )
    return found


def prepare(db: Database, address: Address) -> None:
    """Create or upgrade the ledger, in one transaction. Many may do so at once."""
    if version(db, address) == VERSION:
        return
    encoding = db.info.parameter_status("server_encoding")
    if encoding not in ("UTF8", "SQL_ASCII") or db.info.server_version < _OLDEST_SERVER * 10_000:
        raise LedgerError(
            f"a ledger needs a UTF8 database on PostgreSQL {_OLDEST_SERVER} or later, and "
            f"{address.url} is {encoding} on {db.info.server_version // 10_000}"
        )
    name = schema_of(address)
    with db.transaction():
        db.execute("SET LOCAL idle_in_transaction_session_timeout = '10s'")
        db.execute("SELECT pg_advisory_xact_lock(hashtext(%s))", [name])
        if not db.execute("SELECT FROM pg_namespace WHERE nspname = %s", [name]).rowcount:
            db.execute(f"CREATE SCHEMA {name}")
        for number in range(version(db, address) + 1, VERSION + 1):
            db.execute((files("crowdsort.ledger.postgres") / f"format_{number}.sql").read_bytes())
        db.execute("UPDATE format SET version = %s", [VERSION])
