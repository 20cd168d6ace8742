"""The routes of jobs and of the owner. docs/labelling-api.md describes them."""

from __future__ import annotations

import asyncio
import hmac
from typing import Any
from urllib.parse import quote, urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import ValidationError

from crowdsort_connectors.web.limits import BODY_BYTES, IMAGE_BYTES, SMALL_BODY_BYTES
from crowdsort_connectors.web.server import gold, wire
from crowdsort_connectors.web.server.database import Refused
from crowdsort_connectors.web.server.desk import Desk
from crowdsort_connectors.web.server.media import Media
from crowdsort_connectors.web.server.status import read_status
from crowdsort_connectors.web.server.web_io import (
    bearer,
    invalid,
    long_poll,
    read_bytes,
    read_json,
    reply,
)

_STATUS = {"answered": 200, "unknown": 404, "unanswered": 422, "cancelled": 422}


class JobRoutes:
    """The job token opens all of these; the owner's link opens only those about the team."""

    def __init__(self, desk: Desk, media: Media, job_token: str, owner_token: str) -> None:
        self._desk, self._media = desk, media
        self._db, self._questions, self._leases = desk.db, desk.questions, desk.leases
        self._job_token, self._owner_token = job_token, owner_token
        #: Where labellers reach the server, known once it listens.
        self.url = ""

    def table(self) -> list[web.RouteDef]:
        job, owner = self._job_token, self._owner_token
        image = "/api/media/{digest:[0-9a-f]{64}}"
        return [
            web.post("/api/questions", self._guard(self._ask, job)),
            web.get("/api/questions/{id:.+}", self._guard(self._poll, job)),
            web.post("/api/submit", self._guard(self._submit, job)),
            web.post("/api/collect", self._guard(self._collect, job)),
            web.post("/api/cancel", self._guard(self._cancel, job)),
            web.post("/api/gold", self._guard(self._add_gold, job)),
            web.put(image, self._guard(self._put_image, job)),
            web.head(image, self._guard(self._has_image, job)),
            web.get("/api/status", self._guard(self._status, job, owner)),
            web.post("/api/labellers", self._guard(self._invite, job, owner)),
            web.delete(r"/api/labellers/{id:\d{1,15}}", self._guard(self._revoke, job, owner)),
            web.delete(r"/api/queries/{id:\d{1,15}}", self._guard(self._withdraw, job, owner)),
        ]

    def _guard(self, handler: Handler, *tokens: str) -> Handler:
        async def guarded(request: web.Request) -> web.StreamResponse:
            given = bearer(request, self._desk.settings.public_url)
            if not any(hmac.compare_digest(given, token) for token in tokens):
                raise Refused(401, "the token is not the one that this server expects")
            return await handler(request)

        return guarded

    async def _ask(self, request: web.Request) -> web.Response:
        question = await read_json(request, wire.NewQuestion, BODY_BYTES)
        headers = {
            "id": request.headers.get("Idempotency-Key"),
            "pair": request.headers.get("Crowdsort-Pair"),
        }
        try:
            question = wire.NewQuestion.model_validate(
                question.model_dump() | {name: value for name, value in headers.items() if value}
            )
        except ValidationError as error:
            raise invalid(error) from None
        self._media.require([question])
        (key,) = await self._db.run(self._questions.submit, [question])
        return self._accepted(key)

    def _accepted(self, key: str) -> web.Response:
        prefix = urlsplit(self._desk.settings.public_url or "").path.rstrip("/")
        location = f"{prefix}/api/questions/{quote(key, safe='')}"
        body = {"id": key, "state": "open"}
        return web.json_response(body, status=202, headers={"Location": location})

    async def _poll(self, request: web.Request) -> web.Response:
        key = request.match_info["id"]
        try:
            wait = wire.Wait.model_validate(dict(request.query)).wait
        except ValidationError as error:
            raise invalid(error) from None
        for outcome in (await self._outcomes(self._questions.look_up, [key], wait))["outcomes"]:
            return web.json_response(outcome, status=_STATUS[outcome["state"]])
        return self._accepted(key)

    async def _outcomes(self, step: Any, which: object, wait: float) -> dict[str, Any]:
        def look() -> Any:
            return step(which) | {"labellers": self._leases.team_size()}

        found: dict[str, Any] = await long_poll(
            lambda: self._db.run(look),
            lambda found: found["outcomes"],
            self._questions.closed,
            wait,
        )
        return found

    async def _submit(self, request: web.Request) -> web.Response:
        bulk = await read_json(request, wire.Bulk, BODY_BYTES)
        self._media.require(bulk.questions)
        return web.json_response(await self._db.run(self._store, bulk), status=202)

    def _store(self, bulk: wire.Bulk) -> dict[str, Any]:
        keys = self._questions.submit(bulk.questions, bulk.ask_again)
        return {"ids": keys, "answered": self._questions.count_answered(keys)}

    async def _collect(self, request: web.Request) -> web.Response:
        body = await read_json(request, wire.Collect, BODY_BYTES)
        if (body.ids is None) == (body.after is None):
            raise Refused(400, "give either ids or after")
        if body.ids is None:
            found = await self._outcomes(self._questions.closed_after, body.after, body.wait)
        else:
            found = await self._outcomes(self._questions.look_up, body.ids, body.wait)
        return reply(found)

    async def _cancel(self, request: web.Request) -> web.Response:
        body = await read_json(request, wire.Cancel, BODY_BYTES)
        return web.json_response({"ids": await self._db.run(self._leases.cancel, body.ids)})

    async def _add_gold(self, request: web.Request) -> web.Response:
        pairs = (await read_json(request, wire.Gold, BODY_BYTES)).pairs
        self._media.require(pairs)
        return web.json_response({"gold": await self._db.run(gold.add_set, self._db, pairs)})

    async def _put_image(self, request: web.Request) -> web.Response:
        image = await read_bytes(request, IMAGE_BYTES)
        await asyncio.to_thread(self._media.put, request.match_info["digest"], image)
        return web.Response(status=204)

    async def _has_image(self, request: web.Request) -> web.Response:
        self._media.get(request.match_info["digest"])
        return web.Response(status=204)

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
        keys = await self._db.run(self._leases.cancel_brief, int(request.match_info["id"]))
        return web.json_response({"ids": keys})

    def with_link(self, person: dict[str, Any]) -> dict[str, Any]:
        """The token goes after a `#`, which browsers keep out of requests and so out of logs."""
        token = person.pop("token")
        return person | {"link": None if person["state"] == "revoked" else f"{self.url}/#{token}"}
