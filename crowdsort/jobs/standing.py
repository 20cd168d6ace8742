"""Where each of a job's queries stands, from its ledger alone: also while the job runs."""

from __future__ import annotations

import marshal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from hashlib import sha256
from itertools import islice
from math import ceil
from pathlib import Path
from typing import Any

from crowdsort.blocking import LoopThread
from crowdsort.engine.budget import Budget
from crowdsort.engine.members import identify
from crowdsort.formats.reading.summary import Summary
from crowdsort.jobs.archive import Archive, Reading
from crowdsort.jobs.config import Config
from crowdsort.jobs.outcomes import OutcomeFile
from crowdsort.jobs.queries import Query
from crowdsort.jobs.sharing import split, top_up
from crowdsort.jobs.work import Outcome
from crowdsort.judging.content import hashed
from crowdsort.judging.judge import BaseJudge
from crowdsort.ledger.records import Labeller, Spending, Topic
from crowdsort.ledger.rows import storable
from crowdsort.ledger.opening import open_reader
from crowdsort.money import ZERO

_UNIT = Decimal("1e-9")  # money is shared in whole billionths
_GROUP_QUERIES, _GROUP_CANDIDATES = 256, 8000  # more would teach little, and all are in memory


@dataclass(frozen=True, slots=True)
class Spend:
    """All that the judge has been paid in the ledger, and what its open questions hold.
    `unconfirmed` is part of `cost`, and `running` says that a job is adding to it."""

    comparisons: int = 0
    cost: Decimal = ZERO
    open: int = 0
    held: Decimal = ZERO
    unconfirmed: Decimal = ZERO
    running: bool = False


def _sum(totals: Sequence[Spending]) -> Spend:
    cost, held, doubt = (
        sum((getattr(t, name) for t in totals), ZERO) for name in ("cost", "held", "unconfirmed")
    )
    return Spend(sum(t.answers for t in totals), cost, sum(t.open for t in totals), held, doubt)


