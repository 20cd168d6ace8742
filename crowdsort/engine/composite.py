"""The lane of a `CompositeJudge`. Its members' lanes do the limiting, retrying and paying.

No two decisions on a pair share a member's answer, or its votes would not be independent. Each
lane has a width w, and its slots sw to sw + w - 1 belong to the top judge's slot s. The width
doubles wherever a member may be asked both ways; a judge seated in two places has the greater.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import partial
from time import monotonic

from crowdsort.engine.budget import Meter
from crowdsort.engine.call import Halted, Request
from crowdsort.engine.hub import Hub
from crowdsort.engine.lane import Lane
from crowdsort.engine.retry import describe
from crowdsort.engine.workers import WorkerLane
from crowdsort.errors import NoAnswer
from crowdsort.judging.judge import CompositeJudge, PaidJudge
from crowdsort.judging.verdict import Verdict, as_verdict
from crowdsort.money import ZERO


class CompositeLane(WorkerLane):
    """Each open decision is a worker, which consults members and waits for them."""

    def __init__(
        self, hub: Hub, judge: CompositeJudge, identity: str, members: Sequence[Lane], *, top: bool
    ) -> None:
        super().__init__(hub, judge, identity, top=top)
        self._judge = judge
        self.members = members
        swaps = judge.swaps
        self._swaps = frozenset(range(len(members)) if swaps is None else swaps)
        if top:
            self._measure({self: 1})
        self._pledged = Meter(None, money=True)
        # A decision may wait days for a person, and must not keep the rest of its round unposted.
        slow = any(type(lane.judge).collect is not PaidJudge.collect for lane in self.payees())  # type: ignore[attr-defined]
        self.size = 50_000 if slow else 4 * hub.settings.concurrency

    def payees(self) -> Iterator[Lane]:
        for member in self.members:
            yield from member.payees()

    def _measure(self, widths: dict[Lane, int]) -> None:
        self._widths = widths
        for index, member in enumerate(self.members):
            needed = widths[self] * (1 + (index in self._swaps))
            widths[member] = max(needed, widths.get(member, 1))
            if isinstance(member, CompositeLane):
                member._measure(widths)

    def _asks(self) -> Iterator[Lane]:
        """The payees, each as often as one decision may ask it."""
        for index, member in enumerate(self.members):
            for _ in range(1 + (index in self._swaps)):
                yield from member._asks() if isinstance(member, CompositeLane) else (member,)

    async def serve(self, request: Request) -> None:
        if not (self.reserve(request, monotonic()) and self._pledge(request)):
            return
        await self.hub.ready(self._judge, self._judge.open)
        call, costs = request.call, list[Decimal]()
        call.deciding += 1
        try:
            consult = partial(self._consult, request, costs)
            said = as_verdict(await self._judge.decide(request.question, consult))
            verdict = Verdict(
                said.p, sum(costs, ZERO), labeller=said.labeller, details=said.details
            )
            await self.commit(request, self.record(request, verdict))
        except (Halted, BaseExceptionGroup) as error:
            if call.error is None:
                raise RuntimeError(describe(error)) from error
            self.release(request)
            self.requeue(request)
        finally:
            call.deciding -= 1
            self.hub.landed.set()

    def _pledge(self, request: Request) -> bool:
        """Begin only as many decisions as the money left could finish. Otherwise it could all go
        on first opinions, and decide nothing."""
        purses = [account.money for account in request.call.accounts]
        left = min((m.cap - m.spent for m in purses if m.cap is not None), default=None)
        if left is None:
            return True
        price, guessing = ZERO, False
        for lane in self._asks():
            expected = lane.judge.expected_cost(request.question)
            lane.pricing.reported |= expected is not None
            guessing |= expected is None and not lane.pricing.known
            price += max(expected or ZERO, lane.pricing.highest)
        pledged, begun = self._pledged, self._pledged.holders
        crowded = guessing and begun >= min(self.hub.settings.concurrency, 1 + self.hub.bought)
        if begun and (crowded or pledged.held + price > left):
            self.release(request)
            pledged.parked.append(partial(self.requeue, request))
            return False
        pledged.hold(price)
        request.holds = [*request.holds, (pledged, price)]
        return True

    async def _consult(
        self, request: Request, costs: list[Decimal], member: int, *, swapped: bool = False
    ) -> Verdict:
        call, lane = request.call, self.members[member]
        seat = call.seats[lane]
        if seat.numbers[request.i] == seat.numbers[request.j]:
            return Verdict(0.5, ZERO)
        if swapped and member % len(self.members) not in self._swaps:
            raise ValueError(f"member {member} is asked both ways, so it must be in `swaps`")
        stride, odd = self._widths[lane] // self._widths[self], request.slot % 2
        slot = request.slot if stride == 1 else stride * request.slot + (odd ^ swapped)
        lead = (request.j, request.i) if odd else (request.i, request.j)
        waiting, (key,) = lane.want(call, [(*lead, slot)])
        try:
            await waiting.wait()
        except Halted:
            await self.hub.drain(call, decisions=False)  # the answer may be in flight, and paid for
            if key not in seat.book.entries:
                raise
        entry = seat.book.entries[key]
        if entry.p is None:
            raise NoAnswer((entry.details or {}).get("reason", ""), final=True)
        costs.append(entry.cost)
        p = entry.p if entry.first == seat.numbers[request.i] else 1 - entry.p
        return Verdict(p, entry.cost, labeller=entry.labeller, details=entry.details)
