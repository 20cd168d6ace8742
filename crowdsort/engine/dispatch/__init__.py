"""The ways in which purchases reach a judge: directly, in batches, or through its members."""

from __future__ import annotations

from crowdsort.engine.dispatch.base import Dispatcher
from crowdsort.engine.dispatch.batches import BatchDispatcher
from crowdsort.engine.dispatch.composite import CompositeDispatcher
from crowdsort.engine.dispatch.direct import DirectDispatcher
from crowdsort.engine.dispatch.hedging import HedgingDispatcher
from crowdsort.engine.engine import Engine
from crowdsort.engine.members import Member
from crowdsort.judging.judge import BatchJudge, CompositeJudge, Judge


def dispatch(engine: Engine) -> Dispatcher:
    """The dispatcher of the engine's judge, and behind it one for each member."""
    made: dict[Member, Dispatcher] = {}
    for member in engine.member.family():
        judge = member.judge
        if isinstance(judge, CompositeJudge):
            members = [made[each] for each in member.members]
            made[member] = CompositeDispatcher(engine, member, judge, members)
        elif isinstance(judge, BatchJudge):
            made[member] = BatchDispatcher(engine, member, judge)
        else:
            assert isinstance(judge, Judge)
            kind = HedgingDispatcher if engine.settings.retry.hedge else DirectDispatcher
            made[member] = kind(engine, member, judge)
    return made[engine.member]
