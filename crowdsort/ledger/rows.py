"""Records to and from rows, which are the same in every database.

A change here needs a new version of each database's schema.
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

#: The columns of each kind of row, after its topic's id.
COLUMNS = {
    "items": "number, digest, label",
    "answers": "first, second, slot, p, cost, labeller, details, call, at, comparisons, given",
    "charges": "first, second, cost, reason, at, slot, kind",
    "blocks": "holds, at",
    "tickets": "first, second, slot, question, ticket, held, since, call",
    "calls": "id, goal, items, result, used, rounds, complete, at, unplaced",
}

#: What a copy takes from each table. A row keeps its `rowid`, which gives its order and its `mark`.
TABLES = {
    "origin": "id",
    "topics": "id, digest, judge, judge_name, query, paid",
    "voidings": "rowid, labeller, since, at, judge",
    **{table: f"topic, {COLUMNS[table]}" for table in ("items", "blocks", "tickets")},
    **{table: f"rowid, topic, {COLUMNS[table]}" for table in ("answers", "charges", "calls")},
}

#: A table, or "void" or "no block" for a deletion, and the values after the topic's id.
Row = tuple[str, tuple[Any, ...]]

amount = functools.lru_cache(maxsize=4096)(Decimal)


def storable(text: str) -> str:
    """Databases refuse lone surrogates, which JSON replies and file names can hold."""
    return text if text.isascii() else text.encode("utf-8", "backslashreplace").decode()


def to_row(record: Record, now: float) -> Row:
    """The record as it is written at the time `now`. In an answer, 0 stands for None."""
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
