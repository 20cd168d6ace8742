"""The routes of studies: the owner's, and those of the join link. docs/paid-crowd.md has them."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import AsyncIterator
from functools import lru_cache
from typing import Any

from aiohttp import web
from pydantic import ValidationError

from crowdsort_connectors.web.limits import BODY_BYTES, SMALL_BODY_BYTES
from crowdsort_connectors.web.server import study_report, wire
from crowdsort_connectors.web.server.database import Refused
from crowdsort_connectors.web.server.formatting import formatted
from crowdsort_connectors.web.server.media import Media
from crowdsort_connectors.web.server.study_desk import StudyDesk
from crowdsort_connectors.web.server.study_terms import Arrival, Change, Identity, NewStudy, Terms
from crowdsort_connectors.web.server.web_io import bearer, guard, read_json, reply

_log = logging.getLogger("crowdsort.web")
_SWEEP_SECONDS = 1
#: A platform may add a signed token to the link.
_ARRIVAL_BYTES = 4 * SMALL_BODY_BYTES


class StudyRoutes:
    """`tokens` open the owner's routes. `url` is for links."""

    def __init__(self, desk: StudyDesk, media: Media, url: str, *tokens: str) -> None:
        self._desk, self._studies, self._db = desk, desk.studies, desk.db
        self._media, self._url, self._tokens = media, url, tokens

    def add_to(self, app: web.Application) -> None:
        owners = [
            ("GET", "/api/studies", self._list),
            ("POST", "/api/studies", self._create),
            ("GET", "/api/studies/{name}", self._show),
            ("PATCH", "/api/studies/{name}", self._change),
            ("GET", "/api/studies/{name}/{what:csv|approve|bonus}", self._export),
        ]
        public_url = self._desk.settings.public_url
        for method, path, handler in owners:
            app.router.add_route(method, path, guard(handler, public_url, *self._tokens))
        app.router.add_post("/page/study/arrive", self._arrive)
        app.router.add_post("/page/study/about", self._about)
        app.router.add_post("/page/study/go-on", self._go_on)
        app.router.add_post("/page/study/leave", self._leave)
        app.cleanup_ctx.append(self._sweeping)

    async def _sweeping(self, app: web.Application) -> AsyncIterator[None]:
        async def sweep() -> None:
            while True:
                await asyncio.sleep(_SWEEP_SECONDS)
                try:
                    await self._db.run(self._studies.sweep)
                except Refused as error:
                    _log.error("%s", error)
                except Exception:
                    _log.exception("places could not be freed; trying again")

        task = asyncio.create_task(sweep())
        yield
        task.cancel()

    async def _list(self, request: web.Request) -> web.Response:
        studies = await asyncio.to_thread(study_report.read_studies, self._db.path, self._url)
        return reply({"studies": studies})

    async def _read(self, name: str) -> dict[str, Any]:
        return await asyncio.to_thread(study_report.read_study, self._db.path, self._url, name)

    async def _create(self, request: web.Request) -> web.Response:
        study = await read_json(request, NewStudy, BODY_BYTES)
        self._media.require(study.practice)
        await self._db.run(self._studies.create, study)
        return reply(await self._read(study.name))

    async def _show(self, request: web.Request) -> web.Response:
        return reply(await self._read(request.match_info["name"]))

    async def _change(self, request: web.Request) -> web.Response:
        change = await read_json(request, Change, SMALL_BODY_BYTES)
        await self._db.run(self._studies.change, request.match_info["name"], change)
        return await self._show(request)

    async def _export(self, request: web.Request) -> web.Response:
        study, what = await self._read(request.match_info["name"]), request.match_info["what"]
        text = study_report.export(study["participants"], what)
        return web.Response(text=text, content_type="text/csv" if what == "csv" else "text/plain")

    def _token(self, request: web.Request) -> str:
        return bearer(request, self._desk.settings.public_url)

    async def _arrive(self, request: web.Request) -> web.Response:
        """The token here is the study's key, from the join link."""
        key = self._token(request)
        terms = await self._db.run(self._studies.terms, key)
        body = await read_json(request, Arrival, _ARRIVAL_BYTES)
        who = _identity(terms, body.parameters)
        found = await self._db.run(self._studies.arrive, key, who, body.secret, body.consent)
        if found["state"] in ("new", "joined"):
            found |= await _pages(terms)
        return reply(found | {"participant": who.participant})

    async def _about(self, request: web.Request) -> web.Response:
        key = await self._db.run(self._desk.study_of, self._token(request))
        return reply(await _pages(await self._db.run(self._studies.terms, key)))

    async def _go_on(self, request: web.Request) -> web.Response:
        token = self._token(request)
        body = await read_json(request, wire.Undo, SMALL_BODY_BYTES)
        return reply(await self._db.run(self._desk.go_on, token, body.task))

    async def _leave(self, request: web.Request) -> web.Response:
        return reply(await self._db.run(self._desk.leave, self._token(request)))


def _identity(terms: Terms, parameters: dict[str, str]) -> Identity:
    """A submission's id is only kept for the owner, so one that is not valid is dropped."""
    participant = parameters.get(terms.id_parameter, "").strip()
    for submission in parameters.get("SESSION_ID"), None:
        try:
            return Identity(participant=participant, submission=submission)
        except ValidationError:
            continue
    raise Refused(
        400,
        f"The link does not hold a valid participant id ({terms.id_parameter}). "
        "Open the study from the site where you found it.",
    )


_formatted = lru_cache(64)(formatted)


async def _pages(terms: Terms) -> dict[str, Any]:
    """What a participant reads before the first pair."""
    pages = {
        name: {"text": text, "elements": await asyncio.to_thread(_formatted, text)}
        for name, text in (("consent", terms.consent), ("instructions", terms.instructions))
    }
    return pages | {"title": terms.title, "pairs": terms.pairs, "practice": len(terms.practice)}
