"""The pages, and the routes that a labeller's link opens."""

from __future__ import annotations

from importlib.resources import files
from pathlib import PurePath

from aiohttp import web
from aiohttp.typedefs import Handler

from crowdsort_connectors.web.limits import SMALL_BODY_BYTES
from crowdsort_connectors.web.server import wire
from crowdsort_connectors.web.server.desk import Desk
from crowdsort_connectors.web.server.media import Media
from crowdsort_connectors.web.server.web_io import bearer, image, long_poll, read_json, reply

_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_PAGES = {"label.html": "/"} | {f"{page}.html": f"/{page}" for page in ("owner", "studies", "join")}
#: An open question that is left to somebody else may, with time, become this person's.
_LOOK_AGAIN_SECONDS = 1


def static_routes() -> list[web.RouteDef]:
    """One route for each file that ships with the pages."""

    def serve(body: bytes, kind: str) -> Handler:
        async def handler(request: web.Request) -> web.Response:
            return web.Response(body=body, content_type=kind, charset="utf-8")

        return handler

    return [
        web.get(_PAGES.get(file.name, f"/static/{file.name}"), serve(file.read_bytes(), kind))
        for file in files("crowdsort_connectors.web").joinpath("static").iterdir()
        if (kind := _TYPES.get(PurePath(file.name).suffix))
    ]


class LabellerRoutes:
    """Each step checks the link itself, so a revoked one does nothing from that moment."""

    def __init__(self, desk: Desk, media: Media) -> None:
        self._desk, self._media, self._run = desk, media, desk.db.run
        self._told: set[str] = set()

    def table(self) -> list[web.RouteDef]:
        return [
            web.post("/page/next", self._next),
            web.post("/page/answer", self._answer),
            web.post("/page/undo", self._undo),
            web.post("/page/confirm", self._confirm),
            web.post("/page/release", self._release),
            web.post("/page/wait", self._wait),
            web.get("/page/media/{digest:[0-9a-f]{64}}", self._image),
        ]

    def _token(self, request: web.Request) -> str:
        return bearer(request, self._desk.settings.public_url)

    async def _next(self, request: web.Request) -> web.Response:
        token = self._token(request)
        body = await read_json(request, wire.Next, SMALL_BODY_BYTES)
        return reply(await self._run(self._desk.next, token, body.showing))

    async def _answer(self, request: web.Request) -> web.Response:
        token = self._token(request)
        body = await read_json(request, wire.Choice, SMALL_BODY_BYTES)
        return reply(await self._run(self._desk.answer, token, body))

    async def _undo(self, request: web.Request) -> web.Response:
        token = self._token(request)
        body = await read_json(request, wire.Undo, SMALL_BODY_BYTES)
        return reply(await self._run(self._desk.undo, token, body.task))

    async def _confirm(self, request: web.Request) -> web.Response:
        return reply(await self._run(self._desk.confirm, self._token(request)))

    async def _release(self, request: web.Request) -> web.Response:
        await self._run(self._desk.release, self._token(request))
        return web.Response(status=204)

    async def _wait(self, request: web.Request) -> web.Response:
        token = self._token(request)
        body = await read_json(request, wire.Wait, SMALL_BODY_BYTES)
        # The end of the job is news only once, or a page that keeps waiting would never rest.
        view = await long_poll(
            lambda: self._run(self._desk.look, token),
            lambda view: view["state"] != "waiting" or view["ended"] != (token in self._told),
            self._desk.questions.work,
            body.wait,
            lambda view: _LOOK_AGAIN_SECONDS if view["progress"]["open"] else body.wait,
        )
        (self._told.add if view["ended"] else self._told.discard)(token)
        return reply(view)

    async def _image(self, request: web.Request) -> web.StreamResponse:
        await self._run(self._desk.identify, self._token(request))
        return image(*self._media.get(request.match_info["digest"]))
