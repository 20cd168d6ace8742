"""The lane of a `CompositeJudge`. Its members' lanes do the limiting, retrying and paying."""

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
        self._pledged = Meter(None, money=True)
        # A decision may wait days for a person, and must not keep the rest of its round unposted.
        slow = any(type(lane.judge).collect is not PaidJudge.collect for lane in self.payees())  # type: ignore[attr-defined]
        self.size = 50_000 if slow else 4 * hub.settings.concurrency

    def payees(self) -> Iterator[Lane]:
        for member in self.members:
            yield from member.payees()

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
        for lane in self.payees():
            expected = lane.judge.expected_cost(request.question)
            lane.pricing.reported |= expected is not None
            guessing |= expected is None and not lane.pricing.known
            price += 2 * max(expected or ZERO, lane.pricing.highest)  # it may be asked both ways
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
        lead = (request.j, request.i) if request.slot % 2 else (request.i, request.j)
        waiting, (key,) = lane.want(call, [(*lead, request.slot ^ swapped)])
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
