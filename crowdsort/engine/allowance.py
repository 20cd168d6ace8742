"""One budget for all the processes that share a ledger.

The ledger allows each process a part of the caps, and never more than the caps in all. A process
holds money only within its allowance; the rest of its meters is `withheld`. It asks for a second or
so ahead, so that few calls wait for the database, and gives back what it does not use.
"""

from __future__ import annotations

import asyncio
from decimal import Decimal
from typing import NamedTuple

from crowdsort.engine.budget import Account, Meter
from crowdsort.engine.members import Member
from crowdsort.ledger.store import Allowed, Amounts, Request, Sharing
from crowdsort.ledger.writer import Writer
from crowdsort.money import ZERO

_EXCHANGE_SECONDS = 0.25
_IN_ALL = 64  # exchanges a second that nobody waits for, since the ledger takes one at a time
_REFUSED_SECONDS = 0.05  # before asking again
_AHEAD = 4  # so many times what was used since the last exchange
_MOST_WAITING = 256
_PARTS = 4  # what is asked ahead is at most this part of a fair share of what is left

Amount = Decimal | int


class _Want(NamedTuple):
    """Of one meter: what is in use, the least that is of further use, and the most."""

    keep: Amount
    least: Amount
    most: Amount


class Allowance:
    """Keeps the account of a whole ledger in step with the other processes."""

    def __init__(self, sharing: Sharing, account: Account, top: Member, alone: Meter) -> None:
        self._sharing, self._account, self._alone = sharing, account, alone
        self._meters = account.count, account.money
        self._top, self._paid = top, [member for member in top.family() if member.paid]
        self._others, self._doubt, self._holding = Amounts(0, ZERO), ZERO, 0
        self._used = Amounts(0, ZERO)
        self._due, self._exchanging = asyncio.Event(), asyncio.Lock()

    def _request(self) -> Request:
        budget, paid = self._account.budget, [member.identity for member in self._paid]
        return Request(self._top.identity, paid, (budget.comparisons, budget.cost))

    def _own(self) -> Amounts:
        """What this process has spent and holds."""
        pairs = zip(self._meters, self._others, strict=True)
        return Amounts(*(meter.spent + meter.held - others for meter, others in pairs))

    async def begin(self) -> None:
        """Count the ledger afresh, with no allowance. Nothing may be held."""
        async with self._exchanging:
            allowed = await self._sharing.allow(self._request())
            self._account.reset(spent_too=True)
            self._account.charge(
                int(allowed.own[0]), ZERO + allowed.own[1], allowed.own_unconfirmed
            )
            self._others, self._doubt, self._used = Amounts(0, ZERO), ZERO, allowed.own
            self._take_in(allowed)
        for meter in self._meters:
            meter.on_want = self._due.set

    async def keep_up(self, ledger: Writer) -> None:
        """Until cancelled."""
        loop = asyncio.get_running_loop()
        while True:
            timer = loop.call_later(max(_EXCHANGE_SECONDS, self._holding / _IN_ALL), self._due.set)
            try:
                await self._due.wait()
            finally:
                timer.cancel()
            if not await self._exchange(ledger):
                await asyncio.sleep(_REFUSED_SECONDS)

    async def secure(self, round_: Amounts, ledger: Writer) -> None:
        """Get as much of this as is to be had. Hold it before the next `await`."""
        await self._exchange(ledger, round_)

    async def refresh(self, ledger: Writer) -> None:
        """Hear now what the others have spent."""
        await self._exchange(ledger)

    def _want(self, meter: Meter, own: Amount, used: Amount, round_: Amount) -> _Want:
        if meter.cap is None:
            return _Want(own, own, own)
        free = meter.cap - meter.spent - meter.held
        if meter.money and self._alone.holders:  # a call of unknown price may take it all
            own += max(0, free - meter.withheld)
        waiting = sum(len(each.waiting) for each in self._meters)
        wanted = (meter.wanted or 0) if waiting else 0
        ahead = max(_AHEAD * (own - used), wanted * min(waiting, _MOST_WAITING))
        share = _PARTS * (1 + self._holding)
        ahead = min(ahead, free / Decimal(share) if meter.money else free // share)
        return _Want(own, own + wanted, own + max(wanted, ahead, round_))

    def _stuck(self) -> bool:
        """Whether what is left of the allowance is too little. It may be what another lacks."""
        return any(meter.waiting and not meter.fits(meter.wanted or 0) for meter in self._meters)

    async def _exchange(self, ledger: Writer, round_: Amounts | None = None) -> bool:
        """False if somebody is left waiting."""
        async with self._exchanging:
            self._due.clear()
            own, meters = self._own(), self._meters
            wants = list(map(self._want, meters, own, self._used, round_ or (0, 0)))
            keep, least, most = (Amounts(*amounts) for amounts in zip(*wants, strict=True))
            if not self._top.paid and (round_ or meters[1].waiting):
                # A panel's decisions that have begun need money, whether or not more can begin.
                least = least._replace(comparisons=keep.comparisons)
            useful = keep if self._stuck() else most
            # What is given up is withheld before the ledger hears. What is kept may be in use.
            for meter, others, limit in zip(meters, self._others, useful, strict=True):
                meter.withhold(others + limit, more_only=True)
            kept = Amounts(*map(_limit, meters, self._others, keep))
            paying = kept.money != own.money or bool(meters[1].holders or self._alone.holders)
            idle = kept == own and not (paying or meters[0].holders)
            for meter in meters if idle else ():
                meter.withhold(None)
            asking = most != keep or round_ or any(meter.waiting for meter in meters)
            request = self._request()._replace(keep=None if idle else kept, paying=paying)
            request = request._replace(least=least, most=most) if asking else request
            self._used = own
            await ledger.written()  # or a hold that has ended might yet be charged
            self._take_in(await self._sharing.allow(request))
        served = [meter.offer() for meter in meters]
        return all(served)

    def _take_in(self, allowed: Allowed) -> None:
        count, money = (new - old for new, old in zip(allowed.others, self._others, strict=True))
        self._account.charge(int(count), ZERO + money, allowed.others_unconfirmed - self._doubt)
        self._others, self._doubt = allowed.others, allowed.others_unconfirmed
        self._holding = allowed.holding
        limits = allowed.allowance or (None, None)
        for meter, others, limit in zip(self._meters, self._others, limits, strict=True):
            meter.withhold(None if limit is None else others + limit)
            meter.held_elsewhere = bool(allowed.paying if meter.money else allowed.holding)
        for member in self._paid:
            member.price.recall(allowed.highest.get(member.identity, ZERO))


def _limit(meter: Meter, others: Amount, in_use: Amount) -> Amount:
    """The allowance that the meter goes by."""
    return in_use if meter.cap is None else max(in_use, meter.cap - meter.withheld - others)
