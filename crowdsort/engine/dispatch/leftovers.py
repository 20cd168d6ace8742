"""Questions that a job left open, and no longer wants now that it has been changed.

They are withdrawn. Those that somebody had answered meanwhile are owed: each is recorded where it
was asked, and counts against the budget of the job as it now is. No item is at hand for any of
this, so it takes a judge whose `tickets_suffice`.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Mapping, Sequence
from decimal import Decimal

from crowdsort.engine.call import Call, Wanted
from crowdsort.engine.engine import Engine
from crowdsort.engine.members import Member
from crowdsort.engine.retry import Tries
from crowdsort.errors import JudgeError
from crowdsort.judging.failures import describe
from crowdsort.judging.judge import PaidJudge, Posted, Question
from crowdsort.judging.verdict import Answer, Verdict, as_verdict
from crowdsort.ledger.records import Charge, Entry, Kind, Ticket, Topic, Void
from crowdsort.money import ZERO, dollars

log = logging.getLogger("crowdsort")

_EARLIER = "(questions that were open when the job was changed)"
_ANSWERED = "answered before the changed job could withdraw it"
_IN_DOUBT = "being posted when the job ended, and the job was then changed"


async def take_back(engine: Engine, judge: PaidJudge, tickets: Mapping[str, str]) -> set[str]:
    """The ids of those questions that the judge has withdrawn."""
    try:
        await engine.open_paid(judge)
        return set(await Tries(engine.settings.retry).persist(lambda: judge.withdraw(tickets)))
    except Exception as error:
        raise JudgeError(f"the questions were not withdrawn: {describe(error)}") from error


class Sweep:
    """One judge's. `payer` is the engine's one call, if it serves only one."""

    def __init__(self, engine: Engine, member: Member, judge: PaidJudge, payer: Call | None):
        self._engine, self._member, self._judge, self._payer = engine, member, judge, payer

    async def run(self, wanted: Wanted) -> bool:
        """True if there was anything to withdraw."""
        if not (out := await self._unwanted(wanted)):
            return False
        tickets = {t.question: t.ticket for _, t in out if t.ticket is not None}
        taken = await take_back(self._engine, self._judge, tickets) if tickets else set()
        outcomes = await self._collect({q: t for q, t in tickets.items() if q not in taken})
        costs = list[Decimal]()
        for topic, ticket in out:
            outcome = outcomes.get(ticket.question)
            verdict = None if isinstance(outcome, Exception | None) else as_verdict(outcome)
            in_doubt = outcome is None and ticket.question not in taken
            costs += await self._settle(topic, ticket, verdict, in_doubt=in_doubt)
        await self._engine.ledger.written()
        paid = f" for {dollars(sum(costs, ZERO))}" * any(costs)
        late = f" {len(costs):,} more had been answered{paid}, which counts against the budget."
        if taken or costs:
            log.warning(
                "withdrew %s open question%s that this job no longer asks.%s",
                *(f"{len(taken):,}", "s" * (len(taken) != 1), late * bool(costs)),
            )
        return True

    async def _unwanted(self, wanted: Wanted) -> list[tuple[Topic, Ticket]]:
        """Its own that are not wanted, and all those of its earlier selves."""
        store, own = self._engine.ledger.store, self._member.identity
        assert store is not None
        family = {member.identity for member in self._engine.member.family()}
        out = [
            (topic, ticket)
            for topic, ticket in await store.tickets(own)
            if not wanted(topic, ticket) and (ticket.ticket is not None or self._carries(topic))
        ]
        for identity, name in (await store.judges()).items():
            if name == self._judge.name and identity not in family:
                out += await store.tickets(identity)
        return sorted(out, key=lambda each: each[0].digest)

    def _carries(self, topic: Topic) -> bool:
        """Whether the budget would not count what is paid on this topic."""
        return topic.judge != self._member.identity or self._payer is not None

    async def _collect(self, tickets: Mapping[str, str]) -> dict[str, Answer | Exception]:
        outcomes: dict[str, Answer | Exception] = {}

        async def more() -> Mapping[str, Answer | Exception]:
            left = (id_ for id_ in tickets if id_ not in outcomes)
            posted = [Posted(Question(id=id_, a=None, b=None), tickets[id_]) for id_ in left]
            return await self._judge.collect(posted) if posted else {}

        try:
            while found := await Tries(self._engine.settings.retry).persist(more):
                outcomes |= found
        except Exception as error:
            raise JudgeError(f"old answers were not collected: {describe(error)}") from error
        return outcomes

    async def _settle(
        self, topic: Topic, ticket: Ticket, verdict: Verdict | None, *, in_doubt: bool
    ) -> Sequence[Decimal]:
        """End a ticket, in one transaction. Returns the cost of any answer that it had."""
        engine, ledger, payer = self._engine, self._engine.ledger, self._payer
        items = payer.seen_by[self._member] if payer and payer.items else None
        home = items.answers.topic if items else self._member.topic(_EARLIER, b"carried")
        async with engine.topic(topic) as answers, engine.topic(home) as heir:

            def carry(cost: Decimal, reason: str, kind: Kind) -> None:
                number = items.numbers[0] if items else heir.number(b"carried", _EARLIER, ledger)
                ledger.add(home, Charge(number, number, cost, reason, None, kind))

            ledger.add(topic, Void(ticket.question))
            if in_doubt and self._carries(topic):
                carry(ticket.held, _IN_DOUBT, "unconfirmed")
            elif in_doubt:
                ledger.add(topic, Charge(*ticket[:2], ticket.held, _IN_DOUBT, None, "unconfirmed"))
            if verdict is None:
                return ()
            entry = _entry(ticket, verdict)
            if verdict.at and answers.first_heard(entry):
                return ()
            ledger.add(topic, entry)
            if self._carries(topic):
                ledger.add(topic, Charge(*ticket[:2], -entry.cost, _ANSWERED, None, "carried out"))
                carry(entry.cost, _ANSWERED, "carried in")
            return (entry.cost,)


def _entry(ticket: Ticket, verdict: Verdict) -> Entry:
    first, second, p = ticket.first, ticket.second, verdict.p
    if verdict.swapped:
        first, second, p = second, first, 1 - p
    cost = ticket.held if verdict.cost is None else verdict.cost
    said = verdict.labeller, verdict.details
    return Entry(first, second, ticket.slot, p, cost, *said, ticket.call, verdict.at or time.time())
