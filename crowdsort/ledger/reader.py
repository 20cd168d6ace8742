"""Reading a ledger in any database, which is safe while a job writes to it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from math import inf
from typing import Any, Self

from crowdsort.ledger.records import (
    CallRecord,
    Held,
    History,
    Labeller,
    Listing,
    Spending,
    Ticket,
    Topic,
    Voiding,
)
from crowdsort.ledger.rows import (
    COLUMNS,
    amount,
    call_from,
    charge_from,
    entry_from,
    holds_from,
    ticket_from,
)
from crowdsort.ledger.voids import in_force, sift
from crowdsort.money import ZERO

_TOPIC = "digest, judge, judge_name, query, paid"
_OF_TOPIC = "topic = (SELECT id FROM topics WHERE digest = ?)"
OF_JUDGE = "topic IN (SELECT id FROM topics WHERE judge = ?)"


class Reader(ABC):
    """An existing ledger. Use it as a context manager."""

    #: Whether it had a writer when it was opened.
    running: bool

    @property
    @abstractmethod
    def format(self) -> int:
        """The format of the ledger file whose columns it has."""

    @property
    @abstractmethod
    def abandoned(self) -> str:
        """SQL for whether a block's writer has died. Such a block is read as the unconfirmed
        charges that it will become."""

    @abstractmethod
    def select(self, sql: str, *parameters: object) -> list[Any]:
        """The rows of a query, which has `?` for each parameter."""

    @abstractmethod
    def stream(self, sql: str, *parameters: object) -> Generator[Any, None, None]:
        """The same, of which few are in memory at a time."""

    @abstractmethod
    def snapshot(self) -> AbstractContextManager[None]:
        """Within this, every read sees the ledger as it stood at the first."""

    @abstractmethod
    def _totals(self, judge: str) -> Spending:
        """`spending`, less the blocks."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the ledger."""

    def paged(
        self, columns: str, table: str, after: object, where: str = "TRUE", *parameters: object
    ) -> Iterator[Any]:
        """The rows whose first column, a key, comes `after` that, in its order. Unlike a `stream`,
        this outlasts a restart of the database."""
        key = columns.partition(",")[0]
        sql = f"SELECT {columns} FROM {table} WHERE {key} > ? AND {where} ORDER BY {key} LIMIT 1000"
        while rows := self.select(sql, after, *parameters):
            yield from rows
            after = rows[-1][0]

    def rows(self, table: str, topic: Topic) -> list[tuple[Any, ...]]:
        """A table's rows on the topic, oldest first, with the current format's columns."""
        order = {"items": "number", "tickets": "question"}.get(table, "rowid")
        return self._rows(table, f"{_OF_TOPIC} ORDER BY {order}", topic.digest)

    def _rows(self, table: str, where: str, *parameters: object) -> list[tuple[Any, ...]]:
        return self.select(f"SELECT {COLUMNS[table]} FROM {table} WHERE {where}", *parameters)

    def topics(self) -> list[Topic]:
        """Every topic, oldest first."""
        return list(self.each_topic())

    def each_topic(self) -> Iterator[Topic]:
        """The same, of which few are in memory at a time."""
        return (Topic(*row[1:]) for row in self.paged(f"id, {_TOPIC}", "topics", 0))

    def topic_with(self, judge: str, digests: Sequence[bytes]) -> Topic | None:
        """See `Store.topic_with`."""
        sql = (
            f"SELECT {_TOPIC} FROM topics WHERE judge = ? AND ? < 2 * (SELECT count(*) FROM items "
            f"WHERE topic = id AND items.digest IN ({', '.join('?' * len(digests))})) "
            "AND EXISTS (SELECT 1 FROM answers WHERE topic = topics.id) ORDER BY id DESC LIMIT 1"
        )
        return next((Topic(*row) for row in self.select(sql, judge, len(digests), *digests)), None)

    def judges(self) -> dict[str, str]:
        """See `Store.judges`."""
        sql = "SELECT judge, judge_name FROM topics WHERE paid = 1 GROUP BY 1, 2 ORDER BY min(id)"
        return dict(self.select(sql))

    def _holds(self, where: str, *parameters: object) -> list[Held]:
        return [
            held for row in self._rows("blocks", where, *parameters) for held in holds_from(row)
        ]

    def history(self, topic: Topic) -> History:
        """See `Store.history`."""
        with self.snapshot():
            if not (items := self.rows("items", topic)):
                return History()
            left = self._holds(f"{_OF_TOPIC} AND {self.abandoned}", topic.digest)
            history = History(
                list(map(Listing._make, items)),
                list(map(entry_from, self.rows("answers", topic))),
                [*map(charge_from, self.rows("charges", topic)), *map(Held.abandoned, left)],
                list(map(ticket_from, self.rows("tickets", topic))),
            )
            voidings = self.voidings() if topic.paid else ()
        return sift(history, in_force(voidings)) if voidings else history

    def voidings(self) -> list[Voiding]:
        """See `Store.voidings`."""
        sql = "SELECT labeller, since, at, judge FROM voidings ORDER BY rowid"
        return list(map(Voiding._make, self.select(sql))) if self.format > 2 else []

    def labellers(self, judges: Iterable[str] | None = None) -> dict[str, Labeller]:
        """By name, the work that these judges were paid for; by default, all that are paid."""
        given, counted = "coalesce(given, at)" if self.format > 2 else "at", "comparisons"
        columns = f"rowid, labeller, cost, {given}, {counted if self.format > 1 else 1}"
        where = "labeller IS NOT NULL AND (SELECT judge FROM topics WHERE id = topic) = ?"
        found: defaultdict[str, Labeller] = defaultdict(Labeller)
        with self.snapshot():
            voids = in_force(self.voidings())
            for judge in self.judges() if judges is None else judges:
                for _, name, cost, at, count in self.paged(columns, "answers", 0, where, judge):
                    found[name].add(count, amount(cost), at, at >= voids.get(name, inf))
        return dict(sorted(found.items()))

    def calls(self, topic: Topic) -> list[CallRecord]:
        """The topic's calls, the most recently written last."""
        return list(map(call_from, self.rows("calls", topic)))

    def call(self, topic: Topic, call: int) -> CallRecord | None:
        """See `Store.call`."""
        rows = self._rows("calls", f"{_OF_TOPIC} AND id = ?", topic.digest, call)
        return next(map(call_from, rows), None)

    def tickets(self, judge: str, where: str = "TRUE") -> list[tuple[Topic, Ticket]]:
        """See `Store.tickets`."""
        sql = (
            f"SELECT {_TOPIC}, {COLUMNS['tickets']} "
            f"FROM tickets JOIN topics ON topic = id WHERE judge = ? AND {where}"
        )
        return [(Topic(*row[:5]), ticket_from(row[5:])) for row in self.select(sql, judge)]

    def spending(self, judge: str) -> Spending:
        """See `Store.spending`."""
        with self.snapshot():
            total = self._totals(judge)
            left, live = (
                sum((held.amount for held in self._holds(f"{OF_JUDGE} AND {which}", judge)), ZERO)
                for which in (self.abandoned, f"NOT {self.abandoned}")
            )
        doubt = total.unconfirmed + left
        return total._replace(cost=total.cost + left, unconfirmed=doubt, in_flight=live)

    def mark(self) -> tuple[int, float]:
        """The last answer's row and time: they tell this ledger from others, and from its past."""
        found = self.select("SELECT rowid, at FROM answers ORDER BY rowid DESC LIMIT 1")
        return found[0] if found else (0, 0.0)

    def has_mark(self, answer: int, at: float) -> bool:
        """Whether this is the ledger that gave that `mark`, then or since."""
        sql = "SELECT 1 FROM answers WHERE rowid = ? AND at = ?"
        return not answer or bool(self.select(sql, answer, at))

    def follows(self, other: Reader) -> bool:
        """Whether this ledger is a copy of that one, or its original, with all its answers."""
        mark, sql = other.mark(), "SELECT id FROM origin"
        if mark[0]:
            return self.has_mark(*mark)
        return min(self.format, other.format) > 1 and self.select(sql) == other.select(sql)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
