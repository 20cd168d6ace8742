"""The engine: a lane for each judge, and the beginning and end of each call."""

from __future__ import annotations

import asyncio
import math
import time
import warnings
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from crowdsort.engine.batches import BatchLane
from crowdsort.engine.book import Shelf
from crowdsort.engine.budget import Account, Budget
from crowdsort.engine.call import Call, Request, Seat
from crowdsort.engine.composite import CompositeLane
from crowdsort.engine.hub import Hub, Settings
from crowdsort.engine.lane import Lane
from crowdsort.engine.records import Store, Topic, Void
from crowdsort.engine.roster import Member
from crowdsort.engine.workers import DirectLane
from crowdsort.errors import CrowdsortError, CrowdsortWarning
from crowdsort.judging.content import NoIdentity, digest, hashed
from crowdsort.judging.items import label_of
from crowdsort.judging.judge import BatchJudge, CompositeJudge, Judge, PaidJudge
from crowdsort.money import ZERO


class Engine:
    """One judge, one store and one budget, on one event loop.

    With `whole_store`, all that the judge was ever paid in the store counts against the budget from
    the start. Otherwise the engine serves one call, and what was paid for its items counts.
    """

    def __init__(
        self,
        judge: Member,
        settings: Settings,
        account: Account,
        shelf: Shelf,
        store: Store | None,
        *,
        whole_store: bool,
    ) -> None:
        self.hub = Hub(settings, account, store)
        self._shelf = shelf
        self._whole_store = whole_store
        self._lanes: dict[str, Lane] = {}
        self.lane = self._lane(judge, top=True)
        if store is not None:
            self._warn_of_change(store)
            if whole_store:
                self._charge_store(store)

    def _lane(self, member: Member, *, top: bool) -> Lane:
        judge, identity = member.judge, member.identity
        if identity not in self._lanes:
            lane: Lane
            if isinstance(judge, CompositeJudge):
                members = [self._lane(each, top=False) for each in member.members]
                lane = CompositeLane(self.hub, judge, identity, members, top=top)
            elif isinstance(judge, BatchJudge):
                lane = BatchLane(self.hub, judge, identity, top=top)
            else:
                assert isinstance(judge, Judge)
                lane = DirectLane(self.hub, judge, identity, top=top)
            self._lanes[identity] = lane
        return self._lanes[identity]

    def _warn_of_change(self, store: Store) -> None:
        known, judge = store.judges(), self.lane.judge
        if known and not known.keys() & self._lanes.keys():
            earlier = list(known.values())[-1]
            edited = "@" in earlier and earlier.split("@")[0] == judge.name.split("@")[0]
            source = f"another judge ({earlier})"
            source = "another prompt or other settings" if earlier == judge.name else source
            warnings.warn(
                f"the ledger's answers are from {source}, so {judge.name} is asked afresh. "
                "They are kept."
                + edited
                * f" If the edit changes no answer, give it the identity {earlier!r}.",
                CrowdsortWarning,
                stacklevel=2,
            )

    def _charge_store(self, store: Store) -> None:
        account = self.hub.account
        account.count.spent = account.money.spent = 0
        for lane in self._lanes.values():
            spending = store.spending(lane.identity)
            lane.pricing.recall(spending.highest)
            if lane.top:
                account.count.spent += spending.answers + spending.open
            if lane.paid:
                account.money.spent += spending.cost + spending.held

    def begin(self, items: Sequence[Any], query: Any, budget: Budget) -> Call:
        """Check the items, look up what is known of them and charge it. Nothing is sent."""
        own = Account(budget)
        accounts = (self.hub.account,) if budget == Budget() else (self.hub.account, own)
        for lane in self._lanes.values():
            lane.judge.check_query(query)
            if isinstance(lane.judge, PaidJudge) and any(a.money.cap is not None for a in accounts):
                lane.judge.check_priced()
        asked = self._digest(query, "the query", "pass text or other plain data")
        digests = {lane: self._digests(lane, items) for lane in self._lanes.values()}
        call, journal = Call(items, query, accounts), self.hub.journal
        text = query if query is None or isinstance(query, str) else label_of(query)
        for lane, contents in digests.items():
            name = hashed(lane.identity.encode(), asked).hex()
            topic = Topic(name, lane.identity, lane.judge.name, text, lane.paid)
            book = self._shelf.borrow(topic, journal)
            numbers = [
                book.number(d, item, journal) for d, item in zip(contents, items, strict=True)
            ]
            call.seats[lane] = Seat(book, numbers)
        for account in accounts[self._whole_store :]:
            self._charge_items(call, account)
        self.hub.calls.add(call)
        if call.deadline < math.inf:
            delay = call.deadline - time.monotonic()
            call.timer = asyncio.get_running_loop().call_later(delay, call.time_out)
        return call

    def _digests(self, lane: Lane, items: Sequence[Any]) -> list[bytes]:
        key = self.hub.settings.key
        if key is None:
            fix = "pass key=, a function that gives each item's id or content"
            return [self._digest(self._view(lane, item), "an item", fix, item) for item in items]
        if isinstance(lane.judge, PaidJudge):
            for item in items:
                lane.judge.view(item)
        try:
            keys = [hashed(b"key", digest(key(item))) for item in items]
        except NoIdentity as error:
            raise TypeError(f"key= must return text or other plain data: {error}") from None
        owners: dict[bytes, object] = {}
        for name, item in zip(keys, items, strict=True):
            owner = owners.setdefault(name, item)
            if owner is not item and _differ(owner, item):
                raise ValueError(f"key= gives {key(item)!r:.60} for two different items")
        return keys

    def _view(self, lane: Lane, item: Any) -> object:
        """A composite sees what its members see."""
        if isinstance(lane, CompositeLane):
            return [self._view(member, item) for member in lane.members]
        return lane.judge.view(item)

    def _digest(self, content: object, what: str, fix: str, whole: object = None) -> bytes:
        try:
            return digest(content)
        except NoIdentity as error:
            if self.hub.journal.store is not None:
                message = f"{what} has no stable identity for the ledger ({error}): {fix}"
                raise TypeError(message) from None
            return self._shelf.address(content if whole is None else whole)

    def _charge_items(self, call: Call, account: Account) -> None:
        for lane, seat in call.seats.items():
            entries = seat.book.among(seat.index)
            out = [
                t for t in seat.book.tickets.values() if {t.first, t.second} <= seat.index.keys()
            ]
            lane.pricing.recall(max((entry.cost for entry in entries), default=ZERO))
            if lane.top:
                account.count.spent += len(entries) + len(out)
            if lane.paid:
                costs = [entry.cost for entry in entries] + [ticket.held for ticket in out]
                account.money.spent += sum(costs, seat.book.wasted(seat.index))

    def reattach(self, call: Call) -> None:
        """Take up the questions on the call's items that an earlier run left open."""
        for lane, seat in call.seats.items() if self.hub.error is None else ():
            for key, ticket in list(seat.book.tickets.items()):
                if ticket.first not in seat.index or ticket.second not in seat.index:
                    continue
                assert isinstance(lane, DirectLane | BatchLane)
                del seat.book.tickets[key]
                i, j = seat.index[ticket.first], seat.index[ticket.second]
                request = seat.book.open[key] = Request(call, seat, i, j, ticket.slot, key)
                seat.book.slots = max(seat.book.slots, ticket.slot + 1)
                request.quote = lane.quote(request) and ticket.held
                lane.hold(request, lane.needs(call, ticket.held))
                for meter, amount in request.holds:
                    meter.spent -= amount  # it was counted as spent while nobody watched it
                if request.quote is None and not lane.pricing.known:
                    self.hub.probe.hold(1)  # its answer will tell the price
                    request.holds = [*request.holds, (self.hub.probe, 1)]
                if ticket.ticket is not None:
                    lane.collector.watch(request, ticket.ticket)
                else:
                    lane.doubt(request, ticket.since)

    def cost(self, call: Call) -> Decimal:
        """All that was paid on the call's items, to all its judges."""
        total = ZERO
        for lane, seat in call.seats.items():
            if lane.paid:
                costs = (entry.cost for entry in seat.book.among(seat.index))
                total += sum(costs, seat.book.wasted(seat.index))
        return total

    def end(self, call: Call) -> None:
        """Forget the call. Attempts of its that are still in flight go on, and are recorded."""
        call.halt(CrowdsortError("the call has ended"))
        self.hub.calls.discard(call)
        if call.timer is not None:
            call.timer.cancel()
        for seat in call.seats.values():
            self._shelf.give_back(seat.book, self.hub.journal)

    async def close(self) -> None:
        """End every task at once, and close the store and the judges."""
        stored = self.hub.journal.store is not None
        try:
            await self.hub.close()
        finally:
            for lane in self._lanes.values():
                if not stored and isinstance(lane, DirectLane | BatchLane):
                    lane.collector.shelve()
            self._shelf.forget_open()
            self.hub.account.drop_holds()

    async def withdraw(self) -> int:
        """Take back the unanswered questions in the store. Returns how many."""
        journal, count = self.hub.journal, 0
        for lane in self._lanes.values():
            if journal.store is None or not isinstance(lane, DirectLane | BatchLane):
                continue
            out = journal.store.tickets(lane.identity)
            tickets = {t.question: t.ticket for _, t in out if t.ticket is not None}
            if len(tickets) < len(out):
                warnings.warn(
                    f"{len(out) - len(tickets):,} questions were being submitted when the job "
                    "ended, and have no ticket yet: resume the job briefly, then withdraw again",
                    CrowdsortWarning,
                    stacklevel=2,
                )
            if tickets:
                taken = await lane.collector.withdraw(tickets)
                gone = [(topic, ticket) for topic, ticket in out if ticket.question in taken]
                for topic, ticket in gone:
                    self._shelf.forget_ticket(topic, ticket)
                    journal.add(topic, Void(ticket.question))
                    self.hub.account.count.spent -= lane.top
                    self.hub.account.money.spent -= ticket.held
                count += len(gone)
                journal.flush()
        if journal.failure:
            raise journal.failure
        return count


def _differ(one: object, other: object) -> bool:
    try:
        return digest(one) != digest(other)
    except NoIdentity:
        return False
