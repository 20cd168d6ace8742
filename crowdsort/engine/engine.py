"""What a session's calls share: the ledger, the budget, the tasks, and their fate."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import (
    AsyncIterator,
    Awaitable,
    Callable,
    Collection,
    Coroutine,
    Iterator,
    Mapping,
    Sequence,
)
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from typing import Any

from crowdsort.engine.allowance import Allowance
from crowdsort.engine.answers import Answers, Items, Topics
from crowdsort.engine.budget import Account, Budget, Meter
from crowdsort.engine.call import AnyDispatcher, Asking, Call, Wanted
from crowdsort.engine.decisions import review
from crowdsort.engine.members import Member
from crowdsort.engine.retry import Retry, Tries
from crowdsort.engine.standing import Teller
from crowdsort.engine.voids import Voids
from crowdsort.errors import (
    CrowdsortError,
    InputError,
    Interrupted,
    JudgeError,
    LedgerError,
    NoAnswer,
    Revised,
)
from crowdsort.judging.digests import Digests
from crowdsort.judging.failures import describe
from crowdsort.judging.judge import BaseJudge, PaidJudge
from crowdsort.judging.labelled import given_to
from crowdsort.judging.opening import Lease, Opener, lease
from crowdsort.ledger.places import Place
from crowdsort.ledger.records import Topic
from crowdsort.ledger.store import Sharing, Store
from crowdsort.ledger.writer import Writer
from crowdsort.money import ZERO

log = logging.getLogger("crowdsort")

_BREAKER = 5  # calls that fail with no answer between them, before the judge is given up on
_WATCH_SECONDS = 0.5  # between looks for a void by command, and for news to tell the judge
_REOPEN_SECONDS = 15.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Progress:
    """A job so far. `comparisons` and `cost` include what its ledger held; `bought` counts only
    this run's answers, and `open` the questions that are out with people or in a batch.
    `unconfirmed` is the part of `cost` for calls in doubt."""

    comparisons: int
    cost: Decimal
    bought: int
    open: int
    seconds: float
    unconfirmed: Decimal = ZERO


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """The options that concern the engine, already checked.

    With `whole_ledger`, all that the judge was ever paid in the ledger counts against the budget.
    Otherwise the engine serves one call, and what was paid for its items counts. With `one_job`,
    the ledger at `path` serves nothing else, and a call's own budget is a share of the job's.
    """

    budget: Budget
    concurrency: int
    rate: float | None
    retry: Retry
    timeout: float | None
    set_aside: bool
    key: Callable[[Any], object] | None
    progress: Callable[[Progress], object] | None
    open_store: Callable[[], Awaitable[Store]] | None
    whole_ledger: bool
    one_job: bool
    path: Place | None


class Engine:
    """It is open while it has users, on their event loop, and owns every task that it starts.

    `dispatch` makes the judge's dispatcher each time it opens.
    """

    account: Account
    ledger: Writer
    _dispatcher: AnyDispatcher

    def __init__(
        self, member: Member, settings: Settings, dispatch: Callable[[Engine], AnyDispatcher]
    ) -> None:
        self.member, self.settings, self._dispatch = member, settings, dispatch
        self.users = self.bought = self.posted = 0
        #: Whether `stop` holds for later openings too.
        self.stopped = False
        self.error: CrowdsortError | None = None
        self.calls: set[Call] = set()
        self._digests = Digests(settings.key, lasting=settings.open_store is not None)
        self._topics = Topics(settings.set_aside)
        self.voids, self.teller = Voids(member), Teller(settings.path)
        self.reports = settings.progress
        self._reporting: asyncio.Handle | None = None
        self._last: Progress | None = None
        #: What the open ledger has if it is shared, and then the part of the budget that is ours.
        self.sharing: Sharing | None = None
        self.allowance: Allowance | None = None
        self._changing: asyncio.Event | None = None
        self._open = False

    # Opening and closing

    async def acquire(self) -> None:
        """Become a user."""
        while self._changing is not None:
            await self._changing.wait()
        if not self.users:
            with self._change():
                await self._start()
        self.users += 1

    async def release(self, error: BaseException | None = None, *, everyone: bool = False) -> None:
        """Stop being a user. The last waits for the answers in flight, unless it was cancelled."""
        was, self.users = self.users, 0 if everyone else max(self.users - 1, 0)
        if was and not self.users:
            with self._change():
                try:
                    while self.in_flight and (error is None or isinstance(error, Exception)):
                        self.flights_ended.clear()
                        await self.flights_ended.wait()
                finally:
                    await self._close()

    @contextlib.asynccontextmanager
    async def using(self) -> AsyncIterator[None]:
        """Be a user, unless the engine is closed for everyone meanwhile."""
        await self.acquire()
        opening, failure = self.ledger, None
        try:
            yield
        except BaseException as error:
            failure = error
            raise
        finally:
            if opening is self.ledger:
                await self.release(failure)

    @contextlib.contextmanager
    def _change(self) -> Iterator[None]:
        changing = self._changing = asyncio.Event()
        try:
            yield
        finally:
            self._changing = None
            changing.set()

    async def _start(self) -> None:
        settings = self.settings
        if not hasattr(self, "account"):
            self.account = Account(settings.budget)
        store = await self._open_store(settings.open_store) if settings.open_store else None
        self.ledger, self.error, self.calls = Writer(store, self.stop), None, set()
        self.sharing, self.allowance = None if store is None else store.sharing, None
        self.posted = self.in_flight = self.beginning = self.failures_in_a_row = 0
        self.flights_ended = asyncio.Event()
        self.alone = Meter(1)  # one call at a time, while its price is unknown
        self._tasks: set[asyncio.Task[None]] = set()
        self._leases: dict[int, Lease] = {}
        self._sweeping, self._swept = asyncio.Lock(), False
        if not settings.whole_ledger:
            self.account.reset(spent_too=True)  # the call that begins again counts its items again
        try:
            self._dispatcher = self._dispatch(self)
            if self.sharing is not None and settings.whole_ledger:
                self.allowance = Allowance(self.sharing, self.account, self.member, self.alone)
            if store is not None:
                self._topics = Topics(settings.set_aside)  # others may have written since
                await self._count_ledger(store)
                await self.voids.begin(store, None if self.stopped else self.open_paid)
            elif self.voids.voidings:
                self._topics.apply(self.voids.since)
        except BaseException:
            await self.ledger.close()
            for held in self._leases.values():
                await held.end()
            raise
        self._open = True
        if self.sharing is not None:
            self.sharing.watch(partial(self._stop_opening, self.ledger))
        if (allowance := self.allowance) is not None:
            self.spawn(lambda: allowance.keep_up(self.ledger))
        if self.stopped:
            self.stop(Interrupted("the job was stopped"))
            return
        if store is not None:
            self.spawn(lambda: self._watch(store))
        if self.member.defining("note_standing"):
            self.spawn(self._keep_telling)

    async def _open_store(self, open_store: Callable[[], Awaitable[Store]]) -> Store:
        """The command that voided answers may have the ledger for a moment, as the job reopens."""
        voided = isinstance(self.error, Revised) and self.sharing is None
        deadline = time.monotonic() + _REOPEN_SECONDS * voided
        while time.monotonic() < deadline:
            with contextlib.suppress(LedgerError):
                return await open_store()
            await asyncio.sleep(0.1)
        return await open_store()

    def rebudget(self, budget: Budget) -> None:
        """Have other caps from the next opening on. The clock goes on."""
        self.settings = replace(self.settings, budget=budget)
        self.account = Account(budget, self.account.started)

    async def _watch(self, store: Store) -> None:
        while self.error is None:
            await asyncio.sleep(_WATCH_SECONDS)
            try:
                self.revise(await self.voids.read(store))
                if self.sharing is not None:
                    await self._topics.release_idle(self.ledger)
            except LedgerError as error:
                self.stop(error)

    def revise(self, labellers: Sequence[str]) -> None:
        """Have every call begin again, if these people's answers were voided or restored."""
        if labellers:
            self.voids.announce(labellers)
            self.stop(Revised("answers have been voided or restored"))

    async def _count_ledger(self, store: Store) -> None:
        """An open question counts as spent, until a call takes it up again."""
        if self.settings.whole_ledger:
            totals = {m: await store.spending(m.identity) for m in self.member.family()}
            self.account.reset(spent_too=True)
            for member, spent in totals.items():
                member.price.recall(spent.highest)
                if spent.answered:
                    self._topics.working.add(member.identity)
                self.account.charge((spent.answers + spent.open) * member.top, ZERO)
                if member.paid:
                    self.account.charge(
                        0, spent.cost + spent.held + spent.in_flight, spent.unconfirmed
                    )
            if self.allowance is not None:
                await self.allowance.begin()

    async def _close(self) -> None:
        """Cancel every task, then close the ledger, then the judges."""
        self._open = False
        async with contextlib.AsyncExitStack() as closing:
            closing.callback(self._forget)
            for held in self._leases.values():
                closing.push_async_callback(held.end)
            closing.push_async_callback(self._tell)
            closing.push_async_callback(self.ledger.close)
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    def _forget(self) -> None:
        self._dispatcher.close()
        self._topics.forget_orders()
        self.account.reset()
        self._last = self._snapshot()

    async def withdraw(self) -> int:
        """Take back the unanswered questions in the ledger. Returns how many."""
        async with self.using():
            count = await self._dispatcher.withdraw()
            if self.ledger.failure:
                raise self.ledger.failure
            if self.ledger.store is not None:
                self._topics = Topics(self.settings.set_aside)
                await self._count_ledger(self.ledger.store)
            return count

    async def sweep(self, wanted: Wanted, payer: Call | None = None) -> None:
        """Once an opening, before anything is asked: withdraw what an earlier run left open and
        is not `wanted`, or was asked in other words. If there was any, it stops as `Revised`."""
        if self.ledger.store is not None:
            async with self._sweeping:
                if not (self._swept or self.error) and await self._dispatcher.sweep(wanted, payer):
                    self.stop(Revised("old questions were withdrawn"))
                self._swept = True

    async def shed(self, call: Call) -> None:
        """Withdraw the open questions on the items of a call that has its result."""
        if self.error is None:
            await self._dispatcher.shed(call)

    @contextlib.asynccontextmanager
    async def owning(self, queries: Sequence[Any]) -> AsyncIterator[None]:
        """Own the topics of queries whose calls will wait for each other. All processes claim in
        one order, so that no two wait for each other."""
        asked = [(query, self._digests.query(query)) for query in queries if self.sharing]
        async with contextlib.AsyncExitStack() as owned:
            for topic in sorted({m.topic(*each) for m in self.member.family() for each in asked}):
                await owned.enter_async_context(self.topic(topic))
            yield

    @contextlib.asynccontextmanager
    async def topic(self, topic: Topic) -> AsyncIterator[Answers]:
        """Own a topic that no call need be about."""
        answers = await self._topics.borrow(topic, self.ledger)
        try:
            yield answers
        finally:
            self._topics.give_back(answers)

    # Calls

    @contextlib.asynccontextmanager
    async def call(
        self, items: Sequence[Any], asking: Asking, goal: Mapping[str, Any], budget: Budget
    ) -> AsyncIterator[Call]:
        """Check the items, look up what is known of them and charge it. Nothing is sent.

        Purchases of the call's that are in flight when it ends go on, and are recorded.
        """
        async with self.using():
            accounts = (self.account,) if budget == Budget() else (self.account, Account(budget))
            with contextlib.ExitStack() as ending:
                seen_by = await self._look_up(items, asking.query, accounts, ending)
                call = Call(items, asking, goal, accounts, seen_by, self._dispatcher, self.ledger)
                for account in accounts[self.settings.whole_ledger :]:
                    is_share = self.settings.one_job and account is not self.account
                    _count_items(call, account, unused_too=not is_share)
                self.calls.add(call)
                ending.callback(self.calls.discard, call)
                ending.callback(call.halt, CrowdsortError("the call has ended"))
                if call.deadline < math.inf:
                    delay = call.deadline - time.monotonic()
                    ending.callback(
                        asyncio.get_running_loop().call_later(delay, call.time_out).cancel
                    )
                self.report()
                yield call

    async def _look_up(
        self,
        items: Sequence[Any],
        query: Any,
        accounts: Sequence[Account],
        ending: contextlib.ExitStack,
    ) -> dict[Member, Items]:
        family, topics, ledger = self.member.family(), self._topics, self.ledger
        for member in family:
            member.judge.check_query(query)
            if isinstance(member.judge, PaidJudge) and any(
                a.money.cap is not None for a in accounts
            ):
                member.judge.check_priced()
        asked = self._digests.query(query)
        named = [
            (m, m.topic(query, asked), self._digests.items(items, m.views(items))) for m in family
        ]
        seen_by = {}
        self.beginning += 1
        try:
            borrowed = {}
            for topic in sorted(topic for _, topic, _ in named):  # see `owning`
                borrowed[topic] = await topics.borrow(topic, ledger)
                ending.callback(topics.give_back, borrowed[topic])
            for member, topic, digests in named:
                answers = borrowed[topic]
                pairs = zip(digests, items, strict=True)
                numbers = [answers.number(*pair, ledger) for pair in pairs]
                seen_by[member] = Items(answers, numbers, given_to(member.judge, items))
        finally:
            self.beginning -= 1
        if self.voids.voidings:
            review(seen_by)
        return seen_by

    # Tasks and faults

    def spawn(self, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Run a task that closing will end. A fault in it stops the job rather than hanging it."""
        if self._open:
            task = asyncio.create_task(work())
            self._tasks.add(task)
            task.add_done_callback(self._reap)

    def _reap(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if self._open:
            error = asyncio.CancelledError() if task.cancelled() else task.exception()
            if error is not None:
                self.abandon(error)

    async def ready(self, judge: BaseJudge, opener: Opener) -> None:
        """Wait until the judge is open."""
        if id(judge) not in self._leases:
            self._leases[id(judge)] = lease(judge, opener)
        await asyncio.shield(self._leases[id(judge)].opened)

    async def open_paid(self, judge: PaidJudge) -> None:
        """`ready`, with the retries that the judge's outages are allowed."""
        patience = Tries(self.settings.retry, lambda: judge.outage_seconds)
        await self.ready(judge, lambda: patience.persist(judge.open))

    def stop(self, error: CrowdsortError) -> None:
        """Start no new question, for any call, from now on."""
        if self.error is None:
            log.info("stopping: %s", error)
            self.error = error
        for call in self.calls:
            call.halt(self.error)
        if self.sharing is not None:
            self.sharing.stop_waiting(error)

    def _stop_opening(self, opening: Writer, error: CrowdsortError) -> None:
        if opening is self.ledger and self._open:
            self.stop(error)

    def abandon(self, error: BaseException) -> None:
        """Stop everything, for a judge's fault that is not about any one question."""
        failure = JudgeError(f"the judge failed: {describe(error)}")
        failure.__cause__ = error
        self.stop(error if isinstance(error, InputError | LedgerError) else failure)

    def fail(self, calls: Collection[Call], failure: JudgeError) -> None:
        """Stop these calls; or all of them, if the judge said so or nothing succeeds any more."""
        running = [call for call in calls if call.error is None]
        for call in running:
            call.halt(failure)
        if running and not isinstance(failure.__cause__, NoAnswer):
            self.failures_in_a_row += 1
        if isinstance(failure.__cause__, JudgeError) or self.failures_in_a_row >= _BREAKER:
            self.stop(failure)

    @property
    def gave_up(self) -> bool:
        """Whether it stopped only because too many calls failed in a row."""
        if not isinstance(self.error, JudgeError) or isinstance(self.error.__cause__, JudgeError):
            return False
        return self.failures_in_a_row >= _BREAKER

    # Progress

    @property
    def progress(self) -> Progress:
        """The job so far."""
        if self._open:
            return self._snapshot()
        return self._last or Progress(comparisons=0, cost=ZERO, bought=0, open=0, seconds=0.0)

    def _snapshot(self) -> Progress:
        return Progress(
            comparisons=int(self.account.count.spent),
            cost=self.account.cost,
            unconfirmed=self.account.unconfirmed,
            bought=self.bought,
            open=self.posted,
            seconds=time.monotonic() - self.account.started,
        )

    async def _keep_telling(self) -> None:
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            await self._tell()

    async def _tell(self) -> None:
        """Tell the judges that are open how the job stands."""
        ended = not (self._open or self.error or self.posted)
        for judge in self.member.defining("note_standing"):
            if (held := self._leases.get(id(judge))) and held.is_open:
                await self.teller.tell(judge, self.account, self.posted, ended=ended)

    def report_soon(self) -> None:
        """`report`, once for all that happens in this turn of the event loop."""
        if self.reports is not None and self._reporting is None:
            self._reporting = asyncio.get_running_loop().call_soon(self.report)

    def report(self) -> None:
        """Tell the progress callback. One that fails is dropped: it must not cost an answer."""
        if self.reports is not None:
            self._reporting = None
            try:
                self.reports(self._snapshot())
            except (KeyboardInterrupt, SystemExit):
                raise
            except BaseException:
                self.reports = None
                log.exception("the progress callback failed, and will not be called again")


def _count_items(call: Call, account: Account, *, unused_too: bool) -> None:
    """Charge the account what has been bought on the call's items, or is being bought. Money is
    charged in full, but answers that do not count are comparisons only if `unused_too`."""
    for member, items in call.seen_by.items():
        entries = items.answers.among(items.index)
        tickets = list(filter(items.has, items.answers.tickets.values()))
        member.price.recall(max((entry.cost for entry in entries), default=ZERO))
        if member.top:
            count = sum(entry.comparisons for entry in entries) + len(tickets)
            account.charge(count + (items.unused() if unused_too else 0), ZERO)
        if member.paid:
            cost, unconfirmed = items.cost(entries)
            account.charge(0, sum((ticket.held for ticket in tickets), cost), unconfirmed)
        for purchase in filter(items.has, items.answers.on_order.values()):
            purchase.join(account)
