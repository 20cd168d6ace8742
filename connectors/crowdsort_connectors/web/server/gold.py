"""Pairs whose answer is known, mixed in with the work to screen labellers."""

from __future__ import annotations

import json
import secrets
import sqlite3
from collections import Counter
from collections.abc import Sequence
from hashlib import sha256
from typing import Any

from crowdsort_connectors.web.server.database import Database
from crowdsort_connectors.web.server.doubt import FLOOR, LIMIT, gold_doubt
from crowdsort_connectors.web.server.wire import Shown

#: Gold pairs that a person answers before any real question.
ENTRANCE = 4
#: Real questions between one later gold pair and the next, for someone who is not in doubt.
SPACING = 10
#: The same, for someone beyond doubt who has seen every pair of the set.
_SPACING_OF_REPEATS = 25
_SPACING_OF_SUSPECTS = 3
#: Gold answers older than these no longer move the doubt.
_REMEMBERED = 200
_UNSEEN = """FROM gold g WHERE gold_set = ? AND NOT EXISTS
(SELECT 1 FROM tasks WHERE labeller = ? AND pair = g.pair AND state != 'lapsed')"""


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


def marks(db: Database, labeller: int) -> list[bool]:
    """Whether each gold answer since the person was last reinstated was right, oldest first."""
    count = db.value("SELECT gold_right + gold_wrong FROM labellers WHERE id = ?", labeller)
    rows = db.rows(
        """SELECT choice = expected FROM tasks INDEXED BY gold_tasks WHERE labeller = ?
           AND expected IS NOT NULL AND choice IS NOT NULL ORDER BY id DESC LIMIT ?""",
        *(labeller, min(count, _REMEMBERED)),
    )
    return [bool(right) for (right,) in reversed(rows)]


def spacing(db: Database, labeller: int, gold_set: str, pass_mark: float, suspect: bool) -> int:
    """Real questions before this person's next gold pair: fewer, the more they are in doubt.

    A miss puts them in doubt until their doubt is back at its floor. `suspect` says that another
    check has something against them.
    """
    so_far = marks(db, labeller)
    doubt = gold_doubt(so_far, pass_mark)
    if pass_mark and doubt > FLOOR and not all(so_far):
        return 0 if doubt > FLOOR / 2 and _entrance(db, gold_set) == ENTRANCE else 1
    if pass_mark and suspect:
        return _SPACING_OF_SUSPECTS
    if (pass_mark and doubt > FLOOR) or db.value(f"SELECT 1 {_UNSEEN}", gold_set, labeller):
        return SPACING
    return _SPACING_OF_REPEATS


def _again(db: Database, labeller: int, gold_set: str) -> tuple[sqlite3.Row, str]:
    """The pair shown least often, and a name for this showing.

    Those that the person has got right come first, so that an honest difference of opinion counts
    against them only once.
    """
    showings: Counter[str] = Counter()
    right = set()
    for task in db.rows(
        """SELECT pair, choice = expected AS correct FROM tasks INDEXED BY gold_tasks
           WHERE labeller = ? AND expected IS NOT NULL AND state != 'lapsed'""",
        labeller,
    ):
        showings[pair := task["pair"].partition(" again ")[0]] += 1
        if task["correct"]:
            right.add(pair)
    row = min(
        db.rows("SELECT * FROM gold WHERE gold_set = ? ORDER BY random()", gold_set),
        key=lambda row: (row["pair"] not in right, showings[row["pair"]]),
    )
    return row, f"{row['pair']} again {secrets.token_hex(6)}"


def draw(db: Database, labeller: int, gold_set: str, brief: int) -> dict[str, Any]:
    """A task for a gold pair, in a random order: a new one if possible, and one of this brief."""
    row = db.row(
        f"SELECT * {_UNSEEN} ORDER BY brief != ?, random() LIMIT 1", gold_set, labeller, brief
    )
    row, pair = (row, row["pair"]) if row else _again(db, labeller, gold_set)
    better, worse = secrets.choice([("a", "b"), ("b", "a")])
    return {
        "pair": pair,
        "question": None,
        "gold_set": gold_set,
        "expected": better,
        "brief": row["brief"],
        better: row["better"],
        worse: row["worse"],
    }


def failing(db: Database, labeller: int, gold_set: str, pass_mark: float) -> bool:
    """Whether this person's share of right answers is clearly under the pass mark."""
    so_far = marks(db, labeller)
    return gold_doubt(so_far, pass_mark) >= LIMIT and len(so_far) >= _entrance(db, gold_set)


def score(db: Database, task: sqlite3.Row, choice: str, count: int) -> None:
    """Count an answer (1) or take it back (-1). A tie or a skip is a miss."""
    column = "gold_right" if choice == task["expected"] else "gold_wrong"
    db.execute(
        f"UPDATE labellers SET {column} = max({column} + ?, 0) WHERE id = ?",
        *(count, task["labeller"]),
    )
