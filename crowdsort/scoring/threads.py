"""Keeps NumPy's linear algebra on one thread while a fit runs.

On matrices this small its threads only spin: on a busy machine they make a fit ten times dearer.
The limit is the whole process's, so it is counted, and lifted when the last fit ends.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_guard = threading.Lock()
_limit = ExitStack()
_users = 0


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """A context manager or a decorator. NumPy must be imported first."""
    global _users
    with _guard:
        if not _users:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _guard:
            _users -= 1
            if not _users:
                _limit.close()
