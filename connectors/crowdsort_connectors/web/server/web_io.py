"""What every route shares: refusals, headers, bounded bodies and long polls."""

from __future__ import annotations

import asyncio
import hmac
import math
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import BaseModel, ValidationError
from pydantic_core import to_json

from crowdsort_connectors.web.server.database import Refused
from crowdsort_connectors.web.server.questions import Signal

T = TypeVar("T")
Body = TypeVar("Body", bound=BaseModel)

_UPLOAD_SECONDS = 120
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
    response.headers["Server"] = "crowdsort"


@web.middleware
async def refusals(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Every refusal is JSON with an `error`."""
    try:
        return await handler(request)
    except Refused as refusal:
        status, message = refusal.status, str(refusal)
    except web.HTTPClientError as refusal:
        status, message = refusal.status, refusal.reason.lower()
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else {}
    return web.json_response({"error": message}, status=status, headers=headers)


def bearer(request: web.Request, public_url: str | None) -> str:
    """The request's token. There are no cookies, so no other site can have a browser send one."""
    site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
    if site is not None:
        foreign = site not in ("same-origin", "none")
    else:
        ours = (request.host, urlsplit(public_url or "").netloc or None)
        foreign = origin is not None and origin.partition("://")[2] not in ours
    if foreign:
        raise Refused(403, "requests from other sites are refused")
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not token.strip() or not token.isascii():
        raise Refused(401, "send the header Authorization: Bearer TOKEN")
    return token.strip()


def guard(handler: Handler, public_url: str | None, *tokens: str) -> Handler:
    """The handler, for requests that bear one of these tokens."""

    async def guarded(request: web.Request) -> web.StreamResponse:
        given = bearer(request, public_url)
        if not any(hmac.compare_digest(given, token) for token in tokens):
            raise Refused(401, "the token is not the one that this server expects")
        return await handler(request)

    return guarded


def read_query(request: web.Request, model: type[Body]) -> Body:
    try:
        return model.model_validate(dict(request.query))
    except ValidationError as error:
        raise invalid(error) from None


async def read_bytes(request: web.Request, limit: int) -> bytes:
    """The body. One that declares too great a length is refused unread."""
    if (request.content_length or 0) > limit:
        raise _too_large(limit)
    if request.headers.get("Content-Encoding", "identity") != "identity":
        raise Refused(415, "the body must not be compressed")
    body = bytearray(request.content.read_nowait())
    try:
        if not request.content.at_eof():
            async with asyncio.timeout(_UPLOAD_SECONDS):
                while len(body) <= limit and (chunk := await request.content.readany()):
                    body += chunk
    except TimeoutError:
        raise Refused(408, f"the body took more than {_UPLOAD_SECONDS} seconds") from None
    if len(body) > limit:
        raise _too_large(limit)
    return bytes(body)


def _too_large(limit: int) -> Refused:
    return Refused(413, f"the body may be {limit:,} bytes at most")


def reply(data: object) -> web.Response:
    """200 with JSON, by an encoder several times as fast as the standard one."""
    return web.Response(body=to_json(data), content_type="application/json")


def image(path: Path, kind: str) -> web.FileResponse:
    headers = {"Content-Type": kind, "Cache-Control": "private, max-age=86400"}
    return web.FileResponse(path, headers=headers)


async def read_json(request: web.Request, model: type[Body], limit: int) -> Body:
    try:
        return model.model_validate_json(await read_bytes(request, limit) or b"{}")
    except ValidationError as error:
        raise invalid(error) from None


def invalid(error: ValidationError) -> Refused:
    """400 or 413, and never 422, which tells a job that nobody will answer."""
    fault = error.errors(include_input=False)[0]
    where = ".".join(map(str, fault["loc"])) or "body"
    return Refused(413 if fault["type"].endswith("too_long") else 400, f"{where}: {fault['msg']}")


async def long_poll(
    look: Callable[[], Awaitable[T]],
    ready: Callable[[T], object],
    signal: Signal,
    seconds: float,
    again: Callable[[T], float] = lambda result: math.inf,
) -> T:
    """Look each time the signal fires, until the result is ready or the time is up.

    `again` gives the seconds after which a result may have changed with no signal.
    """
    loop = asyncio.get_running_loop()
    deadline = loop.time() + seconds
    while True:
        changed = signal.event
        result = await look()
        if ready(result) or signal.stopped or loop.time() >= deadline:
            return result
        with suppress(TimeoutError):
            async with asyncio.timeout_at(min(deadline, loop.time() + again(result))):
                await changed.wait()
