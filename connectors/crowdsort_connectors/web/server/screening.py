"""Keeps each person's record for the checks in `doubt.py`. Every method is a database step."""

from __future__ import annotations

import sqlite3
from collections import Counter

from pydantic import TypeAdapter

from crowdsort_connectors.web.server import gold
from crowdsort_connectors.web.server.database import Database
from crowdsort_connectors.web.server.doubt import Record, Team, gold_doubt
from crowdsort_connectors.web.server.questions import OPEN, SAME_ITEMS, items_of
from crowdsort_connectors.web.server.settings import Settings

_RECORD = TypeAdapter(Record)
#: Answers are compared once so many people have given one, or when no more are to come.
_QUORUM = 3


def record_of(text: str | None) -> Record:
    return _RECORD.validate_json(text) if text else Record()


class Screening:
    def __init__(self, db: Database, settings: Settings) -> None:
        self._db, self._settings = db, settings
        self.team = Team()

    def record(self, labeller: int) -> Record:
        return record_of(self._db.value("SELECT record FROM labellers WHERE id = ?", labeller))

    def check(self, task: sqlite3.Row) -> dict[int, str]:
        """Take in a final answer. Returns those who are now to be stopped, with the reason."""
        labeller = task["labeller"]
        record = self.record(labeller)
        records, failed = {labeller: record}, False
        if task["choice"] != "skip":
            items = task["a"], task["b"]
            self.team.note_answer(labeller, record, task["choice"], items, task["seconds"])
        if task["expected"]:
            marks = gold.marks(self._db, labeller)
            record.gold, record.golds = gold_doubt(marks, self._settings.gold_pass), len(marks)
            failed = gold.failing(self._db, labeller, task["gold_set"], self._settings.gold_pass)
        elif task["choice"] != "skip":
            self._compare(task, records)
        lenient = self._settings.gold_only or self._settings.embedded
        stopped = {}
        for each, record in records.items():
            text = _RECORD.dump_json(record).decode()
            self._db.execute("UPDATE labellers SET record = ? WHERE id = ?", text, each)
            if (failed and each == labeller) or (not lenient and record.careless()):
                state, right, wrong = self._db.row(
                    "SELECT state, gold_right, gold_wrong FROM labellers WHERE id = ?", each
                )
                if state == "active":
                    stopped[each] = " ".join(record.concerns(right, wrong))
        return stopped

    def _compare(self, task: sqlite3.Row, records: dict[int, Record]) -> None:
        """Set the answers about these two items against each other, one vote a person."""
        rows = self._db.rows(
            f"""SELECT q.state, t.id, labeller, winner, compared FROM questions q
                LEFT JOIN answers t ON question = q.id AND t.state = 'final' AND winner NOT NULL
                WHERE {SAME_ITEMS}""",
            *items_of(task),
        )
        answers = [row for row in rows if row["id"]]
        leads: Counter[int] = Counter()
        for row in answers:
            leads[row["labeller"]] += 1 if row["winner"] == task["a"] else -1
        votes = {labeller: lead > 0 for labeller, lead in leads.items() if lead}
        if len(votes) < 2:
            return
        records |= {each: self.record(each) for each in votes if each not in records}
        trust = {each: records[each].trust for each in votes}
        if abs(leads[latest := task["labeller"]]) == 1:
            for each in votes.keys() - {latest}:
                agreed = votes[each] == votes[latest]
                self.team.note_couple(latest, each, trust[latest] * trust[each], agreed)
        if len(votes) < _QUORUM and any(row["state"] in OPEN for row in rows):
            return
        for each in votes.keys() - {row["labeller"] for row in answers if row["compared"]}:
            others = [(vote, trust[other]) for other, vote in votes.items() if other != each]
            self.team.compare(each, records[each], votes[each], others)
        for row in answers:
            if not row["compared"]:
                self._db.execute("UPDATE tasks SET compared = 1 WHERE id = ?", row["id"])
