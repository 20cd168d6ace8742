"""Many calls under one judge, budget, ledger and set of limits."""

from __future__ import annotations

import asyncio
import contextlib
import copy
import inspect
import logging
import os
import warnings
from collections.abc import AsyncIterator, Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from types import TracebackType
from typing import Any, Literal, Self, TypeVar, Unpack

from crowdsort.algorithms.methods import Goal, check, guarantee
from crowdsort.api import auditing, budgeted, proved
from crowdsort.api.changes import Notices
from crowdsort.api.evidence import Evidence
from crowdsort.api.options import CallOptions, Options, asking_with
from crowdsort.api.rank_options import GivenAnswers, RankOptions
from crowdsort.api.results import Ranking, Selection
from crowdsort.api.revision import must_begin_again, reopen_if_revised
from crowdsort.api.values import FeatureValues, Values, values_of
from crowdsort.checks import flag, positive, whole
from crowdsort.engine.budget import Budget, as_budget
from crowdsort.engine.call import Asking, Call, Halted
from crowdsort.engine.dispatch import dispatch
from crowdsort.engine.engine import Engine, Progress, Settings
from crowdsort.engine.members import identify
from crowdsort.engine.retry import Retry, as_retry
from crowdsort.errors import CrowdsortError, CrowdsortWarning, Interrupted, Revised
from crowdsort.judging.functions import AnyJudge
from crowdsort.judging.labelled import item_list
from crowdsort.ledger.places import Address, Place, place_of
from crowdsort.ledger.store import Store
from crowdsort.scoring.diagnostics import Diagnostics

T = TypeVar("T")
Method = Literal["adaptive", "deterministic", "round_robin", "sampled"]


log = logging.getLogger("crowdsort")


