"""HTTP for every connector: bounded bodies, no redirects, and no secret in any error."""

from __future__ import annotations

import asyncio
import functools
import ipaddress
import json
import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import quote
from urllib.request import getproxies, proxy_bypass

import aiohttp
from yarl import URL

from crowdsort import TransientError

MAX_BODY = 1 << 20
#: A gateway lost the server behind it or gave up waiting, and that server may have billed.
GATEWAY_LOSSES = (502, 504, 524)

_parsed = functools.lru_cache(maxsize=16)(URL)
_timeout = functools.lru_cache(maxsize=16)(aiohttp.ClientTimeout)


class Unreachable(TransientError):
    """No connection was made, so the request was certainly not received."""


class ConnectionLost(TransientError, ConnectionError):
    """The request may have been received, and billed."""


class OversizedReply(ValueError):
    """A body passed its limit, and was not read further."""


@dataclass(frozen=True, slots=True)
class Reply:
    """A whole HTTP reply."""

    status: int
    headers: Mapping[str, str]
    body: bytes

    def json(self) -> Any:
        """The body as JSON, or ValueError."""
        try:
            return json.loads(self.body)
        except RecursionError:
            raise ValueError("the JSON is nested too deeply") from None

    @property
    def transient(self) -> bool:
        """Whether the status says that the same request may succeed later."""
        return self.status in (408, 409, 425, 429) or self.status >= 500

    @property
    def retry_after(self) -> float | None:
        """The wait asked for by `retry-after-ms` or `Retry-After` (seconds or a date)."""
        for header, scale in (("retry-after-ms", 0.001), ("Retry-After", 1.0)):
            value = self.headers.get(header, "")
            try:
                seconds = float(value) * scale
            except ValueError:
                try:
                    seconds = parsedate_to_datetime(value).timestamp() - time.time()
                except (ValueError, OverflowError):
                    continue
            if math.isfinite(seconds):
                return max(seconds, 0.0)
        return None


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class _Connector(aiohttp.TCPConnector):
    async def connect(self, *arguments: Any, **options: Any) -> Any:
        """A request that is given up on here was never sent, and says so by its cause."""
        try:
            return await super().connect(*arguments, **options)
        except asyncio.CancelledError as stop:
            raise stop from ConnectionRefusedError("no connection had been made")


class Transport:
    """A connection pool that knows which strings are secret. The engine limits concurrency."""

    def __init__(self, secrets: Iterable[str] = ()) -> None:
        self._secrets: set[str] = set()
        self._proxies: dict[tuple[str, str], str | None] = {}
        self._session: aiohttp.ClientSession | None = None
        for secret in secrets:
            self.add_secret(secret)

    def add_secret(self, secret: str) -> None:
        """Keep `secret`, however a server may escape it, out of everything `redact` returns."""
        if len(secret) >= 4:
            escaped = json.dumps(secret)[1:-1]
            self._secrets |= {secret, escaped, escaped.replace("/", "\\/")}
            self._secrets |= {quote(secret, safe=safe) for safe in ("", "/", "/:@?")}

    def redact(self, text: str) -> str:
        """`text` without the secrets."""
        for secret in sorted(self._secrets, key=len, reverse=True):
            text = text.replace(secret, "[secret]")
        return text

    def excerpt(self, body: bytes | str, limit: int = 200) -> str:
        """The start of a body, on one printable line and fit for a message."""
        text = self.redact(body if isinstance(body, str) else body.decode(errors="replace"))
        line = "".join(c if c.isprintable() else " " for c in text[:limit])
        return " ".join(line.split()) + ("…" if len(text) > limit else "")

    async def request(
        self,
        method: str,
        url: str | URL,
        *,
        limit: int = MAX_BODY,
        timeout: float | None = None,
        **request: Any,
    ) -> Reply:
        """Send one request (`headers`, `json`, `data`, `params`) and read `limit` bytes at most."""
        if self._session is None:
            self._session = aiohttp.ClientSession(
                connector=_Connector(limit=0), cookie_jar=aiohttp.DummyCookieJar()
            )
        url = _parsed(url)
        try:
            async with self._session.request(
                method,
                url,
                allow_redirects=False,
                proxy=self._proxy(url),
                timeout=_timeout(timeout),
                **request,
            ) as response:
                plain = "Content-Encoding" not in response.headers
                if plain and (size := response.content_length) is not None and size <= limit:
                    return Reply(response.status, response.headers, await response.read())
                body = bytearray()
                async for chunk in response.content.iter_any():
                    body += chunk
                    if len(body) > limit:
                        raise OversizedReply(f"the reply is larger than {limit:,} bytes")
                return Reply(response.status, response.headers, bytes(body))
        except aiohttp.ClientConnectorError as error:
            failure: TransientError = Unreachable(self.excerpt(str(error)))
        except (aiohttp.ClientError, TimeoutError) as error:
            failure = ConnectionLost(f"the connection failed ({type(error).__name__})")
        # Raised out here, unchained: aiohttp's errors carry the request's URL and headers.
        raise failure

    def _proxy(self, url: URL) -> str | None:
        """The environment's proxy for a host. aiohttp's `trust_env` costs a thread hop a call."""
        origin = url.scheme, url.raw_host or ""
        if origin not in self._proxies:
            direct = _is_loopback(origin[1]) or proxy_bypass(origin[1])
            proxy = self._proxies[origin] = None if direct else getproxies().get(url.scheme)
            self.add_secret(URL(proxy or "").password or "")
        return self._proxies[origin]

    async def close(self) -> None:
        """Close the pool. The next request opens another."""
        session, self._session = self._session, None
        if session is not None:
            await session.close()
