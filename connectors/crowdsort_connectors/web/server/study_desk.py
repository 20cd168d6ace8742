"""What a study's participants are offered. Every public method is a database step."""

from __future__ import annotations

import json
import sqlite3
import time
from collections.abc import Callable
from typing import Any

from crowdsort_connectors.web.server.database import Refused
from crowdsort_connectors.web.server.desk import Desk
from crowdsort_connectors.web.server.leases import Leases
from crowdsort_connectors.web.server.studies import Studies, farewell
from crowdsort_connectors.web.server.study_practice import Practice
from crowdsort_connectors.web.server.wire import Choice

View = dict[str, Any]

#: A waiting page speaks more often than this. A longer silence was not spent at the page.
_SILENCE_SECONDS = 25
#: How stale the time of a participant's last sign of life may be.
_SEEN_SECONDS = 0.5
#: Somebody is stopped who skips more pairs than this, and more than their quota.
_SKIPS = 10


class StudyDesk(Desk):
    """A desk at which participants have practice, a quota and an end. Others see no difference."""

    def __init__(self, leases: Leases) -> None:
        super().__init__(leases)
        self.studies = Studies(leases)

    def next(self, token: str, showing: str | None) -> View:
        person, deal = self.studies.participant(token), super().next
        if person is None:
            return deal(token, showing)
        if person["outcome"] == "timed_out":
            self.studies.resume(person)
        return self._attend(token, lambda: deal(token, showing), acting=True)

    def look(self, token: str) -> View:
        person, look = self.studies.participant(token), super().look
        return look(token) if person is None else self._attend(token, lambda: look(token), False)

    def answer(self, token: str, choice: Choice) -> View:
        person = self.studies.participant(token)
        if person is None:
            return super().answer(token, choice)
        if person["outcome"] == "timed_out":
            self.studies.resume(person)
            person = self.studies.participant(token)
        practice = self._practice(person)
        if person["outcome"] or person["state"] != "active" or practice.choice_at(choice.task):
            return self.next(token, None)
        if practice.result() is None:
            if choice.task != practice.key() or choice.choice == "skip":
                raise Refused(409, "Please answer the practice pair that is shown.")
            self.studies.practise(person, [*practice.steps, choice.choice])
            return self.next(token, None)
        if choice.choice == "skip" and (why := self._skips_too_many(person)):
            self.leases.dismiss(person["labeller"], "screened", why)
            return self.next(token, None)
        return super().answer(token, choice)

    def undo(self, token: str, task: str) -> View:
        person = self.studies.participant(token)
        return self.next(token, None) if person and person["outcome"] else super().undo(token, task)

    def go_on(self, token: str, task: str) -> View:
        """From the word on this practice pair to whatever comes next."""
        person = self._participant(token)
        practice = self._practice(person)
        if not person["outcome"] and practice.reading and task == practice.key():
            self.studies.practise(person, [*practice.steps, None])
        return self.next(token, None)

    def leave(self, token: str) -> View:
        person = self._participant(token)
        if person["outcome"] == "timed_out":
            self.studies.note(person, outcome="withdrew")
        elif person["outcome"] is None:
            self.studies.finish(person, "withdrew")
        return self.next(token, None)

    def study_of(self, token: str) -> str:
        """The key of this participant's study."""
        return str(self._participant(token)["key"])

    def _participant(self, token: str) -> sqlite3.Row:
        person: sqlite3.Row | None = self.studies.participant(token)
        if person is None:
            raise Refused(401, "this link is not a participant's")
        return person

    def _practice(self, person: sqlite3.Row) -> Practice:
        terms = self.studies.terms(person["key"])
        return Practice(terms, person["token"], json.loads(person["practice"]))

    def _skips_too_many(self, person: sqlite3.Row) -> str | None:
        """Skips are no part of the quota, and skipping everything must not earn the reward."""
        sql = "SELECT count(*) FROM tasks WHERE labeller = ? AND choice = 'skip'"
        skips = self.db.value(sql, person["labeller"]) + 1
        most = max(_SKIPS, self.studies.terms(person["key"]).pairs)
        return f"Skipped {skips} pairs, and answered {person['answers']}." if skips > most else None

    def _deal(self, person: sqlite3.Row, in_hand: int) -> bool:
        key = self.db.value(
            "SELECT key FROM participants JOIN studies s ON s.id = study WHERE labeller = ?",
            person["id"],
        )
        if key and person["answers"] + in_hand >= self.studies.terms(key).pairs:
            return False
        return super()._deal(person, in_hand)

    def _attend(self, token: str, usual: Callable[[], View], acting: bool) -> View:
        """`usual` gives what any labeller would see. A page that only looks is not `acting`."""
        person = self._participant(token)
        terms, practice = self.studies.terms(person["key"]), self._practice(person)
        passed, ending, view, waited = practice.result(), None, None, person["waited"]
        if person["outcome"]:
            pass
        elif person["state"] != "active":
            ending = "stopped"
        elif passed is False:
            ending = "failed_practice"
        elif person["answers"] >= terms.pairs:
            ending = "completed"
        elif passed is None:
            self._clock(person, acting, waiting=False)
            view = self._bare(person, "working" if acting else "ready")
            view["tasks"] = [practice.task()] if acting else []
        else:
            view = usual()
            waiting = view["state"] == "waiting"
            waited = self._clock(person, acting, waiting)
            if waiting and (view["ended"] or waited >= terms.wait_seconds):
                ending = "no_work"
        if ending:
            self.studies.finish(person, ending)
            person = self._participant(token)
        study = {"pairs": terms.pairs, "wait_left": max(terms.wait_seconds - waited, 0)}
        if view is not None and not ending:
            return view | {"study": study}
        # Only somebody who is really back asks for a pair, and so for their place.
        if person["outcome"] == "timed_out" and not acting:
            return self._bare(person, "ready") | {"study": study}
        end = farewell(terms, person["outcome"], person["id_there"])
        return self._bare(person, "finished") | {"study": study | {"end": end}}

    def _bare(self, person: sqlite3.Row, state: str) -> View:
        """A view with no pair of the job's. It needs no valid link: the revoked get a code too."""
        labeller = self.db.row("SELECT * FROM labellers WHERE id = ?", person["labeller"])
        return self._view(labeller, None) | {"state": state, "undo": None, "ended": False}

    def _clock(self, person: sqlite3.Row, acting: bool, waiting: bool) -> float:
        """Note a sign of life, and return how long they have spent at the page with no pair."""
        now, since, waited = time.time(), person["waiting_at"], float(person["waited"])
        if since:
            waited += min(max(now - since, 0), _SILENCE_SECONDS)
        changed = waiting != bool(since)
        stale = (acting or waiting) and abs(now - person["seen"]) > _SEEN_SECONDS
        if (
            changed
            or stale
            or (waiting and waited >= self.studies.terms(person["key"]).wait_seconds)
        ):
            self.studies.note(person, seen=now, waited=waited, waiting_at=now if waiting else None)
        return waited
