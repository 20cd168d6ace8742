"""The votes on one pair: which annotation answers which question. No I/O.

Invariants:

- The votes of one comparison (a panel) are one task. Label Studio's queue then never offers it
  to the same person twice.
- The task's `meta` has a seat for each question posted. Its `overlap` leaves room for exactly as
  many more annotations as there are empty seats, so the queue collects what was reserved.
- A person fills one seat at most. Who filled which is written to `meta` before the engine hears
  of it, so later edits and deletions cannot change or move an answer.
- An answer that was voided moves to a seat that no question has. Its question is then open again,
  to anybody else.
- All of this is rebuilt from the server at every reading: nothing lives in the job's memory.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field, ValidationError, field_validator

from crowdsort import JudgeError

FORMAT = 1
CONTROL = "winner"
CHOICES = {"A": 1.0, "B": 0.0, "Tie": 0.5}


class Annotation(BaseModel):
    id: int
    completed_by: int | None = None
    was_cancelled: bool = False
    result: Any = None
    created_at: datetime | None = None

    @field_validator("completed_by", mode="before")
    @classmethod
    def _user_id(cls, value: object) -> object:
        return value.get("id") if isinstance(value, dict) else value

    @property
    def person(self) -> int:
        """The annotator's id. Everyone whose account was removed counts as one person, 0."""
        return self.completed_by or 0

    @property
    def p(self) -> float | None:
        """The chance that A is better, or None for a skip or anything but one known choice.

        The server stores whatever it is sent.
        """
        if self.was_cancelled or not isinstance(self.result, list):
            return None
        match [r for r in self.result if isinstance(r, dict) and r.get("from_name") == CONTROL]:
            case [{"value": {"choices": [str(choice)]}}]:
                return CHOICES.get(choice)
        return None


class Task(BaseModel):
    id: int
    meta: Any = None
    overlap: int = 1
    is_labeled: bool = False
    annotations: list[Annotation] = []

    @property
    def key(self) -> str | None:
        """The pair's key, or None if crowdsort did not post this task."""
        match self.meta:
            case {"crowdsort": {"key": str(key)}}:
                return key
        return None

    def capacity(self, seats: int) -> dict[str, Any]:
        """The settings under which the queue takes `seats` more annotations."""
        people = [a.person for a in self.annotations if not a.was_cancelled]
        # The queue counts annotations, but `is_labeled` counts people.
        overlap = len(people) + seats if seats else len(set(people))
        return {"overlap": overlap, "is_labeled": not seats}


class Vote(BaseModel):
    """An annotation as it stood when it was taken. `p` speaks of the task's A."""

    task: int
    annotation: int
    person: int
    p: float = Field(ge=0, le=1)
    reversed: bool


class Record(BaseModel):
    """What crowdsort keeps in a task's `meta`. Seats are keyed by the number of the vote."""

    format: int = FORMAT
    key: str
    reversed: bool
    seats: dict[str, Vote | None]


class Ballot:
    """The tasks that share a key. There is one, unless an import landed after it was repeated."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        self.tasks = sorted(tasks, key=lambda task: task.id)
        self._records = {task.id: _record(task) for task in self.tasks}
        self.seats: dict[str, Vote | None] = {}
        for record in self._records.values():
            for question, vote in record.seats.items():
                self.seats[question] = self.seats.get(question) or vote
        self._votes: dict[int, Vote] = {}
        self.seen_by: set[int] = set()
        for task in self.tasks:
            order = self._records[task.id].reversed
            for note in sorted(task.annotations, key=lambda note: note.id):
                self.seen_by.add(note.person)
                if (p := note.p) is not None:  # of two by one person, the later stands
                    self._votes[note.person] = Vote(
                        task=task.id, annotation=note.id, person=note.person, p=p, reversed=order
                    )

    @property
    def passes(self) -> int:
        """How many people skipped the pair, or submitted something that is no answer."""
        return len(self.seen_by - self._votes.keys() - self._seated())

    def seat(self, questions: Sequence[str]) -> None:
        """Give each question a seat, and fill empty seats with the answers that are unused."""
        self.seats = dict.fromkeys(questions) | self.seats  # these are served first
        seated = self._seated()
        unused = (vote for person, vote in self._votes.items() if person not in seated)
        self.seats.update(zip(self.empty(self.seats), unused, strict=False))

    def reopen(self, question: str) -> None:
        """Put away the answer in this question's seat."""
        if vote := self.seats.get(question):
            self.seats |= {f"voided {vote.person}": vote, question: None}

    def time_of(self, vote: Vote) -> float | None:
        """When it was given, unless its annotation has been deleted."""
        notes = (n for task in self.tasks for n in task.annotations if n.id == vote.annotation)
        return next((note.created_at.timestamp() for note in notes if note.created_at), None)

    def unseat(self, questions: Iterable[str]) -> None:
        """Remove these questions' seats."""
        for question in questions:
            del self.seats[question]

    def empty(self, questions: Iterable[str]) -> list[str]:
        """Those of `questions` that have a seat and no answer."""
        return [q for q in questions if q in self.seats and self.seats[q] is None]

    def needless(self) -> list[Task]:
        """The tasks that no question needs and that nobody has annotated."""
        return [task for task in self.tasks[1 if self.seats else 0 :] if not task.annotations]

    def changes(self) -> dict[int, dict[str, Any]]:
        """What to write to each task that is to stay, by id, where the server differs."""
        changes = {}
        needless = self.needless()
        for task in self.tasks:
            record = self._records[task.id]
            seats = self.seats if task is self.tasks[0] else {}
            change = task.capacity(len(self.empty(seats)))
            if (task.overlap, task.is_labeled) == tuple(change.values()):
                change = {}
            if seats != record.seats:
                written = record.model_copy(update={"seats": seats}).model_dump()
                change["meta"] = task.meta | {"crowdsort": written}
            if change and task not in needless:
                changes[task.id] = change
        return changes

    def _seated(self) -> set[int]:
        return {vote.person for vote in self.seats.values() if vote is not None}


def _record(task: Task) -> Record:
    stored = task.meta["crowdsort"]
    if isinstance(stored.get("format"), int) and stored["format"] > FORMAT:
        raise JudgeError(f"Label Studio task {task.id} was posted by a newer crowdsort: upgrade")
    try:
        return Record.model_validate(stored)
    except ValidationError:
        raise JudgeError(
            f"the meta of Label Studio task {task.id} was changed and cannot be read: "
            "delete the task, and its pair will be posted again"
        ) from None
