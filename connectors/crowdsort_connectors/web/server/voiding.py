"""Voids and restores one person's answers. Every method is a database step.

A voided answer is kept and still owed. Its question is `voided` too, and nobody is asked it until a
job posts it again: only a job can tell whether its budget allows for a second answer.
"""

from __future__ import annotations

import sqlite3
from typing import Any

from crowdsort_connectors.web import limits
from crowdsort_connectors.web.server.database import Refused
from crowdsort_connectors.web.server.leases import Leases


class Voiding:
    def __init__(self, leases: Leases) -> None:
        self._leases, self._db, self._questions = leases, leases.db, leases.questions

    def latest(self) -> int:
        """The number of the latest change, or 0."""
        sql = "SELECT max(void_change) FROM tasks WHERE void_change IS NOT NULL"
        return int(self._db.value(sql) or 0)

    def void(self, name: str, since: float) -> dict[str, Any]:
        """Void this person's answers from `since` on, beside any that are voided already."""
        labeller = self._find(name)
        self._leases.confirm(labeller)
        self._db.execute(
            "UPDATE labellers SET void_since = min(?1, coalesce(void_since, ?1)) WHERE id = ?2",
            *(since, labeller),
        )
        self._leases.dismiss(labeller, "screened")
        tasks = [t for t in self._answers(labeller) if t["state"] != "voided" and t["at"] >= since]
        for change, task in enumerate(tasks, self.latest() + 1):
            self._mark(task, "voided", change)
            if task["state"] == "final":
                self._questions.move(task["question"], "voided")
        self._questions.closed.fire()
        return {"answers": len(tasks)}

    def restore(self, name: str) -> dict[str, Any]:
        """Each answer closes its question again, unless somebody else has answered it since."""
        labeller = self._find(name)
        self._db.execute(
            """UPDATE labellers SET void_since = NULL, passed = 0,
               state = CASE WHEN state = 'screened' AND why IS NULL THEN 'active' ELSE state END
               WHERE id = ? AND void_since IS NOT NULL""",
            labeller,
        )
        self._db.remember(f"restored {labeller}", 1)
        tasks = [task for task in self._answers(labeller) if task["state"] == "voided"]
        for change, task in enumerate(tasks, self.latest() + 1):
            free = self._leases.free(task["question"])
            self._mark(task, "final" if free else "replaced", change)
            if free:
                self._questions.move(task["question"], "answered")
        self._questions.work.fire()
        self._questions.closed.fire()
        return {"answers": len(tasks)}

    def changes(self, cursor: int) -> dict[str, Any]:
        """The answers that were voided or restored since `cursor`, as they now stand."""
        rows = self._db.rows(
            """SELECT t.*, q.key AS asked, name FROM tasks t JOIN questions q ON q.id = question
               JOIN labellers l ON l.id = labeller WHERE void_change > ?
               ORDER BY void_change LIMIT ?""",
            *(cursor, limits.BULK_QUESTIONS),
        )
        people = self._db.rows(
            "SELECT name, void_since AS since FROM labellers WHERE since NOT NULL ORDER BY name"
        )
        restored = self._db.rows(
            """SELECT l.name FROM labellers l JOIN meta m ON m.name = 'restored ' || id
               WHERE void_since IS NULL ORDER BY l.name"""
        )
        return {
            "answers": [
                {
                    "answer": row["key"],
                    "id": row["asked"],
                    "state": "restored" if row["state"] == "final" else row["state"],
                    "labeller": row["name"],
                    "winner": row["choice"],
                    "at": row["at"],
                    "cost": None if row["price"] is None else float(row["price"]),
                }
                for row in rows
            ],
            "labellers": list(map(dict, people)),
            "restored": [name for (name,) in restored],
            "cursor": rows[-1]["void_change"] if rows else self.latest(),
        }

    def _find(self, name: str) -> int:
        labeller = self._db.value("SELECT id FROM labellers WHERE name = ?", name)
        if labeller is None:
            raise Refused(404, f"there is no labeller named {name!r}")
        return int(labeller)

    def _answers(self, labeller: int) -> list[sqlite3.Row]:
        return self._db.rows(
            """SELECT id, question, state, at FROM answers
               WHERE labeller = ? AND state != 'lapsed' ORDER BY id""",
            labeller,
        )

    def _mark(self, task: sqlite3.Row, state: str, change: int) -> None:
        self._db.execute(
            "UPDATE tasks SET state = ?, void_change = ? WHERE id = ?", state, change, task["id"]
        )
