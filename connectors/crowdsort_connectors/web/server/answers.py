"""The answers, for the owner to read: by query, by person and by pair."""

from __future__ import annotations

import json
import sqlite3
from pathlib import Path
from typing import Any

from crowdsort_connectors.web.server.database import reading
from crowdsort_connectors.web.server.questions import SAME_ITEMS
from crowdsort_connectors.web.server.wire import Listing

_EXCERPT = 160
_ITEM_EXCERPT = 600

# A pair's dissent is the number of its answers outside the largest camp; ties are a camp.
_PAIRS = """
SELECT *, answers - max(lows, highs, ties) AS dissent, count(*) OVER () AS total FROM (
    SELECT brief, low, high, max(at) AS latest, total(state = 'final') AS answers,
           total(state = 'final' AND winner IS low) AS lows,
           total(state = 'final' AND winner IS high AND low != high) AS highs,
           total(state = 'final' AND winner IS NULL) AS ties
    FROM answers WHERE coalesce(brief = :query, 1)
    GROUP BY brief, low, high HAVING :labeller IS NULL OR max(labeller = :labeller))
ORDER BY dissent / max(answers, 1) DESC, min(lows, highs) DESC, answers DESC, latest DESC
LIMIT :limit OFFSET :offset
"""


def excerpt(content: str, *fields: str, most: int = _EXCERPT) -> str:
    data = json.loads(content)
    text = " · ".join(data[field] for field in fields if data[field])
    return text if len(text) <= most else text[: most - 1] + "…"


def _content(sql: sqlite3.Connection, id: int) -> str:
    return str(sql.execute("SELECT json FROM contents WHERE id = ?", (id,)).fetchone()[0])


def _query(sql: sqlite3.Connection, brief: int) -> str:
    return excerpt(_content(sql, brief), "query", "by")  # a job's queries share its `by`


def _item(sql: sqlite3.Connection, id: int) -> dict[str, Any]:
    content = _content(sql, id)
    text = excerpt(content, "text", most=_ITEM_EXCERPT)
    return {"text": text, "image": json.loads(content)["image"]}


def _answer(row: sqlite3.Row, first: int) -> dict[str, Any]:
    """`winner` is `a` for the item `first`."""
    winner = "tie" if row["winner"] is None else "a" if row["winner"] == first else "b"
    state = "counted" if row["state"] == "final" else row["state"]
    facts = {name: row[name] for name in ("seconds", "at")}
    return {"labeller": row["name"], "winner": winner, "state": state, **facts}


def read_items(path: Path, ids: list[int]) -> list[dict[str, Any]]:
    with reading(path) as sql:
        return [_item(sql, id) for id in ids]


def read_queries(path: Path, which: Listing) -> dict[str, Any]:
    """Those that have answers which count, in the order in which they were first posted."""
    with reading(path) as sql:
        rows = sql.execute(
            """SELECT brief, count(*) AS n, count(*) OVER () AS total FROM answers
               WHERE state = 'final' GROUP BY brief ORDER BY brief LIMIT :limit OFFSET :offset""",
            dict(which),
        ).fetchall()
        queries = [{"id": id, "query": _query(sql, id), "answers": n} for id, n, _ in rows]
        return {"queries": queries, "total": rows[0]["total"] if rows else 0}


def read_answers(path: Path, which: Listing) -> dict[str, Any]:
    """The latest first, each with its items in the order shown."""
    chosen = "coalesce(labeller = :labeller, 1) AND coalesce(brief = :query, 1)"
    with reading(path) as sql:
        rows = sql.execute(
            f"""SELECT t.*, name FROM answers t JOIN labellers l ON l.id = labeller WHERE {chosen}
                ORDER BY at DESC LIMIT :limit OFFSET :offset""",
            dict(which),
        )
        answers = [
            {"query": _query(sql, row["brief"]), "a": _item(sql, row["a"])}
            | {"b": _item(sql, row["b"]), **_answer(row, row["a"])}
            for row in rows
        ]
        (total,) = sql.execute(f"SELECT count(*) FROM answers WHERE {chosen}", dict(which))
        return {"answers": answers, "total": total[0]}


def read_pairs(path: Path, which: Listing) -> dict[str, Any]:
    """The most disputed first, each with everybody's answers."""
    with reading(path) as sql:
        rows = sql.execute(_PAIRS, dict(which)).fetchall()
        return {
            "pairs": [_pair(sql, row) for row in rows],
            "total": rows[0]["total"] if rows else 0,
        }


def _pair(sql: sqlite3.Connection, pair: sqlite3.Row) -> dict[str, Any]:
    answers = sql.execute(
        f"""SELECT t.*, name FROM questions q JOIN answers t ON question = q.id
           JOIN labellers l ON l.id = labeller
           WHERE {SAME_ITEMS} ORDER BY name, at""",
        (pair["brief"], pair["low"], pair["high"]),
    )
    return {
        "query": _query(sql, pair["brief"]),
        "a": _item(sql, pair["low"]),
        "b": _item(sql, pair["high"]),
        "votes": {"a": int(pair["lows"]), "b": int(pair["highs"]), "tie": int(pair["ties"])},
        "answers": [_answer(row, pair["low"]) for row in answers],
    }
