"""Many queries side by side, under one budget.

With money enough, every query simply runs. When it is short, a part of it first takes every query
a little way, so that none is left with nothing. The rest finishes queries, the cheapest first, and
a query is started only while what is left can finish it and those already running. An answer
bought in the first step is never bought again in the second, or when the budget is raised.
"""

from __future__ import annotations

import asyncio
import logging
import time
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

from crowdsort.api.session import Session
from crowdsort.engine.budget import Budget
from crowdsort.engine.retry import Retry
from crowdsort.errors import BudgetExceeded, CrowdsortError, CrowdsortWarning, LedgerError, Revised
from crowdsort.jobs.cache import Keep, OutcomeFile
from crowdsort.jobs.changes import notices
from crowdsort.jobs.doubts import Doubts
from crowdsort.jobs.forecast import affordable, expected_comparisons, wants_more
from crowdsort.jobs.judges import answers_later, check_queries, likely_price, sample_questions
from crowdsort.jobs.outcomes import Outcomes
from crowdsort.jobs.sharing import floors
from crowdsort.jobs.standing import Setup, Spend
from crowdsort.jobs.steps import TOO_SMALL, Step, Taken, take
from crowdsort.jobs.upkeep import expectation, with_open_questions, withdraw_unwanted
from crowdsort.money import ZERO

log = logging.getLogger("crowdsort")

_TICK_SECONDS = 0.2
_PILOT = 8  # answers bought to learn a price that nobody states
_COMFORT = 1.25  # a budget this far above the estimate needs no rationing
_MARGIN = 1.05
_KEPT_AT_ONCE = 200
_NO_SECOND_STEP = "the budget is too small to finish every query within max_rounds batches"


@dataclass(frozen=True, slots=True, kw_only=True)
class JobProgress:
    """A running job. `comparisons` and `cost` include what its ledger held; `bought` counts this
    run's answers, and `open` the questions that are out with people or in a batch.
    `unconfirmed` is the part of `cost` for calls in doubt."""

    queries: int
    done: int
    failed: int
    comparisons: int
    cost: Decimal
    bought: int
    open: int
    unconfirmed: Decimal = ZERO


class _JobSession(Session):
    _warns_of_each_call = _begins_again = False
    _one_job = True


