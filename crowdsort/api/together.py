"""Calls of `rank` that take their rounds together, and look at how good they are between rounds.

They share what they learn of the judge, and their budgets. Every step depends only on the answers
that the rounds so far have asked for, so a group resumes from its ledger by replay. A call with a
`target_tau` and no company is a group of one.
"""

from __future__ import annotations

import asyncio
import contextlib
import contextvars
from collections.abc import Sequence
from math import ceil
from typing import Any

from crowdsort.api.evidence import Evidence
from crowdsort.api.features import Features
from crowdsort.api.rank_options import RankOptions
from crowdsort.api.rank_rounds import Rounds
from crowdsort.engine.budget import Budget
from crowdsort.engine.call import Ask, Call, Halted
from crowdsort.errors import Interrupted, JudgeError
from crowdsort.money import ZERO
from crowdsort.scoring.allotment import Claim, allot
from crowdsort.scoring.forecast import Forecast
from crowdsort.scoring.joint import Joint

_NEAR = 0.1  # a rough tau this far below the target is worth working out in full
_MARGIN = 1.25  # on the answers that the target is forecast to take


class Member:
    """One call. `source` is its rounds, or its answers if the ledger holds it complete."""

    def __init__(self, call: Call, options: RankOptions, source: Rounds | Evidence[Any]) -> None:
        self.call, self.options = call, options
        #: Each round is bought in a new task, and a call counts its rounds in its context.
        self.context = contextvars.copy_context()
        self.rounds = source if isinstance(source, Rounds) else None
        self.evidence = (Evidence.of(call, []) if isinstance(source, Rounds) else source).knowing(
            options.given
        )
        self.share = call.accounts[-1].budget
        self.forecast: Forecast | None = None
        #: Whether an error has stopped it, no answer could tell it more, or it has its target.
        self.halted = self.exhausted = self.reached = False
        #: So many answers have been found to fall short of the target.
        self.short_at = -1

    @property
    def used(self) -> int:
        return len(self.evidence.entries)

    @property
    def going(self) -> bool:
        ended = self.halted or self.exhausted or self.reached or self.call.spent
        return self.rounds is not None and not ended

    def gather(self, *, last: bool = False) -> None:
        """Bring `evidence` up to date."""
        if self.rounds is not None and (last or len(self.rounds.entries) > self.used):
            entries = self.rounds.everything() if last else self.rounds.entries[:]
            self.evidence = Evidence.of(self.call, entries).knowing(self.options.given)

    def appraise(self, fit: Any) -> None:
        """Set `forecast` and `reached`."""
        evidence, target, top = self.evidence, self.options.target_tau, self.options.top
        problem, mean = evidence.problem, fit.posterior.mean.tolist()
        nodes = {evidence.nodes[index] for index in evidence.placed(evidence.first_items)}
        order = sorted(nodes, key=lambda node: -mean[node])
        answers = len(problem.votes) + len(problem.lists)
        if self.rounds is None or len(order) < 2 or answers < self.rounds.linking:
            return
        self.forecast = problem.forecast(fit, order, top, self.used, roughly=True)
        if target and self.forecast.tau >= target - _NEAR:
            self.forecast = problem.forecast(fit, order, top, self.used)
            self.reached = self.forecast.tau >= target and self.used > self.short_at

    def enough(self) -> int | None:
        """The answers in all that its target is likely to take."""
        target = self.options.target_tau
        if not target or self.forecast is None or self.rounds is None:
            return None
        more = _MARGIN * (self.forecast.answers_for(target) - self.used)
        return self.used + max(ceil(more), ceil(self.rounds.linking / 4), 4)

    def falls_short(self) -> bool:
        """Whether it stopped at a target that its result, fitted afresh, does not quite reach."""
        evidence, target = self.evidence, self.options.target_tau
        found = self.reached and evidence.forecast(evidence.best_order(), self.options.top)
        if not found or not target or found.tau >= target:
            return False
        self.reached, self.short_at = False, self.used
        return True


class Group:
    """So many calls, of which each must `join` or `leave`. At most `at_once` have questions
    out. With `finished_only`, a call that the ledger does not hold complete is not replayed, and
    raises `Interrupted`."""

    def __init__(
        self, size: int, at_once: int | None = None, *, finished_only: bool = False
    ) -> None:
        self._finished_only = finished_only
        self._awaited, self._gathered = set(range(size)), asyncio.Event()
        self._members: dict[int, Member] = {}
        self._done: asyncio.Future[None] | None = None
        self._room = asyncio.Semaphore(at_once or size)

    def leave(self, place: int) -> None:
        """Let the others begin without this one, unless it has joined."""
        self._awaited.discard(place)
        if not self._awaited:
            self._gathered.set()

    async def join(self, place: int, member: Member) -> Evidence[Any]:
        """The call's answers and their fit, once all have spent what they will. The first to join
        does the work."""
        self._members[place] = member
        if self._finished_only and member.rounds is not None:
            member.call.halt(Interrupted("the call is not finished"))
            member.halted = True
        self.leave(place)
        if self._done is not None:
            await asyncio.shield(self._done)
        else:
            self._done = done = asyncio.get_running_loop().create_future()
            try:
                await self._gathered.wait()
                await self._run([self._members[each] for each in sorted(self._members)])
                done.set_result(None)
            except Exception as error:
                done.set_exception(error)
                await done
            finally:
                done.cancel()
        if member.halted:
            raise Halted
        return member.evidence

    async def _run(self, members: Sequence[Member]) -> None:
        if all(member.halted for member in members):
            return
        compute = members[0].call.compute
        joint, played = await compute(_joint, [member.evidence for member in members]), 0
        while True:
            while any(member.going for member in members) and await self._round(
                members, joint, played
            ):
                played += 1
                if _stopped(members):
                    return
            for member in members:
                await member.call.drain()
                member.gather(last=True)
            if not await compute(_settle, members, Joint(joint.common)):
                return

    async def _round(self, members: Sequence[Member], joint: Joint, played: int) -> bool:
        """False if there is nothing more to ask."""
        while True:
            for member in members:
                member.gather()
            await members[0].call.compute(_update, members, joint)
            going = sum(member.going for member in members)
            plans = await _plans(members, joint, played)
            if _astray(members, plans):
                for member in members:
                    if member.rounds is not None:
                        member.rounds.take_up()
            elif plans or going == sum(member.going for member in members):
                break  # or else some have just left their shares to the others
        await asyncio.gather(
            *(asyncio.create_task(self._buy(m, plans[m]), context=m.context) for m in plans)
        )
        return bool(plans)

    async def _buy(self, member: Member, asks: list[Ask]) -> None:
        assert member.rounds is not None
        async with self._room:
            member.halted = True
            with contextlib.suppress(Halted):
                await member.rounds.buy(asks)
                member.halted = False


