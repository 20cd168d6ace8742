"""What a run does beside its queries: withdraw old questions, and say how far it has to go."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence

from crowdsort.engine.engine import Engine
from crowdsort.jobs.forecast import expected_comparisons
from crowdsort.jobs.outcomes import Outcomes
from crowdsort.jobs.standing import Setup, Spend, query_key, text_key
from crowdsort.jobs.work import State
from crowdsort.ledger.opening import open_reader


def with_open_questions(setup: Setup, outcomes: Outcomes, spend: Spend) -> list[int]:
    """The indices of the unfinished queries under which questions are open."""
    if not spend.open:
        return []
    with open_reader(setup.ledger) as reader:
        tickets = (each for judge in reader.judges() for each in reader.tickets(judge))
        asked = {text_key(topic.query) for topic, _ in tickets}
    return [n for n in outcomes.unfinished() if query_key(setup.queries[n]) in asked]


async def withdraw_unwanted(engine: Engine, setup: Setup, out: Sequence[int]) -> None:
    """See `Engine.sweep`. Only questions on the candidates of the queries `out` are wanted."""

    def find() -> set[str]:
        with setup.archive() as archive:
            return {question for n in out for question in archive.open_questions(setup.queries[n])}

    if any(judge.tickets_suffice for judge in engine.member.defining("withdraw")):
        wanted = await asyncio.to_thread(find) if out else set()
        await engine.sweep(lambda _, ticket: ticket.question in wanted)


def expectation(
    engine: Engine,
    setup: Setup,
    outcomes: Outcomes,
    spend: Spend,
    affordable: Callable[[], int | None],
) -> Callable[[], float | None]:
    """How many answers the job is likely to have when it ends, as `outcomes` change."""
    unused = spend.comparisons - sum(outcomes.comparisons)

    def need(size: int, state: State, has: int) -> float:
        if setup.config.goal.kind == "rank":
            return max(has, (setup.config.goal.per_item or 0) * size * (size > 1))
        return has if state in ("done", "failed") else max(has, expected_comparisons(setup, size))

    def expected() -> float | None:
        goal, left = setup.config.goal, affordable()
        caps = [] if left is None else [float(engine.progress.comparisons + left)]
        if goal.kind != "rank" or goal.per_item:
            needs = map(need, map(len, setup.queries), outcomes.states, outcomes.comparisons)
            caps.append(unused + sum(needs))
        return min(caps, default=None)

    return expected