class Runner:
    """One run of a job. Afterwards, `halted` is what kept it from finishing, if anything did."""

    _keep: Keep

    def __init__(self, setup: Setup, progress: Callable[[JobProgress], object] | None) -> None:
        config = setup.config
        self._setup, self._goal, self._progress = setup, config.goal, progress
        self.budget = setup.budget()
        self.session = _JobSession(
            setup.judge,
            budget=self.budget,
            ledger=setup.ledger,
            retry=Retry(**config.limits.given("attempts", "hedge")),
            **config.limits.given("concurrency", "rate", "timeout"),
            **setup.asking,
        )
        self._engine = self.session._engine
        self._later = answers_later(setup.judge)
        #: Whether all queries must start together, since a second step would take more batches.
        self._one_step = self._later and config.goal.max_rounds is not None
        self._price: Decimal | None = None
        self._reported = 0.0
        self._failed: set[int] = set()
        self._doubts = Doubts()
        self.spend = Spend()
        self._unreached: set[int] = set()
        self._surveyed = False
        self.outcomes = Outcomes(setup.queries)
        #: Whether it has left the job to other workers, who will write the outputs.
        self.left_to_others = False
        self.halted: CrowdsortError | None = None

    async def run(self) -> None:
        """The engine gives up on a judge after a few failures in a row, but those may be a few bad
        queries. So the rest are tried, for as long as that brings answers."""
        bought = -1
        while (
            await self._attempt() and self._unfinished() and self.session.progress.bought > bought
        ):
            bought, self.halted = self.session.progress.bought, None
        self._doubts.tell()
        if self.session.progress.bought or self.outcomes.unfinished():
            self.spend = await asyncio.to_thread(self._setup.spend)

    async def _attempt(self) -> bool:
        """True if it ended because too many queries failed in a row."""
        while True:
            gave_up = await self._pass()
            if not isinstance(self._engine.error, Revised):
                return gave_up
            # Withdrawn questions may have freed a part of budget.total_cost.
            self.halted, self.budget = None, await asyncio.to_thread(self._setup.budget)
            self._engine.rebudget(self.budget)

    async def _pass(self) -> bool:
        async with self.session:
            self._engine.teller.name = self._setup.config.name or ""
            await self._while_open()
            self.halted = self._engine.error or self.halted
            self._report(force=True)
            return self._engine.gave_up

    async def _while_open(self) -> None:
        await self._finish(await self._begin())

    async def _begin(self) -> list[int]:
        """Find where the job stands. Gives the queries that have questions out."""
        setup, engine = self._setup, self._engine
        spend = self.spend = await asyncio.to_thread(self._prepare)
        out = await asyncio.to_thread(with_open_questions, setup, self.outcomes, spend)
        await withdraw_unwanted(engine, setup, out)
        engine.teller.expected = expectation(engine, setup, self.outcomes, spend, self._left)
        return out

    async def _finish(self, out: list[int]) -> None:
        if isinstance(self._engine.error, Revised):
            return
        with self._keeping() as self._keep:
            for count, index in enumerate(self._setup.uncached, 1):
                self._keep(self._setup.keys[index], self.outcomes[index])
                if not count % _KEPT_AT_ONCE:
                    await self._flush()
            if self._goal.kind == "rank":
                await self._dispatch(self._rank_steps(self.spend))
            else:
                self._unreached = set(out)
                await self._dispatch(self._pilot())
                await self._dispatch(self._steps())
                await self._collect(sorted(self._unreached))

    async def _flush(self) -> None:
        """Wait until the outcomes that were kept are stored."""

    def _keeping(self) -> AbstractContextManager[Keep]:
        assert isinstance(self._setup.ledger, Path)
        return OutcomeFile(self._setup.ledger, self._setup.identity).writing()

    async def _collect(self, unreached: list[int]) -> None:
        """Queries that a short budget did not reach may have questions out, which are owed."""
        left = self._left()
        await self._dispatch([Step(index, Budget(0)) for index in unreached])
        if (self._left() or 0) > (left or 0) and not self._one_step:  # some were withdrawn
            self.halted = None
            await self._dispatch(self._steps())

    def _prepare(self) -> Spend:
        setup = self._setup
        spend = setup.spend()
        if setup.budget() != self.budget:
            raise LedgerError(f"another job has just spent from {setup.ledger}: run this one again")
        first, self._surveyed, self.outcomes = not self._surveyed, True, setup.survey(spend)
        for change in notices(setup, self.outcomes) if first else ():
            warnings.warn(change, CrowdsortWarning, stacklevel=1)
        queries = [setup.queries[index] for index in self._unfinished()]
        priced = self.budget.cost is not None
        check_queries(setup.judge, queries, priced=priced)
        self._price = (
            likely_price(setup.judge, sample_questions(setup.judge, queries)) if priced else None
        )
        return spend

    def _unfinished(self) -> list[int]:
        return [index for index in self.outcomes.unfinished() if index not in self._failed]

    def _rank_steps(self, spend: Spend) -> list[Step]:
        setup, outcomes, steps = self._setup, self.outcomes, []
        shares = setup.rank_shares(outcomes, spend)
        empty = [0 in (share.comparisons, share.cost) for share in shares]
        unpaid = {n for n, query in enumerate(setup.queries) if empty[n] and len(query) > 1}
        if any(outcomes.states[index] != "done" for index in unpaid):
            self.halted = BudgetExceeded(TOO_SMALL)
        for group in setup.groups:
            own = [Step(n, shares[n]) for n in group if n not in unpaid and n not in self._failed]
            if any(wants_more(outcomes[step.index], shares[step.index]) for step in own):
                steps.append(replace(own[0], beside=tuple(own[1:])))
        return sorted(steps, key=lambda step: setup.lot(step.index))

    def _pilot(self) -> list[Step]:
        known = self._price is not None or self.session.progress.comparisons >= _PILOT
        waiting = self._unfinished()
        if self.budget.cost is None or known or self._one_step or len(waiting) < 2:
            return []
        index = max(
            waiting, key=lambda index: (len(self._setup.queries[index]), self._setup.lot(index))
        )
        return [Step(index, Budget(self.outcomes.comparisons[index] + _PILOT))]

    def _steps(self) -> list[Step]:
        waiting = self._unfinished()
        if self.budget == Budget() or not waiting:
            return [Step(index) for index in waiting]
        waiting.sort(key=self._setup.lot)
        full = [expected_comparisons(self._setup, len(self._setup.queries[n])) for n in waiting]
        used = [self.outcomes.comparisons[index] for index in waiting]
        needs = [_MARGIN * max(a - b, a / 10) for a, b in zip(full, used, strict=True)]
        left = self._left()
        if left is None or left >= sum(needs) * (1 if self._later else _COMFORT):
            return [Step(index) for index in waiting]
        log.info("the budget is short: %d comparisons are left, of %d needed", left, sum(needs))
        finishing = sorted(map(Step, waiting, [None] * len(needs), needs), key=lambda s: s.need)
        total = left + sum(self.outcomes.comparisons)
        total = int(total * len(waiting) / len(self.outcomes))
        levels = floors(total, left, self._setup.config.budget.spread, full, used)
        first = {
            index: Step(index, Budget(level), level - spent)
            for index, level, spent in zip(waiting, levels, used, strict=True)
            if level > spent
        }
        if self._later:  # a query that will be finished must not wait through an extra batch
            room = left - sum(step.need for step in first.values())
            whole = []
            for step in finishing:
                room -= step.need - first.get(step.index, Step(0)).need
                if room < 0:
                    break
                first.pop(step.index, None)
                whole.append(step)
            if self._one_step:
                self.halted = BudgetExceeded(_NO_SECOND_STEP)
                steps = [*whole, *first.values()] or finishing[:1]
                return [replace(step, need=0) for step in steps]
        return [*first.values(), *finishing]

    def _left(self) -> int | None:
        """How many more comparisons the budget is likely to pay for; None if there is no end."""
        now = self.session.progress
        return affordable(self.budget, Spend(now.comparisons, now.cost), self._price)

    async def _dispatch(self, steps: list[Step]) -> None:
        queue = deque(sorted(steps, key=lambda step: self.outcomes.states[step.index] == "failed"))
        running: dict[int, tuple[asyncio.Task[None], float]] = {}
        try:
            while True:
                self._admit(queue, running)
                if not running:
                    return
                tasks = [task for task, _ in running.values()]
                many = len(tasks) > 200  # then waking for each one costs more than it gains
                until = asyncio.ALL_COMPLETED if many else asyncio.FIRST_COMPLETED
                await asyncio.wait(tasks, timeout=_TICK_SECONDS, return_when=until)
                for index in [index for index, (task, _) in running.items() if task.done()]:
                    running.pop(index)[0].result()
                self._report()
        except Exception:
            self.session.stop()  # answers in flight are paid for, so they are awaited
            await asyncio.gather(*(task for task, _ in running.values()), return_exceptions=True)
            raise
        finally:
            for task, _ in running.values():
                task.cancel()
            await asyncio.gather(*(task for task, _ in running.values()), return_exceptions=True)

    def _admit(
        self,
        queue: deque[Step],
        running: dict[int, tuple[asyncio.Task[None], float]],
    ) -> None:
        if self._engine.error or not queue:
            return
        window = self._window()
        left, promised = self._left(), sum(need for _, need in running.values())
        while queue and len(running) < window:
            step = queue[0]
            if self._goal.kind != "rank" and self._is_settled(step.index):
                queue.popleft()
                continue
            unaffordable = step.need and left is not None and promised + step.need > left
            if step.index in running or (running and unaffordable):
                return
            queue.popleft()
            promised += step.need
            running[step.index] = asyncio.create_task(self._take(step, queue)), step.need

    @property
    def _by_the_round(self) -> bool:
        return self._later or self.session.progress.open > 0

    def _window(self) -> int:
        """The most steps at a time."""
        limits, by_the_round = self._setup.config.limits, self._by_the_round
        window = limits.queries or (len(self.outcomes) if by_the_round else limits.concurrency + 4)
        if self._goal.together:  # a second group has its questions out while the first plans
            return 1 if limits.queries else window if by_the_round else 2
        return window

    def _is_settled(self, index: int) -> bool:
        return self.outcomes.states[index] == "done" or index in self._failed

    async def _take(self, first: Step, queue: deque[Step]) -> None:
        states = self.outcomes.states
        steps = [replace(s, beside=(), was=states[s.index]) for s in (first, *first.beside)]
        for step, taken in zip(steps, await self._have_taken(steps), strict=False):
            self.outcomes[step.index] = taken.outcome
            self._unreached.discard(step.index)
            if taken.short:
                self.halted = BudgetExceeded(taken.short)
            if taken.last:
                queue.clear()
            if taken.outcome.state == "failed":
                self._failed.add(step.index)

    async def _have_taken(self, steps: list[Step]) -> list[Taken]:
        """Empty if the run stopped before anything was heard of them."""
        return await self._take_here(steps)

    async def _take_here(self, steps: list[Step]) -> list[Taken]:
        found = await take(self.session, self._setup, steps, self._keep)
        for step, outcome in zip(steps, (taken.outcome for taken in found), strict=True):
            id_ = self._setup.queries[step.index].id
            if outcome.state == "done":
                self._doubts.note(id_, outcome.doubt)
            if outcome.state == "failed":
                log.info("query %r failed: %s", id_, outcome.problem)
        return found

    def _now(self) -> JobProgress:
        spent = self.session.progress
        return JobProgress(
            queries=len(self.outcomes),
            done=self.outcomes.counts["done"],
            failed=len(self._failed),
            comparisons=spent.comparisons,
            cost=spent.cost,
            bought=spent.bought,
            open=spent.open,
            unconfirmed=spent.unconfirmed,
        )

    def _report(self, *, force: bool = False) -> None:
        now = time.monotonic()
        if self._progress is None or not (force or now - self._reported >= _TICK_SECONDS):
            return
        self._reported = now
        try:
            self._progress(self._now())
        except Exception:
            self._progress = None
            log.exception("the progress callback failed, and will not be called again")
