"""The life of a question, as a job sees it. Every method is a step for `Database.run`.

queued -> held (leased to a person) -> given (can be undone) -> answered. A skip or a lapsed lease
leads back to queued, at the end of the queue. A question that nobody is left to answer is
`unanswered`; one that the job took back is `cancelled`; one whose answer the owner voided is
`voided`; all three reopen when submitted again. An embedded server starts with its open questions
`parked`, so that it shows only those that the present run asks about.
"""

from __future__ import annotations

import asyncio
import sqlite3
import time
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from crowdsort_connectors.web import limits
from crowdsort_connectors.web.server.database import Database, Refused, new_token
from crowdsort_connectors.web.server.settings import Settings
from crowdsort_connectors.web.server.wire import NewQuestion

OPEN = ("queued", "held", "given")
CLOSED = ("answered", "unanswered", "cancelled", "voided")
#: The questions `q` about the same two items, in either order, given `items_of` one of them.
SAME_ITEMS = "q.brief = ? AND min(q.a, q.b) = ? AND max(q.a, q.b) = ?"
_OUTCOMES = """
SELECT q.id, q.key, q.state, place, t.price, t.at, choice, void_change, name, labeller,
       last_answer = t.id AS undoable, kept_back FROM questions q
LEFT JOIN tasks t ON question = q.id AND t.state = 'final' AND choice != 'skip'
LEFT JOIN labellers l ON l.id = labeller
"""
_PROGRESS = """
SELECT sum(n * (state = 'given' OR state IN ('answered', 'unanswered', 'voided'))),
       sum(n * (state = 'queued' OR state = 'held')),
       (SELECT value FROM meta WHERE name = 'before') FROM tally
"""


def items_of(row: sqlite3.Row) -> tuple[int, int, int]:
    return row["brief"], min(row["a"], row["b"]), max(row["a"], row["b"])


class Signal:
    """Wakes whoever took `event` before the latest change."""

    def __init__(self) -> None:
        self.event = asyncio.Event()
        self.stopped = False

    def stop(self) -> None:
        """End all waiting, for good."""
        self.stopped = True
        self.fire()

    def fire(self) -> None:
        self.event.set()
        self.event = asyncio.Event()


