"""A ledger file's format: its tables and its version.

A change here needs a new `VERSION`, and a migration tested on a file from every earlier one.
"""

from __future__ import annotations

from typing import Any

from crowdsort.ledger.rows import COLUMNS

APPLICATION_ID = 0x43534F52  # "CSOR"

# The script at index n takes a file from format n to format n + 1. Format 0 is an empty file.
_STEPS = (
    f"""
PRAGMA application_id = {APPLICATION_ID};
CREATE TABLE topics (
    id INTEGER PRIMARY KEY, digest TEXT NOT NULL UNIQUE,
    judge TEXT NOT NULL, judge_name TEXT NOT NULL, query TEXT, paid INTEGER NOT NULL);
CREATE TABLE items (
    topic INTEGER NOT NULL, number INTEGER NOT NULL, digest BLOB NOT NULL, label TEXT NOT NULL,
    PRIMARY KEY (topic, number)) WITHOUT ROWID;
CREATE TABLE answers (
    topic INTEGER NOT NULL, first INTEGER NOT NULL, second INTEGER NOT NULL, slot INTEGER NOT NULL,
    p REAL, cost TEXT NOT NULL, labeller TEXT, details TEXT, call INTEGER NOT NULL,
    at REAL NOT NULL);
CREATE INDEX answers_by_topic ON answers (topic);
CREATE TABLE charges (
    topic INTEGER NOT NULL, first INTEGER NOT NULL, second INTEGER NOT NULL, cost TEXT NOT NULL,
    reason TEXT NOT NULL, at REAL NOT NULL);
CREATE INDEX charges_by_topic ON charges (topic);
CREATE TABLE tickets (
    topic INTEGER NOT NULL, first INTEGER NOT NULL, second INTEGER NOT NULL, slot INTEGER NOT NULL,
    question TEXT NOT NULL, ticket TEXT, held TEXT NOT NULL, since REAL NOT NULL,
    call INTEGER NOT NULL, PRIMARY KEY (topic, question)) WITHOUT ROWID;
CREATE TABLE calls (
    topic INTEGER NOT NULL, id INTEGER NOT NULL, goal TEXT NOT NULL, items TEXT NOT NULL,
    result TEXT, used BLOB NOT NULL, rounds INTEGER NOT NULL, complete INTEGER NOT NULL,
    at REAL NOT NULL, UNIQUE (topic, id));
CREATE TABLE rescues (id TEXT PRIMARY KEY);
""",
    """
ALTER TABLE answers ADD comparisons INTEGER NOT NULL DEFAULT 1;
ALTER TABLE charges ADD slot INTEGER;
ALTER TABLE charges ADD kind TEXT NOT NULL DEFAULT 'failed';
ALTER TABLE calls ADD unplaced TEXT;
CREATE TABLE blocks (topic INTEGER PRIMARY KEY, holds TEXT NOT NULL, at REAL NOT NULL);
CREATE TABLE wal (
    id INTEGER PRIMARY KEY, salt1 INTEGER NOT NULL, salt2 INTEGER NOT NULL, size INTEGER NOT NULL,
    needed INTEGER NOT NULL, base TEXT NOT NULL);
CREATE TABLE origin (id BLOB NOT NULL);
INSERT INTO origin VALUES (randomblob(16));
""",
    """
ALTER TABLE answers ADD given REAL;
CREATE TABLE voidings (labeller TEXT NOT NULL, since REAL, at REAL NOT NULL, judge TEXT NOT NULL);
""",
)
VERSION = len(_STEPS)

#: By format, the values that the last columns of a table have in a file that lacks them.
LACKING: dict[int, dict[str, tuple[Any, ...]]] = {
    1: {"answers": (1, None), "charges": (None, "failed"), "calls": (None,)},
    2: {"answers": (None,)},
    VERSION: {},
}

WRITE = {
    table: f"INSERT {'OR REPLACE ' * (table in ('blocks', 'tickets', 'calls'))}INTO {table} "
    f"VALUES (?{', ?' * len(columns.split())})"
    for table, columns in COLUMNS.items()
} | {
    # 0 stands for None here, which sqlite3 takes longer to bind than all the rest of the row.
    "answers": "INSERT INTO answers VALUES "
    "(?, ?, ?, ?, ?, ?, nullif(?, 0), nullif(?, 0), ?, ?, ?, nullif(?, 0))",
    "void": "DELETE FROM tickets WHERE topic = ? AND question = ?",
    "no block": "DELETE FROM blocks WHERE topic = ?",
}


def upgrade(version: int) -> str:
    """The script that takes a file of that format to the current one, in one transaction."""
    return f"BEGIN IMMEDIATE;{''.join(_STEPS[version:])}PRAGMA user_version = {VERSION}; COMMIT;"