class Setup:
    """A job made ready: its settings, its judge, its queries and its ledger."""

    def __init__(
        self,
        config: Config,
        judge: BaseJudge,
        queries: Sequence[Query],
        ledger: Path,
        summary: Summary,
    ) -> None:
        self.summary = summary
        self.config, self.judge, self.queries, self.ledger = config, judge, queries, ledger
        self._member = identify(judge, lasting=True)
        self.outcome_file = OutcomeFile(ledger, self._member.identity)
        self.asking: dict[str, Any] = config.judge.given("votes", "both_orders", "set_aside")
        self.asking["seed"] = config.goal.seed
        goal = config.goal.model_dump_json()
        terms = repr([self._member.identity, goal, self.asking])
        # Outcomes that were kept with a ledger of format 1 do not say what was set aside.
        terms += " unplaced" * config.judge.set_aside + " ".join(config.judge.fields or ())
        #: For each query, a digest of all that its outcome depends on.
        self.keys = [_key(terms, query) for query in queries]
        #: The queries that the last `survey` found finished in the ledger but not in the cache.
        self.uncached: list[int] = []

    @property
    def has_ledger(self) -> bool:
        return self.ledger.exists() and self.ledger.stat().st_size > 0

    def spend(self) -> Spend:
        if not self.has_ledger:
            return Spend()
        with open_reader(self.ledger) as reader, reader.snapshot():
            totals = {member: reader.spending(member.identity) for member in self._member.family()}
        paid = [total for member, total in totals.items() if member.paid]
        return replace(_sum(paid), comparisons=totals[self._member].answers, running=reader.running)

    def other_judges(self) -> list[tuple[str, Spend]]:
        """The names of the ledger's other judges, or other prompts, and what each was paid.

        A panel or a cascade is left out, as its answers' cost is that of its members' answers.
        """
        if not self.has_ledger:
            return []
        own = {member.identity for member in self._member.family()}
        with open_reader(self.ledger) as reader:
            others = [(name, judge) for judge, name in reader.judges().items() if judge not in own]
            spends = [(name, _sum([reader.spending(judge)])) for name, judge in others]
        return [(name, spend) for name, spend in spends if spend != Spend()]

    def voided(self) -> dict[str, Labeller]:
        """The people who have voided answers among this judge's."""
        if not self.has_ledger:
            return {}
        paid = [member.identity for member in self._member.family() if member.paid]
        with open_reader(self.ledger) as reader:
            people = reader.labellers(paid) if reader.voidings() else {}
        return {name: work for name, work in people.items() if work.voided}

    def budget(self) -> Budget:
        """This judge's. Under `total_cost`, it has what the ledger's other judges have left."""
        caps, cost = self.config.budget, self.config.budget.cost
        if caps.total_cost is not None:
            taken = sum((spend.cost + spend.held for _, spend in self.other_judges()), ZERO)
            left = max(ZERO, caps.total_cost - taken)
            cost = left if cost is None else min(cost, left)
        return Budget(caps.comparisons, cost, caps.seconds)

    def begun(self) -> dict[str | None, Topic]:
        """This judge's topics in the ledger, by `stored_text`."""
        with open_reader(self.ledger) as reader:
            return {t.query: t for t in reader.topics() if t.judge == self._member.identity}

    def answers_in_use(self) -> tuple[int, int]:
        """Of this judge's answers under its first few queries in the ledger: how many are on the
        job's candidates as they are now, and how many there are."""
        if not self.has_ledger:
            return 0, 0
        topics = dict(islice(self.begun().items(), 20))
        with self.archive() as archive, open_reader(self.ledger) as reader:
            some = (query for query in self.queries if stored_text(query) in topics)
            used = sum(archive.evidence(query).comparisons for query in some)
            return used, sum(len(reader.history(topic).entries) for topic in topics.values())

    def survey(self, spend: Spend) -> list[Outcome]:
        """Each query's outcome so far. Only those not known to be finished are replayed."""
        self.uncached = []
        if not self.has_ledger:
            return [Outcome.unstarted(query) for query in self.queries]
        kept = self.outcome_file.load()
        pairs = zip(self.keys, self.queries, strict=True)
        outcomes = [kept.get(key) or Outcome.unstarted(query) for key, query in pairs]
        stale = [n for n, outcome in enumerate(outcomes) if outcome.state != "done"]
        self._add_forecasts(outcomes)
        if not stale:
            return outcomes
        problems = {n: outcomes[n].problem for n in stale if outcomes[n].state == "failed"}
        asked = self.begun()
        begun = {n for n in stale if stored_text(self.queries[n]) in asked}
        for n in stale:
            outcomes[n] = Outcome.unstarted(self.queries[n])
        with self.archive() as archive:
            if self.config.goal.kind == "rank":
                self._survey_ranks(archive, outcomes, stale, begun, spend)
            else:
                for n in sorted(begun):
                    outcomes[n] = archive.replay(self.queries[n])
        for n in stale:
            if outcomes[n].state == "done":
                self.uncached.append(n)
            elif n in problems:
                outcomes[n] = replace(outcomes[n], state="failed", problem=problems[n])
        return outcomes

    def _survey_ranks(
        self,
        archive: Archive,
        outcomes: list[Outcome],
        stale: Sequence[int],
        begun: set[int],
        spend: Spend,
    ) -> None:
        """How far `rank` goes depends on its share, which depends on all the other queries."""
        for group in (group for group in self.groups if not begun.isdisjoint(group)):
            found = archive.so_far([self.queries[n] for n in group])
            for n, so_far in zip(group, found, strict=True):
                outcomes[n] = so_far if n in begun else outcomes[n]
        shares = self.rank_shares(outcomes, spend)
        ready = {n for n in stale if outcomes[n].comparisons or len(self.queries[n]) == 1}
        for group in (group for group in self.groups if not ready.isdisjoint(group)):
            ends = archive.finished([self.queries[n] for n in group], [shares[n] for n in group])
            for n, end in zip(group, ends, strict=True):
                outcomes[n] = end if end and n in ready else outcomes[n]

    def _add_forecasts(self, outcomes: list[Outcome]) -> None:
        """For those that an earlier release kept without one."""
        lacking = [
            n for n, o in enumerate(outcomes) if o.state == "done" and o.scores and not o.forecast
        ]
        if not lacking:
            return
        with self.archive() as archive:
            for n in lacking:
                evidence = archive.informed(self.queries[n])
                forecast = evidence.forecast(outcomes[n].order, self.config.goal.n)
                outcomes[n] = replace(outcomes[n], forecast=forecast)
        self.uncached += lacking

    def lot(self, index: int) -> bytes:
        """A seeded draw, so that a query's place in the file earns it nothing."""
        name = f"{self.config.goal.seed} {self.queries[index].id}"
        return hashed(name.encode("utf-8", "surrogatepass"))

    @cached_property
    def groups(self) -> list[list[int]]:
        """The indices of the queries that learn together. Otherwise each is alone."""
        every = range(len(self.queries))
        if not self.config.goal.together:
            return [[index] for index in every]
        needed = max(len(every) / _GROUP_QUERIES, sum(map(len, self.queries)) / _GROUP_CANDIDATES)
        drawn, sizes = iter(sorted(every, key=self.lot)), split(len(every), [1] * ceil(needed))
        return [list(islice(drawn, size)) for size in sizes if size]

    def _parts(self, left: int, sizes: Sequence[int], used: Sequence[int]) -> list[int]:
        """`top_up` for each group, and then by size. A group moves its own shares as it learns."""
        weights, spent = (
            [sum(of[n] for n in group) for group in self.groups] for of in (sizes, used)
        )
        parts = [0] * len(sizes)
        for group, total in zip(self.groups, top_up(left, weights, spent), strict=True):
            for n, part in zip(group, split(total, [sizes[n] for n in group]), strict=True):
                parts[n] = part
        return parts

    def rank_shares(self, outcomes: Sequence[Outcome], spend: Spend) -> list[Budget]:
        """`rank` spends what it is given, so each query is given its part, by its size."""
        budget, per_item = self.budget(), self.config.goal.per_item
        sizes = [len(query) * (len(query) > 1) for query in self.queries]
        counts: Sequence[int | None] = [round(per_item * n) if per_item else None for n in sizes]
        costs: Sequence[Decimal | None] = [None] * len(sizes)
        if budget.comparisons is not None:
            used = [outcome.comparisons for outcome in outcomes]
            parts = self._parts(budget.comparisons - spend.comparisons, sizes, used)
            counts = [b if a is None else min(a, b) for a, b in zip(counts, parts, strict=True)]
        if budget.cost is not None:
            used = [int(outcome.cost / _UNIT) for outcome in outcomes]
            costs = [
                p * _UNIT for p in self._parts(int((budget.cost - spend.cost) / _UNIT), sizes, used)
            ]
        return [Budget(count, cost) for count, cost in zip(counts, costs, strict=True)]

    @contextmanager
    def archive(self) -> Iterator[Archive]:
        loop = LoopThread()
        try:
            # The budget is part of what names a `rank` call in the ledger.
            budget = self.budget() if self.config.goal.kind == "rank" else None
            session = Reading(self.judge, ledger=self.ledger, budget=budget, **self.asking)
            loop.run(session.__aenter__())
            try:
                yield Archive(self.config, session, loop)
            finally:
                loop.run(session.__aexit__(None, None, None))
        finally:
            loop.close()


def stored_text(query: Query) -> str | None:
    """The query as the ledger has it."""
    return query.asked and storable(query.asked)


def _key(terms: str, query: Query) -> str:
    """It covers more than the judge sees, which is cheaper, and errs toward replaying."""
    images = [candidate[2].stat() for candidate in query.candidates if candidate[2]]
    stamps = [(image.st_size, image.st_mtime_ns) for image in images]
    facts = terms, query.asked, query.candidates, query.prior, stamps
    try:
        data = marshal.dumps(facts, 2)  # later versions depend on which objects are shared
    except ValueError:
        data = repr(facts).encode("utf-8", "surrogatepass")
    return sha256(data).hexdigest()[:32]
