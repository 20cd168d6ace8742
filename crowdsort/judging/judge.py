"""The three kinds of connector. The engine owns budgets, retries and the ledger; they do not."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Protocol

from crowdsort.judging.items import Item
from crowdsort.judging.verdict import Answer, Verdict


@dataclass(frozen=True, slots=True, kw_only=True)
class Question:
    """Is `a`, shown first, better than `b`?

    `id` (32 hex digits) is the same across retries and restarts. `vote` counts the questions about
    these two items from 0; the order shown alternates with it. The `votes` questions that make up
    one comparison (in one order, under `both_orders`) share a `panel`, and should go to different
    people. `key` is the idempotency key to send: `id` at first, and a new one after each unusable
    reply and for a hedged call.

    A judge with a `list_size` is to order `items`, which are in the order to show them; `a` and
    `b` are the first two. For any other judge `items` is empty.

    `voided` names the labellers whose answers to this very question were voided. It is being asked
    again, under a new `key`, and should go to somebody else.
    """

    id: str
    a: Any
    b: Any
    query: Any = None
    vote: int = 0
    panel: str = ""
    votes: int = 1
    key: str = ""
    items: tuple[Any, ...] = ()
    voided: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Pending:
    """The answer will come later. `ticket` goes in the ledger, so it must hold no secret."""

    ticket: str


@dataclass(frozen=True, slots=True)
class Posted:
    """A question that is out, and the ticket to collect it by."""

    question: Question
    ticket: str


@dataclass(frozen=True, slots=True, kw_only=True)
class Standing:
    """How a job stands. Its `id` is the same on every run.

    `cap` is its money budget, and `expected` the answers that it is likely to have in the end. It
    has `ended` once it has stopped asking and has no question open.
    """

    id: str
    name: str
    cap: Decimal | None
    spent: Decimal
    answers: int
    expected: int | None
    ended: bool


class BaseJudge(ABC):  # noqa: B024
    """What the three kinds share. Subclass `Judge`, `BatchJudge` or `CompositeJudge`."""

    #: True if answers cost neither money nor effort: the command then keeps no ledger unasked.
    free: bool = False
    #: Whether it is given the texts (True) or the ids (False) when an `{id: text}` mapping is
    #: ranked. A judge that does not say is given the ids, with a warning.
    reads_text: bool | None = None
    #: Set it for a judge that orders up to so many of `Question.items` in one call. Its answer is
    #: then their indices, best first, or a `Verdict` of those.
    list_size: int | None = None

    @property
    def identity(self) -> object:
        """Plain data (text, numbers, lists, dicts) that changes whenever the answers would.

        The model, the prompt and the settings belong here; keys, prices and limits do not. Only a
        hash is stored. None means that there is none, and the judge cannot be given a ledger.
        """
        return None

    @property
    def name(self) -> str:
        """What messages and the ledger call this judge. It must hold no secret."""
        return type(self).__name__

    def view(self, item: Any) -> object:
        """What this judge sees of an item. Answers are keyed by it; a `Path` counts by content.

        It is called for every item before anything is spent: raise to refuse one.
        """
        if isinstance(item, Item):
            return item.text if item.image is None else (item.text, item.image)
        return item

    def check_query(self, query: object) -> None:  # noqa: B027
        """Called before anything is spent: raise if this query, or having none, will not do."""

    def preview(self, question: Question) -> str | None:
        """What would be sent for this question, for `crowdsort plan`. It must spend nothing."""
        return None

    def expected_cost(self, question: Question) -> Decimal | None:
        """The likely price of an answer, for `crowdsort plan`; None if there is no telling."""
        return None

    async def open(self) -> None:  # noqa: B027
        """Acquire connections. Called once, before the first question that is not replayed."""

    async def close(self) -> None:  # noqa: B027
        """Release what `open` acquired. The judge may be opened again later."""


class PaidJudge(BaseJudge):
    """What `Judge` and `BatchJudge` share: prices, and questions that stay open."""

    #: The shortest and the longest rest between calls to `collect`; empty ones lengthen it.
    poll_seconds: tuple[float, float] = (0.05, 10.0)
    #: How long `submit` and `collect` may keep failing, if longer than the retry policy allows.
    outage_seconds: float = 0.0
    #: Whether a call in doubt (timed out, cut off, cancelled or killed) may have been billed.
    bills_lost_calls: bool = True
    #: Whether the back end bills a `Question.key` once, however often it is sent.
    idempotent: bool = False
    #: Whether any judge of the same `name` can `withdraw` and `collect` a question by its ticket
    #: alone, without its items. A job then takes back the open questions that it no longer wants.
    tickets_suffice: bool = False

    def quote(self, question: Question) -> Decimal | None:
        """The most that one attempt can cost, or None to have the price learnt from answers.

        An answer that reports no cost is charged its quote.
        """
        return None

    def expected_cost(self, question: Question) -> Decimal | None:
        return self.quote(question)

    def check_priced(self) -> None:
        """Called before a job with a money budget: raise ValueError if costs cannot be known."""

    async def collect(self, posted: Sequence[Posted]) -> Mapping[str, Answer | Exception]:
        """The outcomes that are ready, by question id; often none. It may wait for some.

        An exception as an outcome counts as if `ask` had raised it for that question: after a
        `TransientError` or a `NoAnswer` it is posted again. No timeout is put on this call.
        """
        raise NotImplementedError(f"{self.name} left a question pending but has no collect()")

    async def recover(self, questions: Sequence[Question], since: float) -> Mapping[str, str]:
        """Tickets, by id, for those questions that an unconfirmed `submit` did post.

        Called before questions are submitted again after a crash or a failed `submit`, which
        began at Unix time `since`. Without it those questions are in doubt, and are charged as
        such; an `idempotent` judge needs none.
        """
        return {}

    async def withdraw(self, tickets: Mapping[str, str]) -> Collection[str]:
        """Take back these questions (id to ticket) if unanswered. Returns the ids taken back."""
        return ()

    async def note_standing(self, standing: Standing) -> None:
        """Hear how the job stands: soon after each change, once a minute, and before `close`."""

    async def voided_labellers(self) -> Mapping[str, float | None]:
        """For a back end on which answers can be voided: each labeller whose answers are, with the
        Unix time from which (0 for all), and None for each whose answers were restored.

        It is called as a run begins, and after every `collect`. That may return a voided answer
        that has been paid for, so this must know of all that `collect` did.
        """
        return {}

    async def void_labeller(self, labeller: str, since: float | None) -> bool:
        """Void a labeller's answers on the back end, beside any that are void already; with None,
        restore them all. False if it knows nobody of that name."""
        return False


def defines(judge: BaseJudge, method: str) -> bool:
    """Whether the judge has its own version of one of `PaidJudge`'s methods."""
    plain = getattr(PaidJudge, method)
    return isinstance(judge, PaidJudge) and getattr(type(judge), method) is not plain


