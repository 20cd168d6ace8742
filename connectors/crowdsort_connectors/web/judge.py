"""The `web` judges: one client of the labelling server, with or without a server of its own."""

from __future__ import annotations

import asyncio
import json
import os
import time
from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from crowdsort import InputError, JudgeError, NoAnswer, TransientError, Verdict
from crowdsort.plugin import Answer, BatchJudge, Posted, Question, Standing, as_money
from crowdsort_connectors.web import limits
from crowdsort_connectors.web.client import Client, tell
from crowdsort_connectors.web.inbox import Inbox, Outcome, chunks
from crowdsort_connectors.web.server.settings import Settings, base_url, clean_token
from crowdsort_connectors.web.ticket import Shown, Ticket, mirrored, names
from crowdsort_connectors.web.wording import Wording, read_gold, shown

_CHANCES = {"a": 1.0, "b": 0.0, "tie": 0.5}
_FIRST_CONTACT_WAITS = (0.25, 0.5, 1, 2)
#: The server's cursor stays still when somebody is voided who has no answer, so ask anyway.
_VOIDED_SECONDS = 5.0


def _encode(body: object) -> bytes:
    return json.dumps(body, ensure_ascii=False).encode()


class WebJudge(BatchJudge):
    """The server knows a question by its id, so posting it twice posts it once."""

    idempotent = reads_text = tickets_suffice = True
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

    def __getstate__(self) -> dict[str, Any]:
        """A copy is closed, and makes its own connection or server when it is opened."""
        opened = ("_client", "_inbox")
        kept = {name: value for name, value in vars(self).items() if name not in opened}
        return kept | {"_users": 0, "_resources": AsyncExitStack(), "_link": None}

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

    async def _post(
        self, questions: Sequence[Question], gold: str | None = None
    ) -> tuple[list[str], int]:
        """Post as many as fit in one request. Returns their tickets, and how many have answers."""
        price = self._wording.price
        terms = {"price": None if price is None else str(price), "gold": gold}
        fitting: list[tuple[Question, Shown, str]] = []
        room = limits.BODY_BYTES - 100
        for question in questions:
            pair = await self._pair(question.a, question.b, question.query)
            mirror = names(question, mirrored(pair))
            room -= len(_encode(pair | mirror | terms)) + 2
            if room < 0:
                break
            fitting.append((question, pair, mirror["id"]))
        known = await self._inbox.known([mirror_id for _, _, mirror_id in fitting])
        bodies, tickets = [], []
        for question, pair, mirror_id in fitting:
            swapped = mirror_id in known
            body = mirrored(pair) if swapped else pair
            named = names(question, body)
            bodies.append(body | named | terms)
            tickets.append(str(Ticket(named["id"], swapped, price)))
        bulk = _encode({"ask_again": True, "questions": bodies})
        reply = await self._client.post("submit", bulk, "answered")
        self._inbox.stir()
        return tickets, reply["answered"]

    async def collect(self, posted: Sequence[Posted]) -> Mapping[str, Answer | Exception]:
        ids = [Ticket.id_in(each.ticket) for each in posted]
        found = {outcome["id"]: outcome for outcome in await self._inbox.outcomes(set(ids))}
        return {
            each.question.id: self._answer(found[id], Ticket.parse(each.ticket))
            for each, id in zip(posted, ids, strict=True)
            if id in found
        }

    def _answer(self, outcome: Outcome, ticket: Ticket) -> Answer | Exception:
        if outcome["state"] in ("answered", "voided"):  # both are owed
            p, cost = _CHANCES[outcome["winner"]], outcome.get("cost")
            if cost is not None and ticket.price is not None:
                # A dearer answer is one that another job had bought before this one asked.
                cost = min(as_money(cost), ticket.price)
            p = 1 - p if ticket.swapped else p
            who, at = outcome["labeller"], outcome.get("at")
            return Verdict(p, cost, labeller=who, swapped=ticket.swapped, at=at)
        if outcome["state"] == "unknown":
            return TransientError("the labelling server no longer has the question")
        return NoAnswer(outcome["error"], final=True)

    async def withdraw(self, tickets: Mapping[str, str]) -> Collection[str]:
        ids = {question: Ticket.id_in(ticket) for question, ticket in tickets.items()}
        taken: set[str] = set()
        for some in chunks(list(ids.values())):
            reply = await self._client.post("cancel", _encode({"ids": some}), "ids")
            taken.update(reply["ids"])
        self._inbox.stir()
        return [question for question, id in ids.items() if id in taken]

    async def note_standing(self, standing: Standing) -> None:
        await self._client.report(standing)


