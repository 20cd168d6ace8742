"""Ctrl-C: the first waits for answers in flight, so that they are kept; the second does not."""

from __future__ import annotations

import asyncio
import contextlib
import signal
import sys
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

from crowdsort.cli.console import say

R = TypeVar("R")


def run_stoppable(work: Coroutine[Any, Any, R], stop: Callable[[], object]) -> R:
    """Run `work`. SIGINT or SIGTERM calls `stop`; a second cancels and raises KeyboardInterrupt."""

    async def supervised() -> R:
        loop, task, asked = asyncio.get_running_loop(), asyncio.ensure_future(work), False

        def interrupt() -> None:
            nonlocal asked
            if asked:
                task.cancel()
            else:
                asked = True
                say("Stopping once the answers in flight are in. Ctrl-C again to abandon them.")
                stop()

        previous = {
            number: signal.signal(number, lambda *_: loop.call_soon_threadsafe(interrupt))
            for number in (signal.SIGINT, signal.SIGTERM)
        }
        try:
            return await task
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    try:
        with contextlib.redirect_stdout(sys.stderr):  # a judge's print must not pass for a result
            return asyncio.run(supervised())
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None
