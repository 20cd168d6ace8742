"""The body of `rank`: spend the budget, then order the items and say what is amiss."""

from __future__ import annotations

import asyncio
import warnings
from collections.abc import Sequence
from typing import Any, TypeVar

from crowdsort.api.evidence import Evidence
from crowdsort.api.results import Ranking
from crowdsort.api.run import Run
from crowdsort.api.spending import Spending
from crowdsort.api.wish import Wish
from crowdsort.engine.budget import Budget
from crowdsort.errors import CrowdsortWarning

T = TypeVar("T")


async def rank(run: Run[T], wish: Wish) -> Ranking[T]:
    """Spend the run's budget and order its items."""
    recalled, unspent = run.recall(), []
    if recalled is None:
        run.start()
        spending = Spending(run, wish)
        await spending.spend()
        unspent = spending.unspent()
        # Answers that no plan of this run asked for were paid for too.
        evidence = run.evidence(list(dict.fromkeys([*spending.entries, *run.known()])))
    else:
        evidence = recalled[0]
    evidence.given, evidence.probing = wish.given, True
    order, complaints = await run.compute(_conclude, evidence, wish, run.budgets)
    if recalled is None:
        # Seconds are counted afresh on each run, so a job that they ended can go on.
        timed = any(budget.seconds is not None for budget in run.budgets)
        run.finish(evidence, order, complete=not (run.spent and timed))
    for complaint in complaints + unspent:
        warnings.warn(complaint, CrowdsortWarning, stacklevel=4)
    return Ranking(evidence, order if recalled is None else recalled[1], head=wish.top)


async def informed(partial: Ranking[T], wish: Wish) -> Ranking[T]:
    """A stopped call's partial result, with what the caller gave taken into account."""
    old = partial._evidence
    old.probing = True
    if not wish.given:
        return partial
    evidence = Evidence(old.items, old.numbers, old.entries, cost=old.cost, rounds=old.rounds)
    evidence.given, evidence.probing = wish.given, True
    return Ranking(evidence, await asyncio.to_thread(evidence.best_order), complete=False)


def _conclude(
    evidence: Evidence[Any], wish: Wish, budgets: Sequence[Budget]
) -> tuple[list[int], list[str]]:
    """The order, and any warnings. What a caller is sure to read is worked out here too."""
    order, n = evidence.best_order(), len(evidence.first_items)
    _ = evidence.fit.stderr
    complaints = []
    if useless := evidence.diagnostics._useless():
        complaints.append(useless)
        evidence.voiced.append(useless)
    votes = [*evidence.imported.unordered, *evidence.imported.shown, *evidence.votes]
    unseen = n - len({node for vote in votes for node in vote[:2]})
    # With prior scores, `top` leaves hopeless items out on purpose.
    skipping = wish.top is not None and wish.given.prior is not None
    if n > 1 and (len(votes) < (wish.top or 0) if skipping else unseen or len(votes) < n - 1):
        cause = (
            "too many questions got no answer" if evidence.set_aside else "the budget is too small"
        )
        lack = f"{unseen:,} of {n:,} were never compared" if unseen else "they are not all linked"
        complaints.append(
            f"{cause} to reach every item: {lack}, so their places are guesses, as their "
            f"error bars show. A usable order takes about {3 * n:,} comparisons or more."
        )
    cap = min((b.comparisons for b in budgets if b.comparisons is not None), default=None)
    if cap is not None and evidence.comparisons > cap:
        complaints.append(
            f"the {evidence.comparisons:,} answers already bought on these items count against "
            f"the budget of {cap:,}, so no more were; to buy more, raise it above that"
        )
    return order, complaints