class TeamJudge(WebJudge):
    """The people of a server that `crowdsort serve` runs."""

    def __init__(self, url: str, wording: Wording, *, gold: Path | None, team: str | None) -> None:
        self._url = base_url(url)
        super().__init__(wording, f"team {team or self._url}")
        self._gold = [] if gold is None else read_gold(gold)
        self._gold_set: tuple[int, str] | None = None
        self._warned = False
        #: Who is voided, as of some cursor and epoch, and until when that will do.
        self._voided: tuple[Mapping[str, float | None], object, float] = {}, None, 0.0

    @property
    def name(self) -> str:
        return f"web:{self._url}"

    async def _connect(self, resources: AsyncExitStack) -> Client:
        token = clean_token(os.environ.get("CROWDSORT_TOKEN"))
        if token is None:
            raise JudgeError("set CROWDSORT_TOKEN to the token that `crowdsort serve` uses")
        client, self._gold_set, self._voided = Client(self._url, token), None, ({}, None, 0.0)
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
        again = any(question.voided for question in questions)
        if again and await self._client.voided(self._inbox.voided) is None:
            raise JudgeError(
                f"the labelling server at {self._url} is too old to ask a voided question again: "
                "upgrade crowdsort there"
            )
        tickets, _ = await self._post(questions, await self._post_gold(questions[0].query))
        return tickets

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

    async def voided_labellers(self) -> Mapping[str, float | None]:
        now, (people, then, until) = (self._inbox.voided, self._client.epoch), self._voided
        if now != then or time.monotonic() > until:
            people = await self._client.voided(self._inbox.voided) or {}
            self._voided = people, now, time.monotonic() + _VOIDED_SECONDS
        return people

    async def void_labeller(self, labeller: str, since: float | None) -> bool:
        self._voided = {}, None, 0.0
        return len(labeller) <= limits.NAME_CHARS and await self._client.void(labeller, since)

    async def _post_gold(self, query: object) -> str | None:
        if not self._gold:
            return None
        if self._gold_set is None or self._gold_set[0] != self._client.epoch:
            pairs = [await self._pair(g.better, g.worse, g.query or query) for g in self._gold]
            reply = await self._client.post("gold", _encode({"pairs": pairs}), "gold")
            self._gold_set = self._client.epoch, reply["gold"]
        return self._gold_set[1]


class OwnPageJudge(WebJudge):
    """Whoever runs the job, on a server that lives as long as the job does."""

    def __init__(self, wording: Wording, *, data: Path | None, **settings: Any) -> None:
        super().__init__(wording, "own page")
        self._folder = (data or Path(".crowdsort-web")).expanduser().absolute()
        chosen = {name: value for name, value in settings.items() if value is not None}
        self._settings = replace(Settings(embedded=True, undo_seconds=2), **chosen)
        self._link: str | None = None
        self._noted_reuse = False

    @property
    def name(self) -> str:
        return "web"

    async def _connect(self, resources: AsyncExitStack) -> Client:
        from crowdsort_connectors.web.server.app import Server

        server = await resources.enter_async_context(Server(self._folder, self._settings))
        client = Client(server.local_url, server.token)
        resources.push_async_callback(client.close)
        self._link = await server.link("me")
        return client

    def _offer_link(self) -> None:
        """Once, and only when there are questions: withdrawing them needs no page."""
        if self._link is not None:
            tell(f"Open this link and start judging:\n\n  {self._link}\n")
            self._link = None

    async def collect(self, posted: Sequence[Posted]) -> Mapping[str, Answer | Exception]:
        self._offer_link()
        return await super().collect(posted)

    async def submit(self, questions: Sequence[Question]) -> Sequence[str]:
        if (votes := max(question.votes for question in questions)) > 1:
            raise InputError(
                f"votes={votes} means {votes} different people, and the judge `web` is you alone: "
                "drop votes, or start `crowdsort serve` for a team and use the judge web:URL"
            )
        tickets, answered = await self._post(questions)
        if answered and not self._noted_reuse:
            self._noted_reuse = True
            tell(f"Reusing answers that you gave before. To start afresh, delete {self._folder}")
        return tickets
