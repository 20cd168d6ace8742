"""One job in many processes, which share a ledger in PostgreSQL.

Each process is a `Worker`. Those that are at work together make a `Run`, and one of them leads it:
it decides on the steps as a job of one process does, and puts them on a DBOS queue as `Tasks`. All
take tasks from that queue. What is bought is in the ledger, so a task may be repeated at no cost,
and a run may be given up for a new one.
"""

from importlib.util import find_spec

from crowdsort.errors import LedgerError

if find_spec("dbos") is None or find_spec("psycopg") is None:
    raise LedgerError("a job in PostgreSQL needs an extra: pip install 'crowdsort[postgres]'")
