"""What each labeller is offered. Every public method is a database step."""

from __future__ import annotations

import sqlite3
import time
from typing import Any

from pydantic_core import from_json

from crowdsort_connectors.web.server import gold
from crowdsort_connectors.web.server.database import Refused, new_token
from crowdsort_connectors.web.server.leases import Leases
from crowdsort_connectors.web.server.wire import Choice

_PRESENT_SECONDS = 60
#: How stale the time at which a person was last seen may be.
_SEEN_SECONDS = 1
_IN_HAND = """
SELECT t.id, key, labeller, pair, c.json, a.json, b.json FROM tasks t
JOIN contents c ON c.id = t.brief JOIN contents a ON a.id = t.a JOIN contents b ON b.id = t.b
WHERE labeller = ? AND state = 'held' ORDER BY t.id
"""


class Desk:
    """The team, and the two tasks that each of them has: one on screen and one loaded."""

    def __init__(self, leases: Leases) -> None:
        self.leases = leases
        self.questions = leases.questions
        self.db = leases.db
        self.settings = leases.settings
        #: Set when an embedded server's job is over.
        self.ended = False
        self._present: dict[int, float] = {}

    def invite(self, name: str, reinstate: bool = True) -> dict[str, Any]:
        """The person of this name. One who was revoked gets a new link, and a clean gold record."""
        self.db.execute(
            "INSERT OR IGNORE INTO labellers (name, token, seen) VALUES (?, ?, ?)",
            *(name, new_token(), time.time()),
        )
        if reinstate:
            self.db.execute(
                """UPDATE labellers SET state = 'active', gold_right = 0, gold_wrong = 0, seen = ?,
                   token = CASE state WHEN 'revoked' THEN ? ELSE token END
                   WHERE name = ? AND state != 'active'""",
                *(time.time(), new_token(), name),
            )
        return dict(
            self.db.row("SELECT id, name, state, token FROM labellers WHERE name = ?", name)
        )

    def revoke(self, labeller: int) -> None:
        if not self.db.value("SELECT 1 FROM labellers WHERE id = ?", labeller):
            raise Refused(404, "no such labeller")
        self.leases.dismiss(labeller, "revoked")

    def identify(self, token: str) -> sqlite3.Row:
        person: sqlite3.Row | None = self.db.row(
            "SELECT id, name, state, seen, answers, gold_wrong FROM labellers WHERE token = ?",
            token,
        )
        if person is None or person["state"] == "revoked":
            raise Refused(401, "this link is not valid")
        return person

    def answer(self, token: str, choice: Choice) -> dict[str, Any]:
        person = self.identify(token)
        if person["state"] != "active":
            raise Refused(409, "There are no more pairs for you.")
        self.leases.answer(person["id"], choice.task, choice.choice, choice.seconds)
        return self.next(token, choice.showing)

    def undo(self, token: str, task: str) -> dict[str, Any]:
        self.leases.undo(self.identify(token)["id"], task)
        return self.next(token, task)

    def confirm(self, token: str) -> dict[str, Any]:
        self.leases.confirm(self.identify(token)["id"])
        return self.next(token, None)

    def release(self, token: str) -> None:
        labeller = self.identify(token)["id"]
        self._present.pop(labeller, None)
        self.leases.release(labeller)

    def look(self, token: str) -> dict[str, Any]:
        """The state of this person's page, leasing nothing."""
        person = self.identify(token)
        labeller = person["id"]
        ready = self._may_work(person) and (
            self.leases.in_hand(labeller) or self._queued_for(labeller)
        )
        return self._view(person, "ready" if ready else None)

    def next(self, token: str, showing: str | None) -> dict[str, Any]:
        """Renew this person's leases and top them up."""
        person = self.identify(token)
        labeller, now = person["id"], time.time()
        if not self._may_work(person):
            return self._view(person, None)
        if abs(now - person["seen"]) > _SEEN_SECONDS:
            self.db.execute("UPDATE labellers SET seen = ? WHERE id = ?", now, labeller)
        self._present[labeller] = now
        held = self.leases.in_hand(labeller)
        for task in held:
            if task["due"] < now + 0.9 * self.settings.lease_seconds:
                self.leases.hold(task)
        count = len(held)
        if showing and all(task["key"] != showing for task in held):
            task = self.leases.find(labeller, showing)
            if task is not None and self.leases.can_hold(task):
                self.leases.hold(task)
                count += 1
        while count < 2 and (not count or self._enough_to_go_round(now)) and self._deal(labeller):
            count += 1
        return self._view(person, "working" if count else None)

    def _may_work(self, person: sqlite3.Row) -> bool:
        """Not if a gold answer that can still be undone is about to screen them out."""
        if person["state"] != "active" or self.ended:
            return False
        gold_set = person["gold_wrong"] and self.db.value(
            """SELECT gold_set FROM tasks
               WHERE labeller = ? AND state = 'given' AND expected IS NOT NULL""",
            person["id"],
        )
        return not (
            gold_set and gold.failing(self.db, person["id"], gold_set, self.settings.gold_pass)
        )

    def _enough_to_go_round(self, now: float) -> bool:
        """A second task is not handed out if that could leave somebody else with none."""
        queued = self.questions.count("queued")
        if queued >= len(self._present):
            return True
        return queued >= sum(at > now - _PRESENT_SECONDS for at in self._present.values())

    def _queued_for(self, labeller: int) -> Any:
        """The oldest queued question of a pair that this person has not had."""
        question = self.db.row(
            """SELECT id AS question, pair, brief, a, b, gold_set, place,
               EXISTS (SELECT 1 FROM tasks WHERE question = q.id AND labeller = ?1) AS had
               FROM questions q INDEXED BY queue
               WHERE state = 'queued' AND place > (SELECT passed FROM labellers WHERE id = ?1)
               AND NOT EXISTS (SELECT 1 FROM tasks WHERE labeller = ?1 AND pair = q.pair
                               AND state != 'lapsed') ORDER BY place LIMIT 1""",
            labeller,
        )
        reached = question["place"] - 1 if question else self.questions.last_place()
        self.db.execute(
            "UPDATE labellers SET passed = ?1 WHERE id = ?2 AND passed != ?1", reached, labeller
        )
        return question

    def _deal(self, labeller: int) -> bool:
        question = self._queued_for(labeller)
        if question is None:
            return False
        task = dict(zip(question.keys(), question, strict=True))
        if gold_set := question["gold_set"]:
            admitted = gold.admitted(self.db, labeller, gold_set)
            since = self.db.value("SELECT since_gold FROM labellers WHERE id = ?", labeller)
            if not admitted and self.leases.in_hand(labeller):
                return False
            if not admitted or since >= gold.SPACING:
                task, since = gold.draw(self.db, labeller, gold_set) or task, 0
            since += task["question"] is not None
            self.db.execute("UPDATE labellers SET since_gold = ? WHERE id = ?", since, labeller)
        self.leases.grant(labeller, task)
        return True

    def _view(self, person: sqlite3.Row, state: str | None) -> dict[str, Any]:
        held = self.db.rows(_IN_HAND, person["id"]) if state == "working" else []
        progress = self.questions.progress()
        if self.ended:
            state = "paused" if progress["left"] or self.questions.count("given") else "ended"
        elif person["state"] != "active":
            state = "screened"
        return {
            "state": state or "waiting",
            "name": person["name"],
            "alone": self.leases.alone(),
            "answers": person["answers"],
            "round": progress,
            "undo_seconds": self.settings.undo_seconds,
            "lease_seconds": self.settings.lease_seconds,
            "tasks": [self._show(task) for task in held],
        }

    def _show(self, task: sqlite3.Row) -> dict[str, Any]:
        brief, a, b = map(from_json, task[-3:])
        return {
            "task": task["key"],
            **brief,
            "a": a,
            "b": b,
            "last_chance": self.leases.skipped_before(task) and self.leases.alone(),
        }
