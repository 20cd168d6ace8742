"""What a job has to show, finished or not."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from functools import cached_property
from typing import TYPE_CHECKING, Any

from crowdsort.api.evidence import SetAside
from crowdsort.errors import CrowdsortError
from crowdsort.formats.writing.ranking import frame_of, with_fields
from crowdsort.jobs import metrics
from crowdsort.jobs.config import GoalSection
from crowdsort.jobs.first_stage import Comparison, first_order
from crowdsort.jobs.outcomes import Outcomes
from crowdsort.jobs.queries import Query
from crowdsort.jobs.standing import Setup, Spend
from crowdsort.jobs.work import Outcome, State
from crowdsort.judging.items import Item
from crowdsort.scoring.certificate import placed_position

if TYPE_CHECKING:
    import pandas


class QueryResult:
    """One query. Until it is done, its order is the best that its answers give, or the input's."""

    __slots__ = ("_outcome", "_query", "_scored", "_span")

    def __init__(self, query: Query, outcome: Outcome, goal: GoalSection) -> None:
        self._query, self._outcome, self._scored = query, outcome, goal.kind == "rank"
        start = placed_position(goal.position or 0, len(query) - len(outcome.unplaced))
        count = 1 if goal.kind in ("max", "select") else goal.n or len(query)
        self._span = slice(start, start + count)

    def __eq__(self, other: object) -> bool:
        """A `JobResult` makes these afresh at each use."""
        if not isinstance(other, QueryResult):
            return NotImplemented
        return self._query is other._query and self._outcome == other._outcome

    def __hash__(self) -> int:
        return hash(self.id)

    @property
    def id(self) -> str:
        return self._query.id

    @property
    def text(self) -> str | None:
        return self._query.text

    @property
    def state(self) -> State:
        """`done`, `partial` (some answers), `waiting` (none) or `failed`."""
        return self._outcome.state

    @property
    def problem(self) -> str | None:
        """Why it failed."""
        return self._outcome.problem

    @property
    def items(self) -> list[Item]:
        """What the goal asks for, best first: all the candidates, the top n, or one."""
        return self._query.items(self._outcome.order[self._span])

    @property
    def ids(self) -> list[str]:
        """The ids of `items`."""
        return list(map(self._query.ids.__getitem__, self._outcome.order[self._span]))

    @property
    def error(self) -> int | None:
        """The k that a finished query's answers prove, if they prove one."""
        return self._outcome.error

    @property
    def comparisons(self) -> int:
        return self._outcome.comparisons

    @property
    def cost(self) -> Decimal:
        return self._outcome.cost

    @property
    def unconfirmed(self) -> Decimal:
        """The part of `cost` for calls in doubt."""
        return self._outcome.unconfirmed

    @property
    def set_aside(self) -> list[SetAside[Item]]:
        """The questions that got no answer."""
        item = self._query.item
        return [SetAside(item(a), item(b), reason) for a, b, reason in self._outcome.set_aside]

    @property
    def unplaced(self) -> list[Item]:
        """The candidates that those questions left without a place, and so without a grade."""
        return self._query.items(self._outcome.unplaced)

    @property
    def _reasons(self) -> dict[str, str]:
        """Why each unplaced candidate is, by id."""
        said = {n: reason for *pair, reason in self._outcome.set_aside for n in pair}
        other = next(iter(said.values()), "")  # for one that is equal to a refused candidate
        return {self._query.candidates[n][0]: said.get(n, other) for n in self._outcome.unplaced}

    @property
    def rounds(self) -> int:
        return self._outcome.rounds

    @property
    def ndcg(self) -> float | None:
        """nDCG at 10, or at the number of items kept if that is less; None without gold grades."""
        gold = self._query.gold
        return metrics.ndcg(self.ids, gold, self._depth) if gold and not self._span.start else None

    @property
    def tau(self) -> float | None:
        """Kendall's tau-b between `items` and their gold grades."""
        return metrics.tau(self.ids, gold) if (gold := self._query.gold) else None

    @property
    def first_stage_ndcg(self) -> float | None:
        """`ndcg` of the order that the prior scores give; None without those or gold grades."""
        query = self._query
        if len(set(query.prior or ()) - {None}) < 2 or self.ndcg is None:
            return None
        return metrics.ndcg(first_order(query), query.gold or {}, self._depth)

    @property
    def expected_tau(self) -> float | None:
        """See `Ranking.expected_tau`. None unless the goal is `rank`."""
        return None if self._outcome.forecast is None else self._outcome.forecast.tau

    @property
    def expected_tau_doubled(self) -> float | None:
        """What that is forecast to be with twice the answers."""
        return None if self._outcome.forecast is None else self._outcome.forecast.doubled

    @property
    def _depth(self) -> int:
        kept = self._span.stop
        return metrics.DEPTH if kept >= len(self._query) else min(metrics.DEPTH, kept)

    def _rows(self, marked: bool) -> Iterator[dict[str, Any]]:
        reasons = self._reasons
        head: dict[str, Any] = {"query_id": self.id}
        head |= {"query": self.text} if self.text else {}
        scores, stderr = self._outcome.scores, self._outcome.stderr
        for place, item in enumerate(self.items, self._span.start):
            row = {**head, "rank": place + 1, "id": item.id, "text": item.text}
            if scores and stderr and item.id not in reasons:
                row |= {"score": scores[place], "stderr": stderr[place]}
            elif self._scored:  # or else the input's own `score` would pass for ours
                row |= {"score": None, "stderr": None}
            row["complete"] = self.state == "done"
            if marked:
                row |= {"unplaced": item.id in reasons, "unplaced_reason": reasons.get(item.id)}
            yield with_fields(row, item)

    def __repr__(self) -> str:
        return f"QueryResult({self.id!r}, {self.state}, comparisons={self.comparisons})"


