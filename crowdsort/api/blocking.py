"""An event loop in a thread of its own, so that blocking calls work under a running loop too."""

from __future__ import annotations

import asyncio
import concurrent.futures
import contextlib
import threading
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

R = TypeVar("R")


class LoopThread:
    """Runs coroutines for callers in any thread, until `close`."""

    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._end = asyncio.Event()
        self._thread = threading.Thread(target=self._serve, name="crowdsort", daemon=True)
        self._thread.start()

    def _serve(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._end.wait())

    def soon(self, function: Callable[[], object]) -> None:
        """Call `function` on the loop."""
        self._loop.call_soon_threadsafe(function)

    def run(self, work: Coroutine[Any, Any, R], stop: Callable[[], object] | None = None) -> R:
        """Block until `work` is done. Ctrl-C calls `stop` and waits for the answers in flight, so
        that they are kept; a second Ctrl-C cancels them."""
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            concurrent.futures.wait([future])
        except KeyboardInterrupt:
            if stop is not None:
                self.soon(stop)
                with contextlib.suppress(KeyboardInterrupt):
                    concurrent.futures.wait([future])
            future.cancel()
            raise
        return future.result()

    def close(self) -> None:
        """Cancel what is left, and end the thread."""
        self.soon(self._end.set)
        self._thread.join()
