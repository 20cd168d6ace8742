"""What a judge's failure means: whether it may pass, and whether it may have been billed."""

from __future__ import annotations

import socket
from collections.abc import Iterator

from crowdsort.errors import BilledError, CrowdsortError, TransientError
from crowdsort.loaded import is_instance


def is_transient(error: BaseException) -> bool:
    """Whether the same call may work later."""
    return isinstance(error, TransientError) or _lost(error)


def in_doubt(error: BaseException) -> bool:
    """Whether a failed call may have been billed an amount that the judge has not stated.

    A judge states it by raising one of our errors, unless that only wraps a lost call.
    """
    if isinstance(error, BilledError) and error.cost:
        return False
    if isinstance(error, CrowdsortError):
        hidden = None if error.__suppress_context__ else error.__context__
        wrapped = [*_causes(error), *_causes(hidden)]
        return any(map(_lost, wrapped)) and not any(map(_never_connected, wrapped))
    return not any(map(_never_connected, _causes(error)))


def _lost(error: BaseException) -> bool:
    """Timeouts and lost connections, also in the usual clients' terms."""
    return (
        isinstance(error, TimeoutError | ConnectionError)
        or is_instance(error, "aiohttp", "ClientConnectionError", "ClientPayloadError")
        or is_instance(error, "httpx", "TransportError")
        or is_instance(error, "requests", "ConnectionError", "Timeout")
        or is_instance(error, "openai", "APIConnectionError")
        or is_instance(error, "anthropic", "APIConnectionError")
    )


def _never_connected(error: BaseException) -> bool:
    return (
        isinstance(error, ConnectionRefusedError | socket.gaierror)
        or is_instance(error, "aiohttp", "ClientConnectorError", "ConnectionTimeoutError")
        or is_instance(error, "urllib3.exceptions", "ConnectTimeoutError")
        or any(
            is_instance(error, client, "ConnectError", "ConnectTimeout", "PoolTimeout")
            for client in ("httpx", "httpx2")
        )
    )


def _causes(error: object) -> Iterator[BaseException]:
    """The error, and those that it was raised from or that urllib and requests wrap in it."""
    for _ in range(10):
        if not isinstance(error, BaseException):
            return
        yield error
        error = error.__cause__ or getattr(error, "reason", None) or next(iter(error.args), None)


def describe(error: BaseException) -> str:
    """A failure in a few words."""
    if isinstance(error, BilledError) and str(error):
        return str(error)
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__
