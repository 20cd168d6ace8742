"""Chooses each person's next question. Every public method is a database step.

In order of weight: nobody counts for more than the others on a pair (`fairness.py`); a round does
not wait for a slow person; a person keeps to one query; one item stays in place. The two items are
always shown in the order that the job gave.
"""

from __future__ import annotations

import sqlite3
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from crowdsort_connectors.web.server import fairness
from crowdsort_connectors.web.server.leases import Leases
from crowdsort_connectors.web.server.presence import Visit

#: After so many pairs of one query, a person moves to any that has waited longer and lacks people.
_SAME_BRIEF = 50
#: After so many pairs an item leaves its place, or choosing it again would look like a habit.
_SAME_ITEM = 8
#: How many of a query's oldest questions are searched for an item that can stay.
_WINDOW = 200
_BRIEFS_TRIED = 8
#: A person is slow beside one who takes less than this share of their time.
_FASTER = 0.5

_FIELDS = """q.id AS question, q.pair, q.brief, q.a, q.b, q.gold_set, q.place,
q.pair LIKE 'pair %' AND EXISTS (SELECT 1 FROM questions o WHERE o.brief = q.brief
    AND min(o.a, o.b) = min(q.a, q.b) AND max(o.a, o.b) = max(q.a, q.b) AND o.pair != q.pair)
AS repeated"""
_NEW_TO_THEM = """NOT EXISTS
(SELECT 1 FROM tasks WHERE labeller = ?1 AND pair = q.pair AND state != 'lapsed')"""
_QUEUE = f"""SELECT {_FIELDS} FROM questions q INDEXED BY queue
WHERE state = 'queued' AND place > ?2 AND {_NEW_TO_THEM} ORDER BY place"""
_QUEUE_OF_BRIEF = f"""SELECT {_FIELDS} FROM questions q INDEXED BY queue_by_brief
WHERE state = 'queued' AND brief = ?3 AND place > ?2 AND {_NEW_TO_THEM} ORDER BY place"""
_KEEPING = f"""SELECT {_FIELDS} FROM (SELECT id, a, b FROM questions INDEXED BY queue_by_brief
    WHERE state = 'queued' AND brief = ?3 AND place > ?2 ORDER BY place LIMIT {_WINDOW}) w
CROSS JOIN questions q ON q.id = w.id WHERE (w.a = ?4 OR w.b = ?5) = ?6 AND {_NEW_TO_THEM}
AND NOT EXISTS (SELECT 1 FROM tasks WHERE pair = q.pair AND choice = 'skip')"""
_LOADED = f"""SELECT {_FIELDS}, t.id AS task, t.labeller AS holder
FROM tasks t INDEXED BY tasks_in_hand JOIN questions q ON q.id = t.question
WHERE t.state = 'held' AND t.labeller = ?2 AND {_NEW_TO_THEM}
AND t.id > (SELECT min(id) FROM tasks WHERE labeller = ?2 AND state = 'held')"""


