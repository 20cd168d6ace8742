"""The routes of the owner's page. docs/labelling-api.md describes them."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from crowdsort_connectors.web.limits import SMALL_BODY_BYTES
from crowdsort_connectors.web.server import answers, wire
from crowdsort_connectors.web.server.database import Refused
from crowdsort_connectors.web.server.desk import Desk
from crowdsort_connectors.web.server.media import Media
from crowdsort_connectors.web.server.pay import owed_csv
from crowdsort_connectors.web.server.rankings import Rankings
from crowdsort_connectors.web.server.status import read_status
from crowdsort_connectors.web.server.voiding import Voiding
from crowdsort_connectors.web.server.web_io import guard, image, read_json, read_query, reply


class OwnerRoutes:
    """The owner's link opens these, and so does the job token. `url` is for labellers' links."""

    def __init__(self, desk: Desk, media: Media, url: str, *tokens: str) -> None:
        self._desk, self._db, self._media = desk, desk.db, media
        self._url, self._tokens = url, tokens
        self._voiding = Voiding(desk.leases)
        self.rankings = Rankings(desk.db.path)

    def table(self) -> list[web.RouteDef]:
        routes = [
            ("GET", "/api/status", self._status),
            ("POST", "/api/labellers", self._invite),
            ("DELETE", r"/api/labellers/{id:\d{1,15}}", self._revoke),
            ("DELETE", r"/api/queries/{id:\d{1,15}}", self._withdraw),
            ("POST", "/api/void", self._void),
            ("POST", "/api/restore", self._restore),
            ("GET", "/api/queries", self._listing(answers.read_queries)),
            ("GET", "/api/answers", self._listing(answers.read_answers)),
            ("GET", "/api/pairs", self._listing(answers.read_pairs)),
            ("GET", "/api/ranking", self._ranking),
            ("GET", "/api/owed.csv", self._owed),
            ("GET", "/api/images/{digest:[0-9a-f]{64}}", self._image),
        ]
        public_url = self._desk.settings.public_url
        return [
            web.route(method, path, guard(handler, public_url, *self._tokens))
            for method, path, handler in routes
        ]

    async def _status(self, request: web.Request) -> web.Response:
        status = await asyncio.to_thread(read_status, self._db.path)
        status["labellers"] = [self.with_link(person) for person in status["labellers"]]
        return reply(status)

    async def _invite(self, request: web.Request) -> web.Response:
        name = (await read_json(request, wire.Invite, SMALL_BODY_BYTES)).name
        return web.json_response(self.with_link(await self._db.run(self._desk.invite, name)))

    async def _revoke(self, request: web.Request) -> web.Response:
        await self._db.run(self._desk.revoke, int(request.match_info["id"]))
        return web.Response(status=204)

    async def _withdraw(self, request: web.Request) -> web.Response:
        keys = await self._db.run(self._desk.leases.cancel_brief, int(request.match_info["id"]))
        return web.json_response({"ids": keys})

    async def _void(self, request: web.Request) -> web.Response:
        body = await read_json(request, wire.Void, SMALL_BODY_BYTES)
        since = max(body.since.timestamp(), 0) if body.since else 0
        return reply(await self._db.run(self._voiding.void, body.name, since))

    async def _restore(self, request: web.Request) -> web.Response:
        body = await read_json(request, wire.Restore, SMALL_BODY_BYTES)
        return reply(await self._db.run(self._voiding.restore, body.name))

    def _listing(self, read: Callable[[Path, wire.Listing], dict[str, Any]]) -> Handler:
        async def handler(request: web.Request) -> web.Response:
            which = read_query(request, wire.Listing)
            return reply(await asyncio.to_thread(read, self._db.path, which))

        return handler

    async def _ranking(self, request: web.Request) -> web.Response:
        which = read_query(request, wire.Listing)
        if which.query is None:
            raise Refused(400, "query: give the id of one of those that /api/queries lists")
        fit, current = await self.rankings.get(which.query)
        page = fit.scores[which.offset : which.offset + which.limit]
        items = await asyncio.to_thread(answers.read_items, self._db.path, [row[0] for row in page])
        for item, (_, score, stderr) in zip(items, page, strict=True):
            item |= {"score": score, "stderr": stderr}
        facts = {"total": len(fit.scores), "answers": fit.basis[0], "current": current}
        return reply({"items": items, **facts})

    async def _owed(self, request: web.Request) -> web.Response:
        body = await asyncio.to_thread(owed_csv, self._db.path)
        headers = {"Content-Disposition": 'attachment; filename="owed.csv"'}
        return web.Response(body=body, content_type="text/csv", charset="utf-8", headers=headers)

    async def _image(self, request: web.Request) -> web.StreamResponse:
        return image(*self._media.get(request.match_info["digest"]))

    def with_link(self, person: dict[str, Any]) -> dict[str, Any]:
        """The token goes after a `#`, which browsers keep out of requests and so out of logs."""
        token = person.pop("token")
        return person | {"link": None if person["state"] == "revoked" else f"{self._url}/#{token}"}
