"""Pairs whose answer is known, mixed in with the work to screen labellers."""

from __future__ import annotations

import json
import secrets
import sqlite3
from collections.abc import Sequence
from hashlib import sha256
from typing import Any

from crowdsort_connectors.web.server.database import Database
from crowdsort_connectors.web.server.wire import Shown

#: Gold pairs that a person answers before any real question.
ENTRANCE = 4
#: Real questions between one later gold pair and the next.
SPACING = 10


def add_set(db: Database, pairs: Sequence[Shown]) -> str:
    """Store the pairs, in each of which `a` is better, and return the set's id."""
    name = sha256(json.dumps([pair.contents() for pair in pairs]).encode()).hexdigest()
    for pair in pairs:
        brief, better, worse = map(db.intern, pair.contents())
        db.execute(
            "INSERT OR IGNORE INTO gold VALUES (NULL, ?, ?, ?, ?, ?)",
            *(name, f"gold {brief} {better} {worse}", brief, better, worse),
        )
    return name


def _entrance(db: Database, gold_set: str) -> int:
    return len(db.rows("SELECT 1 FROM gold WHERE gold_set = ? LIMIT ?", gold_set, ENTRANCE))


def admitted(db: Database, labeller: int, gold_set: str) -> bool:
    """Whether this person has answered the set's entrance pairs."""
    answered = db.rows(
        """SELECT 1 FROM gold g JOIN tasks t ON t.labeller = ? AND t.pair = g.pair
           AND t.state != 'lapsed' WHERE g.gold_set = ? AND t.state != 'held' LIMIT ?""",
        *(labeller, gold_set, ENTRANCE),
    )
    return len(answered) >= _entrance(db, gold_set)


def draw(db: Database, labeller: int, gold_set: str) -> dict[str, Any] | None:
    """A task for a gold pair that this person has not seen, in a random order."""
    row = db.row(
        """SELECT * FROM gold g WHERE gold_set = ? AND NOT EXISTS (SELECT 1 FROM tasks
           WHERE labeller = ? AND pair = g.pair AND state != 'lapsed') ORDER BY random() LIMIT 1""",
        *(gold_set, labeller),
    )
    if row is None:
        return None
    better, worse = secrets.choice([("a", "b"), ("b", "a")])
    return {
        "pair": row["pair"],
        "question": None,
        "gold_set": gold_set,
        "expected": better,
        "brief": row["brief"],
        better: row["better"],
        worse: row["worse"],
    }


def failing(db: Database, labeller: int, gold_set: str, pass_mark: float) -> bool:
    """Whether this person has answered enough gold pairs to be judged, and too few rightly."""
    right, wrong = db.row("SELECT gold_right, gold_wrong FROM labellers WHERE id = ?", labeller)
    total = right + wrong
    return bool(wrong and total >= _entrance(db, gold_set) and right / total < pass_mark)


def score(db: Database, task: sqlite3.Row, choice: str, count: int) -> None:
    """Count an answer (1) or take it back (-1). A tie or a skip is a miss."""
    column = "gold_right" if choice == task["expected"] else "gold_wrong"
    db.execute(
        f"UPDATE labellers SET {column} = max({column} + ?, 0) WHERE id = ?",
        *(count, task["labeller"]),
    )
