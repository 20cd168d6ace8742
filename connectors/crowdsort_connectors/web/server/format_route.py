"""The route by which a page has a text formatted, apart from the routes that deal out pairs."""

from __future__ import annotations

import asyncio
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256

from aiohttp import web
from pydantic import BaseModel
from pydantic_core import to_json

from crowdsort_connectors.web import limits
from crowdsort_connectors.web.server import wire
from crowdsort_connectors.web.server.desk import Desk
from crowdsort_connectors.web.server.formatting import formatted
from crowdsort_connectors.web.server.web_io import bearer, read_json

#: JSON may spend 12 bytes on a character.
_BODY_BYTES = 12 * limits.TEXT_CHARS + limits.SMALL_BODY_BYTES
_KEPT_BYTES = 32 << 20
_ENTRY_BYTES = 200


class _Request(BaseModel):
    text: wire.Text


class _Formatter:
    """Formats one text at a time, off the event loop, and keeps the replies that were last used."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "crowdsort-format")
        self._kept: OrderedDict[bytes, bytes] = OrderedDict()
        self._size = 0

    async def reply(self, text: str) -> bytes:
        key = sha256(text.encode()).digest()
        if key not in self._kept:
            body = await asyncio.get_running_loop().run_in_executor(self._thread, _reply, text)
            if key not in self._kept:
                self._kept[key] = body
                self._size += len(body) + _ENTRY_BYTES
        self._kept.move_to_end(key)
        body = self._kept[key]
        while self._size > _KEPT_BYTES:
            self._size -= len(self._kept.popitem(last=False)[1]) + _ENTRY_BYTES
        return body

    async def close(self, app: web.Application) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)


def _reply(text: str) -> bytes:
    return to_json({"elements": formatted(text)})


def add_format_route(app: web.Application, desk: Desk) -> None:
    """`POST /page/format` with a labeller's token: `{"text"}` in, `{"elements"}` out."""
    formatter = _Formatter()

    async def handler(request: web.Request) -> web.Response:
        await desk.db.run(desk.identify, bearer(request, desk.settings.public_url))
        body = await read_json(request, _Request, _BODY_BYTES)
        return web.Response(body=await formatter.reply(body.text), content_type="application/json")

    app.router.add_post("/page/format", handler)
    app.on_cleanup.append(formatter.close)