class Questions:
    """The queue. `work` fires when labellers should look again, and `closed` when jobs should."""

    def __init__(self, db: Database, settings: Settings) -> None:
        self.db = db
        self.settings = settings
        self.work = Signal()
        self.closed = Signal()
        self.submitted_at = 0.0
        self._place = self.last_place()

    def last_place(self) -> int:
        """As stored. `_place` runs ahead of it after a refused step, until the next restart."""
        return int(self.db.value("SELECT max(place) FROM questions") or 0)

    def count(self, state: str) -> int:
        return int(self.db.value("SELECT n FROM tally WHERE state = ?", state))

    def progress(self) -> dict[str, int]:
        """How far the round has come. A round begins when questions join an empty queue."""
        done, left, before = self.db.row(_PROGRESS)
        return {"done": max(done - (before or 0), 0), "left": left}

    def move(self, question: int, state: str) -> None:
        if state != "queued" and state not in CLOSED:
            self.db.execute("UPDATE questions SET state = ? WHERE id = ?", state, question)
            return
        self.db.execute(
            "UPDATE questions SET state = ?, place = ? WHERE id = ?",
            state,
            self._next_place(),
            question,
        )
        (self.work if state == "queued" else self.closed).fire()

    def _next_place(self) -> int:
        self._place += 1
        return self._place

    def _begin_round(self) -> None:
        done, left, _ = self.db.row(_PROGRESS)
        if not left:
            self.db.remember("before", done)

    def submit(self, questions: Sequence[NewQuestion], ask_again: bool = False) -> list[str]:
        """Queue those that are new and return every id. `ask_again` forgets earlier skips."""
        self._begin_round()
        for gold_set in {question.gold for question in questions} - {None}:
            if not self.db.value("SELECT 1 FROM gold WHERE gold_set = ?", gold_set):
                raise Refused(424, f"there is no gold set {gold_set}; post it first")
        keys = [self._submit(question, ask_again) for question in questions]
        if questions:
            self.db.execute("DELETE FROM meta WHERE name = 'ended'")
        self.submitted_at = time.time()
        self.work.fire()
        return keys

    def _submit(self, question: NewQuestion, ask_again: bool) -> str:
        key = question.id or new_token()
        shown = tuple(map(self.db.intern, question.contents()))
        price = self.settings.price if question.price is None else question.price
        terms = (None if price is None else str(price), question.gold)
        old = self.db.row("SELECT * FROM questions WHERE key = ?", key)
        if old is None:
            pair = f"pair {question.pair}" if question.pair else f"only {key}"
            self.db.execute(
                "INSERT INTO questions VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, 'queued', ?)",
                *(key, pair, *shown, *terms, self._next_place()),
            )
        elif (old["brief"], old["a"], old["b"]) != shown:
            raise Refused(400, f"the id {key} already belongs to a different question")
        else:
            pair = old["pair"]
            if old["state"] == "unanswered" and ask_again:
                self.forget_skips(pair)
            if old["state"] in ("unanswered", "cancelled", "voided", "parked"):
                self.db.execute(
                    "UPDATE questions SET price = ?, gold_set = ? WHERE key = ?", *terms, key
                )
                self.move(old["id"], "queued")
            elif old["state"] in ("queued", "held"):
                self._revise(old, price, question.gold)
        self.report_if_stranded(pair)
        return key

    def _revise(self, old: sqlite3.Row, price: Decimal | None, gold_set: str | None) -> None:
        """The lower price stands, since each job that waits has budgeted for its own."""
        prices = [Decimal(each) for each in (old["price"], price) if each is not None]
        self.db.execute(
            "UPDATE questions SET price = ?, gold_set = coalesce(?, gold_set) WHERE id = ?",
            *(str(min(prices)) if prices else None, gold_set, old["id"]),
        )

    def count_answered(self, keys: Sequence[str]) -> int:
        state = "SELECT state FROM questions WHERE key = ?"
        return sum(self.db.value(state, key) == "answered" for key in keys)

    def forget_skips(self, pair: str) -> None:
        """Let those who skipped this pair be asked it again."""
        for skip in self._skips(pair):
            self.db.execute("UPDATE tasks SET state = 'lapsed' WHERE id = ?", skip["id"])
            self.db.execute("UPDATE labellers SET passed = 0 WHERE id = ?", skip["labeller"])

    def _skips(self, pair: str) -> list[sqlite3.Row]:
        return self.db.rows(
            "SELECT * FROM tasks WHERE pair = ? AND choice = 'skip' AND state = 'final'", pair
        )

    def report_if_stranded(self, pair: str) -> None:
        """Close a skipped pair's queued questions if nobody is left who could answer them.

        Somebody who has stayed away for `patience_hours` since the last skip is not waited for,
        and nor is somebody who has yet to take a place in a study.
        """
        skips = self._skips(pair)
        if not skips:
            return
        long_ago = time.time() - 3600 * self.settings.patience_hours
        if self.db.value(
            """SELECT 1 FROM labellers l WHERE state = 'active' AND max(seen, ?) > ?
               AND NOT EXISTS (SELECT 1 FROM tasks WHERE labeller = l.id AND pair = ?
                               AND state != 'lapsed' AND state NOT IN ('held', 'given'))""",
            *(max(skip["at"] for skip in skips), long_ago, pair),
        ):
            return
        if max(skip["at"] for skip in skips) > long_ago and self.db.value(
            "SELECT n FROM newcomers"
        ):
            return
        for (question,) in self.db.rows(
            "SELECT id FROM questions WHERE pair = ? AND state = 'queued'", pair
        ):
            self.move(question, "unanswered")

    def report_stranded(self) -> None:
        for (pair,) in self.db.rows(
            """SELECT DISTINCT pair FROM tasks t WHERE choice = 'skip' AND EXISTS
               (SELECT 1 FROM questions WHERE pair = t.pair AND state = 'queued')"""
        ):
            self.report_if_stranded(pair)

    def park(self) -> None:
        """Take every open question out of sight until a job asks about it."""
        self.db.execute("UPDATE tasks SET state = 'lapsed', due = NULL WHERE state = 'held'")
        self.db.execute("UPDATE questions SET state = 'parked' WHERE state IN ('queued', 'held')")
        self.db.execute("UPDATE labellers SET passed = 0")
        for (labeller,) in self.db.rows("SELECT id FROM labellers WHERE kept_back"):
            self.publish(labeller)

    def publish(self, labeller: int) -> None:
        """Put this person's last answer in the feed, if it was kept back for them to undo."""
        question = self.db.value(
            """SELECT question FROM labellers l JOIN tasks t ON t.id = last_answer
               WHERE l.id = ? AND kept_back""",
            labeller,
        )
        if question is not None:
            self.db.execute("UPDATE labellers SET kept_back = 0 WHERE id = ?", labeller)
            self.move(question, "answered")

    def end_undo(self, labeller: int) -> None:
        """This person's last answer can no longer be taken back once it is final."""
        self.publish(labeller)
        self.db.execute("UPDATE labellers SET last_answer = NULL WHERE id = ?", labeller)

    def look_up(self, keys: Sequence[str]) -> dict[str, Any]:
        """The outcomes of those questions that are not open."""
        if self.count("parked"):
            self._begin_round()
        outcomes = []
        for key in keys:
            question = self.db.row(f"{_OUTCOMES} WHERE q.key = ?", key)
            if question is None:
                outcomes.append({"id": key, "state": "unknown", "error": "no such question"})
            elif question["state"] in CLOSED:
                outcomes.append(self._outcome(question))
            elif question["state"] == "parked":
                self.move(question["id"], "queued")
        return {"outcomes": outcomes, "cursor": self.last_place()}

    def closed_after(self, cursor: int) -> dict[str, Any]:
        """The outcomes since `cursor`, oldest first."""
        rows = self.db.rows(
            f"""{_OUTCOMES} WHERE place > ? AND q.state IN (?, ?, ?, ?)
                AND (undoable AND kept_back) IS NOT 1 ORDER BY place LIMIT ?""",
            *(cursor, *CLOSED, limits.BULK_QUESTIONS),
        )
        cursor = rows[-1]["place"] if len(rows) == limits.BULK_QUESTIONS else self.last_place()
        return {"outcomes": [self._outcome(row) for row in rows], "cursor": cursor}

    def _outcome(self, question: sqlite3.Row) -> dict[str, Any]:
        """What a job is told, after which the answer cannot be undone."""
        outcome = {"id": question["key"], "state": question["state"]}
        if question["state"] == "cancelled":
            return outcome | {"error": "the question was withdrawn on the labelling server"}
        if question["state"] == "unanswered":
            return outcome | {"error": "the pair was skipped, and there is nobody else to ask"}
        if question["state"] == "voided":
            voided = self.db.row(
                """SELECT price, at, choice, name FROM answers t JOIN labellers l ON l.id = labeller
                   WHERE question = ? AND t.state = 'voided' ORDER BY void_change DESC""",
                question["id"],
            )
            error = f"the answer of {voided['name']} was voided on the labelling server"
            return outcome | {"error": error} | _paid(voided)
        if question["undoable"]:
            self.end_undo(question["labeller"])
        restored = {"restored": True} if question["void_change"] else {}
        return outcome | _paid(question) | restored


def _paid(answer: sqlite3.Row) -> dict[str, Any]:
    cost = {} if answer["price"] is None else {"cost": float(answer["price"])}
    return {"winner": answer["choice"], "labeller": answer["name"], "at": answer["at"]} | cost
