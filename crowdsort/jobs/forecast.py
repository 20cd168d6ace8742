"""What a job will take, before anything is spent."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from statistics import fmean
from typing import Any

from crowdsort.api.estimate import Estimate, estimate
from crowdsort.engine.budget import Budget
from crowdsort.jobs.changes import notices
from crowdsort.jobs.config import GoalSection
from crowdsort.jobs.judges import answers_later, check_queries, likely_price, sample_questions
from crowdsort.jobs.metrics import mean
from crowdsort.jobs.outcomes import Outcomes
from crowdsort.jobs.sharing import top_up
from crowdsort.jobs.standing import Setup, Spend
from crowdsort.jobs.work import Outcome
from crowdsort.scoring.forecast import Forecast

_LEARNT = 20  # after this many answers, their mean price is trusted over the judge's word
_PILOTS = 50  # begun queries that stand for those not begun


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    """Estimates for what is left of a job, were its budget no object.

    No judge can force more than `worst_comparisons`.
    `cost` is None if the judge states no price and none has been seen. `affordable` is how many
    comparisons the rest of the budget pays for, or None if it sets no limit. `seconds` is None
    for a batch or people, where the time is that of `rounds` waits. `prompt` is a sample of what
    the judge would be sent. `changes` says what a change to the job will have it buy again. `read`
    says how the input was read: its `roles`, and what was `not_shown`, `dropped` and `matched`.
    For `rank`, once some queries have answers, `expected_tau` is forecast for the finished job, and
    for one with twice the answers.
    """

    judge: str
    queries: int
    candidates: int
    done: int
    comparisons: int | None
    worst_comparisons: int | None
    rounds: int | None
    cost: Decimal | None
    seconds: float | None
    affordable: int | None
    spent_comparisons: int
    spent_cost: Decimal
    prompt: str | None
    changes: tuple[str, ...] = ()
    read: Mapping[str, Any] = field(default_factory=dict, hash=False)
    expected_tau: float | None = None
    expected_tau_doubled: float | None = None


def plan(setup: Setup, latency: float) -> Plan:
    config, spend = setup.config, setup.spend()
    budget, outcomes = setup.budget(), setup.survey(spend)
    check_queries(setup.judge, setup.queries, priced=budget.cost is not None)
    questions = sample_questions(setup.judge, setup.queries)
    stated = likely_price(setup.judge, questions)
    price = _price(spend, stated)
    most, taus = None, list[tuple[float, float]]()
    if config.goal.kind == "rank":
        needs, most, waits, taus = _rank_needs(setup, outcomes, spend, price)
    else:
        left = [(len(setup.queries[n]), outcomes.comparisons[n]) for n in outcomes.unfinished()]
        needs = [max(expected_comparisons(setup, n) - used, 1.0 * (n > 1)) for n, used in left]
        waits = [_estimate(config.goal, n, setup.judge.list_size).rounds for n, _ in left]
        most = sum(
            _estimate(config.goal, n, setup.judge.list_size).worst_comparisons for n, _ in left
        ) * _slots(setup)
    comparisons = None if needs is None else round(sum(needs))
    rounds = None if needs is None else round(max(waits, default=0))
    seconds = None
    if comparisons is not None and rounds is not None and not answers_later(setup.judge):
        pace = min(config.limits.concurrency / latency, config.limits.rate or math.inf)
        seconds = max(comparisons / pace, rounds * latency)
    cost = None if price is None or comparisons is None else price * comparisons
    return Plan(
        judge=setup.judge.name,
        queries=len(setup.queries),
        candidates=sum(map(len, setup.queries)),
        done=outcomes.counts["done"],
        comparisons=comparisons,
        worst_comparisons=comparisons if most is None else most,
        rounds=rounds,
        cost=None if cost is None else round(cost, 6),
        seconds=seconds,
        affordable=affordable(budget, spend, stated),
        spent_comparisons=spend.comparisons,
        spent_cost=spend.cost,
        prompt=setup.judge.preview(questions[0]) if questions else None,
        changes=tuple(notices(setup, outcomes)),
        read=setup.summary.as_dict(),
        expected_tau=mean(tau for tau, _ in taus),
        expected_tau_doubled=mean(doubled for _, doubled in taus),
    )


def _rank_needs(
    setup: Setup, outcomes: Outcomes, spend: Spend, price: Decimal | None
) -> tuple[list[float] | None, int | None, list[float], list[tuple[float, float]]]:
    """By query: the answers left to buy (and the most in all, if no target is met), the waits, and
    the tau then and with twice as many."""
    from crowdsort.scoring.schedule import planned_rounds

    needs: list[float] = []
    waits: list[float] = []
    taus: list[tuple[float, float]] = []
    goal, shares, most = setup.config.goal, setup.rank_shares(outcomes, spend), 0
    begun = [(o.forecast, len(o.order)) for o in outcomes if o.forecast and o.comparisons]
    pilots = tuple(begun[:: -(-len(begun) // _PILOTS) or 1])
    for group in setup.groups:
        going = any(wants_more(outcomes[n], shares[n]) for n in group)
        wholes = [affordable(shares[n], Spend(), price) if going else 0 for n in group]
        if any(
            whole is None and len(setup.queries[n]) > 1
            for n, whole in zip(group, wholes, strict=True)
        ):
            return None, None, [], []
        used, sizes = [outcomes.comparisons[n] for n in group], [w or 0 for w in wholes]
        totals = top_up(max(sum(sizes) - sum(used), 0), sizes, used) if going else used
        most += sum(totals) - sum(used)
        for n, has, whole in zip(group, used, totals, strict=True):
            if (size := len(setup.queries[n])) < 2:
                continue
            own = outcomes[n].forecast
            if own or pilots:
                whole, *both = _outlook(
                    ((own, size),) if own else pilots, size, has, whole, goal.target_tau
                )
                taus.append((both[0], both[1]))
            if going:
                needs.append(whole - has)
                waits.append(planned_rounds(size, whole, goal.max_rounds, setup.judge.list_size))
    return needs, most if goal.target_tau else None, waits, taus


@functools.lru_cache(maxsize=1024)
def _outlook(
    pilots: tuple[tuple[Forecast, int], ...], size: int, has: int, most: int, target: float | None
) -> tuple[int, float, float]:
    """For a query like these, whose sizes are given: its answers in the end, its tau then, and its
    tau with twice as many."""
    found = []
    for pilot, other in pilots:
        enough = pilot.answers_for(target) * size / other if target else most
        whole = max(has, min(most, enough))
        found.append((whole, *(pilot.tau_at(times * whole * other / size) for times in (1, 2))))
    whole, tau, doubled = map(fmean, zip(*found, strict=True))
    return round(whole), tau, doubled


def expected_comparisons(setup: Setup, size: int) -> float:
    """The answers that a query of this many candidates is likely to take."""
    return _estimate(setup.config.goal, size, setup.judge.list_size).comparisons * _slots(setup)


def calls_in_a_round(setup: Setup, size: int) -> float:
    """About how many calls such a query has out at a time."""
    goal, listed = setup.config.goal, setup.judge.list_size or 2
    if goal.kind == "rank" or size < 2:
        return max(1.0, size / 2 / listed)
    likely = _estimate(goal, size, setup.judge.list_size)
    return max(1.0, likely.comparisons / max(1, likely.rounds) / (listed - 1)) * _slots(setup)


def _slots(setup: Setup) -> int:
    return setup.config.judge.votes * (1 + setup.config.judge.both_orders)


@functools.lru_cache(maxsize=4096)
def _estimate(goal: GoalSection, size: int, list_size: int | None) -> Estimate:
    count = goal.n and min(goal.n, size)
    given = goal.given("k", "method", "max_rounds", "position")
    return estimate(size, goal.kind, count=count, list_size=list_size, **given)


def affordable(budget: Budget, spend: Spend, stated: Decimal | None) -> int | None:
    """How many more comparisons the budget is likely to pay for; None if it sets no limit."""
    caps = [] if budget.comparisons is None else [budget.comparisons - spend.comparisons]
    if budget.cost is not None and (price := _price(spend, stated)):
        caps.append(int((budget.cost - spend.cost) / price))
    return max(0, min(caps)) if caps else None


def _price(spend: Spend, stated: Decimal | None) -> Decimal | None:
    if spend.cost and spend.comparisons >= (1 if stated is None else _LEARNT):
        return spend.cost / spend.comparisons
    return stated


def wants_more(outcome: Outcome, share: Budget) -> bool:
    """Whether `rank` has yet to be run on a share as large as this."""
    if outcome.share is None:
        return True
    caps = ((share.comparisons, outcome.share.comparisons), (share.cost, outcome.share.cost))
    return any(then is not None and (now is None or now > then) for now, then in caps)
