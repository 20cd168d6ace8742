"""Many calls under one judge, budget, ledger and set of limits."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Literal, TypeVar, Unpack

from crowdsort.algorithms.methods import Goal, check, guarantee, solve
from crowdsort.api.evidence import Evidence
from crowdsort.api.lifecycle import Lifecycle
from crowdsort.api.options import CallOptions
from crowdsort.api.results import Ranking, Selection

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

    async def withdraw(self) -> int:
        """Take back the unanswered questions that this judge has open in the ledger, and free
        their share of the budget. Returns how many. Call it while no ranking is running."""
        async with self._running() as engine:
            if engine.hub.calls or engine.hub.posted:
                raise RuntimeError("withdraw() needs a session that is not waiting for answers")
            return await engine.withdraw()

    async def _solve(
        self, items: Iterable[T], goal: Goal, options: CallOptions
    ) -> tuple[Evidence[T], Sequence[int]]:
        things = list(items)
        check(goal, len(things))
        fields = asdict(goal) | {"seed": self._asking.but(options).seed}
        plain = {k: v if v is None or isinstance(v, str) else int(v) for k, v in fields.items()}
        async with self._run(things, plain, options) as run:
            if recalled := run.recall():
                return recalled
            run.start()
            if goal.method in ("adaptive", "sampled"):
                run.shuffle()
            arranged = await solve(Goal(**plain), len(things), run)  # type: ignore[arg-type]
            evidence, order = run.evidence(), [run.lineup[index] for index in arranged]
            run.finish(evidence, order)
            return evidence, order
