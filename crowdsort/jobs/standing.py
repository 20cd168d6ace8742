"""Where each of a job's queries stands, from its ledger alone: also while the job runs."""

from __future__ import annotations

import marshal
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cache, cached_property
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
from crowdsort.jobs.cache import cached
from crowdsort.jobs.config import Config
from crowdsort.jobs.outcomes import Outcomes
from crowdsort.jobs.queries import Query
from crowdsort.jobs.sharing import split, top_up
from crowdsort.judging.content import hashed
from crowdsort.judging.judge import BaseJudge
from crowdsort.ledger.opening import exists, open_reader
from crowdsort.ledger.places import Address, Place
from crowdsort.ledger.records import Labeller, Spending, Topic
from crowdsort.ledger.rows import storable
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
        ledger: Place,
        summary: Summary,
    ) -> None:
        self.summary = summary
        self.config, self.judge, self.queries, self.ledger = config, judge, queries, ledger
        self._member = identify(judge, lasting=True)
        self.identity = self._member.identity
        self.asking: dict[str, Any] = config.judge.given("votes", "both_orders", "set_aside")
        self.asking["seed"] = config.goal.seed
        goal = config.goal.model_dump_json()
        terms = repr([self._member.identity, goal, self.asking])
        # Outcomes that were kept with a ledger of format 1 do not say what was set aside.
        terms += " unplaced" * config.judge.set_aside + " ".join(config.judge.fields or ())
        #: For each query, a digest of all that its outcome depends on.
        self.keys = [_key(terms, query, isinstance(ledger, Address)) for query in queries]
        #: The queries that the last `survey` found finished in the ledger but not in the cache.
        self.uncached: list[int] = []

    @property
    def has_ledger(self) -> bool:
        if isinstance(self.ledger, Address):
            return exists(self.ledger)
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

    def topics(self) -> Generator[Topic, None, None]:
        """This judge's in the ledger, oldest first."""
        with open_reader(self.ledger) as reader:
            yield from (topic for topic in reader.each_topic() if topic.judge == self.identity)

    def begun(self) -> set[int]:
        """The `text_key` of each of those."""
        return {text_key(topic.query) for topic in self.topics()}

    def answers_in_use(self) -> tuple[int, int]:
        """Of this judge's answers under its first few queries in the ledger: how many are on the
        job's candidates as they are now, and how many there are."""
        if not self.has_ledger:
            return 0, 0
        with closing(self.topics()) as every:
            topics = {text_key(topic.query): topic for topic in islice(every, 20)}
        with self.archive() as archive, open_reader(self.ledger) as reader:
            some = (query for query in self.queries if query_key(query) in topics)
            used = sum(archive.evidence(query).comparisons for query in some)
            return used, sum(len(reader.history(topic).entries) for topic in topics.values())

    def survey(self, spend: Spend) -> Outcomes:
        """Each query's outcome so far. Only those not known to be finished are replayed."""
        self.uncached, outcomes = [], Outcomes(self.queries)
        if not self.has_ledger:
            return outcomes
        problems, unforecast = {}, []
        for n, outcome in cached(self.ledger, self.identity, self.keys):
            if outcome.state == "failed":
                problems[n] = outcome.problem
            elif outcome.state == "done":
                outcomes[n] = outcome
                if outcome.scores and not outcome.forecast:
                    unforecast.append(n)
        self._add_forecasts(outcomes, unforecast)
        if not (stale := outcomes.unfinished()):
            return outcomes
        asked = self.begun()
        begun = {n for n in stale if query_key(self.queries[n]) in asked}
        with self.archive() as archive:
            if self.config.goal.kind == "rank":
                self._survey_ranks(archive, outcomes, stale, begun, spend)
            else:
                for n in sorted(begun):
                    outcomes[n] = archive.replay(self.queries[n])
        for n in stale:
            if outcomes.states[n] == "done":
                self.uncached.append(n)
            elif n in problems:
                outcomes[n] = replace(outcomes[n], state="failed", problem=problems[n])
        return outcomes

    def _survey_ranks(
        self,
        archive: Archive,
        outcomes: Outcomes,
        stale: Sequence[int],
        begun: set[int],
        spend: Spend,
    ) -> None:
        """How far `rank` goes depends on its share, which depends on all the other queries."""
        for group in (group for group in self.groups if not begun.isdisjoint(group)):
            found = archive.so_far([self.queries[n] for n in group])
            for n, so_far in zip(group, found, strict=True):
                if n in begun:
                    outcomes[n] = so_far
        shares = self.rank_shares(outcomes, spend)
        ready = {n for n in stale if outcomes.comparisons[n] or len(self.queries[n]) == 1}
        for group in (group for group in self.groups if not ready.isdisjoint(group)):
            ends = archive.finished([self.queries[n] for n in group], [shares[n] for n in group])
            for n, end in zip(group, ends, strict=True):
                if end and n in ready:
                    outcomes[n] = end

    def _add_forecasts(self, outcomes: Outcomes, lacking: list[int]) -> None:
        """For those that an earlier release kept without one."""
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

    def rank_shares(self, outcomes: Outcomes, spend: Spend) -> list[Budget]:
        """`rank` spends what it is given, so each query is given its part, by its size."""
        budget, per_item = self.budget(), self.config.goal.per_item
        sizes = [len(query) * (len(query) > 1) for query in self.queries]
        counts: Sequence[int | None] = [round(per_item * n) if per_item else None for n in sizes]
        costs: Sequence[Decimal | None] = [None] * len(sizes)
        if budget.comparisons is not None:
            used = outcomes.comparisons
            parts = self._parts(budget.comparisons - spend.comparisons, sizes, used)
            counts = [b if a is None else min(a, b) for a, b in zip(counts, parts, strict=True)]
        if budget.cost is not None:
            used = [int(outcome.cost / _UNIT) for outcome in outcomes]
            costs = [
                p * _UNIT for p in self._parts(int((budget.cost - spend.cost) / _UNIT), sizes, used)
            ]
        return list(map(cache(Budget), counts, costs))  # many are the same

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


def text_key(stored: str | None) -> int:
    """Stands for a topic's query within this process, and takes less memory."""
    return hash((stored,))


def query_key(query: Query) -> int:
    """The `text_key` of the query's topics."""
    asked = query.asked
    return text_key(asked and storable(asked))


def _key(terms: str, query: Query, everywhere: bool = False) -> str:
    """It covers more than the judge sees, which is cheaper, and errs toward replaying. One that is
    the same `everywhere` goes by an image's content, and not by its file's place and time."""
    candidates = query.candidates
    images: list[Path] = [candidate[2] for candidate in candidates if candidate[2]]
    stamps: list[object]
    if everywhere and images:
        stamps = [sha256(image.read_bytes()).digest() for image in images]
        candidates = [(*each[:2], bool(each[2]), *each[3:]) for each in candidates]
    else:
        stamps = [(stat.st_size, stat.st_mtime_ns) for stat in map(Path.stat, images)]
    facts = terms, query.asked, candidates, query.prior, stamps
    try:
        data = marshal.dumps(facts, 2)  # later versions depend on which objects are shared
    except ValueError:
        data = repr(facts).encode("utf-8", "surrogatepass")
    return sha256(data).hexdigest()[:32]
