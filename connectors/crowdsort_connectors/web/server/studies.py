"""Studies, and the places in them. Every public method is a database step.

A participant is a labeller with a row in `participants`. They have no `outcome` while they take
part. Only `timed_out` is not final: such a person may go on if there is a place.
"""

from __future__ import annotations

import json
import sqlite3
import time
from hashlib import sha256
from typing import Any
from urllib.parse import quote

from crowdsort_connectors.web.server import jobs
from crowdsort_connectors.web.server.database import Refused, new_token
from crowdsort_connectors.web.server.leases import Leases
from crowdsort_connectors.web.server.study_terms import Change, Identity, NewStudy, Terms

#: The outcomes that earn the reward, and so keep their place. `study_places` has the same list.
REWARDED = ("completed", "no_work", "stopped")
#: The code of each outcome. Every other way of leaving has the code `returned`.
_CODES = {
    "completed": "completed",
    "no_work": "completed",
    "stopped": "stopped",
    "failed_practice": "failed_practice",
}
#: An empty queue so soon after an answer is taken for the gap between two rounds.
_BETWEEN_ROUNDS_SECONDS = 30
_PARTICIPANTS = """
SELECT p.*, l.state, l.token, l.answers, s.key FROM participants p
JOIN labellers l ON l.id = labeller JOIN studies s ON s.id = study
"""


def code_of(terms: Terms, outcome: str) -> str:
    return str(getattr(terms.codes, _CODES.get(outcome, "returned")))


def farewell(terms: Terms, outcome: str, participant: str) -> dict[str, Any]:
    """What somebody who leaves is told. No other reply holds a code."""
    code = code_of(terms, outcome)
    redirect = terms.redirect.replace("{code}", code).replace("{participant}", quote(participant))
    return {"outcome": outcome, "rewarded": outcome in REWARDED, "code": code, "redirect": redirect}


