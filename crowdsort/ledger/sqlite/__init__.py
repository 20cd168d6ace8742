"""The ledger as a SQLite file, with one writer at a time."""
