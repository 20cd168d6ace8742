"""The bodies of requests."""

from __future__ import annotations

import json
import time
import unicodedata
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
)

from crowdsort.plugin import as_money
from crowdsort_connectors.web import limits

_JOINERS = "\u200c\u200d"


def _as_text(query: object) -> object:
    if query is None:
        return ""
    return query if isinstance(query, str) else json.dumps(query, ensure_ascii=False)


def _printable(name: str) -> str:
    """Persian needs joiners and Japanese a wide space, though `isprintable` refuses both."""
    visible = "".join(c for c in name if c not in _JOINERS and unicodedata.category(c) != "Zs")
    if not visible or not visible.isprintable():
        raise ValueError("a name cannot be blank or hold control characters")
    return name


def _addressable(id: str) -> str:
    if id in (".", ".."):
        raise ValueError("an id cannot be . or .., which no URL can hold")
    return id


def _past(when: datetime) -> datetime:
    if when.timestamp() > time.time() + 60:
        raise ValueError("that time is still to come")
    return when


Money = Annotated[Decimal, AfterValidator(as_money)]
Count = Annotated[int, Field(ge=0, lt=2**63)]
Key = Annotated[str, Field(pattern=r"^[ -~]{1,200}$", coerce_numbers_to_str=True)]
Digest = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
Text = Annotated[str, Field(max_length=limits.TEXT_CHARS)]
Note = Annotated[str, Field(max_length=limits.INSTRUCTION_CHARS)]
Seconds = Annotated[float, Field(ge=0, le=limits.WAIT_SECONDS)]
Keys = Annotated[list[Key], Field(max_length=limits.BULK_QUESTIONS)]


class Shown(BaseModel):
    """What a person sees."""

    a: Text
    b: Text
    a_image: Digest | None = None
    b_image: Digest | None = None
    query: Annotated[Text, BeforeValidator(_as_text)] = ""
    by: Note = ""
    instructions: Note = ""

    def contents(self) -> list[object]:
        """The brief and the two items, as the page takes them."""
        return [
            {"query": self.query, "by": self.by, "instructions": self.instructions},
            {"text": self.a, "image": self.a_image},
            {"text": self.b, "image": self.b_image},
        ]


class NewQuestion(Shown):
    id: Annotated[Key, AfterValidator(_addressable)] | None = None
    pair: Key | None = None
    price: Money | None = None
    gold: Digest | None = None


class Bulk(BaseModel):
    questions: list[NewQuestion] = Field(max_length=limits.BULK_QUESTIONS)
    ask_again: bool = False


class Gold(BaseModel):
    """In each pair `a` is the better."""

    pairs: list[Shown] = Field(min_length=1, max_length=limits.GOLD_PAIRS)


class Collect(BaseModel):
    ids: Keys | None = None
    after: Count | None = None
    wait: Seconds = 0


class Cancel(BaseModel):
    ids: Keys


class Invite(BaseModel):
    name: Annotated[
        str,
        StringConstraints(strip_whitespace=True, min_length=1, max_length=limits.NAME_CHARS),
        AfterValidator(_printable),
    ]


class Restore(Invite):
    """A misspelt field is refused, or the request would reach more answers than was meant."""

    model_config = ConfigDict(extra="forbid")


class Void(Restore):
    since: Annotated[AwareDatetime, AfterValidator(_past)] | None = None


class After(BaseModel):
    after: Count = 0


class JobReport(BaseModel):
    """`expected` is how many answers the job will have when it ends."""

    id: Key
    name: str = Field("", max_length=200)
    cap: Money | None = None
    spent: Money | None = None
    answers: Count = 0
    expected: Count | None = None
    ended: bool = False


class Listing(BaseModel):
    """Which of the answers, and which page of them."""

    query: Count | None = None
    labeller: Count | None = None
    offset: Count = 0
    limit: int = Field(20, ge=1, le=limits.BULK_QUESTIONS)


class Next(BaseModel):
    """`showing` is the task on the labeller's screen, whose lease is to be kept."""

    showing: Key | None = None


class Choice(Next):
    task: Key
    choice: Literal["a", "b", "tie", "skip"]
    seconds: float | None = Field(None, ge=0, le=1e7)


class Undo(BaseModel):
    task: Key


class Wait(BaseModel):
    wait: Seconds = 0
