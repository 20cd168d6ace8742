"""What an owner says of a study, and what a participant's browser says of itself."""

from __future__ import annotations

import re
import secrets
import time
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    StringConstraints,
    model_validator,
)

from crowdsort_connectors.web import limits
from crowdsort_connectors.web.server.wire import Note, Shown

PROLIFIC_ID = "PROLIFIC_PID"
_PROLIFIC_REDIRECT = "https://app.prolific.com/submissions/complete?cc={code}"
#: A study's name, a slash and an id make a labeller's name.
_NAME_CHARS = 24
_ID_CHARS = limits.NAME_CHARS - _NAME_CHARS - 1
_PRACTICE_PAIRS = 20


def _word(what: str, most: int, signs: str) -> AfterValidator:
    """Such a word is safe in a URL and in a spreadsheet's cell."""
    pattern = re.compile(rf"[A-Za-z0-9][A-Za-z0-9{re.escape(signs)}]{{0,{most - 1}}}")

    def check(word: str) -> str:
        if not pattern.fullmatch(word):
            raise ValueError(
                f"{what} has 1 to {most} letters, digits or any of {' '.join(signs)}, "
                "and begins with a letter or a digit"
            )
        return word

    return AfterValidator(check)


def _to_come(when: datetime) -> datetime:
    if when.timestamp() <= time.time():
        raise ValueError("that time has passed")
    return when


def _redirect(url: str) -> str:
    parts = urlsplit(url)
    if url and not (parts.scheme in ("http", "https") and parts.hostname):
        raise ValueError('give an http or https address, or "" for no redirect')
    if re.search("[{}]", url.replace("{code}", "").replace("{participant}", "")):
        raise ValueError("only {code} and {participant} can be filled in")
    return url


def _new_code() -> str:
    """Without the signs that are misread when a code is typed by hand."""
    return "".join(secrets.choice("ACDEFHJKMNPRTWXY34679") for _ in range(8))


Id = Annotated[str, _word("an id", _ID_CHARS, "_-.@")]
Code = Annotated[str, _word("a code", 64, "_-"), Field(default_factory=_new_code)]
Amount = Annotated[Decimal, Field(ge=0, le=10_000, decimal_places=2)]
Places = Annotated[int, Field(ge=1, le=100_000)]
Expiry = Annotated[AwareDatetime, AfterValidator(_to_come)]
Page = Annotated[Note, StringConstraints(strip_whitespace=True, min_length=1)]


class _Strict(BaseModel):
    """A misspelt field is refused, or people would be recruited on terms that nobody meant."""

    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)


class Codes(_Strict):
    completed: Code
    stopped: Code
    failed_practice: Code
    returned: Code

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len({code.upper() for _, code in self}) < len(type(self).model_fields):
            raise ValueError("the codes must differ, or the platform cannot tell people apart")
        return self


class PracticePair(Shown):
    """`a` is the better. `why` is shown once it has been answered."""

    why: Note = ""

    @model_validator(mode="after")
    def _two_items(self) -> Self:
        if (self.a, self.a_image) == (self.b, self.b_image):
            raise ValueError("its two sides are the same")
        return self


class Terms(_Strict):
    """What participants agree to, which therefore never changes."""

    name: Annotated[str, _word("a name", _NAME_CHARS, "_-")]
    title: str = Field("Compare pairs", min_length=1, max_length=200)
    consent: Page
    instructions: Page
    by: Note = ""
    pairs: int = Field(ge=1, le=10_000)
    reward: Amount
    hourly_rate: Amount = Decimal(12)
    practice: list[PracticePair] = Field([], max_length=_PRACTICE_PAIRS)
    practice_pass: float = Field(0.75, ge=0, le=1)
    wait_seconds: float = Field(180, gt=0, le=3_600)
    idle_minutes: float = Field(30, gt=0, le=10_080)
    allow_repeat: bool = False
    id_parameter: Annotated[str, _word("a parameter", 64, "_-")] = PROLIFIC_ID
    redirect: Annotated[str, Field(max_length=2_000), AfterValidator(_redirect)] = ""
    codes: Codes = Field(default_factory=lambda: Codes.model_validate({}))

    @model_validator(mode="after")
    def _for_the_platform(self) -> Self:
        if self.id_parameter == "study":
            raise ValueError("id_parameter cannot be `study`, which names the study in the link")
        if "redirect" not in self.model_fields_set and self.id_parameter == PROLIFIC_ID:
            self.redirect = _PROLIFIC_REDIRECT
        return self


class NewStudy(Terms):
    places: Places
    expires: Expiry | None = None


class Change(_Strict):
    """`expires` may be null, for never. `finish_now` closes it and ends the work under way too."""

    places: Places | None = None
    expires: Expiry | None = None
    closed: bool | None = None
    finish_now: bool = False


class Arrival(BaseModel):
    """`parameters` are those of the link. `secret` is made by the browser, and kept in it."""

    parameters: dict[str, str]
    secret: str = Field(pattern=r"^[0-9a-f]{32}$")
    consent: bool | None = None


class Identity(BaseModel):
    participant: Id
    submission: Id | None = None
