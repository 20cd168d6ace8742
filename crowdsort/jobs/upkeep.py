"""What a run does beside its queries: withdraw old questions, and say how far it has to go."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence

from crowdsort.engine.engine import Engine
from crowdsort.jobs.forecast import expected_comparisons
from crowdsort.jobs.standing import Setup, Spend, stored_text
from crowdsort.jobs.work import Outcome
from crowdsort.judging.judge import PaidJudge
from crowdsort.ledger.sqlite.reader import LedgerReader


async def withdraw_unwanted(
    engine: Engine, setup: Setup, outcomes: Sequence[Outcome], spend: Spend
) -> None:
    """See `Engine.sweep`. Only questions on an unfinished query's candidates are still wanted."""
    able = [
        member.identity
        for member in engine.member.family()
        if isinstance(member.judge, PaidJudge) and member.judge.tickets_suffice
    ]

    def find() -> set[str]:
        with LedgerReader(setup.ledger) as reader:
            asked = {topic.query for judge in able for topic, _ in reader.tickets(judge)}
        pairs = zip(setup.queries, outcomes, strict=True)
        queries = [query for query, o in pairs if o.state != "done" and stored_text(query) in asked]
        with setup.archive() as archive:
            return {question for query in queries for question in archive.open_questions(query)}

    if able:
        wanted = await asyncio.to_thread(find) if spend.open else set()
        await engine.sweep(lambda _, ticket: ticket.question in wanted)


def expectation(
    engine: Engine,
    setup: Setup,
    outcomes: Sequence[Outcome],
    spend: Spend,
    affordable: Callable[[], int | None],
) -> Callable[[], float | None]:
    """How many answers the job is likely to have when it ends, as `outcomes` change."""
    unused = spend.comparisons - sum(outcome.comparisons for outcome in outcomes)

    def need(size: int, outcome: Outcome) -> float:
        if setup.config.goal.kind == "rank":
            return max(outcome.comparisons, (setup.config.goal.per_item or 0) * size * (size > 1))
        if outcome.state in ("done", "failed"):
            return outcome.comparisons
        return max(outcome.comparisons, expected_comparisons(setup, size))

    def expected() -> float | None:
        goal, left = setup.config.goal, affordable()
        caps = [] if left is None else [float(engine.progress.comparisons + left)]
        if goal.kind != "rank" or goal.per_item:
            caps.append(unused + sum(map(need, map(len, setup.queries), outcomes)))
        return min(caps, default=None)

    return expected
