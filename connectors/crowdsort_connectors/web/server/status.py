"""The owner's figures, read on a connection of their own so that labellers do not wait."""

from __future__ import annotations

import sqlite3
import time
from collections import Counter
from decimal import Decimal
from pathlib import Path
from typing import Any

from crowdsort_connectors.web.server.answers import excerpt
from crowdsort_connectors.web.server.database import reading
from crowdsort_connectors.web.server.jobs import read_jobs
from crowdsort_connectors.web.server.pay import earnings
from crowdsort_connectors.web.server.screening import record_of

_LISTED = 20
_RECENT_SECONDS = 600

# As in crowdsort's diagnostics: each choice is set against the majority of the other people who
# chose between the same two items. A tie is no choice, and an even split no majority.
_AGREEMENT = """
WITH own AS (
    SELECT labeller, brief, low, high, sum(winner = low) AS lows, sum(winner != low) AS highs
    FROM answers WHERE state = 'final' AND winner IS NOT NULL GROUP BY brief, low, high, labeller)
SELECT labeller, sum(CASE WHEN lead > 0 THEN lows ELSE highs END) AS same,
       sum(lows + highs) AS others
FROM (SELECT *, sum(lows - highs) OVER (PARTITION BY brief, low, high) - (lows - highs) AS lead
      FROM own)
WHERE lead != 0 GROUP BY labeller
"""

_MEDIAN_SECONDS = """
SELECT labeller, avg(seconds) FROM (
    SELECT labeller, seconds, count(*) OVER (PARTITION BY labeller) AS n,
           row_number() OVER (PARTITION BY labeller ORDER BY seconds) AS i
    FROM tasks WHERE state IN ('final', 'voided', 'replaced') AND seconds IS NOT NULL)
WHERE i IN ((n + 1) / 2, (n + 2) / 2) GROUP BY labeller
"""

# Open questions beyond the number of people who have yet to answer or skip their pair.
_SHORT_OF_PEOPLE = """
SELECT coalesce(sum(max(0, n - (SELECT n FROM newcomers)
    - (SELECT count(*) FROM labellers WHERE state = 'active') + (
    SELECT count(*) FROM questions q JOIN tasks t ON t.question = q.id
    JOIN labellers l ON l.id = t.labeller
    WHERE q.pair = open.pair AND t.state NOT IN ('held', 'lapsed') AND l.state = 'active'))), 0)
FROM (SELECT pair, count(*) AS n FROM questions
      WHERE state IN ('queued', 'held') GROUP BY pair) open
"""


def read_status(path: Path) -> dict[str, Any]:
    """Throughput, agreement and spend, in all and by labeller."""
    with reading(path) as sql:
        now = time.time()
        tally = dict(sql.execute("SELECT state, n FROM tally").fetchall())
        minutes = dict(
            sql.execute(
                """SELECT CAST((?1 - at) / 60 AS INTEGER), count(*) FROM answers
                   WHERE at > ?1 - 3600 GROUP BY 1""",
                (now,),
            ).fetchall()
        )
        people, totals = _people(sql, now)
        committed = sql.execute(
            """SELECT price, count(*) FROM questions
               WHERE state IN ('queued', 'held', 'given') AND price IS NOT NULL GROUP BY price"""
        )
        jobs, open = read_jobs(sql, now), tally["queued"] + tally["held"] + tally["given"]
        return {
            "open": open,
            "jobs": jobs,
            **_forecast(sql, now, jobs, open),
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


def _forecast(
    sql: sqlite3.Connection, now: float, jobs: list[dict[str, Any]], open: int
) -> dict[str, Any]:
    """The answers to come, and their time at the recent pace. Rounds that are not yet posted are
    known only from jobs that report."""
    running = [job for job in jobs if job["state"] == "running" and job["expected"] is not None]
    left = max(open, sum(max(job["expected"] - job["answers"], 0) for job in running))
    count, first = sql.execute(
        "SELECT count(*), min(at) FROM answers WHERE at > ?", (now - _RECENT_SECONDS,)
    ).fetchone()
    rate = (count - 1) / max(now - first, 1) if count else 0
    return {
        "answers_left": left,
        "answers_an_hour": 3600 * rate,
        "seconds_left": left / rate if rate else None,
    }


def _people(sql: sqlite3.Connection, now: float) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    earned = earnings(sql)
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
            "answers": earned[id].answers,
            "voided": earned[id].voided,
            "void_since": row["void_since"],
            "why": row["why"]
            or " ".join(record_of(row["record"]).concerns(row["gold_right"], row["gold_wrong"]))
            or None,
            "stopped": row["why"] is not None,
            "skips": skips.get(id, 0),
            "median_seconds": seconds.get(id),
            "agreement": same[id] / others[id] if others[id] else None,
            "spend": float(earned[id].owed),
            "idle_seconds": max(now - row["seen"], 0) if id in came else None,
        }
        for row in sql.execute("SELECT * FROM labellers ORDER BY name")
    ]
    agreement = same.total() / others.total() if others.total() else None
    return people, {
        "spend": float(sum(each.owed for each in earned.values())),
        "voided": sum(each.voided for each in earned.values()),
        "agreement": agreement,
    }


def _queries(sql: sqlite3.Connection) -> list[dict[str, Any]]:
    rows = sql.execute(
        """SELECT brief, json, n FROM (SELECT brief, count(*) AS n, min(place) AS first
           FROM questions WHERE state IN ('queued', 'held') GROUP BY brief ORDER BY first LIMIT ?)
           JOIN contents ON id = brief ORDER BY first""",
        (_LISTED,),
    )
    return [{"id": id, "query": excerpt(brief, "by", "query"), "open": n} for id, brief, n in rows]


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
            "query": excerpt(brief, "by", "query"),
            "a": excerpt(a, "text"),
            "b": excerpt(b, "text"),
        }
        for key, brief, a, b in rows
    ]
