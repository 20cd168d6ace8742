"""Scripted annotators and an owner, who use a Label Studio, real or mock, only through its API."""

import asyncio
import hashlib
import secrets
from contextlib import suppress

import aiohttp

from crowdsort import Verdict
from crowdsort.plugin import Posted, Question
from crowdsort_connectors.label_studio import LabelStudioJudge

ANNOTATORS = ("one", "two", "three")
SKIP = object()


class Busy(Exception):
    """SQLite's "database is locked", which an annotator can meet while a job is writing."""


def result(choice):
    value = {"choices": [choice]}
    return [{"from_name": "winner", "to_name": "a", "type": "choices", "value": value}]


def question(a, b, vote=0, query=None):
    """As the engine asks it: odd votes show the pair the other way round."""
    pair = f"{a!r} {b!r} {query!r}"
    number = hashlib.sha256(f"{pair} {vote}".encode()).hexdigest()[:32]
    a, b = (b, a) if vote % 2 else (a, b)
    return Question(id=number, a=a, b=b, query=query, panel=pair, vote=vote)


def votes(count):
    return [question("x", "y", vote) for vote in range(count)]


def pairs(count):
    return [question(f"a{n}", f"b{n}") for n in range(count)]


async def post(judge, questions):
    tickets = await judge.submit(questions)
    return [Posted(*both) for both in zip(questions, tickets, strict=True)]


def tickets(posted):
    return {entry.question.id: entry.ticket for entry in posted}


async def outcomes(judge, posted):
    """In order: (p, who) for an answer, the exception for a failure, None while it is open."""
    found = await judge.collect(posted)
    ordered = (found.get(entry.question.id) for entry in posted)
    return [(o.p, o.labeller.split("@")[0]) if isinstance(o, Verdict) else o for o in ordered]


async def sign_up(url, name):
    """Make an account as a person would, and return its token."""
    async with aiohttp.ClientSession(url, cookie_jar=aiohttp.CookieJar(unsafe=True)) as browser:
        async with browser.get("/user/signup/") as page:
            csrf = page.cookies["csrftoken"].value
        form = {"email": f"{name}@example.com", "password": secrets.token_hex(12)}
        form["csrfmiddlewaretoken"] = csrf
        async with browser.post("/user/signup/", data=form, allow_redirects=False) as done:
            assert done.status == 302, await done.text()
        async with browser.get("/api/current-user/token") as answer:
            return (await answer.json())["token"]


class Studio:
    """One project's worth of a server. Every judge it makes posts in that project."""

    def __init__(self, url, tokens, mock=None):
        self.url, self.tokens, self.mock = url, tokens, mock
        self.title = f"test {secrets.token_hex(6)}"
        self._judges = []

    def unopened(self, **options):
        judge = LabelStudioJudge(self.url, **{"project": self.title} | options)
        judge.poll_seconds = (0.01, 0.05) if self.mock else (0.5, 1.0)
        self._judges.append(judge)
        return judge

    async def judge(self, **options):
        """A newly opened judge, as after a restart."""
        judge = self.unopened(**options)
        await judge.open()
        return judge

    async def close(self):
        for judge in self._judges:
            await judge.close()

    async def call(self, method, path, who="owner", json=None, **params):
        """The reply's JSON, or None for a 404."""
        headers = {"Authorization": f"Token {self.tokens[who]}"}
        request = aiohttp.request(
            method, self.url + path, headers=headers, json=json, params=params
        )
        async with request as reply:
            if reply.status in (204, 404):
                return None
            said = f"{method} {path}: {reply.status} {(await reply.text())[:500]}"
            if reply.status == 500 and "locked" in said:
                raise Busy(said)
            assert reply.ok, said
            return await reply.json()

    async def projects(self):
        return (await self.call("GET", "/api/projects/", title=self.title))["results"]

    async def project(self):
        (project,) = await self.projects()
        return project["id"]

    async def tasks(self):
        project = await self.project()
        page = await self.call("GET", "/api/tasks/", project=project, fields="all", page_size=500)
        return sorted(page["tasks"], key=lambda task: task["id"])

    async def offered(self, who):
        """The task that the queue gives this person next, if any."""
        return await self.call("GET", f"/api/projects/{await self.project()}/next/", who)

    async def annotate(self, who, task, choice):
        """`choice` is a choice's name, SKIP, or a raw result. Returns the annotation's id."""
        if choice is SKIP:
            note = {"result": [], "was_cancelled": True}
        else:
            note = {"result": result(choice) if isinstance(choice, str) else choice}
        made = await self.call("POST", f"/api/tasks/{task['id']}/annotations/", who, note)
        return made["id"]

    async def answer(self, who, choice):
        """Take the next task from the queue, which must have one, and annotate it."""
        task = await self.offered(who)
        assert task is not None, f"{who} was offered nothing"
        return await self.annotate(who, task, choice)

    async def work(self, people=ANNOTATORS):
        """Each person takes one task, if offered any, and prefers the greater number."""
        done = 0
        with suppress(Busy):  # if the annotation was not stored, the queue offers its task again
            for who in people if await self.projects() else ():
                if task := await self.offered(who):
                    a, b = (int(task["data"][side].split()[-1]) for side in "ab")
                    await self.annotate(who, task, "A" if a > b else "B")
                    done += 1
        return done

    async def work_until(self, finished, people=ANNOTATORS, seconds=240):
        async with asyncio.timeout(seconds):
            while not finished():
                if not await self.work(people):
                    await asyncio.sleep(0.01 if self.mock else 0.3)
