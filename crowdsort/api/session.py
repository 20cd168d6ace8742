"""Many calls under one judge, budget, ledger and set of limits."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Literal, TypeVar, Unpack

from crowdsort.algorithms.methods import Goal, check, guarantee, solve
from crowdsort.api import auditing, budgeted
from crowdsort.api.evidence import Evidence
from crowdsort.api.given import Values, values_of
from crowdsort.api.lifecycle import Lifecycle
from crowdsort.api.options import CallOptions
from crowdsort.api.results import Ranking, Selection
from crowdsort.api.wish import Answers, Wish
from crowdsort.checks import item_list, whole
from crowdsort.engine.budget import as_budget
from crowdsort.errors import CrowdsortError
from crowdsort.scoring.diagnostics import Diagnostics

T = TypeVar("T")
Method = Literal["adaptive", "deterministic", "round_robin", "sampled"]


class Session(Lifecycle):
    """One judge, budget, ledger and set of limits for many calls, which may run at once.

    Use it in `async with`. No answer is bought twice, and all that this judge was ever paid in the
    ledger counts against the budget. A call may set its own `query`, `votes`, `both_orders` and
    `seed`, and a `budget` within the session's.

    Args:
        judge: an async or plain function of two items, or a connector.
        budget: a `Budget`, or a number of comparisons.
        concurrency: the most calls to the judge at once.
        rate: the most calls a second.
        retry: a `Retry`, or the number of retries after a first attempt.
        timeout: seconds for one attempt; by default the judge's own, which is 120 for a function.
        ledger: the SQLite file that keeps every answer, so that the job can resume.
        key: gives an item's stable identity, in place of its content.
        query: passed on to the judge; a function is called as `judge(a, b, query=query)`.
        votes: answers bought for each pair. The order shown alternates.
        both_orders: ask each vote in both orders; orders that disagree make a tie.
        set_aside: go on without a pair that the judge will not answer, rather than stop.
        seed: fixes every random choice.
        progress: called with a `Progress` after each answer.
    """

    async def k_sort(
        self,
        items: Iterable[T],
        k: int = 2,
        *,
        method: Method = "adaptive",
        max_rounds: int | None = None,
        **options: Unpack[CallOptions],
    ) -> Ranking[T]:
        """See `crowdsort.k_sort`."""
        goal = Goal("sort", k, method, max_rounds)
        return Ranking(*await self._solve(items, goal, options), guarantee=guarantee(goal))

    async def k_top(
        self,
        items: Iterable[T],
        count: int,
        k: int = 2,
        *,
        method: Method = "adaptive",
        max_rounds: int | None = None,
        **options: Unpack[CallOptions],
    ) -> Ranking[T]:
        """See `crowdsort.k_top`."""
        goal = Goal("top", k, method, max_rounds, count=count)
        evidence, order = await self._solve(items, goal, options)
        return Ranking(evidence, order, head=count, guarantee=guarantee(goal))

    async def k_max(
        self,
        items: Iterable[T],
        k: int = 2,
        *,
        method: Method = "adaptive",
        **options: Unpack[CallOptions],
    ) -> Selection[T]:
        """See `crowdsort.k_max`."""
        goal = Goal("max", k, method)
        return Selection(*await self._solve(items, goal, options), 0, guarantee(goal))

    async def k_select(
        self,
        items: Iterable[T],
        position: int,
        k: int = 2,
        *,
        method: Method = "adaptive",
        **options: Unpack[CallOptions],
    ) -> Selection[T]:
        """See `crowdsort.k_select`."""
        goal = Goal("select", k, method, position=position)
        return Selection(*await self._solve(items, goal, options), position, guarantee(goal))

    async def rank(
        self,
        items: Iterable[T],
        *,
        top: int | None = None,
        max_rounds: int | None = None,
        prior: Values | None = None,
        answers: Answers | None = None,
        **options: Unpack[CallOptions],
    ) -> Ranking[T]:
        """See `crowdsort.rank`. With no budget of its own, it may spend all of the session's."""
        things = item_list(items)
        wish = Wish.of(things, top, max_rounds, prior, answers)
        goal = wish.goal((self._budget, as_budget(options.get("budget"))))
        try:
            async with self._run(things, goal, options) as run:
                return await budgeted.rank(run, wish)
        except CrowdsortError as error:
            if error.partial is not None:
                error.partial = await budgeted.informed(error.partial, wish)
            raise

    async def audit(
        self,
        items: Iterable[T],
        *,
        size: int = 100,
        gold: Values | None = None,
        **options: Unpack[CallOptions],
    ) -> Diagnostics:
        """See `crowdsort.audit`."""
        size = whole(size, "size", least=1)
        things = item_list(items)
        values = None if gold is None else values_of(things, gold, "gold")
        async with self._run(things, {"kind": "audit", "size": size}, options) as run:
            evidence = await auditing.audit(run, size)
            return await run.compute(evidence.diagnose, values)

    async def _solve(
        self, items: Iterable[T], goal: Goal, options: CallOptions
    ) -> tuple[Evidence[T], Sequence[int]]:
        things = item_list(items)
        check(goal, len(things))
        fields = asdict(goal) | {"seed": self._asking.but(options).seed}
        plain = {k: v if v is None or isinstance(v, str) else int(v) for k, v in fields.items()}
        async with self._run(things, plain, options) as run:
            if recalled := run.recall():
                evidence, order = recalled
            else:
                run.start()
                if goal.method in ("adaptive", "sampled"):
                    run.shuffle()
                arranged = await solve(Goal(**plain), len(things), run)  # type: ignore[arg-type]
                evidence, order = run.evidence(), [run.lineup[index] for index in arranged]
                run.finish(evidence, order)
            evidence.probing = goal.method == "round_robin"
            await auditing.check_judge(run, evidence)
            return evidence, order
