"""Keeps each person's record for the checks in `doubt.py`. Every method is a database step."""

from __future__ import annotations

import sqlite3

from pydantic import TypeAdapter

from crowdsort_connectors.web.server import gold
from crowdsort_connectors.web.server.agreement import VOTERS, Agreement
from crowdsort_connectors.web.server.database import Database
from crowdsort_connectors.web.server.doubt import LIMIT, Habits, Record, gold_doubt
from crowdsort_connectors.web.server.questions import SAME_ITEMS, items_of
from crowdsort_connectors.web.server.settings import Settings

_RECORD = TypeAdapter(Record)


def record_of(text: str | None) -> Record:
    return _RECORD.validate_json(text) if text else Record()


class Screening:
    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._settings = db, settings
        self._habits, self._agreement = Habits(), Agreement()

    def forget(self, labeller: int) -> None:
        """For someone who gets no more work, and so starts afresh if they come back."""
        self._habits.forget(labeller)
        self._agreement.forget(labeller)

    def record(self, labeller: int) -> Record:
        return record_of(self._db.value("SELECT record FROM labellers WHERE id = ?", labeller))

    def check(self, task: sqlite3.Row) -> dict[int, str]:
        """Take in a final answer. Returns those who are now to be stopped, with the reason."""
        labeller = task["labeller"]
        record = self.record(labeller)
        records, failed = {labeller: record}, False
        if task["choice"] != "skip":
            items = task["a"], task["b"]
            self._habits.note_answer(labeller, record, task["choice"], items, task["seconds"])
        if task["expected"]:
            marks = gold.marks(self._db, labeller)
            record.gold = gold_doubt(marks, self._settings.gold_pass)
            record.checked_at = record.answers
            failed = gold.failing(self._db, labeller, task["gold_set"], self._settings.gold_pass)
        elif task["choice"] in ("a", "b"):
            self._compare(task, records)
        lenient = self._settings.gold_only or self._settings.embedded
        stopped = {}
        for each, record in records.items():
            self._agreement.trust[each] = record.trust
            text = _RECORD.dump_json(record).decode()
            self._db.execute("UPDATE labellers SET record = ? WHERE id = ?", text, each)
            if (failed and each == labeller) or (not lenient and record.careless()):
                state, right, wrong = self._db.row(
                    "SELECT state, gold_right, gold_wrong FROM labellers WHERE id = ?", each
                )
                self._agreement.forget(each)
                if state == "active":
                    stopped[each] = " ".join(record.concerns(right, wrong))
        return stopped

    def _compare(self, task: sqlite3.Row, records: dict[int, Record]) -> None:
        """Set the latest answers about these two items against each other, one vote a person."""
        pair = items_of(task)
        leads = self._db.rows(
            f"""SELECT labeller, sum(CASE winner WHEN low THEN 1 ELSE -1 END) AS lead
                FROM questions q JOIN answers t ON question = q.id
                WHERE {SAME_ITEMS} AND t.state = 'final' AND winner NOT NULL
                GROUP BY labeller HAVING lead ORDER BY max(at) DESC LIMIT {VOTERS}""",
            *pair,
        )
        votes = {labeller: 1 if lead > 0 else -1 for labeller, lead in leads}
        if len(votes) < 2:
            return
        records |= {each: self.record(each) for each in votes if each not in records}
        self._agreement.trust |= {each: records[each].trust for each in votes}
        self._agreement.note(pair, votes)
        for each in votes:
            record = records[each]
            room = LIMIT - record.agreement
            record.agreement = self._agreement.doubt(each, pair, votes, record.agreement, room)
            record.checked_at = record.answers
