"""The `web` judges: one client of the labelling server, with or without a server of its own."""

from __future__ import annotations

import asyncio
import json
import os
from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from crowdsort import TIE, InputError, JudgeError, NoAnswer, TransientError, Verdict
from crowdsort.plugin import Answer, BatchJudge, Posted, Question, as_money
from crowdsort_connectors.web import limits
from crowdsort_connectors.web.client import Client, tell
from crowdsort_connectors.web.inbox import Inbox, Outcome, chunks
from crowdsort_connectors.web.server.settings import Settings, base_url, clean_token
from crowdsort_connectors.web.wording import Wording, read_gold, shown

_WINNERS: dict[str, Answer] = {"a": True, "b": False, "tie": TIE}
_FIRST_CONTACT_WAITS = (0.25, 0.5, 1, 2)


class WebJudge(BatchJudge):
    """The server knows a question by its id, so posting it twice posts it once.

    A ticket is the id and the price that the budget holds for it, if any.
    """

    batch_size = 250
    poll_seconds = (0.05, 0.05)
    outage_seconds = 24 * 3600.0

    def __init__(self, wording: Wording, people: str) -> None:
        self._wording, self._people = wording, people
        self._users = 0
        self._resources = AsyncExitStack()

    @property
    def identity(self) -> object:
        return {"web": self._people, "by": self._wording.by, "how": self._wording.instructions}

    def view(self, item: Any) -> object:
        text, image = shown(item)
        return text if image is None else (text, image)

    def check_query(self, query: object) -> None:
        self._wording.brief(query)

    def preview(self, question: Question) -> str:
        lines = [text for text in self._wording.brief(question.query).values() if text]
        for side, item in ("A", question.a), ("B", question.b):
            text, image = shown(item)
            lines.append(f"{side}: {f'[{image.name}] ' if image else ''}{text}")
        return "\n".join(lines)

    def quote(self, question: Question) -> Decimal | None:
        return self._wording.price

    def check_priced(self) -> None:
        if self._wording.price is None:
            raise InputError(
                "a money budget needs the judge's `price` option: what an answer costs"
            )

    @abstractmethod
    async def _connect(self, resources: AsyncExitStack) -> Client: ...

    async def open(self) -> None:
        if not self._users:
            async with AsyncExitStack() as resources:
                self._client = await self._connect(resources)
                self._resources = resources.pop_all()
            self._inbox = Inbox(self._client)
        self._users += 1

    async def close(self) -> None:
        self._users = max(self._users - 1, 0)
        if not self._users:
            await self._resources.aclose()

    async def _pair(self, a: object, b: object, query: object) -> dict[str, Any]:
        body: dict[str, Any] = self._wording.brief(query)
        for side, item in ("a", a), ("b", b):
            body[side], image = shown(item)
            if image is not None:
                body[f"{side}_image"] = await self._client.upload(image)
        return body

    async def _post(self, questions: Sequence[Question], gold: str | None = None) -> dict[str, Any]:
        """Post as many of the questions as fit in one request."""
        price = None if self._wording.price is None else str(self._wording.price)
        parts: list[bytes] = []
        room = limits.BODY_BYTES - 100
        for question in questions:
            body = await self._pair(question.a, question.b, question.query)
            body |= {"id": question.id, "pair": question.panel or None}
            part = json.dumps(body | {"price": price, "gold": gold}, ensure_ascii=False).encode()
            room -= len(part) + 1
            if room < 0:
                break
            parts.append(part)
        bulk = b'{"ask_again": true, "questions": [%s]}' % b",".join(parts)
        reply = await self._client.post("submit", bulk, "ids")
        self._inbox.stir()
        return reply

    async def collect(self, posted: Sequence[Posted]) -> Mapping[str, Answer | Exception]:
        tickets = {each.question.id: each.ticket for each in posted}
        outcomes = await self._inbox.outcomes(tickets.keys())
        return {each["id"]: self._answer(each, tickets[each["id"]]) for each in outcomes}

    def _tickets(self, ids: Sequence[str]) -> list[str]:
        price = self._wording.price
        return [id if price is None else f"{id} {price}" for id in ids]

    def _answer(self, outcome: Outcome, ticket: str) -> Answer | Exception:
        if outcome["state"] == "answered":
            cost, held = outcome.get("cost"), ticket.partition(" ")[2]
            if cost is not None and held:
                # A dearer answer is one that another job had bought before this one asked.
                cost = min(as_money(cost), Decimal(held))
            return Verdict(_WINNERS[outcome["winner"]], cost, labeller=outcome["labeller"])
        if outcome["state"] == "unknown":
            return TransientError("the labelling server no longer has the question")
        return NoAnswer(outcome["error"], final=True)

    async def withdraw(self, tickets: Mapping[str, str]) -> Collection[str]:
        taken: list[str] = []
        for ids in chunks(list(tickets)):
            reply = await self._client.post("cancel", json.dumps({"ids": ids}).encode(), "ids")
            taken += reply["ids"]
        return taken


