"""A `CompositeJudge`. Its members' dispatchers do the limiting, retrying and paying.

No two decisions on a pair share a member's answer, or its votes would not be independent. Each
judge has a width w, and its slots sw to sw + w - 1 belong to the top judge's slot s. The width
doubles wherever a member may be asked both ways; a judge that is in two places has the greater.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import partial

from crowdsort.engine.budget import Meter
from crowdsort.engine.call import Call, Halted, Wanted
from crowdsort.engine.decisions import stamped
from crowdsort.engine.dispatch.base import Dispatcher, Workers
from crowdsort.engine.engine import Engine
from crowdsort.engine.members import Member
from crowdsort.engine.purchase import Purchase
from crowdsort.errors import NoAnswer
from crowdsort.judging.failures import describe
from crowdsort.judging.judge import CompositeJudge, PaidJudge
from crowdsort.judging.verdict import Verdict, as_verdict
from crowdsort.money import ZERO


class CompositeDispatcher(Workers):
    """Each open decision is a worker, which consults members and waits for them."""

    def __init__(
        self, engine: Engine, member: Member, judge: CompositeJudge, members: Sequence[Dispatcher]
    ) -> None:
        super().__init__(engine, member)
        self._judge, self._members = judge, members
        self._swaps = frozenset(range(len(members)) if judge.swaps is None else judge.swaps)
        if member.top:
            self._measure({self: 1})
        self._pledged = Meter(None, money=True)
        # A decision may wait days for a person, and must not keep the rest of its round unposted.
        kinds = [type(each.judge) for each in member.family()]
        slow = any(issubclass(k, PaidJudge) and k.collect is not PaidJudge.collect for k in kinds)
        self.size = 50_000 if slow else 4 * engine.settings.concurrency

    def resume(self, call: Call) -> None:
        for member in self._members:
            member.resume(call)

    async def withdraw(self) -> int:
        return sum([await member.withdraw() for member in self._members])

    async def sweep(self, wanted: Wanted, payer: Call | None) -> bool:
        found = [await member.sweep(wanted, payer) for member in self._members]
        return any(found)

    async def shed(self, call: Call) -> None:
        for member in self._members:
            await member.shed(call)

    def close(self) -> None:
        for member in self._members:
            member.close()

    def _measure(self, widths: dict[Dispatcher, int]) -> None:
        self._widths = widths
        for index, member in enumerate(self._members):
            needed = widths[self] * (1 + (index in self._swaps))
            widths[member] = max(needed, widths.get(member, 1))
            if isinstance(member, CompositeDispatcher):
                member._measure(widths)

    def _payees(self) -> Iterator[Member]:
        """The judges that are paid, each as often as one decision may ask it."""
        for index, each in enumerate(self._members):
            for _ in range(1 + (index in self._swaps)):
                yield from (
                    each._payees() if isinstance(each, CompositeDispatcher) else (each.member,)
                )

    async def buy(self, purchase: Purchase, now: float) -> None:
        if not (purchase.reserve(now) and self._pledge(purchase)):
            return
        await self.engine.ready(self._judge, self._judge.open)
        call, costs = purchase.call, list[Decimal]()
        call.deciding += 1
        try:
            consult = partial(self._consult, purchase, costs)
            said = as_verdict(await self._judge.decide(purchase.question, consult))
            cost = sum(costs, ZERO)
            details = stamped(said.details, call.seen_by, self.member, purchase.i, purchase.j)
            purchase.answer(Verdict(said.p, cost, labeller=said.labeller, details=details))
        except (Halted, BaseExceptionGroup) as error:
            if call.error is None:
                raise RuntimeError(describe(error)) from error
            purchase.release()
            self.requeue(purchase)
        finally:
            call.deciding -= 1
            call.flights_ended.set()

    def _pledge(self, purchase: Purchase) -> bool:
        """Begin only as many decisions as the money left could finish. Otherwise it could all go
        on first opinions, and decide nothing."""
        purses = [account.money for account in purchase.call.accounts]
        left = min((m.cap - m.spent for m in purses if m.cap is not None), default=None)
        if left is None:
            return True
        price, guessing = ZERO, False
        for member in self._payees():
            expected = member.judge.expected_cost(purchase.question)
            member.price.reported |= expected is not None
            guessing |= expected is None and not member.price.known
            price += max(expected or ZERO, member.price.highest)
        pledged, engine = self._pledged, self.engine
        crowded = guessing and pledged.holders >= min(
            engine.settings.concurrency, 1 + engine.bought
        )
        short = pledged.held + price > left
        if pledged.holders and (crowded or short):
            purchase.call.short |= short
            purchase.release()
            purchase.wait_for(pledged)
            return False
        purchase.hold.also(pledged, price)
        return True

    async def _consult(
        self, purchase: Purchase, costs: list[Decimal], member: int, *, swapped: bool = False
    ) -> Verdict:
        call, consulted = purchase.call, self._members[member]
        items = call.seen_by[consulted.member]
        if items.numbers[purchase.i] == items.numbers[purchase.j]:
            return Verdict(0.5, ZERO)
        if swapped and member % len(self._members) not in self._swaps:
            raise ValueError(f"member {member} is asked both ways, so it must be in `swaps`")
        stride, odd = self._widths[consulted] // self._widths[self], purchase.slot % 2
        slot = purchase.slot if stride == 1 else stride * purchase.slot + (odd ^ swapped)
        lead = (purchase.j, purchase.i) if odd else (purchase.i, purchase.j)
        waiting = consulted.want(call, [(*lead, slot)])
        try:
            await waiting.wait()
        except Halted:
            await call.drain(decisions=False)  # the answer may be in flight, and paid for
            if waiting.keys[0] not in items.answers.entries:
                raise
        entry = items.answers.entries[waiting.keys[0]]
        if entry.p is None:
            raise NoAnswer(entry.reason, final=True)
        costs.append(entry.cost)
        p = entry.p if entry.first == items.numbers[purchase.i] else 1 - entry.p
        return Verdict(p, entry.cost, labeller=entry.labeller, details=entry.details)
