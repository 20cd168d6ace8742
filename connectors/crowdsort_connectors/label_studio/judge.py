"""The judge: questions become seats on tasks, and annotations become verdicts."""

from __future__ import annotations

import asyncio
import os
import re
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from typing import Any

from crowdsort import CrowdsortWarning, JudgeError, NoAnswer, TransientError, Verdict
from crowdsort.plugin import Answer, BatchJudge, Money, Posted, Question, as_money, text_of
from crowdsort_connectors.label_studio.address import locate
from crowdsort_connectors.label_studio.ballot import Ballot, Record, Vote
from crowdsort_connectors.label_studio.board import LOOKUP, Board, chunks
from crowdsort_connectors.label_studio.client import Client
from crowdsort_connectors.label_studio.content import Card, shown
from crowdsort_connectors.label_studio.project import find_project, ready_project
from crowdsort_connectors.label_studio.skipped import Skipped
from crowdsort_connectors.label_studio.team import Team
from crowdsort_connectors.label_studio.ticket import Ticket

#: How long after it began an unconfirmed import may still be on its way into the database.
LANDING_SECONDS = 20.0
#: With answers in hand, `collect` stops reading after this long, so that they reach the ledger.
COLLECT_SECONDS = 5.0


class LabelStudioJudge(BatchJudge):
    """People who answer in a Label Studio project.

    `url` is the server, or a project's page on it. `project` is a project's number, or a title,
    which is created if need be. `by` and `instructions` are shown above each pair. `price` is
    what one answer costs. A pair is given up once `max_skips` people have passed on it. The token
    is read from the environment variable that `api_key_env` names.
    """

    reads_text = tickets_suffice = True
    batch_size = 500
    poll_seconds = (1.0, 15.0)
    outage_seconds = 24 * 3600.0

    def __init__(
        self,
        url: str,
        *,
        project: int | str | None = None,
        by: str = "",
        instructions: str = "",
        price: Money | None = None,
        max_skips: int = 3,
        api_key_env: str = "LABEL_STUDIO_API_KEY",
    ) -> None:
        if max_skips < 1:
            raise ValueError(f"max_skips must be at least 1, not {max_skips}")
        self._url, self._project = locate(url, project)
        self._by, self._instructions = by, instructions
        self._price = None if price is None else as_money(price, "price")
        self._max_skips = max_skips
        self._api_key_env = api_key_env

    def __getstate__(self) -> dict[str, Any]:
        """The settings alone: a copy makes the rest, and finds its token, when it is opened."""
        opened = ("_client", "_team", "_boards", "_home", "_skipped", "_lock")
        return {name: value for name, value in vars(self).items() if name not in opened}

    @property
    def identity(self) -> object:
        asked = {"by": self._by, "instructions": self._instructions}
        return {"label-studio": self._url, "project": self._project, **asked}

    @property
    def name(self) -> str:
        return f"label-studio:{self._url}"

    def view(self, item: Any) -> object:
        text, image = shown(item)
        return text if image is None else (text, image)

    def check_query(self, query: Any) -> None:
        if query is not None:
            text_of(query)

    def preview(self, question: Question) -> str:
        return self._card(question).preview()

    def quote(self, question: Question) -> Decimal | None:
        return self._price

    def check_priced(self) -> None:
        if self._price is None:
            raise ValueError("a money budget needs the option `price`: what one answer costs")

    async def open(self) -> None:
        """Check the address and the token now: later failures are waited out as an outage."""
        token = os.environ.get(self._api_key_env, "").strip()
        if not re.fullmatch(r"[!-~]+", token):
            raise JudgeError(
                f"set {self._api_key_env} to a Label Studio token, and nothing else "
                "(make one in Account & Settings)"
            )
        self._client = Client(self._url, token)
        try:
            owner = await self._client.whoami()
        except BaseException as error:
            await self._client.close()
            if isinstance(error, TransientError):
                raise JudgeError(f"no Label Studio answers at {self._url}: {error}") from None
            raise
        self._team = Team(self._client, owner)
        self._boards: dict[int, Board] = {}
        self._home: Board | None = None
        self._announced: set[int] = set()
        self._warned = False
        self._skipped = Skipped()
        # Each operation reads tasks, decides and writes them back.
        self._lock = asyncio.Lock()

    async def close(self) -> None:
        if hasattr(self, "_client"):
            await self._client.close()

    async def submit(self, questions: Sequence[Question]) -> Sequence[str]:
        cards = await self._cards(questions)
        pairs: dict[str, list[Card]] = defaultdict(list)
        for card in cards:
            pairs[card.key].append(card)
        async with self._lock:
            if self._home is None or self._home.missing:
                self._home = self._board((await ready_project(self._client, self._project)).id)
            board = self._home
            ballots = await board.read(pairs)
            if board.missing:
                raise TransientError(f"Label Studio project {board.project} has been deleted")
            new = [key for key in pairs if key not in ballots]
            await board.post(_task(pairs[key]) for key in new)
            # An import leaves room for one annotator, whatever it asks for.
            ballots |= await board.read(key for key in new if len(pairs[key]) > 1)
            for key, ballot in ballots.items():
                for card in pairs[key]:
                    if await self._is_void(ballot, card):
                        ballot.reopen(card.seat)
                ballot.seat([card.seat for card in pairs[key]])
            await board.save(ballots.values())
        self._announce(board)
        return [self._ticket(board, card) for card in cards]

    async def recover(self, questions: Sequence[Question], since: float) -> Mapping[str, str]:
        if self._home is not None and not self._home.missing:
            board = self._home
        elif project := await find_project(self._client, self._project):
            board = self._board(project.id)
        else:
            return {}
        cards = await self._cards(questions)
        keys = {card.key for card in cards}
        await board.wait_for(keys, min(since - time.time(), 0) + LANDING_SECONDS)
        ballots = await board.read(keys)
        return {
            card.question.id: self._ticket(board, card)
            for card in cards
            if card.key in ballots
            and card.seat in ballots[card.key].seats
            and not await self._is_void(ballots[card.key], card)
        }

    async def _is_void(self, ballot: Ballot, card: Card) -> bool:
        """Whether the question's seat still holds an answer to it that was voided."""
        if not (voided := card.question.voided) or not (vote := ballot.seats.get(card.seat)):
            return False
        name = await self._team.name(vote.person)
        # An account that was removed has lost its name, and its answer is the one that was voided.
        nameless = name == f"user {vote.person}" and not voided[-1].startswith("user ")
        return name in voided or nameless

    async def collect(self, posted: Sequence[Posted]) -> Mapping[str, Answer | Exception]:
        tickets = {entry.question.id: Ticket.parse(entry.ticket) for entry in posted}
        outcomes: dict[str, Answer | Exception] = {}
        async with self._lock:
            self._team.forget()
            deadline = time.monotonic() + COLLECT_SECONDS
            for board, waiting in self._grouped(tickets):
                self._announce(board)
                for keys in chunks(await board.stale(waiting), LOOKUP):
                    ballots = await board.read(keys)
                    for key in keys:
                        asked = {question: tickets[question] for question in waiting[key]}
                        outcomes |= await self._count(board, ballots.get(key), asked)
                        self._skipped.note(key, board, ballots.get(key))
                        board.mark_quiet(key, asked.keys() - outcomes.keys())
                    if outcomes and time.monotonic() > deadline:
                        return outcomes
        self._skipped.mention({tickets[question].key for question in tickets.keys() - outcomes})
        return outcomes

    async def withdraw(self, tickets: Mapping[str, str]) -> Collection[str]:
        parsed = {question: Ticket.parse(ticket) for question, ticket in tickets.items()}
        answered: set[str] = set()
        async with self._lock:
            for board, waiting in self._grouped(parsed):
                ballots = await board.read(waiting)
                for key, ballot in ballots.items():
                    _vacate(ballot, {q: parsed[q].seat for q in waiting[key]})
                await board.save(ballots.values())
                # An answer that came in meanwhile was paid for: its question stays.
                ballots = await board.read(ballots)
                for key, ballot in ballots.items():
                    answered |= _vacate(ballot, {q: parsed[q].seat for q in waiting[key]})
                await board.save(ballots.values())
        return [question for question in tickets if question not in answered]

    async def _count(
        self, board: Board, ballot: Ballot | None, asked: Mapping[str, Ticket]
    ) -> dict[str, Answer | Exception]:
        """The outcomes for one pair's questions, once the server has recorded them."""
        outcomes: dict[str, Answer | Exception] = {
            question: NoAnswer(f"its task was deleted or withdrawn from {board.link()}")
            for question, ticket in asked.items()
            if ballot is None or ticket.seat not in ballot.seats
        }
        if ballot is None:
            return outcomes
        seats = {q: ticket.seat for q, ticket in asked.items() if q not in outcomes}
        ballot.seat(list(seats.values()))
        for question, seat in seats.items():
            if vote := ballot.seats[seat]:
                outcomes[question] = await self._verdict(
                    vote, asked[question], ballot.time_of(vote)
                )
        empty = ballot.empty(set(seats.values()))
        if empty and (reason := await self._hopeless(board, ballot)):
            outcomes |= {q: NoAnswer(reason, final=True) for q in seats.keys() - outcomes}
            ballot.unseat(empty)
        await board.save([ballot])
        return outcomes

    async def _verdict(self, vote: Vote, ticket: Ticket, at: float | None) -> Verdict:
        swapped = vote.reversed != ticket.reversed
        return Verdict(
            1 - vote.p if swapped else vote.p,
            self._price if ticket.price is None else ticket.price,
            labeller=await self._team.name(vote.person),
            details={"task": vote.task, "annotation": vote.annotation},
            swapped=swapped,
            at=at,
        )

    async def _hopeless(self, board: Board, ballot: Ballot) -> str | None:
        """Why to stop waiting for this pair, if there is a reason."""
        link, passes = board.link(ballot.tasks[0].id), ballot.passes
        if passes >= self._max_skips or (passes and await self._team.all_among(ballot.seen_by)):
            who = "1 person" if passes == 1 else f"{passes} people"
            limit = "the limit, max_skips" if passes >= self._max_skips else "nobody else is left"
            return (
                f"{who} skipped it or gave no valid choice ({limit}); it can be answered at {link}"
            )
        if not self._warned and await self._team.all_among(ballot.seen_by, but_owner=True):
            self._warned = True
            warnings.warn(
                f"{link} needs an answer from one more person, and everyone but perhaps the "
                "token's owner has seen it. The job waits: invite someone, or ask for fewer votes",
                CrowdsortWarning,
                stacklevel=1,
            )
        return None

    async def _cards(self, questions: Sequence[Question]) -> list[Card]:
        return await asyncio.to_thread(lambda: list(map(self._card, questions)))  # reads images

    def _card(self, question: Question) -> Card:
        return Card.of(question, by=self._by, instructions=self._instructions)

    def _ticket(self, board: Board, card: Card) -> str:
        return str(Ticket(board.project, card.key, card.seat, card.reversed, self._price))

    def _board(self, project: int) -> Board:
        if project not in self._boards or self._boards[project].missing:
            self._boards[project] = Board(self._client, project)
        return self._boards[project]

    def _grouped(self, tickets: Mapping[str, Ticket]) -> list[tuple[Board, dict[str, list[str]]]]:
        """Question ids by project, then by key."""
        groups: dict[int, dict[str, list[str]]] = defaultdict(dict)
        for question, ticket in tickets.items():
            groups[ticket.project].setdefault(ticket.key, []).append(question)
        return [(self._board(project), waiting) for project, waiting in groups.items()]

    def _announce(self, board: Board) -> None:
        if board.project not in self._announced:
            self._announced.add(board.project)
            print(f"Judge at {board.link()} (press Label All Tasks)", file=sys.stderr, flush=True)


def _task(cards: Sequence[Card]) -> dict[str, Any]:
    """A new task for the questions on one pair, in the first one's order."""
    seats = dict.fromkeys(card.seat for card in cards)
    record = Record(key=cards[0].key, reversed=cards[0].reversed, seats=seats)
    return {"data": cards[0].data(), "meta": {"crowdsort": record.model_dump()}}


def _vacate(ballot: Ballot, seats: Mapping[str, str]) -> set[str]:
    """Unseat those questions (id to seat) that nobody has answered. Returns the others."""
    ballot.seat(list(seats.values()))
    ballot.unseat(ballot.empty(set(seats.values())))
    return {question for question, seat in seats.items() if seat in ballot.seats}