class TeamJudge(WebJudge):
    """The people of a server that `crowdsort serve` runs."""

    def __init__(self, url: str, wording: Wording, *, gold: Path | None, team: str | None) -> None:
        self._url = base_url(url)
        super().__init__(wording, f"team {team or self._url}")
        self._gold = [] if gold is None else read_gold(gold)
        self._gold_set: tuple[int, str] | None = None
        self._warned = False

    @property
    def name(self) -> str:
        return f"web:{self._url}"

    async def _connect(self, resources: AsyncExitStack) -> Client:
        token = clean_token(os.environ.get("CROWDSORT_TOKEN"))
        if token is None:
            raise JudgeError("set CROWDSORT_TOKEN to the token that `crowdsort serve` uses")
        client, self._gold_set = Client(self._url, token), None
        resources.push_async_callback(client.close)
        # A server that has answered is waited for all day; a mistyped address should not be.
        for wait in (*_FIRST_CONTACT_WAITS, 0):
            try:
                await client.post("collect", b'{"ids": []}', "outcomes")
            except TransientError as error:
                reason = str(error)
                await asyncio.sleep(wait)
            else:
                return client
        raise JudgeError(f"no labelling server answers at {self._url}: {reason}")

    async def submit(self, questions: Sequence[Question]) -> Sequence[str]:
        reply = await self._post(questions, await self._post_gold(questions[0].query))
        return self._tickets(reply["ids"])

    async def collect(self, posted: Sequence[Posted]) -> Mapping[str, Answer | Exception]:
        """Also says when the team is too small, as it may become by revoking or screening."""
        outcomes = await super().collect(posted)
        waiting = (each.question for each in posted if each.question.id not in outcomes)
        needed = max((question.votes for question in waiting), default=0)
        labellers = self._inbox.labellers
        if labellers is not None and needed:
            if labellers < needed and not self._warned:
                tell(
                    f"The server has {labellers} labeller(s), and this job needs {needed}. "
                    "Its questions will wait until you add people on the owner's page."
                )
            self._warned = labellers < needed
        return outcomes

    async def _post_gold(self, query: object) -> str | None:
        if not self._gold:
            return None
        if self._gold_set is None or self._gold_set[0] != self._client.epoch:
            pairs = [await self._pair(g.better, g.worse, g.query or query) for g in self._gold]
            body = json.dumps({"pairs": pairs}, ensure_ascii=False).encode()
            reply = await self._client.post("gold", body, "gold")
            self._gold_set = self._client.epoch, reply["gold"]
        return self._gold_set[1]


class OwnPageJudge(WebJudge):
    """Whoever runs the job, on a server that lives as long as the job does."""

    def __init__(self, wording: Wording, *, data: Path | None, **settings: Any) -> None:
        super().__init__(wording, "own page")
        self._folder = (data or Path(".crowdsort-web")).expanduser().absolute()
        chosen = {name: value for name, value in settings.items() if value is not None}
        self._settings = replace(Settings(embedded=True, undo_seconds=2), **chosen)
        self._noted_reuse = False

    @property
    def name(self) -> str:
        return "web"

    async def _connect(self, resources: AsyncExitStack) -> Client:
        from crowdsort_connectors.web.server.app import Server

        try:
            server = await resources.enter_async_context(Server(self._folder, self._settings))
        except InputError as error:
            raise JudgeError(str(error)) from None
        client = Client(server.local_url, server.token)
        resources.push_async_callback(client.close)
        tell(f"Open this link and start judging:\n\n  {await server.link('me')}\n")
        return client

    async def submit(self, questions: Sequence[Question]) -> Sequence[str]:
        if (votes := max(question.votes for question in questions)) > 1:
            raise JudgeError(
                f"votes={votes} means {votes} different people, and the judge `web` is you alone: "
                "drop votes, or start `crowdsort serve` for a team and use the judge web:URL"
            )
        reply = await self._post(questions)
        if reply["answered"] and not self._noted_reuse:
            self._noted_reuse = True
            tell(f"Reusing answers that you gave before. To start afresh, delete {self._folder}")
        return self._tickets(reply["ids"])
