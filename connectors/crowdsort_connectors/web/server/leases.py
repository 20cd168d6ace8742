"""The life of a task: one question in one person's hands. Every method is a database step.

held -> given -> final, or held -> lapsed. Two unique indexes keep the rules that matter: a person
has one live task a pair, and a question has one live task that is not a skip.

A final answer can still be undone if it is the person's last and no job has been told of it. While
they hold another pair of the same query, which the job must wait for anyway, it is kept back from
the jobs' feed for that purpose.
"""

from __future__ import annotations

import secrets
import sqlite3
import time
from collections.abc import Mapping, Sequence
from typing import Any

from crowdsort_connectors.web.server import gold
from crowdsort_connectors.web.server.database import Refused
from crowdsort_connectors.web.server.presence import Presence
from crowdsort_connectors.web.server.questions import CLOSED, Questions
from crowdsort_connectors.web.server.screening import Screening

_TASKS = "SELECT * FROM tasks"
#: The most tasks that one step settles, so that a backlog does not hold labellers up.
_SETTLED_AT_ONCE = 400


def _new_key() -> str:
    """Keys that grow with time share the last page of their index, so a commit writes less."""
    return f"{time.time_ns():016x}{secrets.token_hex(8)}"


class Leases:
    """Moves tasks from state to state, and their questions with them."""

    def __init__(self, questions: Questions) -> None:
        self.questions = questions
        self.db = questions.db
        self.settings = questions.settings
        self.presence = Presence()
        self.screening = Screening(self.db, self.settings)

    def find(self, labeller: int, key: str | None) -> Any:
        return self.db.row(f"{_TASKS} WHERE key = ? AND labeller = ?", key, labeller)

    def in_hand(self, labeller: int) -> list[sqlite3.Row]:
        """This person's held tasks, oldest first."""
        return self.db.rows(f"{_TASKS} WHERE labeller = ? AND state = 'held' ORDER BY id", labeller)

    def grant(self, labeller: int, task: Mapping[str, Any]) -> None:
        """Lease a question or a gold pair.

        If this person had the question before, its task keeps its key, which a page may hold.
        """
        old = task["question"] and self.db.row(
            f"{_TASKS} WHERE question = ? AND +labeller = ? AND choice IS NULL",
            *(task["question"], labeller),
        )
        if old:
            self.hold(old)
            return
        self.db.execute(
            """INSERT INTO tasks
               (key, labeller, state, due, pair, question, gold_set, expected, brief, a, b)
               VALUES (?, ?, 'held', ?, ?, ?, ?, ?, ?, ?, ?)""",
            *(_new_key(), labeller, time.time() + self.settings.lease_seconds),
            *map(task.get, ("pair", "question", "gold_set", "expected", "brief", "a", "b")),
        )
        if task["question"]:
            self.questions.move(task["question"], "held")

    def hold(self, task: sqlite3.Row) -> None:
        """Start the task's lease afresh."""
        self.db.execute(
            "UPDATE tasks SET state = 'held', choice = NULL, due = ? WHERE id = ?",
            *(time.time() + self.settings.lease_seconds, task["id"]),
        )
        if task["question"] and task["state"] != "held":
            self.questions.move(task["question"], "held")

    def can_hold(self, task: sqlite3.Row) -> bool:
        """Whether the task is held, or has lapsed without anybody taking it over."""
        if task["state"] == "held" or task["choice"] is not None:
            return task["choice"] is None
        state = self.db.value("SELECT state FROM questions WHERE id = ?", task["question"])
        return state in ("queued", "parked", None) and not self.db.value(
            "SELECT 1 FROM tasks WHERE labeller = ? AND pair = ? AND state != 'lapsed'",
            *(task["labeller"], task["pair"]),
        )

    def answer(self, labeller: int, key: str, choice: str, seconds: float | None) -> None:
        """Record a choice. The same choice sent again changes nothing."""
        task = self.find(labeller, key)
        if task is not None and task["choice"] is not None:
            if task["choice"] != choice:
                raise Refused(409, "You had already answered that pair.")
            return
        if task is None or not self.can_hold(task):
            raise Refused(409, "That pair was withdrawn or has gone to someone else.")
        now = time.time()
        if self.settings.undo_seconds:
            self.questions.publish(labeller)
            self.db.execute(
                "UPDATE labellers SET last_answer = ? WHERE id = ?", task["id"], labeller
            )
        else:
            self.questions.end_undo(labeller)
        self.db.execute(
            """UPDATE tasks SET state = 'given', choice = ?, seconds = ?, at = ?, due = ?
               WHERE id = ?""",
            *(choice, seconds, now, now + self.settings.undo_seconds, task["id"]),
        )
        self._count(task, choice, 1)
        if task["question"]:
            self.questions.move(task["question"], "given")
        if not self.settings.undo_seconds:
            self._finalise(self.find(labeller, key))

    def undo(self, labeller: int, key: str) -> None:
        """Put a task back in hand. No job has seen an answer that can still be undone."""
        task = self.find(labeller, key)
        if task is not None and task["state"] == "held":
            return
        if task is None or (task["state"] != "given" and self.undoable(labeller) != key):
            raise Refused(409, "Too late to undo: that answer has been sent.")
        self.db.execute(
            """UPDATE labellers SET last_answer = NULL, kept_back = 0
               WHERE id = ? AND last_answer = ?""",
            *(labeller, task["id"]),
        )
        self._count(task, task["choice"], -1)
        self.hold(task)

    def undoable(self, labeller: int) -> str | None:
        """The key of this person's last answer, unless a job has it or its skip was passed on."""
        key: str | None = self.db.value(
            """SELECT t.key FROM labellers l JOIN tasks t ON t.id = last_answer
               LEFT JOIN questions q ON q.id = question
               WHERE l.id = ? AND l.state = 'active' AND (t.state = 'given' OR t.state = 'final'
               AND (choice != 'skip' OR coalesce(q.state, 'queued') = 'queued'))""",
            labeller,
        )
        return key

    def confirm(self, labeller: int) -> None:
        """Give up the chance to undo, so that the next round need not wait for it."""
        for task in self.db.rows(
            "SELECT * FROM tasks INDEXED BY tasks_by_due WHERE due NOT NULL AND labeller = ?",
            labeller,
        ):
            if task["state"] == "given":
                self._finalise(task)
        self.questions.end_undo(labeller)

    def _count(self, task: sqlite3.Row, choice: str, count: int) -> None:
        if task["expected"]:
            gold.score(self.db, task, choice, count)
        if choice != "skip":
            self.db.execute(
                "UPDATE labellers SET answers = answers + ? WHERE id = ?", count, task["labeller"]
            )

    def release(self, labeller: int) -> None:
        """Return all that this person holds to the queue."""
        for task in self.in_hand(labeller):
            self._lapse(task)

    def take_back(self, task: int) -> None:
        """Return one held task to the queue."""
        self._lapse(self.db.row(f"{_TASKS} WHERE id = ?", task))

    def _lapse(self, task: sqlite3.Row) -> None:
        self.questions.publish(task["labeller"])
        self.db.execute("UPDATE tasks SET state = 'lapsed', due = NULL WHERE id = ?", task["id"])
        # The pair's other questions, which this person passed over, are theirs to take again.
        self.db.execute(
            """UPDATE labellers SET passed = min(passed, coalesce((SELECT min(+place) - 1
               FROM questions WHERE pair = ? AND +state = 'queued'), passed)) WHERE id = ?""",
            *(task["pair"], task["labeller"]),
        )
        if task["question"]:
            self.questions.move(task["question"], "queued")
            self.questions.report_if_stranded(task["pair"])

    def skipped_before(self, task: sqlite3.Row) -> bool:
        """Whether this is the second showing that a lone labeller gets of a pair they skipped."""
        return self.settings.embedded and bool(
            self.db.value(
                """SELECT count(*) % 2 FROM tasks
                   WHERE pair = ? AND choice = 'skip' AND labeller = ? AND id != ?""",
                *(task["pair"], task["labeller"], task["id"]),
            )
        )

    def _finalise(self, task: sqlite3.Row) -> None:
        skipped = task["choice"] == "skip"
        self.db.execute(
            """UPDATE tasks SET state = 'final', due = NULL,
               price = (SELECT price FROM questions WHERE id = question AND NOT ?) WHERE id = ?""",
            *(skipped, task["id"]),
        )
        if task["expected"]:
            self.questions.work.fire()
        else:
            self.questions.move(task["question"], "queued" if skipped else "answered")
            if not skipped:
                self._keep_back(task)
            elif self.alone() and not self.skipped_before(task):
                self.questions.forget_skips(task["pair"])
            self.questions.report_if_stranded(task["pair"])
        for labeller, why in self.screening.check(task).items():
            self.dismiss(labeller, "screened", why)

    def _keep_back(self, task: sqlite3.Row) -> None:
        self.db.execute(
            """UPDATE labellers SET kept_back = 1 WHERE id = ?1 AND last_answer = ?2 AND EXISTS
               (SELECT 1 FROM tasks WHERE labeller = ?1 AND state = 'held' AND brief = ?3
                AND expected IS NULL)""",
            *(task["labeller"], task["id"], task["brief"]),
        )

    def alone(self) -> bool:
        """Whether one person is judging their own job, with nobody to pass a pair to."""
        return self.settings.embedded and self.team_size() == 1

    def team_size(self) -> int:
        return int(self.db.value("SELECT count(*) FROM labellers WHERE state = 'active'"))

    def dismiss(self, labeller: int, state: str, why: str | None = None) -> None:
        """Give this person no more work. Their answers stand."""
        self.db.execute(
            """UPDATE labellers SET state = ?, why = coalesce(?, why)
               WHERE id = ? AND state != 'revoked'""",
            *(state, why, labeller),
        )
        self.screening.forget(labeller)
        self.presence.pop(labeller, None)
        self.release(labeller)
        self.questions.report_stranded()
        self.questions.work.fire()

    def settle(self, now: float) -> float | None:
        """End some leases and chances to undo that are due. Returns when the next one is."""
        due = self.db.rows(f"{_TASKS} WHERE due <= ? ORDER BY due LIMIT ?", now, _SETTLED_AT_ONCE)
        # Leases go first, since an answer that screens someone out ends those that they hold.
        for task in sorted(due, key=lambda task: task["state"] != "held"):
            (self._lapse if task["state"] == "held" else self._finalise)(task)
        soonest: float | None = self.db.value("SELECT min(due) FROM tasks WHERE due IS NOT NULL")
        return soonest

    def cancel(self, keys: Sequence[str]) -> list[str]:
        """Take back those questions that have no answer, and return their ids."""
        return [key for key in keys if self._cancel(key)]

    def cancel_brief(self, brief: int) -> list[str]:
        """Take back every open question that has this query and these instructions."""
        rows = self.db.rows(
            "SELECT key FROM questions WHERE brief = ? AND state NOT IN (?, ?, ?, ?) ORDER BY id",
            brief,
            *CLOSED,
        )
        return self.cancel([key for (key,) in rows])

    def _cancel(self, key: str) -> bool:
        question = self.db.value("SELECT id FROM questions WHERE key = ?", key)
        if question is None:
            return True
        free = self.free(question)
        state = self.db.value("SELECT state FROM questions WHERE id = ?", question)
        if free and state not in ("cancelled", "voided"):
            self.questions.move(question, "cancelled")
        return free and state != "voided"

    def free(self, question: int) -> bool:
        """Take the question out of anybody's hands. False if it has an answer, which stands."""
        task = self.db.row("SELECT * FROM tasks WHERE question = ? AND due NOT NULL", question)
        if task is not None:
            (self._lapse if task["state"] == "held" else self._finalise)(task)
        answer = self.db.row(
            """SELECT labeller, last_answer = t.id AS undoable FROM answers t
               JOIN labellers l ON l.id = labeller WHERE question = ? AND t.state = 'final'""",
            question,
        )
        if answer is not None and answer["undoable"]:
            self.questions.end_undo(answer["labeller"])
        return answer is None