class Dealer:
    def __init__(self, leases: Leases) -> None:
        self._leases, self._presence = leases, leases.presence
        self._db, self._questions = leases.db, leases.questions
        self._dealt_at = 0.0

    def has_work(self, labeller: int) -> bool:
        return bool(self._oldest(labeller) or self._loaded_elsewhere(labeller))

    def choose(self, labeller: int, idle: bool) -> sqlite3.Row | None:
        """A queued question. For someone who is `idle` it may be taken from a slower person."""
        oldest = self._oldest(labeller)
        if oldest is None:
            loaded = self._loaded_elsewhere(labeller) if idle else None
            if loaded is not None:
                self._leases.take_back(loaded["task"])
            return loaded
        for brief in self._briefs(labeller, oldest):
            if question := self._search(labeller, brief):
                return self._keeping_an_item(labeller, question)
        return oldest

    def dealt(self, labeller: int, question: sqlite3.Row) -> None:
        visit = self._presence[labeller]
        visit.same_brief = visit.same_brief + 1 if question["brief"] == visit.brief else 1
        visit.same_item = visit.same_item + 1 if _keeps_an_item(visit, question) else 1
        visit.brief, visit.items = question["brief"], (question["a"], question["b"])
        self._dealt_at = time.time()

    def _oldest(self, labeller: int) -> sqlite3.Row | None:
        """The oldest question that this person should have, if they should have any just now."""
        passed = self._db.value("SELECT passed FROM labellers WHERE id = ?", labeller)
        oldest: sqlite3.Row | None = self._db.row(f"{_QUEUE} LIMIT 1", labeller, passed)
        reached = oldest["place"] - 1 if oldest else self._questions.last_place()
        if reached != passed:
            self._db.execute("UPDATE labellers SET passed = ? WHERE id = ?", reached, labeller)
        if oldest is not None and oldest["repeated"]:
            oldest = self._oldest_fair(labeller)
        return None if oldest is None or self._better_left(labeller, oldest) else oldest

    def _oldest_fair(self, labeller: int) -> sqlite3.Row | None:
        """What was left to others may come to be theirs, so an empty search starts over: soon,
        but not so often that long searches fill the server's time."""
        visit, began = self._presence[labeller], time.time()
        found = self._search(labeller, None)
        if not found and began >= visit.search_again_at:
            visit.searched.clear()
            found = self._search(labeller, None)
            visit.search_again_at = began + 100 * (time.time() - began)
        return found

    def _search(self, labeller: int, brief: int | None) -> sqlite3.Row | None:
        """The oldest question that this person may take, of one brief or of any."""
        searched = self._presence[labeller].searched
        passed = self._db.value("SELECT passed FROM labellers WHERE id = ?", labeller)
        start = max(passed, searched.pop(brief, 0))
        sql, values = (_QUEUE, ()) if brief is None else (_QUEUE_OF_BRIEF, (brief,))
        with closing(self._db.execute(sql, labeller, start, *values)) as rows:
            found = next(self._fair(labeller, rows), None)
        searched[brief] = found["place"] - 1 if found else self._questions.last_place()
        if len(searched) > 1000:
            del searched[next(iter(searched))]
        return found

    def _fair(self, labeller: int, questions: sqlite3.Cursor) -> Iterator[sqlite3.Row]:
        verdicts: dict[str, bool] = {}
        at_work = None
        for question in questions:
            if question["repeated"] and question["pair"] not in verdicts:
                at_work = at_work or self._presence.at_work().keys()
                verdicts[question["pair"]] = fairness.may_take(
                    self._db, labeller, question, at_work
                )
            if verdicts.get(question["pair"], True):
                yield question

    def _briefs(self, labeller: int, oldest: sqlite3.Row) -> Iterator[int]:
        """The person's own query; then the oldest that lack people; then those with most to do."""
        visit = self._presence[labeller]
        if visit.brief is not None and visit.same_brief % _SAME_BRIEF:
            yield visit.brief
        people = Counter(
            each.brief for other, each in self._presence.at_work().items() if other != labeller
        )
        votes = self._db.value("SELECT count(*) FROM questions WHERE pair = ?", oldest["pair"])
        backlog = self._db.rows(
            """SELECT brief, queued, (SELECT min(place) FROM questions q WHERE q.brief = b.brief
               AND state = 'queued') AS first FROM backlog b ORDER BY since LIMIT ?""",
            len(people) + 4 * _BRIEFS_TRIED,
        )

        def rank(row: sqlite3.Row) -> tuple[bool, float]:
            there = people[row["brief"]]
            return (False, row["first"]) if there < votes else (True, -row["queued"] / (there + 1))

        yield from (row["brief"] for row in sorted(backlog, key=rank)[:_BRIEFS_TRIED])
        yield oldest["brief"]

    def _keeping_an_item(self, labeller: int, oldest: sqlite3.Row) -> sqlite3.Row:
        """Of this question and the next of its brief, the first that keeps an item in place, or
        that moves one which has stayed long enough. A pair that was skipped waits its turn."""
        visit = self._presence[labeller]
        keep = visit.same_item < _SAME_ITEM
        if _keeps_an_item(visit, oldest) == keep:
            return oldest
        values = labeller, oldest["place"], oldest["brief"], *visit.items, keep
        with closing(self._db.execute(_KEEPING, *values)) as rows:
            return next(self._fair(labeller, rows), oldest)

    def _better_left(self, labeller: int, question: sqlite3.Row) -> bool:
        """Whether faster people would empty the queue and then wait for this person's answer.

        That holds only while they can take the question, and are seen to be taking others.
        """
        pace = self._presence[labeller].pace
        queued = self._questions.count("queued")
        if pace is None or queued > 50 * len(self._presence):
            return False
        faster = {
            other: visit.pace
            for other, visit in self._presence.at_work().items()
            if visit.pace and visit.pace < _FASTER * pace
        }
        in_hand = len(self._leases.in_hand(labeller))
        if queued >= sum((in_hand + 1) * pace / theirs - 1 for theirs in faster.values()):
            return False
        moved_at = max(self._dealt_at, self._questions.submitted_at)
        if time.time() - moved_at > 2 * min(faster.values()):
            return False
        votes = self._db.rows(
            """SELECT q.id, q.state, labeller FROM questions q
               LEFT JOIN tasks t ON question = q.id AND t.state != 'lapsed' WHERE q.pair = ?""",
            question["pair"],
        )
        wanted = {vote["id"] for vote in votes if vote["state"] == "queued"}
        return len(faster.keys() - {vote["labeller"] for vote in votes}) >= len(wanted)

    def _loaded_elsewhere(self, labeller: int) -> Any:
        """A question that waits, unseen, behind the pair on a slower person's screen."""
        pace, now = self._presence[labeller].pace, time.time()
        if pace is None or self._questions.count("held") < 2:
            return None
        at_work = self._presence.at_work()
        for other, visit in at_work.items():
            if other != labeller and pace < _FASTER * max(visit.pace or 0, now - visit.shown_at):
                with closing(self._db.execute(_LOADED, labeller, other)) as rows:
                    for row in rows:
                        if not row["repeated"]:
                            return row
        return None


def _keeps_an_item(visit: Visit, question: sqlite3.Row) -> bool:
    return bool(question["a"] == visit.items[0] or question["b"] == visit.items[1])
