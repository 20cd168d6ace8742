"""What jobs say of themselves. A job need say nothing, and is then known by its questions alone."""

from __future__ import annotations

import sqlite3
import time
from decimal import Decimal
from typing import Any

from crowdsort_connectors.web import limits
from crowdsort_connectors.web.server.questions import Questions
from crowdsort_connectors.web.server.wire import JobReport

_LISTED = 20


def report(questions: Questions, job: JobReport) -> None:
    """A database step."""
    money = [None if amount is None else str(amount) for amount in (job.cap, job.spent)]
    questions.db.execute(
        "REPLACE INTO jobs VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        *(job.id, job.name or job.id, *money, job.answers, job.expected, job.ended, time.time()),
    )
    if job.ended:
        questions.db.remember("ended", 1)
        questions.work.fire()


def all_ended(questions: Questions) -> bool:
    """Whether a job has ended since questions were last posted, and no other is running."""
    return bool(questions.db.recall("ended")) and not questions.db.value(
        "SELECT 1 FROM jobs WHERE NOT ended AND at > ?", time.time() - limits.SILENT_SECONDS
    )


def read_jobs(sql: sqlite3.Connection, now: float) -> list[dict[str, Any]]:
    """Those that run, and then the latest of the others."""
    rows = sql.execute(
        """SELECT *, CASE WHEN ended THEN 'ended' WHEN at > ? THEN 'running' ELSE 'silent' END
           AS state FROM jobs ORDER BY state != 'running', CASE state WHEN 'running' THEN key END,
           at DESC LIMIT ?""",
        (now - limits.SILENT_SECONDS, _LISTED),
    )
    return [
        {
            "id": row["key"],
            **{name: row[name] for name in ("name", "state", "answers", "expected")},
            **{name: row[name] and float(row[name]) for name in ("cap", "spent")},
            "budget_left": row["cap"]
            and row["spent"]
            and float(max(Decimal(row["cap"]) - Decimal(row["spent"]), Decimal(0))),
            "silent_seconds": max(now - row["at"], 0),
        }
        for row in rows
    ]