class Session:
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
        ledger: the SQLite file that keeps every answer, so that the job can resume; or
            `postgresql://HOST/DATABASE#NAME`, which many processes can share.
        key: gives an item's stable identity, in place of its content.
        query: passed on to the judge; a function is called as `judge(a, b, query=query)`.
        votes: answers bought for each pair. The order shown alternates.
        both_orders: ask each vote in both orders; orders that disagree make a tie.
        set_aside: go on without a pair that the judge will not answer, rather than stop.
        seed: fixes every random choice.
        progress: called with a `Progress` after each answer.
    """

    _whole_ledger, _one_job = True, False  # see `Settings`
    _begins_again = True  # after a void; a job does that for all its calls at once
    _warns_of_each_call = True  # a job says it once for all its calls

    def __init__(
        self,
        judge: AnyJudge,
        *,
        budget: Budget | int | None = None,
        concurrency: int = 16,
        rate: float | None = None,
        retry: Retry | int | None = None,
        timeout: float | None = None,
        ledger: str | os.PathLike[str] | Address | None = None,
        key: Callable[[Any], object] | None = None,
        query: Any = None,
        votes: int = 1,
        both_orders: bool = False,
        set_aside: bool = False,
        seed: int = 0,
        progress: Callable[[Progress], object] | None = None,
    ) -> None:
        for name, function in (("key", key), ("progress", progress)):
            if function is not None and (
                not callable(function) or inspect.iscoroutinefunction(function)
            ):
                raise TypeError(f"{name} must be a plain function, not {function!r:.60}")
        if ledger is not None and not isinstance(ledger, str | os.PathLike | Address):
            raise TypeError(f"ledger must be a path or an address, not {type(ledger).__name__}")
        path = None if ledger is None else place_of(ledger)
        settings = Settings(
            budget=as_budget(budget),
            concurrency=whole(concurrency, "concurrency", least=1),
            rate=None if rate is None else positive(rate, "rate"),
            retry=as_retry(retry),
            timeout=None if timeout is None else positive(timeout, "timeout"),
            set_aside=flag(set_aside, "set_aside"),
            key=key,
            progress=progress,
            open_store=None if path is None else partial(self._open_store, path, concurrency),
            whole_ledger=self._whole_ledger,
            one_job=self._one_job,
            path=path,
        )
        self._asking = Asking(query, votes, both_orders, seed)
        self._engine = Engine(identify(judge, lasting=path is not None), settings, dispatch)
        self._notices, self._entered = Notices(), 0

    @classmethod
    async def _open_store(cls, path: Place, concurrency: int) -> Store:
        from crowdsort.ledger.opening import open_store

        return await open_store(path, concurrency)

    @property
    def progress(self) -> Progress:
        """What has been spent so far, over all calls."""
        return self._engine.progress

    def stop(self) -> None:
        """Start no new question. Answers in flight are kept, then each call that still needs one
        raises `Interrupted`. Call it on the event loop's thread."""
        self._engine.stopped = True
        self._engine.stop(Interrupted("the job was stopped"))

    async def __aenter__(self) -> Self:
        await self._engine.acquire()
        self._entered += 1
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._entered -= 1
        if self._engine.users > 1 and not self._entered:
            self._engine.stop(Interrupted("the session was closed"))
        await self._engine.release(error, everyone=not self._entered)

    async def withdraw(self) -> int:
        """Take back the unanswered questions that this judge has open in the ledger, and free
        their share of the budget. Returns how many. Call it while no ranking is running."""
        if self._engine.calls:
            raise RuntimeError("withdraw() cannot be called while a ranking is running")
        await self._reopen()  # so that nothing is waiting for those questions
        return await self._engine.withdraw()

    async def _reopen(self) -> None:
        await self._engine.release(everyone=True)
        for _ in range(self._entered):
            await self._engine.acquire()

    async def _carry_on(self) -> None:
        """Undo `stop`."""
        self._engine.stopped = False
        await self._reopen()

    async def k_sort(
        self,
        items: Iterable[T],
        k: int = 2,
        *,
        method: Method = "adaptive",
        max_rounds: int | None = None,
        prior: Values | None = None,
        **options: Unpack[CallOptions],
    ) -> Ranking[T]:
        """See `crowdsort.k_sort`."""
        goal = Goal("sort", k, method, max_rounds)
        return Ranking(*await self._solve(items, goal, prior, options), guarantee=guarantee(goal))

    async def k_top(
        self,
        items: Iterable[T],
        count: int,
        k: int = 2,
        *,
        method: Method = "adaptive",
        max_rounds: int | None = None,
        prior: Values | None = None,
        **options: Unpack[CallOptions],
    ) -> Ranking[T]:
        """See `crowdsort.k_top`."""
        goal = Goal("top", k, method, max_rounds, count=count)
        evidence, order = await self._solve(items, goal, prior, options)
        return Ranking(evidence, order, head=count, guarantee=guarantee(goal))

    async def k_max(
        self,
        items: Iterable[T],
        k: int = 2,
        *,
        method: Method = "adaptive",
        prior: Values | None = None,
        **options: Unpack[CallOptions],
    ) -> Selection[T]:
        """See `crowdsort.k_max`."""
        goal = Goal("max", k, method)
        return Selection(*await self._solve(items, goal, prior, options), 0, guarantee(goal))

    async def k_select(
        self,
        items: Iterable[T],
        position: int,
        k: int = 2,
        *,
        method: Method = "adaptive",
        prior: Values | None = None,
        **options: Unpack[CallOptions],
    ) -> Selection[T]:
        """See `crowdsort.k_select`."""
        goal = Goal("select", k, method, position=position)
        return Selection(*await self._solve(items, goal, prior, options), position, guarantee(goal))

    async def rank(
        self,
        items: Iterable[T],
        *,
        top: int | None = None,
        max_rounds: int | None = None,
        prior: Values | None = None,
        answers: GivenAnswers | None = None,
        features: FeatureValues | None = None,
        weigh_labellers: bool = True,
        target_tau: float | None = None,
        **options: Unpack[CallOptions],
    ) -> Ranking[T]:
        """See `crowdsort.rank`. With no budget of its own, it may spend all of the session's."""
        things = item_list(items)
        asked = RankOptions.of(
            things, top=top, max_rounds=max_rounds, prior=prior, answers=answers,
            features=features, weigh_labellers=weigh_labellers, target_tau=target_tau,
        )  # fmt: skip
        return await self._rank(things, asked, options)

    async def _rank(
        self,
        things: Sequence[T],
        asked: RankOptions,
        options: CallOptions,
        seat: budgeted.Seat | None = None,
    ) -> Ranking[T]:
        goal = asked.goal((self._engine.settings.budget, as_budget(options.get("budget"))))
        goal |= {"together": True} if seat else {}
        try:
            while True:  # see `_call`
                async with self._call(things, goal, options) as call:
                    ranking = await budgeted.rank(call, asked, seat, warn=self._warns_of_each_call)
                    self._tell_of_set_aside(ranking._evidence)
                    return ranking
        except CrowdsortError as error:
            if error.partial is not None:
                error.partial = await budgeted.informed(error.partial, asked)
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
        while True:  # see `_call`
            async with self._call(things, {"kind": "audit", "size": size}, options) as call:
                evidence = await auditing.audit(call, size)
                self._tell_of_set_aside(evidence)
                return await call.compute(evidence.diagnose, values)

    async def _solve(
        self, items: Iterable[T], goal: Goal, prior: Values | None, options: CallOptions
    ) -> tuple[Evidence[T], Sequence[int]]:
        things = item_list(items)
        check(goal, len(things))
        fields = asdict(goal) | {"seed": asking_with(self._asking, options).seed}
        plain = {k: v if v is None or isinstance(v, str) else int(v) for k, v in fields.items()}
        goal = Goal(**plain)  # type: ignore[arg-type]
        scores = proved.prior_of(things, prior, goal)
        try:
            while True:  # see `_call`
                async with self._call(things, proved.record(goal, scores), options) as call:
                    set_aside, warn = self._engine.settings.set_aside, self._warns_of_each_call
                    evidence, order = await proved.order(
                        call, goal, scores, set_aside=set_aside, warn=warn
                    )
                    await auditing.check_judge(call, evidence, warn=warn)
                    self._tell_of_set_aside(evidence)
                    return evidence, order
        except CrowdsortError as error:
            if error.partial is not None and scores is not None:
                error.partial = await proved.informed(error.partial, scores)
            raise

    def _tell_of_set_aside(self, evidence: Evidence[Any]) -> None:
        if self._warns_of_each_call and self._engine.settings.set_aside and evidence.set_aside:
            warnings.warn(evidence.about_set_aside(), CrowdsortWarning, stacklevel=4)

    @contextlib.asynccontextmanager
    async def _call(
        self, items: Sequence[Any], goal: Mapping[str, Any], options: CallOptions
    ) -> AsyncIterator[Call]:
        """One call. If it is halted, its error is raised with the partial order attached. If that
        was for a void, the block is only left, and is to be entered again."""
        asking, budget = asking_with(self._asking, options), as_budget(options.get("budget"))
        while True:
            if self._begins_again:
                await reopen_if_revised(self._engine, lambda: self._entered, self._reopen)
            async with contextlib.AsyncExitStack() as ending:
                beginning = self._engine.call(items, asking, goal, budget)
                try:
                    call = await ending.enter_async_context(beginning)
                except Revised:  # while it waited for another process
                    if not self._begins_again:
                        raise
                    await asyncio.sleep(0)
                    continue
                if self._warns_of_each_call:
                    await self._notices.give(call)
                if self._begins_again and await must_begin_again(self._engine, call):
                    continue
                log.debug("starting on %d items: %s", len(items), dict(goal))
                try:
                    yield call
                except Halted:
                    await call.drain()
                else:
                    await self._engine.shed(call)
                    log.info("ranked %d items in %d rounds", len(items), call.rounds)
                    return
                cause = call.ledger.failure or call.error
                if self._begins_again and isinstance(cause, Revised):
                    return
                evidence = Evidence.of(call, call.known())
                order = await asyncio.to_thread(evidence.best_order)
                await call.finish(evidence.entries, order, evidence.unplaced, complete=False)
                cause = call.ledger.failure or call.error
                assert cause is not None
                error = copy.copy(cause)
                error.partial = Ranking(evidence, order, complete=False)
                raise error from cause.__cause__


class ReadOnlySession(Session):
    """Results from a ledger alone: nothing is asked or written, so another process may be running
    the job. A call that needs a new answer raises `Interrupted`, with the order so far."""

    _warns_of_each_call = _begins_again = False

    def __init__(self, judge: AnyJudge, **options: Unpack[Options]) -> None:
        super().__init__(judge, **options)
        self.stop()

    @classmethod
    async def _open_store(cls, path: Place, concurrency: int) -> Store:
        from crowdsort.ledger.opening import open_reader
        from crowdsort.ledger.read_only import ReadOnlyStore

        return ReadOnlyStore(open_reader(path))
