"""A judge's HTTP server on loopback, and the installed command."""

import asyncio
import contextlib
import sys
from pathlib import Path

from aiohttp import web

COMMAND = str(Path(sys.executable).with_name("crowdsort"))


class JudgeServer:
    """Prefers the text that sorts last. `faults` are handlers for the next requests, in turn."""

    def __init__(self):
        self.requests, self.faults = [], []
        self.url = ""
        self.latency = 0.0
        self.cost = None
        self.always = None

    async def handle(self, request):
        body = await request.json() if request.method == "POST" else None
        self.requests.append((request, body))
        if handler := (self.faults.pop(0) if self.faults else self.always):
            return await handler(request)
        await asyncio.sleep(self.latency)
        return web.json_response(
            {"winner": "a" if body["a"] > body["b"] else "b", "cost": self.cost}
        )

    @property
    def keys(self):
        return [request.headers["Idempotency-Key"] for request, body in self.requests if body]


@contextlib.asynccontextmanager
async def judge_server():
    server, app = JudgeServer(), web.Application()
    app.router.add_route("*", "/{path:.*}", server.handle)
    runner = web.AppRunner(app, handler_cancellation=True, access_log=None)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    server.url = f"http://127.0.0.1:{runner.addresses[0][1]}/judge"
    try:
        yield server
    finally:
        await runner.cleanup()


def replying(status=200, body=None, **headers):
    """A handler with a fixed reply: JSON data, or bytes as they are."""

    async def handler(request):
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        if isinstance(body, bytes):
            return web.Response(status=status, body=body, headers=named)
        return web.json_response(body, status=status, headers=named)

    return handler
