"""An event loop in a thread of its own, so that blocking calls work under a running loop too."""

from __future__ import annotations

import asyncio
import concurrent.futures
import contextlib
import threading
from collections.abc import Callable, Coroutine, Iterator
from typing import Any, TypeVar

R = TypeVar("R")
_NAME = "crowdsort-loop"


class LoopThread:
    """Runs coroutines for callers in any thread, until `close`."""

    def __init__(self) -> None:
        self.users = 0
        self._loop = asyncio.new_event_loop()
        self._end = asyncio.Event()
        self._thread = threading.Thread(target=self._serve, name=_NAME, daemon=True)
        self._thread.start()

    def _serve(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._end.wait())

    @property
    def running(self) -> bool:
        """Whether anyone still uses this loop."""
        return self.users > 0

    @property
    def usable(self) -> bool:
        """False on the loop itself, where blocking would deadlock, and in a forked process."""
        return self._thread.is_alive() and threading.current_thread().name != _NAME

    def soon(self, function: Callable[[], object]) -> None:
        """Call `function` on the loop."""
        self._loop.call_soon_threadsafe(function)

    def run(self, work: Coroutine[Any, Any, R], stop: Callable[[], object] | None = None) -> R:
        """Block until `work` is done. Ctrl-C calls `stop` and waits for the answers in flight, so
        that they are kept; a second Ctrl-C cancels them."""
        ended = threading.Event()

        async def watched() -> R:
            try:
                return await work
            finally:
                ended.set()

        future = asyncio.run_coroutine_threadsafe(watched(), self._loop)
        try:
            _wait(future)
        except KeyboardInterrupt:
            if stop is not None:
                self.soon(stop)
                with contextlib.suppress(KeyboardInterrupt):
                    _wait(future)
            future.cancel()
            ended.wait(10)
            raise
        return future.result()

    def close(self) -> None:
        """Cancel what is left, and end the thread."""
        self.soon(self._end.set)
        self._thread.join()


def _wait(future: concurrent.futures.Future[Any]) -> None:
    """In short spells: a signal that reaches another thread ends no wait in this one."""
    while not future.done():
        concurrent.futures.wait([future], timeout=0.05)


_guard = threading.Lock()
_shared: LoopThread | None = None


@contextlib.contextmanager
def loop_thread() -> Iterator[LoopThread]:
    """The one loop that blocking calls from all threads share, so that they can share a judge."""
    global _shared
    with _guard:
        thread = _shared if _shared is not None and _shared.usable else LoopThread()
        if thread.usable:
            _shared = thread
        thread.users += 1
    try:
        yield thread
    finally:
        with _guard:
            thread.users -= 1
            last = not thread.users
            if last and thread is _shared:
                _shared = None
        if last:
            thread.close()
