"""A step of a job: some way for one query, or for a group. Any process of the job's may take it."""

from __future__ import annotations

from dataclasses import dataclass, replace

from crowdsort.api.session import Session
from crowdsort.engine.budget import Budget
from crowdsort.errors import BudgetExceeded, CrowdsortError
from crowdsort.jobs.cache import Keep
from crowdsort.jobs.standing import Setup
from crowdsort.jobs.work import Outcome, State, perform_all

TOO_SMALL = "the budget is too small to reach every query"


@dataclass(frozen=True, slots=True)
class Step:
    """Take a query as far as `share`, once `need` more comparisons can be afforded. Those `beside`
    it learn together with it. `was` is its state before."""

    index: int
    share: Budget | None = None
    need: float = 0
    beside: tuple[Step, ...] = ()
    was: State = "waiting"


@dataclass(frozen=True, slots=True)
class Taken:
    """Where a step has left a query. `short` is how the job's budget fell short, if it did, and
    `last` says that no further step should begin."""

    outcome: Outcome
    short: str | None = None
    last: bool = False


async def take(session: Session, setup: Setup, steps: list[Step], keep: Keep) -> list[Taken]:
    """Take one step, or a group's, and keep the outcomes that are final."""
    goal, queries = setup.config.goal, [setup.queries[step.index] for step in steps]
    for step in steps:
        if step.was in ("done", "failed"):
            keep(setup.keys[step.index], None)
    async with session._engine.owning([query.asked for query in queries if goal.together]):
        shares, at_once = [step.share for step in steps], setup.config.limits.queries
        found = await perform_all(session, queries, goal, shares, at_once)
    taken = [_taken(session, step, *each) for step, each in zip(steps, found, strict=True)]
    for step, each in zip(steps, taken, strict=True):
        if each.outcome.state in ("done", "failed"):
            keep(setup.keys[step.index], each.outcome)
    return taken


def _taken(session: Session, step: Step, outcome: Outcome, error: CrowdsortError | None) -> Taken:
    seconds, short, last = session._engine.settings.budget.seconds, None, False
    over = str(error) if isinstance(error, BudgetExceeded) else None
    if seconds is not None and session.progress.seconds >= seconds:
        short, last = over or f"the budget of {seconds:g} seconds is spent", True
        if outcome.share and outcome.comparisons != outcome.share.comparisons:
            outcome = replace(outcome, state="partial", share=None)  # `rank` was cut short
    elif over and step.share is None:
        short, last = over, True
    elif error is None and outcome.state == "waiting":
        short = TOO_SMALL
    if outcome.problem is not None and outcome.problem == str(session._engine.error):
        state: State = "partial" if outcome.comparisons else "waiting"  # not its own fault
        outcome = replace(outcome, state=state, problem=None)
    return Taken(outcome, short, last)
