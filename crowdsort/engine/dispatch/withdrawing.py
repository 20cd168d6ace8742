"""Taking open questions back: on request, and when the job no longer asks them."""

from __future__ import annotations

import asyncio
import logging
import time
import warnings
from collections.abc import Sequence

from crowdsort.engine.call import Call, Wanted
from crowdsort.engine.dispatch.leftovers import Sweep, take_back
from crowdsort.engine.dispatch.tickets import Tickets
from crowdsort.engine.engine import Engine
from crowdsort.engine.members import Member
from crowdsort.engine.purchase import Purchase
from crowdsort.errors import CrowdsortWarning, JudgeError
from crowdsort.judging.judge import PaidJudge
from crowdsort.ledger.records import Void

log = logging.getLogger("crowdsort")

_LAST_ANSWERS_SECONDS = 30.0  # for those that came as their questions were being withdrawn


class Withdrawing(Tickets):
    """Questions on a running call's items are withdrawn here, and any others by a `Sweep`."""

    def __init__(self, engine: Engine, member: Member, judge: PaidJudge, at_once: int) -> None:
        super().__init__(engine, member, judge, at_once)
        #: Taken up from an earlier run, and perhaps not wanted by this one.
        self._resumed: list[Purchase] = []
        self._shedding = False

    def resume(self, call: Call) -> None:
        answers = call.seen_by[self.member].answers
        left = list(answers.tickets) if self.member.top and self._sheds(call) else []
        super().resume(call)
        self._resumed += (answers.on_order[key] for key in left if key not in answers.tickets)
        if self._resumed and not self._shedding:
            self._shedding = True
            self.engine.spawn(self._shed_resumed)

    async def withdraw(self) -> int:
        ledger = self.engine.ledger
        if (store := ledger.store) is None:
            return 0
        out = await store.tickets(self.member.identity)
        if (owned := (await store.spending(self.member.identity)).open - len(out)) > 0:
            warnings.warn(
                f"{owned:,} open questions are on queries that another process is running, and "
                "were left open: stop that, then withdraw again",
                CrowdsortWarning,
                stacklevel=2,
            )
        tickets = {t.question: t.ticket for _, t in out if t.ticket is not None}
        if len(tickets) < len(out):
            warnings.warn(
                f"{len(out) - len(tickets):,} questions were being submitted when the job "
                "ended, and have no ticket yet: resume the job briefly, then withdraw again",
                CrowdsortWarning,
                stacklevel=2,
            )
        if not tickets:
            return 0
        for topic in (topics := sorted({topic for topic, _ in out})):  # see `Engine.owning`
            await store.claim(topic)
        taken = await take_back(self.engine, self._paid, tickets)
        gone = [(topic, Void(t.question)) for topic, t in out if t.question in taken]
        for topic, void in gone:
            ledger.add(topic, void)
        await ledger.written()
        for topic in topics:
            await store.release(topic)
        return len(gone)

    async def sweep(self, wanted: Wanted, payer: Call | None) -> bool:
        if not self._paid.tickets_suffice or self._paid.list_size:
            return False
        return await Sweep(self.engine, self.member, self._paid, payer).run(wanted)

    def _sheds(self, call: Call) -> bool:
        """Whether the open questions on its items can be withdrawn if it does not ask them. In a
        plain session, they may be for a call that is yet to come."""
        settings = self.engine.settings
        alone = settings.one_job or not settings.whole_ledger or bool(self.engine.voids.voidings)
        return self._paid.tickets_suffice and alone and call.goal.get("kind") != "audit"

    async def _shed_resumed(self) -> None:
        """A call that has come to wait has asked for all that it wants of the earlier run's."""
        try:
            while self._resumed and self.engine.error is None:
                await self.quiet()
                left = [p for p in self._resumed if p.state in ("sent", "posted") and not p.waiting]
                due = {p: None for p in left if p.state == "posted" and p.call.waiting}
                self._resumed = [p for p in left if p not in due and p.call.error is None]
                await self._take_back(list(due))
        finally:
            self._shedding = False

    async def shed(self, call: Call) -> None:
        if not self._sheds(call):
            return
        items = call.seen_by[self.member]
        self.resume(call)  # a result that was recalled has not done so
        unasked = [
            purchase
            for purchase in filter(items.has, items.answers.on_order.values())
            if all(each.call.error for each in purchase.waiting)
        ]
        answered = await self._take_back(unasked)
        deadline = time.monotonic() + _LAST_ANSWERS_SECONDS
        while any(p.state == "posted" for p in answered) and time.monotonic() < deadline:
            if self.engine.error is not None:
                break
            await asyncio.sleep(0.02)

    async def _take_back(self, purchases: Sequence[Purchase]) -> list[Purchase]:
        """Withdraw those that are posted. Returns those that turn out to have answers.

        Meanwhile they are not watched, or their withdrawal would be collected as a refusal.
        """
        ids = [purchase.question.id for purchase in purchases if purchase.state == "posted"]
        out = {id_: self._posted.pop(id_) for id_ in ids if id_ in self._posted}
        if not out:
            return []
        taken, failed = set[str](), False
        try:
            tickets = {id_: posted.ticket for id_, (posted, _) in out.items()}
            taken = await take_back(self.engine, self._paid, tickets)
        except JudgeError as error:
            failed = True
            log.warning("%s questions that this job no longer asks are open: %s", len(out), error)
        finally:
            self.engine.posted -= len(out)
            for id_, (posted, purchase) in out.items():
                if id_ in taken:
                    purchase.release()
                    purchase.ask_again()
                else:
                    self._watch(purchase, posted.ticket)
        log.info("withdrew %d open questions that are no longer asked", len(taken))
        return (
            [] if failed else [purchase for id_, (_, purchase) in out.items() if id_ not in taken]
        )
