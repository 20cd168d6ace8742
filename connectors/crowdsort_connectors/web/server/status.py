"""The owner's figures, read on a connection of their own so that labellers do not wait."""

from __future__ import annotations

import json
import sqlite3
import time
from collections import Counter, defaultdict
from contextlib import closing
from decimal import Decimal
from pathlib import Path
from typing import Any

_LISTED = 20
_EXCERPT = 160

# For each answer, how many by other people speak of the same two items, and how many agree.
_AGREEMENT = """
WITH votes AS (
    SELECT labeller, brief, min(a, b) AS low, max(a, b) AS high,
           CASE choice WHEN 'a' THEN a WHEN 'b' THEN b ELSE 0 END AS winner
    FROM tasks WHERE state = 'final' AND choice != 'skip' AND question IS NOT NULL)
SELECT labeller, sum(same) AS same, sum(others) AS others FROM (
    SELECT labeller,
           count(*) OVER (PARTITION BY brief, low, high, winner)
           - count(*) OVER (PARTITION BY brief, low, high, winner, labeller) AS same,
           count(*) OVER (PARTITION BY brief, low, high)
           - count(*) OVER (PARTITION BY brief, low, high, labeller) AS others
    FROM votes WHERE (brief, low, high) IN (
        SELECT brief, low, high FROM votes GROUP BY 1, 2, 3 HAVING min(labeller) < max(labeller)))
GROUP BY labeller
"""

_MEDIAN_SECONDS = """
SELECT labeller, avg(seconds) FROM (
    SELECT labeller, seconds, count(*) OVER (PARTITION BY labeller) AS n,
           row_number() OVER (PARTITION BY labeller ORDER BY seconds) AS i
    FROM tasks WHERE state = 'final' AND seconds IS NOT NULL)
WHERE i IN ((n + 1) / 2, (n + 2) / 2) GROUP BY labeller
"""

# Open questions beyond the number of people who have yet to answer or skip their pair.
_SHORT_OF_PEOPLE = """
SELECT coalesce(sum(max(0, n - (SELECT count(*) FROM labellers WHERE state = 'active') + (
    SELECT count(*) FROM questions q JOIN tasks t ON t.question = q.id
    JOIN labellers l ON l.id = t.labeller
    WHERE q.pair = open.pair AND t.state IN ('given', 'final') AND l.state = 'active'))), 0)
FROM (SELECT pair, count(*) AS n FROM questions
      WHERE state IN ('queued', 'held') GROUP BY pair) open
"""


def read_status(path: Path) -> dict[str, Any]:
    """Throughput, agreement and spend, in all and by labeller."""
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as sql:
        sql.row_factory = sqlite3.Row
        sql.execute("BEGIN")
        now = time.time()
        tally = dict(sql.execute("SELECT state, n FROM tally").fetchall())
        minutes = dict(
            sql.execute(
                """SELECT CAST((?1 - at) / 60 AS INTEGER), count(*) FROM tasks WHERE at > ?1 - 3600
                   AND state = 'final' AND choice != 'skip' AND question IS NOT NULL GROUP BY 1""",
                (now,),
            ).fetchall()
        )
        people, totals = _people(sql, now)
        committed = sql.execute(
            """SELECT price, count(*) FROM questions
               WHERE state IN ('queued', 'held', 'given') AND price IS NOT NULL GROUP BY price"""
        )
        return {
            "open": tally["queued"] + tally["held"] + tally["given"],
            "answered": tally["answered"],
            "unanswered": tally["unanswered"],
            "short_of_people": sql.execute(_SHORT_OF_PEOPLE).fetchone()[0],
            "answers_by_minute": [minutes.get(ago, 0) for ago in range(59, -1, -1)],
            "committed": float(sum(Decimal(price) * n for price, n in committed)),
            **totals,
            "labellers": people,
            "queries": _queries(sql),
            "skipped": _skipped(sql),
        }


def _people(sql: sqlite3.Connection, now: float) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    answers: Counter[int] = Counter()
    spend: defaultdict[int, Decimal] = defaultdict(Decimal)
    for labeller, price, n in sql.execute(
        """SELECT labeller, price, count(*) FROM tasks t JOIN questions q ON q.id = t.question
           WHERE t.state = 'final' AND choice != 'skip' GROUP BY labeller, price"""
    ):
        answers[labeller] += n
        spend[labeller] += Decimal(price or 0) * n
    skips = dict(
        sql.execute("SELECT labeller, count(*) FROM tasks WHERE choice = 'skip' GROUP BY 1")
    )
    seconds = dict(sql.execute(_MEDIAN_SECONDS).fetchall())
    came = {row[0] for row in sql.execute("SELECT DISTINCT labeller FROM tasks")}
    same: Counter[int] = Counter()
    others: Counter[int] = Counter()
    for row in sql.execute(_AGREEMENT):
        same[row["labeller"]], others[row["labeller"]] = row["same"], row["others"]
    people = [
        {
            **{name: row[name] for name in ("name", "state", "token", "gold_right", "gold_wrong")},
            "id": (id := row["id"]),
            "answers": answers[id],
            "skips": skips.get(id, 0),
            "median_seconds": seconds.get(id),
            "agreement": same[id] / others[id] if others[id] else None,
            "spend": float(spend[id]),
            "idle_seconds": max(now - row["seen"], 0) if id in came else None,
        }
        for row in sql.execute("SELECT * FROM labellers ORDER BY name")
    ]
    agreement = same.total() / others.total() if others.total() else None
    return people, {"spend": float(sum(spend.values())), "agreement": agreement}


def _excerpt(content: str, *fields: str) -> str:
    data = json.loads(content)
    text = " · ".join(data[field] for field in fields if data[field])
    return text if len(text) <= _EXCERPT else text[: _EXCERPT - 1] + "…"


def _queries(sql: sqlite3.Connection) -> list[dict[str, Any]]:
    rows = sql.execute(
        """SELECT brief, json, n FROM (SELECT brief, count(*) AS n, min(place) AS first
           FROM questions WHERE state IN ('queued', 'held') GROUP BY brief ORDER BY first LIMIT ?)
           JOIN contents ON id = brief ORDER BY first""",
        (_LISTED,),
    )
    return [{"id": id, "query": _excerpt(brief, "by", "query"), "open": n} for id, brief, n in rows]


def _skipped(sql: sqlite3.Connection) -> list[dict[str, Any]]:
    rows = sql.execute(
        """SELECT key, c.json, a.json, b.json FROM questions q JOIN contents c ON c.id = q.brief
           JOIN contents a ON a.id = q.a JOIN contents b ON b.id = q.b
           WHERE state = 'unanswered' ORDER BY place DESC LIMIT ?""",
        (_LISTED,),
    )
    return [
        {
            "id": key,
            "query": _excerpt(brief, "by", "query"),
            "a": _excerpt(a, "text"),
            "b": _excerpt(b, "text"),
        }
        for key, brief, a, b in rows
    ]
