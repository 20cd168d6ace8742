"""A ledger in PostgreSQL, which many processes may write to at once."""

from importlib.util import find_spec

from crowdsort.errors import LedgerError

if find_spec("psycopg") is None:
    raise LedgerError("a ledger in PostgreSQL needs an extra: pip install 'crowdsort[postgres]'")
