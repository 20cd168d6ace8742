"""Starts and stops a labelling server."""

from __future__ import annotations

import asyncio
import logging
import math
import os
import socket
import time
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Self

from aiohttp import web
from aiohttp.http import HttpProcessingError
from pydantic import ValidationError

from crowdsort import InputError
from crowdsort_connectors.web.server.database import Database, Refused
from crowdsort_connectors.web.server.format_route import add_format_route
from crowdsort_connectors.web.server.job_routes import JobRoutes
from crowdsort_connectors.web.server.leases import Leases
from crowdsort_connectors.web.server.media import Media
from crowdsort_connectors.web.server.owner_routes import OwnerRoutes
from crowdsort_connectors.web.server.page_routes import LabellerRoutes, static_routes
from crowdsort_connectors.web.server.questions import Questions
from crowdsort_connectors.web.server.settings import Settings, base_url
from crowdsort_connectors.web.server.study_desk import StudyDesk
from crowdsort_connectors.web.server.study_routes import StudyRoutes
from crowdsort_connectors.web.server.web_io import add_headers, invalid, refusals
from crowdsort_connectors.web.server.wire import Invite

_log = logging.getLogger("crowdsort.web")
#: Time for a page that is between two requests to hear that its job has ended.
_GOODBYE_SECONDS = 0.2
_WILDCARDS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def _our_fault(record: logging.LogRecord) -> bool:
    """A request that is not valid HTTP gets a 400 that says why, and needs no traceback."""
    error = record.exc_info and record.exc_info[1]
    return not isinstance(error, HttpProcessingError | web.RequestPayloadError)


_log.addFilter(_our_fault)


class Server:
    """`async with Server(folder, settings) as server:` serves until the block ends."""

    #: Where this machine reaches the server, and where other people do.
    local_url: str
    url: str
    token: str
    owner_link: str

    def __init__(self, folder: Path, settings: Settings) -> None:
        self._folder, self._settings = folder, settings

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            await self._start(stack)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *error: object) -> None:
        await self._stack.aclose()

    async def _start(self, stack: AsyncExitStack) -> None:
        settings = self._settings
        db = self._db = Database(self._folder)
        stack.push_async_callback(db.close)
        desk = self._desk = StudyDesk(Leases(Questions(db, settings)))
        self.token = settings.token or db.secret("job token")
        owner_token = db.secret("owner token")
        if settings.embedded:
            await self._settle(math.inf)
            await db.run(desk.questions.park)

        listener = stack.enter_context(self._listen(db.recall("port")))
        port = listener.getsockname()[1]
        await db.run(db.remember, "port", port)
        self.local_url = _url(_WILDCARDS.get(settings.host, settings.host), port)
        host = socket.gethostname() if settings.host in _WILDCARDS else settings.host
        self.url = base_url(settings.public_url or _url(host, port))
        self.owner_link = f"{self.url}/owner#{owner_token}"

        media = Media(self._folder / "media")
        self._routes = OwnerRoutes(desk, media, self.url, self.token, owner_token)
        stack.push_async_callback(self._routes.rankings.close)
        app = web.Application(middlewares=[refusals])
        app.on_response_prepare.append(add_headers)
        for routes in LabellerRoutes(desk, media), JobRoutes(desk, media, self.token), self._routes:
            app.add_routes(routes.table())
        app.add_routes([*static_routes(), web.get("/health", self._health)])
        add_format_route(app, desk)
        StudyRoutes(desk, media, self.url, self.token, owner_token).add_to(app)
        runner = web.AppRunner(
            app,
            access_log=None,
            logger=_log,
            handler_cancellation=True,
            auto_decompress=False,
            shutdown_timeout=2,
        )
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        await web.SockSite(runner, listener, backlog=1024).start()
        stack.callback(asyncio.create_task(self._keep_time()).cancel)
        stack.push_async_callback(self._say_goodbye)

    async def _health(self, request: web.Request) -> web.Response:
        """Needs no token. It writes, so that a full or failing disk shows, but once a second."""
        await self._db.run(self._db.touch)
        return web.json_response({"status": "ok"})

    def _listen(self, last_port: int | None) -> socket.socket:
        """Without a chosen port, the last one if it is free, so that links keep working."""
        host, port = self._settings.host, self._settings.port
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        for attempt in [last_port or 0, 0] if port is None else [port]:
            try:
                return socket.create_server((host, attempt), family=family)
            except OSError as error:
                reason = os.strerror(code) if (code := error.errno or 0) > 0 else "unknown host"
        raise InputError(f"cannot listen on {host} port {port or 0}: {reason}")

    async def _say_goodbye(self) -> None:
        self._desk.ended = self._settings.embedded
        self._desk.questions.work.stop()
        self._desk.questions.closed.stop()
        if self._desk.ended:
            await asyncio.sleep(_GOODBYE_SECONDS)

    async def _settle(self, now: float) -> float | None:
        """Settle all that is due by `now`, and return when the next thing is."""
        while True:
            due = await self._db.run(self._desk.leases.settle, now)
            if due is None or due > now:
                return due

    async def _keep_time(self) -> None:
        settings, desk = self._settings, self._desk
        sweep_every, swept = min(max(3600 * settings.patience_hours, 0.5), 60), -math.inf
        # Nothing that happens during a rest can fall due before the rest is over.
        longest = min(settings.undo_seconds or 5, settings.lease_seconds, sweep_every, 5)
        while True:
            due = None
            try:
                due = await self._settle(time.time())
                if time.monotonic() - swept >= sweep_every:
                    await self._db.run(desk.questions.report_stranded)
                    swept = time.monotonic()
            except Refused as error:
                _log.error("%s", error)
            except Exception:
                _log.exception("leases could not be settled; trying again")
            await asyncio.sleep(max(0.05, min(longest, (due or math.inf) - time.time())))

    async def link(self, name: str) -> str | None:
        """The link of the person of this name, who is added if new. None if it was revoked."""
        try:
            name = Invite(name=name).name
        except ValidationError as error:
            raise InputError(f"labeller {invalid(error)}") from None
        person = await self._db.run(self._desk.invite, name, False)
        link: str | None = self._routes.with_link(person)["link"]
        return link


def _url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
