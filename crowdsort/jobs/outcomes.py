"""The outcomes of all a job's queries, which are on disk if there are many, and each as JSON."""

from __future__ import annotations

import json
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

from crowdsort.engine.budget import Budget
from crowdsort.jobs.queries import Query
from crowdsort.jobs.work import Outcome, State
from crowdsort.scoring.forecast import Forecast
from crowdsort.spool import Spool


class Outcomes:
    """One for each query, by its index. At first all are unstarted.

    Reading one may take the disk. `states`, `comparisons` and `counts` are in memory.
    """

    def __init__(self, queries: Sequence[Query]) -> None:
        self._queries = queries
        self._spool: Spool[int, Outcome] = Spool()
        self.states: list[State] = ["waiting"] * len(queries)
        self.comparisons = [0] * len(queries)
        self.counts: Counter[State] = Counter(self.states)
        #: The indices of those in which a question was set aside, or a candidate left unplaced.
        self.lacking: set[int] = set()

    def __len__(self) -> int:
        return len(self.states)

    def __getitem__(self, index: int) -> Outcome:
        return self._spool.get(index) or Outcome.unstarted(self._queries[index])

    def __iter__(self) -> Iterator[Outcome]:
        return map(self.__getitem__, range(len(self)))

    def __setitem__(self, index: int, outcome: Outcome) -> None:
        self._spool[index] = outcome
        self.counts[self.states[index]] -= 1
        self.counts[outcome.state] += 1
        self.states[index], self.comparisons[index] = outcome.state, outcome.comparisons
        lacks = outcome.set_aside or outcome.unplaced
        (self.lacking.add if lacks else self.lacking.discard)(index)

    def unfinished(self) -> list[int]:
        """The indices of all that are not done."""
        return [index for index, state in enumerate(self.states) if state != "done"]


def encoded(outcome: Outcome) -> str:
    fields = {name: getattr(outcome, name) for name in Outcome.__slots__}
    if outcome.share is not None:
        fields["share"] = [outcome.share.comparisons, outcome.share.cost]
    given = {name: value for name, value in fields.items() if value not in (None, ())}
    return json.dumps(given, default=str, separators=(",", ":"))


def decoded(text: str) -> Outcome:
    fields: dict[str, Any] = json.loads(text)
    fields |= {name: tuple(value) for name, value in fields.items() if isinstance(value, list)}
    fields |= {name: Decimal(fields.get(name, 0)) for name in ("cost", "unconfirmed")}
    fields["state"] = sys.intern(fields["state"])
    fields["set_aside"] = tuple(map(tuple, fields.get("set_aside", ())))
    if "share" in fields:
        fields["share"] = Budget(*fields["share"])
    if "forecast" in fields:
        fields["forecast"] = Forecast(*fields["forecast"])
    return Outcome(**fields)