class JobResult(Mapping[str, QueryResult]):
    """A job's queries by id, in the input's order."""

    def __init__(
        self,
        setup: Setup,
        outcomes: Outcomes,
        spend: Spend,
        *,
        running: bool = False,
        stopped: CrowdsortError | None = None,
        bought: int = 0,
    ) -> None:
        self._setup, self._outcomes = setup, outcomes
        #: All that the ledger's answers from this judge number and cost.
        self.comparisons, self.cost = spend.comparisons, spend.cost
        #: The part of that cost for calls in doubt.
        self.unconfirmed = spend.unconfirmed
        #: How many questions got no answer, and how many candidates that left without a place.
        self.set_aside = sum(len(outcomes[index].set_aside) for index in outcomes.lacking)
        self.unplaced = sum(len(outcomes[index].unplaced) for index in outcomes.lacking)
        #: The answers that this run bought, and the questions out with people or in a batch.
        self.bought, self.open = bought, spend.open
        #: Whether a run is going on now.
        self.running = running
        #: The `BudgetExceeded` or `Interrupted` that ended this run early, if one did.
        self.stopped = stopped

    @cached_property
    def counts(self) -> Counter[State]:
        """How many queries are in each state."""
        return Counter(self._outcomes.states)

    @property
    def complete(self) -> bool:
        return self.counts["done"] == len(self)

    @cached_property
    def ndcg(self) -> float | None:
        """The mean of the queries' `ndcg`, finished or not."""
        return metrics.mean(query.ndcg for query in self._graded())

    @cached_property
    def tau(self) -> float | None:
        """The mean of the queries' `tau`."""
        return metrics.mean(query.tau for query in self._graded())

    @cached_property
    def first_stage_ndcg(self) -> float | None:
        """The mean of the queries' `first_stage_ndcg`."""
        return metrics.mean(query.first_stage_ndcg for query in self._graded())

    @cached_property
    def expected_tau(self) -> float | None:
        """The mean of the queries' `expected_tau`, over those that have answers."""
        return metrics.mean(query.expected_tau for query in self._scored())

    @cached_property
    def expected_tau_doubled(self) -> float | None:
        """The mean of the queries' `expected_tau_doubled`."""
        return metrics.mean(query.expected_tau_doubled for query in self._scored())

    @cached_property
    def _against_first_stage(self) -> Comparison | None:
        """Over the graded queries that the judge has answered on."""
        staged = self._at(n for n, query in enumerate(self._setup.queries) if query.prior)
        both = ((q.ndcg, q.first_stage_ndcg) for q in staged if q.comparisons)
        return Comparison.of((a, b) for a, b in both if a is not None and b is not None)

    def _about_target(self) -> str | None:
        """What finished queries lack of `target_tau`, if any does."""
        target = self._setup.config.goal.target_tau or 0
        done = (query._outcome.forecast for query in self._scored() if query.state == "done")
        short = [each for each in done if each and target and each.tau < target]
        if not short:
            return None
        more = sum(each.answers_for(target) - each.answers for each in short)
        return (
            f"{len(short):,} of {len(self):,} queries are short of target_tau = {target:g}, "
            f"and would take about {more:,} more answers"
        )

    def _warnings(self) -> list[str]:
        """About the quality of the orders. A query that learns alone has told of its own target."""
        short = self._about_target() if self._setup.config.goal.together else None
        compared = self._against_first_stage
        return list(filter(None, [short, compared.warning if compared else None]))

    def to_frame(self) -> pandas.DataFrame:
        """A pandas DataFrame with a row for each ranked item, and the input's columns."""
        return frame_of(self._rows())

    def _rows(self) -> Iterator[dict[str, Any]]:
        for query in self.values():
            yield from query._rows(marked=bool(self.unplaced))

    def _about_set_aside(self) -> str:
        """What was set aside and why, for a message."""
        affected = sum(1 for _ in self._with_set_aside())
        first = max(self._with_set_aside(), key=lambda query: bool(query._outcome.unplaced))
        a, b, reason = first._outcome.set_aside[0]
        ids, unplaced = first._query.ids, next(iter(first._reasons.items()), None)
        example = f"{unplaced[0]!r}" if unplaced else f"{ids[a]!r} and {ids[b]!r}"
        questions = f"{self.set_aside:,} question{'s' * (self.set_aside != 1)}"
        left = f", leaving {self.unplaced:,} of the candidates unplaced" * bool(self.unplaced)
        return (
            f"{questions} in {affected:,} of {len(self):,} queries got no answer{left}, such "
            f"as {example} in query {first.id!r}: {unplaced[1] if unplaced else reason}"
        )

    def _at(self, indices: Iterable[int]) -> Iterator[QueryResult]:
        queries, goal = self._setup.queries, self._setup.config.goal
        return (QueryResult(queries[index], self._outcomes[index], goal) for index in indices)

    def _graded(self) -> Iterator[QueryResult]:
        return self._at(n for n, query in enumerate(self._setup.queries) if query.gold)

    def _scored(self) -> Iterator[QueryResult]:
        return self._at(range(len(self) * (self._setup.config.goal.kind == "rank")))

    def _failed(self) -> Iterator[QueryResult]:
        return self._at(n for n, state in enumerate(self._outcomes.states) if state == "failed")

    def _with_set_aside(self) -> Iterator[QueryResult]:
        return (q for q in self._at(sorted(self._outcomes.lacking)) if q._outcome.set_aside)

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {id_: index for index, id_ in enumerate(self)}

    def __getitem__(self, id_: str) -> QueryResult:
        return next(self._at([self._indices[id_]]))

    def __iter__(self) -> Iterator[str]:
        return (query.id for query in self._setup.queries)

    def __len__(self) -> int:
        return len(self._outcomes)

    def __repr__(self) -> str:
        return f"JobResult({self.counts['done']} of {len(self)} done, cost={self.cost})"
