"""The unit of work: one query, or one group that learns together, with one goal and one session."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Literal

from crowdsort.api.budgeted import Seat
from crowdsort.api.options import CallOptions
from crowdsort.api.rank_options import RankOptions
from crowdsort.api.results import Ranking
from crowdsort.api.session import Session
from crowdsort.engine.budget import Budget
from crowdsort.errors import CrowdsortError, JudgeError
from crowdsort.jobs.config import GoalSection
from crowdsort.jobs.queries import Query
from crowdsort.judging.items import Item
from crowdsort.money import ZERO
from crowdsort.scoring.forecast import Forecast

State = Literal["done", "partial", "waiting", "failed"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Outcome:
    """Where a query stands. `order` has the index of every candidate, best first.

    `share` is the budget that a finished `rank` was given, and `problem` why a query failed.
    `set_aside` has each such question's two candidates and its reason. `doubt` is why the answers
    look useless.
    """

    state: State
    order: tuple[int, ...]
    error: int | None = None
    comparisons: int = 0
    cost: Decimal = ZERO
    unconfirmed: Decimal = ZERO
    rounds: int = 0
    set_aside: tuple[tuple[int, int, str], ...] = ()
    unplaced: tuple[int, ...] = ()
    scores: tuple[float, ...] | None = None
    stderr: tuple[float, ...] | None = None
    forecast: Forecast | None = None
    share: Budget | None = None
    problem: str | None = None
    doubt: str | None = None

    @classmethod
    def unstarted(cls, query: Query) -> Outcome:
        return cls(state="waiting", order=tuple(range(len(query))))


async def perform_all(
    session: Session,
    queries: Sequence[Query],
    goal: GoalSection,
    shares: Sequence[Budget | None],
    at_once: int | None = None,
    *,
    finished_only: bool = False,
) -> list[tuple[Outcome, CrowdsortError | None]]:
    """`perform` for one query, or for a group that learns together. See `Group`."""
    if not goal.together:
        return [await perform(session, queries[0], goal, shares[0])]
    from crowdsort.api.together import Group

    group = Group(len(queries), at_once, finished_only=finished_only)

    async def one(place: int) -> tuple[Outcome, CrowdsortError | None]:
        try:
            return await perform(session, queries[place], goal, shares[place], (group, place))
        finally:
            group.leave(place)

    found = await asyncio.gather(*map(one, range(len(queries))), return_exceptions=True)
    for failure in (each for each in found if isinstance(each, BaseException)):
        raise failure
    return [each for each in found if isinstance(each, tuple)]


async def perform(
    session: Session,
    query: Query,
    goal: GoalSection,
    share: Budget | None = None,
    seat: Seat | None = None,
) -> tuple[Outcome, CrowdsortError | None]:
    """Take the query as far as `share` and the session allow. Also gives what stopped it."""
    try:
        result = await _call(session, query, goal, {"query": query.asked, "budget": share}, seat)
    except CrowdsortError as error:
        if error.partial is None:
            raise
        outcome = outcome_of(error.partial, goal)
        if isinstance(error, JudgeError):
            outcome = replace(outcome, state="failed", problem=str(error))
        error.__traceback__ = error.partial = None  # they hold every item and answer
        return outcome, error
    outcome = outcome_of(result, goal)
    if goal.kind != "rank":
        return outcome, None
    if not (result.comparisons or result.set_aside) and len(result._evidence.first_items) > 1:
        return Outcome.unstarted(query), None  # its share pays for no answer
    return replace(outcome, share=share), None


async def _call(
    session: Session, query: Query, goal: GoalSection, options: CallOptions, seat: Seat | None
) -> Any:
    items, given = query.items(), goal.given("k", "method", "max_rounds")
    count = min(goal.n or len(items), len(items))
    if goal.use_prior:
        given["prior"] = query.prior
    match goal.kind:
        case "sort":
            return await session.k_sort(items, **given, **options)
        case "top":
            return await session.k_top(items, count, **given, **options)
        case "max":
            return await session.k_max(items, **given, **options)
        case "select":
            return await session.k_select(items, goal.position or 0, **given, **options)
    return await session._rank(items, rank_options(items, query, goal), options, seat)


def rank_options(items: Sequence[Item], query: Query, goal: GoalSection) -> RankOptions:
    """What `rank` is asked about the query's `items`."""
    given = goal.given("max_rounds", "weigh_labellers", "target_tau")
    if goal.features:
        from crowdsort.jobs.feature_columns import features_in

        given["features"] = features_in(items, goal.features)
    top = goal.n if goal.n and goal.n < len(items) else None
    return RankOptions.of(items, top=top, prior=query.prior, **given)


def outcome_of(result: Any, goal: GoalSection) -> Outcome:
    """A `Ranking` or `Selection` as plain data."""
    scored, evidence = goal.kind == "rank" and result.comparisons, result._evidence
    index = {id(item): at for at, item in enumerate(evidence.items)} if result.set_aside else {}
    return Outcome(
        state="done" if result.complete else "partial" if result.comparisons else "waiting",
        order=tuple(result._order),
        error=result.error if result.complete else None,
        comparisons=result.comparisons,
        cost=result.cost,
        unconfirmed=result.unconfirmed,
        rounds=result.rounds,
        set_aside=tuple((index[id(q.a)], index[id(q.b)], q.reason) for q in result.set_aside),
        unplaced=tuple(evidence.unplaced),
        scores=tuple(round(score, 4) for score in result.scores) if scored else None,
        stderr=tuple(round(error, 4) for error in result.stderr) if scored else None,
        forecast=_forecast(result, goal) if scored else None,
        doubt=next(iter(evidence.voiced), None),
    )


def _forecast(result: Ranking[Any], goal: GoalSection) -> Forecast | None:
    """A partial result holds every candidate, whatever the goal keeps."""
    return result._forecast if result.complete else result._evidence.forecast(result._order, goal.n)
