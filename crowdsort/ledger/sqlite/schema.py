"""The ledger's format: its tables, its version, and records to and from rows.

A change here needs a new `VERSION`, and a migration tested on a file from every earlier one.
"""

from __future__ import annotations

import functools
import json
import struct
from decimal import Decimal
from typing import Any

from crowdsort.ledger.records import (
    Block,
    CallRecord,
    Charge,
    Entry,
    FurtherEntry,
    Held,
    Listing,
    Record,
    Ticket,
    Void,
)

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

#: The columns of each kind of row, after its topic's id.
COLUMNS = {
    "items": "number, digest, label",
    "answers": "first, second, slot, p, cost, labeller, details, call, at, comparisons, given",
    "charges": "first, second, cost, reason, at, slot, kind",
    "blocks": "holds, at",
    "tickets": "first, second, slot, question, ticket, held, since, call",
    "calls": "id, goal, items, result, used, rounds, complete, at, unplaced",
}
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

#: A key of `WRITE`, and the values after the topic's id.
Row = tuple[str, tuple[Any, ...]]

amount = functools.lru_cache(maxsize=4096)(Decimal)


def upgrade(version: int) -> str:
    """The script that takes a file of that format to the current one, in one transaction."""
    return f"BEGIN IMMEDIATE;{''.join(_STEPS[version:])}PRAGMA user_version = {VERSION}; COMMIT;"


def storable(text: str) -> str:
    """SQLite refuses lone surrogates, which JSON replies and file names can hold."""
    return text if text.isascii() else text.encode("utf-8", "backslashreplace").decode()


def to_row(record: Record, now: float) -> Row:
    """The record as it is written at the time `now`."""
    if isinstance(record, Entry):
        return "answers", (
            record.first,
            record.second,
            record.slot,
            record.p,
            str(record.cost),
            0 if record.labeller is None else storable(record.labeller),
            0 if record.details is None else json.dumps(record.details),
            record.call,
            now,
            record.comparisons,
            record.given,
        )
    if isinstance(record, Listing):
        return "items", (record.number, record.digest, storable(record.label))
    if isinstance(record, Block):
        holds = ";".join(map(_held, record.holds))
        return ("blocks", (holds, now)) if holds else ("no block", ())
    if isinstance(record, Charge):
        first, second, cost, reason, slot, kind = record
        return "charges", (first, second, str(cost), storable(reason), now, slot, kind)
    if isinstance(record, Ticket):
        return "tickets", (*record[:5], str(record.held), record.since, record.call)
    if isinstance(record, Void):
        return "void", (record.question,)
    return "calls", (
        record.id,
        json.dumps(record.goal),
        _packed(record.items),
        None if record.order is None else _packed(record.order),
        struct.pack(f"<{len(record.used)}q", *record.used),
        record.rounds,
        record.complete,
        now,
        None if record.unplaced is None else _packed(record.unplaced),
    )


@functools.lru_cache(maxsize=4096)  # a hold is written with every commit until its call ends
def _held(held: Held) -> str:
    return " ".join(map(str, held))


def _packed(numbers: Any) -> str:
    return json.dumps(list(numbers), separators=(",", ":"))


def entry_from(row: tuple[Any, ...]) -> Entry:
    """A row of `answers`. Before format 3, the time it was written stands for when it was given."""
    first, second, slot, p, cost, who, details, call, at, counted, given = row
    kind, details = Entry if counted else FurtherEntry, details and json.loads(details)
    given = 0.0 if who is None else given or at
    return kind(first, second, slot, p, amount(cost), who, details, call, given)


def charge_from(row: tuple[Any, ...]) -> Charge:
    """A row of `charges`."""
    first, second, cost, reason, _, slot, kind = row
    return Charge(first, second, amount(cost), reason, slot, kind)


def holds_from(row: tuple[Any, ...]) -> list[Held]:
    """A row of `blocks`."""
    return [
        Held(int(x), int(y), None if slot == "None" else int(slot), amount(held))
        for x, y, slot, held in map(str.split, row[0].split(";"))
    ]


def ticket_from(row: tuple[Any, ...]) -> Ticket:
    """A row of `tickets`."""
    first, second, slot, question, ticket, held, since, call = row
    return Ticket(first, second, slot, question, ticket, amount(held), since, call)


def call_from(row: tuple[Any, ...]) -> CallRecord:
    """A row of `calls`."""
    call, goal, items, result, used, rounds, complete, _, unplaced = row
    order = None if result is None else json.loads(result)
    keys = struct.unpack(f"<{len(used) // 8}q", used)
    ending = rounds, bool(complete), unplaced and json.loads(unplaced)
    return CallRecord(call, json.loads(goal), json.loads(items), order, keys, *ending)