class Judge(PaidJudge):
    """A back end that is asked one question a call."""

    #: Seconds an attempt may take when the caller gives no `timeout`.
    default_timeout: float = 120.0

    @abstractmethod
    async def ask(self, question: Question) -> Answer | Pending:
        """Make one attempt. Raise `TransientError`, `NoAnswer` or `JudgeError` to fail."""

    async def admit(self, question: Question) -> None:
        """Wait for a limit of the judge's own (tokens a minute), before the timeout starts."""


class BatchJudge(PaidJudge):
    """A back end that takes a whole round at once and answers later."""

    #: The most questions that one `submit` takes.
    batch_size: int = 50_000

    @abstractmethod
    async def submit(self, questions: Sequence[Question]) -> Sequence[str]:
        """Post the questions and return a ticket for each, in order. Tickets may repeat.

        Fewer tickets than questions means that only the first so many were posted; the rest are
        offered again. No timeout is put on this call.
        """

    @abstractmethod
    async def collect(self, posted: Sequence[Posted]) -> Mapping[str, Answer | Exception]:
        """See `PaidJudge.collect`."""


class Consult(Protocol):
    """Puts a composite's question to one of its members, through the engine."""

    async def __call__(self, member: int, *, swapped: bool = False) -> Verdict:
        """The verdict of `members[member]`, or `NoAnswer`.

        `swapped` shows the items the other way round; `p` still speaks of the question's `a`.
        """


class CompositeJudge(BaseJudge):
    """A judge made of judges, which may be functions, connectors or composites.

    Each member's answers are retried, paid from the one budget and kept in the ledger under the
    member's own identity. One decision counts as one comparison. `identity` need only cover the
    rule: the engine adds the members'.
    """

    members: Sequence[Any]
    #: The indices of the members that may be asked both ways; None means all.
    swaps: Collection[int] | None = None

    @abstractmethod
    async def decide(self, question: Question, consult: Consult) -> Answer:
        """Answer by consulting members. Let every exception but `NoAnswer` pass."""
