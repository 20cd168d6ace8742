"""The body of `rank`: spend the budget, then order the items and say what is amiss."""

from __future__ import annotations

import asyncio
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from crowdsort.api.evidence import Evidence
from crowdsort.api.list_rounds import ListRounds
from crowdsort.api.rank_options import RankOptions
from crowdsort.api.rank_rounds import Rounds
from crowdsort.api.results import Ranking
from crowdsort.engine.budget import Budget
from crowdsort.engine.call import Call
from crowdsort.errors import CrowdsortWarning
from crowdsort.scoring.consistency import separate_sets

if TYPE_CHECKING:
    from crowdsort.api.together import Group

T = TypeVar("T")
#: A group of calls that learn together, and one call's place in it.
Seat = tuple["Group", int]


async def rank(call: Call, options: RankOptions, seat: Seat | None, *, warn: bool) -> Ranking[Any]:
    """Spend the call's budget and order its items. `warn` is whether to tell of a useless judge."""
    recalled, rounds = await Evidence.recalled(call), None
    budgets = [] if seat else [account.budget for account in call.accounts]
    source: Rounds | Evidence[Any]
    if recalled is None:
        await call.start()
        size = call.member.judge.list_size
        source = rounds = ListRounds(call, options, size) if size else Rounds(call, options)
    else:
        source = recalled[0]
    evidence = await _spend(call, options, source, seat)
    kept = recalled[1] if recalled and recalled[2] and not seat else None
    ranking, complaints = await call.compute(_conclude, evidence, options, budgets, kept)
    if rounds is not None:
        # Seconds are counted afresh on each run, so a job that they ended can go on.
        timed = call.spent and any(each.budget.seconds is not None for each in call.accounts)
        await call.finish(evidence.entries, ranking._order, evidence.unplaced, complete=not timed)
        complaints += rounds.unspent()
    for complaint in [*(evidence.voiced if warn else ()), *complaints]:
        warnings.warn(complaint, CrowdsortWarning, stacklevel=5)
    return ranking


async def _spend(
    call: Call, options: RankOptions, source: Rounds | Evidence[Any], seat: Seat | None
) -> Evidence[Any]:
    """The answers, once `source` has bought all that it will."""
    watched = seat or (options.target_tau and isinstance(source, Rounds))
    if watched and len(set(call.numbers)) > 1:
        from crowdsort.api.together import Group, Member

        group, place = seat or (Group(1), 0)
        return await group.join(place, Member(call, options, source))
    if isinstance(source, Rounds):
        await source.spend()
        await call.drain()
        source = Evidence.of(call, source.everything())
    return source.knowing(options.given)


async def informed(partial: Ranking[T], options: RankOptions) -> Ranking[T]:
    """A stopped call's partial result, with what the caller gave taken into account."""
    evidence = partial._evidence.knowing(options.given)
    return Ranking(evidence, await asyncio.to_thread(evidence.best_order), complete=False)


def _conclude(
    evidence: Evidence[Any],
    options: RankOptions,
    budgets: Sequence[Budget],
    kept: Sequence[int] | None,
) -> tuple[Ranking[Any], list[str]]:
    """The result, and any warnings. What a caller is sure to read is worked out here too. A
    finished call keeps the order that it had, unless that gave careless labellers full weight."""
    if kept is not None and evidence.fit.labellers is None:
        evidence.hold_to(order := kept)
    else:
        order = evidence.best_order()
    ranking, n = Ranking(evidence, order, head=options.top), len(evidence.first_items)
    _, forecast = evidence.fit.stderr, ranking._forecast
    complaints = []
    if useless := evidence.diagnostics._useless():
        evidence.voiced.append(useless)
    votes = [*evidence.imported.votes, *evidence.votes]
    n -= len({evidence.nodes[index] for index in evidence.unplaced})  # they are told of apart
    unseen = n - len(evidence.judged)
    # With prior scores, `top` leaves hopeless items out on purpose.
    skipping = options.top is not None and options.given.prior is not None
    parts = unseen + separate_sets(votes)
    if n > 1 and (n - parts < min(options.top or 0, n - 1) if skipping else parts > 1):
        refused = any(entry.p is None for entry in evidence.entries)
        cause = "too many questions got no answer" if refused else "the budget is too small"
        usable = -(-3 * n // max(map(len, evidence.lists.values()), default=1))
        lack = f"{unseen:,} of {n:,} were never compared" if unseen else "they are not all linked"
        complaints.append(
            f"{cause} to reach every item: {lack}, so their places are guesses, as their "
            f"error bars show. A usable order takes about {usable:,} comparisons or more."
        )
    cap = min((b.comparisons for b in budgets if b.comparisons is not None), default=None)
    if cap is not None and evidence.comparisons > cap:
        complaints.append(
            f"the {evidence.comparisons:,} answers already bought on these items count against "
            f"the budget of {cap:,}, so no more were; to buy more, raise it above that"
        )
    if (target := options.target_tau) and forecast and forecast.tau < target and budgets:
        complaints.append(
            f"target_tau={target:g} was not reached: {evidence.comparisons:,} answers give an "
            f"expected tau of {forecast.tau:.2f}, and it would take about "
            f"{forecast.answers_for(target):,} in all"
        )
    return ranking, complaints