def fit_together(lists: Sequence[Evidence[Any]]) -> None:
    """Give each the fit that its group would end with, if it bought no more."""
    joint = _joint(lists)
    joint.settle([evidence.problem for evidence in lists])
    for evidence, fit in zip(lists, joint.fits, strict=True):
        evidence.fit = fit


def _joint(lists: Sequence[Evidence[Any]]) -> Joint:
    features = [own for evidence in lists if (own := evidence.given.features)]
    if len(features) < max(len(lists), 2):
        return Joint([[] for _ in lists])
    shared = zip(lists, Features.shared(features), strict=True)
    return Joint([[f.of(evidence.first_items) for f in own] for evidence, own in shared])


def _update(members: Sequence[Member], joint: Joint) -> None:
    joint.update([member.evidence.problem for member in members])
    for member, fit in zip(members, joint.fits, strict=True):
        if member.going:
            member.appraise(fit)


def _settle(members: Sequence[Member], joint: Joint) -> bool:
    """Give each its last fit, which rests on the answers alone. True if some must go on."""
    joint.settle([member.evidence.problem for member in members])
    for member, fit in zip(members, joint.fits, strict=True):
        member.evidence = member.evidence.knowing(member.options.given)
        member.evidence.fit = fit
    return sum(member.falls_short() for member in members) > 0


def _stopped(members: Sequence[Member]) -> bool:
    """A query that the judge fails on stops alone. Any other error stops them all, or else the rest
    would finish on less than their due."""
    errors = (member.call.error for member in members if member.halted)
    error = next((each for each in errors if not isinstance(each, JudgeError)), None)
    for member in members:
        if error is not None and member.rounds is not None:
            member.call.halt(error)
            member.halted = True
    return error is not None


async def _plans(members: Sequence[Member], joint: Joint, played: int) -> dict[Member, list[Ask]]:
    """Each one's next round. Those with more left to spend take larger ones, to end together."""
    more, plans = _share_out(members), {}
    usual = sum(more.values()) / max(sum(m.evidence.problem.n for m in more if more[m]), 1)
    for member, known in zip(members, joint.known, strict=True):
        if member.rounds is None or not member.going or more.get(member) == 0:
            continue
        stretch = more[member] / member.evidence.problem.n / usual if more else 1.0
        member.rounds.played = played
        if asks := await member.rounds.plan(known, member.enough(), min(max(stretch, 0.25), 4)):
            plans[member] = asks
        else:
            member.exhausted = True
    return plans


def _astray(members: Sequence[Member], plans: dict[Member, list[Ask]]) -> bool:
    """Whether a replay would buy an answer while others that it bought before lie unused."""
    found = [m.rounds.replays(plans.get(m, ())) for m in members if m.rounds is not None]
    return not all(only for only, _ in found) and not all(every for _, every in found)


def _share_out(members: Sequence[Member]) -> dict[Member, int]:
    """Move the budgets of those that are going, within what all were given. Returns the answers
    that each can now buy; nothing if that is not known. One that has failed keeps its share."""
    answers = sum(member.used for member in members)
    costs = {m: sum((entry.cost for entry in m.evidence.entries), ZERO) for m in members}
    price = sum(costs.values(), ZERO) / max(answers, 1)
    for m in members:
        costs[m] += sum(entry.cost for entry in m.call.seen_by[m.call.member].voided())
    counted, priced = members[0].share.comparisons is not None, members[0].share.cost is not None
    if len(members) < 2 or (not (price if priced else counted) and not (counted and answers)):
        return {}
    count_left, money_left, claims = 0, ZERO, {}
    for member in members:
        count, money = member.share.comparisons or 0, member.share.cost or ZERO
        count_left += min(count - member.used, 0) if member.halted else count - member.used
        money_left += min(money - costs[member], ZERO) if member.halted else money - costs[member]
        if member.rounds is not None and member.going:
            even = min([count] * counted + ([int(money / price)] if priced and price else []))
            least = min(even, max(even // 2, ceil(1.5 * member.rounds.linking)))
            if member.short_at >= 0:  # once it stopped, its share may have been spent
                least = 0
            claims[member] = Claim(member.used, even, least, member.forecast)
    left = min([count_left] * counted + ([int(money_left / price)] if priced and price else []))
    more = dict(zip(claims, allot(left, list(claims.values())), strict=True))
    whole = max(left, sum(more.values()), 1)
    for member, own in more.items():
        member.call.accounts[-1].limit(
            Budget(
                member.used + max(own, own * count_left // whole) if counted else None,
                costs[member] + round(own * max(money_left, ZERO) / whole, 9) if priced else None,
            )
        )
    return more
