"""A job's ledger, read one query at a time. Nothing is asked or written."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

from crowdsort.api import changes
from crowdsort.api.changes import Unused
from crowdsort.api.evidence import Evidence
from crowdsort.api.results import Ranking
from crowdsort.api.session import ReadOnlySession
from crowdsort.blocking import LoopThread
from crowdsort.engine.budget import Budget
from crowdsort.errors import CrowdsortWarning
from crowdsort.jobs.config import Config
from crowdsort.jobs.queries import Query
from crowdsort.jobs.work import Outcome, outcome_of, perform, perform_all, rank_options
from crowdsort.judging.items import Item


class Reading(ReadOnlySession):
    async def evidence(self, query: Query) -> Evidence[Item]:
        async with self._call(query.items(), {}, {"query": query.asked}) as call:
            return Evidence.of(call, call.known())

    async def digests(self, query: Query) -> list[bytes]:
        async with self._call(query.items(), {}, {"query": query.asked}) as call:
            return [call.answers.digests[number] for number in set(call.numbers)]

    async def open_questions(self, query: Query) -> list[str]:
        async with self._call(query.items(), {}, {"query": query.asked}) as call:
            seen = call.seen_by.values()
            return [t.question for own in seen for t in own.answers.tickets.values() if own.has(t)]

    async def changed_judge(self, counted: bool) -> str | None:
        assert self._engine.ledger.store is not None
        return await changes.of_judge(
            self._engine.ledger.store, self._engine.member, counted=counted
        )

    async def changed_items(self, query: Query) -> tuple[int, Unused] | None:
        async with self._call(query.items(), {}, {"query": query.asked}) as call:
            assert call.ledger.store is not None
            return await changes.of_items(call.ledger.store, call, one_list=True)


class Archive:
    """The blocking face of a `Reading` that is open on `loop`."""

    def __init__(self, config: Config, session: Reading, loop: LoopThread) -> None:
        self._config, self._session, self._loop = config, session, loop

    def evidence(self, query: Query) -> Evidence[Item]:
        """Every answer on record about two of the query's candidates."""
        return self._loop.run(self._session.evidence(query))

    def digests(self, query: Query) -> list[bytes]:
        """Those of the query's candidates, as the judge sees them."""
        return self._loop.run(self._session.digests(query))

    def open_questions(self, query: Query) -> list[str]:
        """The ids of those on the query's candidates."""
        return self._loop.run(self._session.open_questions(query))

    def changed_judge(self) -> str | None:
        """See `changes.of_judge`."""
        return self._loop.run(
            self._session.changed_judge(self._config.budget.total_cost is not None)
        )

    def changed_items(self, query: Query) -> tuple[int, Unused] | None:
        """See `changes.of_items`."""
        return self._loop.run(self._session.changed_items(query))

    def finished(self, queries: Sequence[Query], shares: Sequence[Budget]) -> list[Outcome | None]:
        """What `rank` makes of each of a group's shares, if that takes no new answer."""
        work = perform_all(self._session, queries, self._config.goal, shares, finished_only=True)
        with warnings.catch_warnings():  # the run has given them
            warnings.simplefilter("ignore", CrowdsortWarning)
            return [each if each.state == "done" else None for each, _ in self._loop.run(work)]

    def informed(self, query: Query) -> Evidence[Item]:
        """`evidence`, with all else that the job's goal goes by."""
        evidence, goal = self.evidence(query), self._config.goal
        if goal.kind != "rank":
            return evidence
        return evidence.knowing(rank_options(evidence.items, query, goal).given)

    def replay(self, query: Query) -> Outcome:
        """How far a `k_` function gets on the answers so far."""
        return self._loop.run(perform(self._session, query, self._config.goal))[0]

    def so_far(self, queries: Sequence[Query]) -> list[Outcome]:
        """What `rank` makes of all the answers that a group has."""
        lists, goal = list(map(self.informed, queries)), self._config.goal
        if len(lists) > 1:
            from crowdsort.api.together import fit_together

            fit_together(lists)
        return [
            outcome_of(Ranking(evidence, evidence.best_order(), complete=False), goal)
            if evidence.comparisons
            else Outcome.unstarted(query)
            for query, evidence in zip(queries, lists, strict=True)
        ]
