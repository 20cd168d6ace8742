"""The ledger's format: its tables, its version, and records to and from rows.

A change here needs a new `VERSION`, and a migration tested on a file from every earlier one.
"""

from __future__ import annotations

import json
import struct
from decimal import Decimal
from typing import Any

from crowdsort.engine.records import CallRecord, Charge, Entry, Listing, Record, Ticket

APPLICATION_ID = 0x43534F52  # "CSOR"
VERSION = 1

CREATE = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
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
COMMIT;
"""

# Every row starts with its topic's id, which the ledger supplies.
WRITE = {
    "item": "INSERT INTO items VALUES (?, ?, ?, ?)",
    "answer": "INSERT INTO answers VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
    "charge": "INSERT INTO charges VALUES (?, ?, ?, ?, ?, ?)",
    "ticket": "INSERT OR REPLACE INTO tickets VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
    "void": "DELETE FROM tickets WHERE topic = ? AND question = ?",
    "call": "INSERT OR REPLACE INTO calls VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
}
TICKET_COLUMNS = "first, second, slot, question, ticket, held, since, call"
CALL_COLUMNS = "id, goal, items, result, used, rounds, complete"

Row = tuple[str, tuple[Any, ...]]


def storable(text: str) -> str:
    """SQLite refuses lone surrogates, which JSON replies and file names can hold."""
    return text if text.isascii() else text.encode("utf-8", "backslashreplace").decode()


def to_row(record: Record, now: float) -> Row:
    """The key into `WRITE`, and the values after the topic."""
    if isinstance(record, Entry):
        return "answer", (
            record.first,
            record.second,
            record.slot,
            record.p,
            str(record.cost),
            record.labeller and storable(record.labeller),
            None if record.details is None else json.dumps(record.details),
            record.call,
            now,
        )
    if isinstance(record, Listing):
        return "item", (record.number, record.digest, storable(record.label))
    if isinstance(record, Charge):
        return "charge", (*record[:2], str(record.cost), storable(record.reason), now)
    if isinstance(record, Ticket):
        return "ticket", (*record[:5], str(record.held), record.since, record.call)
    if isinstance(record, CallRecord):
        return "call", (
            record.id,
            json.dumps(record.goal),
            _packed(record.items),
            None if record.order is None else _packed(record.order),
            struct.pack(f"<{len(record.used)}q", *record.used),
            record.rounds,
            record.complete,
            now,
        )
    return "void", (record.question,)


def _packed(numbers: Any) -> str:
    return json.dumps(list(numbers), separators=(",", ":"))


def ticket_from(row: tuple[Any, ...]) -> Ticket:
    """A row of `TICKET_COLUMNS`."""
    first, second, slot, question, ticket, held, since, call = row
    return Ticket(first, second, slot, question, ticket, Decimal(held), since, call)


def call_from(row: tuple[Any, ...]) -> CallRecord:
    """A row of `CALL_COLUMNS`."""
    call, goal, items, result, used, rounds, complete = row
    order = None if result is None else json.loads(result)
    keys = struct.unpack(f"<{len(used) // 8}q", used)
    return CallRecord(
        call, json.loads(goal), json.loads(items), order, keys, rounds, bool(complete)
    )