class Studies:
    def __init__(self, leases: Leases) -> None:
        self._leases, self._db, self._questions = leases, leases.db, leases.questions
        self._terms: dict[str, Terms] = {}
        self._started = time.time()

    def terms(self, key: str) -> Terms:
        if key not in self._terms:
            text = self._db.value("SELECT terms FROM studies WHERE key = ?", key)
            if text is None:
                raise Refused(401, "this link is not valid")
            self._terms[key] = Terms.model_validate_json(text)
        return self._terms[key]

    def participant(self, token: str) -> Any:
        """None for anybody who is not in a study."""
        return self._db.row(f"{_PARTICIPANTS} WHERE token = ?", token)

    def create(self, study: NewStudy) -> None:
        if self._db.value("SELECT 1 FROM studies WHERE name = ?", study.name):
            raise Refused(409, f"there is already a study named {study.name!r}")
        self._db.execute(
            "INSERT INTO studies (name, key, places, expires, terms) VALUES (?, ?, ?, ?, ?)",
            *(study.name, new_token(), study.places, study.expires and study.expires.timestamp()),
            study.model_dump_json(exclude={"places", "expires"}),
        )

    def change(self, name: str, change: Change) -> None:
        study = self._db.row("SELECT * FROM study_places WHERE name = ?", name)
        if study is None:
            raise Refused(404, f"there is no study named {name!r}")
        if change.places is not None and change.places < study["taken"]:
            raise Refused(409, f"places: {study['taken']} are taken already")
        expires = study["expires"]
        if "expires" in change.model_fields_set:
            expires = change.expires and change.expires.timestamp()
        if change.closed is False and expires and expires <= time.time():
            raise Refused(409, "the link has expired; give it a new time to open it again")
        self._db.execute(
            """UPDATE studies SET places = coalesce(?, places), expires = ?,
               closed = coalesce(?, closed) WHERE id = ?""",
            *(change.places, expires, change.finish_now or change.closed, study["id"]),
        )
        if change.finish_now:
            for person in self._taking_part():
                if person["study"] == study["id"]:
                    self.finish(person, "no_work")

    def arrive(self, key: str, who: Identity, secret: str, consent: bool | None) -> dict[str, Any]:
        """Nothing is stored, and no place is taken, until `consent` is true.

        The token follows from the browser's secret, so an id alone opens nothing, and a request
        whose reply was lost can be sent again.
        """
        terms = self.terms(key)
        token = sha256(f"{key} {who.participant.lower()} {secret}".encode()).hexdigest()[:32]
        study = self._db.value("SELECT id FROM studies WHERE key = ?", key)
        known = self._db.row(
            f"{_PARTICIPANTS} WHERE study = ? AND id_there = ?", study, who.participant
        )
        if known is not None and known["token"] == token:
            begun = known["outcome"] or known["practice"] != "[]" or known["answers"]
            return {"state": "begun" if begun else "joined", "token": token}
        if known is not None and not self._unused(known):
            return {"state": "elsewhere"}
        obstacle = "declined" if consent is False else self._obstacle(study)
        if not obstacle and known is None and self._has_been_here(terms, who.participant):
            obstacle = "repeat"
        if obstacle:
            return {"state": "turned_away", "end": farewell(terms, obstacle, who.participant)}
        if not consent:
            return {"state": "new"}
        if known is not None:
            self._db.execute("DELETE FROM participants WHERE labeller = ?", known["labeller"])
        self._admit(study, terms, who, token, known and known["labeller"])
        return {"state": "joined", "token": token}

    def _unused(self, person: sqlite3.Row) -> bool:
        """Whether the id was given up with nothing done, so that there is no work to take over."""
        return (
            (person["outcome"], person["state"], person["practice"])
            == ("timed_out", "finished", "[]")
        ) and not self._db.value(
            "SELECT 1 FROM tasks WHERE labeller = ? AND choice NOT NULL", person["labeller"]
        )

    def _has_been_here(self, terms: Terms, participant: str) -> bool:
        """In another study they would be another labeller, who could vote on a pair again."""
        return not terms.allow_repeat and bool(
            self._db.value(
                f"{_PARTICIPANTS} WHERE id_there = ? AND (answers OR outcome IS NULL)", participant
            )
        )

    def _obstacle(self, study: int) -> str | None:
        """Why nobody can be given a place just now, if so."""
        state = self._db.value("SELECT state FROM study_places WHERE id = ?", study)
        if state != "open":
            return "full" if state == "full" else "closed"
        if any(map(self._questions.count, ("queued", "held", "given"))):
            return None
        last = self._db.value(
            "SELECT max(at) FROM (SELECT at FROM tasks ORDER BY id DESC LIMIT 999)"
        )
        recent = last and time.time() - last < _BETWEEN_ROUNDS_SECONDS
        return None if recent and not jobs.all_ended(self._questions) else "no_job"

    def _admit(self, study: int, terms: Terms, who: Identity, token: str, old: int | None) -> None:
        name, now = f"{terms.name}/{who.participant}", time.time()
        if old is None and self._db.value("SELECT 1 FROM labellers WHERE name = ?", name):
            raise Refused(409, "Your id is in use on this server. Please tell the researcher.")
        self._db.execute(
            """INSERT INTO labellers (name, token, seen) VALUES (?1, ?2, ?3)
               ON CONFLICT (name) DO UPDATE SET token = ?2, seen = ?3, state = 'active'""",
            *(name, token, now),
        )
        self._db.execute(
            """INSERT INTO participants (labeller, study, id_there, submission, joined, seen)
               SELECT id, ?1, ?2, ?3, ?4, ?4 FROM labellers WHERE token = ?5""",
            *(study, who.participant, who.submission, now, token),
        )

    def resume(self, person: sqlite3.Row) -> None:
        """Give somebody who timed out a place again, if there is one."""
        if person["state"] == "finished" and not self._obstacle(person["study"]):
            labeller = person["labeller"]
            self.note(person, outcome=None, ended=None, seen=time.time())
            self._db.execute("UPDATE labellers SET state = 'active' WHERE id = ?", labeller)

    def note(self, person: sqlite3.Row, **fields: object) -> None:
        columns = ", ".join(f"{name} = ?" for name in fields)
        self._db.execute(
            f"UPDATE participants SET {columns} WHERE labeller = ?",
            *(*fields.values(), person["labeller"]),
        )

    def practise(self, person: sqlite3.Row, choices: list[str | None]) -> None:
        self.note(person, practice=json.dumps(choices), seen=time.time())

    def finish(self, person: sqlite3.Row, outcome: str) -> None:
        """Their last answers become final first, and may yet have the checks stop them."""
        labeller = person["labeller"]
        self._leases.confirm(labeller)
        self._leases.release(labeller)
        self._leases.presence.pop(labeller, None)
        retire = "UPDATE labellers SET state = 'finished' WHERE id = ? AND state = 'active'"
        if not self._db.execute(retire, labeller).rowcount:
            outcome = "stopped"
        ended = person["seen"] if outcome == "timed_out" else time.time()
        self.note(person, outcome=outcome, ended=ended, waiting_at=None)
        self._questions.work.fire()

    def _taking_part(self) -> list[sqlite3.Row]:
        return self._db.rows(f"{_PARTICIPANTS} WHERE outcome IS NULL")

    def sweep(self) -> None:
        """Free the places of those who have gone, and their pairs if others are waiting for them.

        Time during which the server was down is held against nobody.
        """
        now, people = time.time(), self._taking_part()
        awaited = any(person["waiting_at"] and now - person["seen"] < 30 for person in people)
        for person in people:
            terms = self.terms(person["key"])
            away = now - max(person["seen"], self._started)
            if person["state"] != "active":
                self.finish(person, "stopped")
            elif away > 60 * terms.idle_minutes:
                self.finish(person, "timed_out")
            elif awaited and away > terms.wait_seconds / 3:
                self._leases.release(person["labeller"])
