"""A labelling server on loopback, and scripted people and jobs to use it."""

import asyncio
import struct
import zlib
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from hashlib import sha256

import aiohttp

from crowdsort_connectors.web.server.app import Server
from crowdsort_connectors.web.server.settings import Settings

TOKEN = "token-of-the-jobs"


def png(red=0, size=8):
    def chunk(kind, data):
        check = struct.pack(">I", zlib.crc32(kind + data))
        return struct.pack(">I", len(data)) + kind + data + check

    head = struct.pack(">IIBBBBB", size, size, 8, 2, 0, 0, 0)
    pixels = zlib.compress((b"\0" + bytes([red, 80, 160]) * size) * size)
    return (
        b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", head) + chunk(b"IDAT", pixels) + chunk(b"IEND", b"")
    )


def question(id, a=None, b=None, **fields):
    return {"id": id, "a": a or f"{id} left", "b": b or f"{id} right", **fields}


def larger(task):
    """The choice of someone who prefers the larger number."""
    return "a" if int(task["a"]["text"]) > int(task["b"]["text"]) else "b"


async def until(check, seconds=20):
    """The first true result of a function, which may be async."""
    async with asyncio.timeout(seconds):
        while True:
            result = check()
            if result := await result if asyncio.iscoroutine(result) else result:
                return result
            await asyncio.sleep(0.02)


class Person:
    def __init__(self, http, link, id=None):
        self.http, self.link, self.id = http, link, id
        self.url, self.token = link.split("/#")

    async def call(self, action, **body):
        headers = {"Authorization": f"Bearer {self.token}"}
        async with self.http.post(f"{self.url}/page/{action}", json=body, headers=headers) as reply:
            return {"status": reply.status} | (await reply.json() if reply.status != 204 else {})

    async def tasks(self):
        return (await self.call("next"))["tasks"]

    async def answer(self, choice, task=None):
        task = task or (await self.tasks())[0]
        return await self.call("answer", task=task["task"], choice=choice)

    async def work(self, choose=larger, most=2000):
        """Answer until there is nothing more just now. Returns the tasks answered."""
        done = []
        while len(done) < most and (tasks := await self.tasks()):
            assert (await self.answer(choose(tasks[0]), tasks[0]))["status"] == 200
            done.append(tasks[0])
        return done

    async def work_on(self, job, choose=larger):
        """Answer until the task `job` is done. Returns the tasks answered."""
        done = []

        async def keep_working():
            while not job.done():
                try:
                    while answered := await self.work(choose, most=1):
                        done.extend(answered)
                    await self.call("wait", wait=0.2)
                except aiohttp.ClientConnectionError:
                    pass
                await asyncio.sleep(0.02)

        # A connection made just as an embedded server closes may never be answered.
        working = asyncio.create_task(keep_working())
        await asyncio.wait([job, working], timeout=60, return_when=asyncio.FIRST_COMPLETED)
        with suppress(TimeoutError):
            await asyncio.wait_for(working, 3)
        assert job.done()
        return done


class Rig:
    def __init__(self, folder, http):
        self.folder, self.http = folder, http
        self.settings = Settings(token=TOKEN, undo_seconds=0)
        self._stack = AsyncExitStack()

    async def start(self, **settings):
        """Start the server, or restart it with these settings changed."""
        await self.stop()
        self.settings = replace(self.settings, **settings)
        self.server = await self._stack.enter_async_context(Server(self.folder, self.settings))
        self.url = self.server.local_url
        return self

    async def stop(self):
        await self._stack.aclose()

    async def request(self, method, path, *, token=TOKEN, headers=None, **request):
        headers = ({"Authorization": f"Bearer {token}"} if token else {}) | (headers or {})
        async with self.http.request(method, self.url + path, headers=headers, **request) as reply:
            reply.bytes = await reply.read()
            is_json = reply.content_type == "application/json"
            reply.data = await reply.json() if is_json else None
            return reply

    async def post(self, route, **body):
        reply = await self.request("POST", f"/api/{route}", json=body)
        assert reply.status < 300, reply.data
        return reply.data

    async def get(self, route, **parameters):
        reply = await self.request("GET", f"/api/{route}", params=parameters)
        assert reply.status < 300, reply.data
        return reply.data

    async def submit(self, *questions, **options):
        return await self.post("submit", questions=list(questions), **options)

    async def outcomes(self, *ids, wait=0):
        return {o["id"]: o for o in (await self.post("collect", ids=ids, wait=wait))["outcomes"]}

    async def status(self):
        return (await self.request("GET", "/api/status")).data

    async def upload(self, image):
        digest = sha256(image).hexdigest()
        assert (await self.request("PUT", f"/api/media/{digest}", data=image)).status == 204
        return digest

    async def person(self, name="labeller-1"):
        found = await self.post("labellers", name=name)
        return Person(self.http, found["link"], found["id"])

    async def team(self, size):
        return [await self.person(f"labeller-{i + 1}") for i in range(size)]

    async def revoke(self, person):
        assert (await self.request("DELETE", f"/api/labellers/{person.id}")).status == 204
