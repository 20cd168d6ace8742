"""The routes of jobs. docs/labelling-api.md describes them."""

from __future__ import annotations

import asyncio
from typing import Any
from urllib.parse import quote, urlsplit

from aiohttp import web
from pydantic import ValidationError

from crowdsort_connectors.web.limits import BODY_BYTES, IMAGE_BYTES, SMALL_BODY_BYTES
from crowdsort_connectors.web.server import gold, jobs, wire
from crowdsort_connectors.web.server.backup import write_backup
from crowdsort_connectors.web.server.database import Refused
from crowdsort_connectors.web.server.desk import Desk
from crowdsort_connectors.web.server.media import Media
from crowdsort_connectors.web.server.voiding import Voiding
from crowdsort_connectors.web.server.web_io import (
    guard,
    invalid,
    long_poll,
    read_bytes,
    read_json,
    read_query,
    reply,
)

_STATUS = {"answered": 200, "unknown": 404, "unanswered": 422, "cancelled": 422, "voided": 422}


class JobRoutes:
    """Only the job token opens these."""

    def __init__(self, desk: Desk, media: Media, token: str) -> None:
        self._desk, self._media, self._token = desk, media, token
        self._db, self._questions, self._leases = desk.db, desk.questions, desk.leases
        self._voiding = Voiding(desk.leases)

    def table(self) -> list[web.RouteDef]:
        image = "/api/media/{digest:[0-9a-f]{64}}"
        routes = [
            (web.post, "/api/questions", self._ask),
            (web.get, "/api/questions/{id:.+}", self._poll),
            (web.post, "/api/submit", self._submit),
            (web.post, "/api/collect", self._collect),
            (web.post, "/api/cancel", self._cancel),
            (web.post, "/api/gold", self._add_gold),
            (web.put, image, self._put_image),
            (web.head, image, self._has_image),
            (web.post, "/api/jobs", self._report),
            (web.post, "/api/voided", self._voided),
            (web.get, "/api/backup", self._backup),
        ]
        public_url = self._desk.settings.public_url
        return [add(path, guard(handler, public_url, self._token)) for add, path, handler in routes]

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
        wait = read_query(request, wire.Wait).wait
        found = await self._outcomes(request, self._questions.look_up, [key], wait)
        for outcome in found["outcomes"]:
            return web.json_response(outcome, status=_STATUS[outcome["state"]])
        return self._accepted(key)

    async def _outcomes(
        self, request: web.Request, step: Any, which: object, wait: float
    ) -> dict[str, Any]:
        def look() -> Any:
            people = self._leases.team_size() + self._leases.db.value("SELECT n FROM newcomers")
            team = {"labellers": people, "voided": self._voiding.latest()}
            return step(which) | team

        found: dict[str, Any] = await long_poll(
            lambda: self._db.run(look),
            lambda found: found["outcomes"],
            self._questions.closed,
            wait,
        )
        for outcome in () if "times" in request.query else found["outcomes"]:
            outcome.pop("at", None)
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
            found = await self._outcomes(
                request, self._questions.closed_after, body.after, body.wait
            )
        else:
            found = await self._outcomes(request, self._questions.look_up, body.ids, body.wait)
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

    async def _report(self, request: web.Request) -> web.Response:
        job = await read_json(request, wire.JobReport, SMALL_BODY_BYTES)
        await self._db.run(jobs.report, self._questions, job)
        return reply({"id": job.id})

    async def _voided(self, request: web.Request) -> web.Response:
        body = await read_json(request, wire.After, SMALL_BODY_BYTES)
        return reply(await self._db.run(self._voiding.changes, body.after))

    async def _backup(self, request: web.Request) -> web.Response:
        archive = await asyncio.to_thread(write_backup, self._db.path, self._media.folder)
        headers = {"Content-Disposition": 'attachment; filename="labelling.tar"'}
        return web.Response(body=archive, content_type="application/x-tar", headers=headers)
