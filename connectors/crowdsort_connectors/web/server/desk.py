"""What each labeller is offered. Every public method is a database step."""

from __future__ import annotations

import sqlite3
import time
from typing import Any

from pydantic_core import from_json

from crowdsort_connectors.web.server import gold, jobs
from crowdsort_connectors.web.server.database import Refused, new_token
from crowdsort_connectors.web.server.dealer import Dealer
from crowdsort_connectors.web.server.leases import Leases
from crowdsort_connectors.web.server.screening import record_of
from crowdsort_connectors.web.server.wire import Choice

#: How long a person with no pair counts as at work after their page last spoke.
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
        self._presence = leases.presence
        self._dealer = Dealer(leases)

    def invite(self, name: str, reinstate: bool = True) -> dict[str, Any]:
        """The person of this name. One who was revoked gets a new link, and a clean record.

        Somebody whose answers are voided gets no work until those are restored.
        """
        self.db.execute(
            "INSERT OR IGNORE INTO labellers (name, token, seen) VALUES (?, ?, ?)",
            *(name, new_token(), time.time()),
        )
        if reinstate:
            self.db.execute(
                """UPDATE labellers SET gold_right = 0, gold_wrong = 0, record = NULL, why = NULL,
                   state = CASE WHEN void_since IS NULL THEN 'active' ELSE 'screened' END, seen = ?,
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
            """SELECT id, name, state, seen, answers, gold_wrong, record FROM labellers
               WHERE token = ?""",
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
        self._presence[person["id"]].shown_at = time.time()
        return self.next(token, choice.showing)

    def undo(self, token: str, task: str) -> dict[str, Any]:
        self.leases.undo(self.identify(token)["id"], task)
        return self.next(token, task)

    def confirm(self, token: str) -> dict[str, Any]:
        self.leases.confirm(self.identify(token)["id"])
        return self.next(token, None)

    def release(self, token: str) -> None:
        labeller = self.identify(token)["id"]
        self._presence[labeller].until = 0
        self.leases.release(labeller)

    def look(self, token: str) -> dict[str, Any]:
        """The state of this person's page, leasing nothing."""
        person = self.identify(token)
        labeller = person["id"]
        if not self._may_work(person):
            return self._view(person, None)
        ready = self.leases.in_hand(labeller) or self._dealer.has_work(labeller)
        if not ready:
            self._stay(labeller, _PRESENT_SECONDS)
        return self._view(person, "ready" if ready else None)

    def next(self, token: str, showing: str | None) -> dict[str, Any]:
        """Renew this person's leases and top them up."""
        person = self.identify(token)
        labeller, now = person["id"], time.time()
        if not self._may_work(person):
            return self._view(person, None)
        if abs(now - person["seen"]) > _SEEN_SECONDS:
            self.db.execute("UPDATE labellers SET seen = ? WHERE id = ?", now, labeller)
        visit = self._presence[labeller]
        visit.pace = record_of(person["record"]).pace
        held = self.leases.in_hand(labeller)
        if not held or not visit.shown_at:
            visit.shown_at = now
        for task in held:
            if task["due"] < now + 0.9 * self.settings.lease_seconds:
                self.leases.hold(task)
        count = len(held)
        if showing and all(task["key"] != showing for task in held):
            task = self.leases.find(labeller, showing)
            if task is not None and self.leases.can_hold(task):
                self.leases.hold(task)
                count += 1
        self._stay(labeller, _PRESENT_SECONDS)
        while count < 2 and (not count or self._enough_to_go_round()) and self._deal(person, count):
            count += 1
        if count:
            self._stay(labeller, self.settings.lease_seconds)
        return self._view(person, "working" if count else None)

    def _stay(self, labeller: int, seconds: float) -> None:
        self._presence[labeller].until = time.time() + min(seconds, self.settings.lease_seconds)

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

    def _enough_to_go_round(self) -> bool:
        """A second task is not handed out if that could leave somebody else with none."""
        queued = self.questions.count("queued")
        return queued >= len(self._presence) or queued >= max(len(self._presence.at_work()), 1)

    def _deal(self, person: sqlite3.Row, in_hand: int) -> bool:
        labeller = person["id"]
        question = self._dealer.choose(labeller, idle=not in_hand)
        if question is None:
            return False
        task = dict(question)
        if gold_set := question["gold_set"]:
            spacing = 0
            if gold.admitted(self.db, labeller, gold_set):
                suspect, mark = record_of(person["record"]).suspect, self.settings.gold_pass
                spacing = gold.spacing(self.db, labeller, gold_set, mark, suspect)
            # What comes after a gold pair that is due at once depends on the answer to it.
            if not spacing and in_hand:
                return False
            since = self.db.value("SELECT since_gold FROM labellers WHERE id = ?", labeller)
            if since >= spacing:
                task, since = gold.draw(self.db, labeller, gold_set, question["brief"]), 0
            since += task["question"] is not None
            self.db.execute("UPDATE labellers SET since_gold = ? WHERE id = ?", since, labeller)
        self.leases.grant(labeller, task)
        if task["question"]:
            self._dealer.dealt(labeller, question)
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
            "progress": {"answered": person["answers"], "open": progress["left"]},
            "undo": self.leases.undoable(person["id"]),
            "ended": state == "ended" or (not progress["left"] and jobs.all_ended(self.questions)),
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
