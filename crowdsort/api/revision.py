"""How a session's calls begin again, when answers are voided or old questions withdrawn."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable

from crowdsort.engine.call import Call
from crowdsort.engine.engine import Engine
from crowdsort.errors import Revised
from crowdsort.ledger.records import Ticket, Topic


async def must_begin_again(engine: Engine, call: Call) -> bool:
    """Withdraw what an earlier run left open for nothing, and say whether the engine must reopen.

    Open questions on other items may be another call's, unless the ledger is this one's alone.
    """
    own = {items.answers.topic.digest: items for items in call.seen_by.values()}

    def wanted(topic: Topic, ticket: Ticket) -> bool:
        return not engine.settings.one_job or (
            topic.digest in own and own[topic.digest].has(ticket)
        )

    if call.goal.get("kind") != "audit":
        await engine.sweep(wanted, None if engine.settings.whole_ledger else call)
    return isinstance(engine.error, Revised)


async def reopen_if_revised(
    engine: Engine, entered: Callable[[], int], reopen: Callable[[], Awaitable[None]]
) -> None:
    """That is done once every call has left, and only the users who have `entered` remain."""
    while isinstance(engine.error, Revised) and engine.users:
        await (asyncio.sleep(0.01) if engine.users > entered() else reopen())
