"""What a server's error means: ask again, give up on this pair, or stop everything."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from crowdsort import JudgeError, NoAnswer, TransientError
from crowdsort_connectors._transport import GATEWAY_LOSSES, ConnectionLost, Reply

Failure = JudgeError | NoAnswer | TransientError

_STATUS_OF_KIND = {
    "authentication_error": 401,
    "invalid_api_key": 401,
    "billing_error": 402,
    "permission_error": 403,
    "model_not_found": 404,
    "not_found_error": 404,
    "request_too_large": 413,
    "rate_limit_error": 429,
    "rate_limit_exceeded": 429,
    "overloaded_error": 529,
    "content_filter": 400,
    "context_length_exceeded": 400,
    "invalid_request_error": 400,
}
_EMPTY_ACCOUNT = re.compile(
    r"insufficient_quota|billing_error|billing_hard_limit|billing_not_active|"
    r"spend_limit_reached|credit balance is too low"
)
_FILTERED = re.compile(
    r"content_filter|content_policy|content management policy|invalid_prompt|was flagged"
)
_TOO_LONG = re.compile(
    r"context[ _](length|size|window|limit)|prompt is too long|request[ _]too[ _]large|"
    r"string_above_max_length"
)
_BAD_IMAGE = re.compile(
    r"invalid_image|image_parse_error|image_dimensions|media_processing|image exceeds|"
    r"could not process image|unsupported image"
)
_LIMIT_TOO_HIGH = re.compile(
    r"max_(completion_)?tokens.{0,60}(too large|too big|less than|at most|maximum allowed)|"
    r"\d in the completion|`max_tokens` exceed"
)


@dataclass(frozen=True, slots=True)
class Fault:
    """An error, from a status, from inside a 200 or from a line of a batch's results."""

    status: int
    message: str
    #: The error's types and codes, and its message, in lower case.
    words: str
    param: str = ""
    retry_after: float | None = None
    should_retry: str | None = None

    @classmethod
    def of_reply(cls, reply: Reply) -> Fault:
        try:
            body = reply.json()
        except ValueError:
            body = reply.body.decode(errors="replace")
        return cls.of(body, reply.status, reply)

    @classmethod
    def of(cls, body: Any, status: int = 200, reply: Reply | None = None) -> Fault:
        """Read any of the shapes in use. Inside a 200, the error itself gives the status."""
        error = body[0] if isinstance(body, list) and body else body
        while isinstance(error, Mapping) and error.get("error"):
            error = error["error"]
        if not isinstance(error, Mapping):
            error = {"message": error}
        message = str(error.get("message") or error.get("detail") or "")
        if isinstance(extra := error.get("metadata"), Mapping) and extra.get("raw"):
            message += f": {extra['raw']}"
        kinds = [
            str(error[key]) for key in ("code", "error_code", "type", "details") if key in error
        ]
        if status < 300:
            statuses = (
                int(k) if re.fullmatch(r"[45]\d\d", k) else _STATUS_OF_KIND.get(k) for k in kinds
            )
            status = next(filter(None, statuses), 500)
        return cls(
            status,
            message or " ".join(kinds),
            " ".join([*kinds, message]).lower(),
            str(error.get("param") or ""),
            reply.retry_after if reply else None,
            reply.headers.get("x-should-retry") if reply else None,
        )

    @property
    def limit_too_high(self) -> bool:
        """Whether the room that was asked for the reply is more than the model has."""
        return self.status in (400, 422) and bool(_LIMIT_TOO_HIGH.search(self.words))

    def blames(self, names: Mapping[str, str]) -> str | None:
        """The parameter that was refused. `names` maps each word to look for to a parameter."""
        if self.status not in (400, 403, 422, 501) or self.limit_too_high or self._about_the_pair():
            return None
        for text in (self.param.lower(), self.words):
            # The first named: "'max_tokens' is not supported, use 'max_completion_tokens'".
            if found := re.search("|".join(map(re.escape, names)), text):
                return names[found[0]]
        return None

    def failure(self, message: str, key_variable: str) -> Failure:
        """The exception for the engine. `message` is `self.message`, made fit to print."""
        said = f"HTTP {self.status}: {message}" if message else f"HTTP {self.status}"
        if _EMPTY_ACCOUNT.search(self.words) or (self.status == 402 and self.retry_after is None):
            return JudgeError(f"the account is out of credit or at its spending limit ({said})")
        if why := self._about_the_pair():
            return NoAnswer(f"{why} ({said})", final=True)
        passing = self.status in (402, 408, 409, 425, 429) or self.status >= 500
        if self.should_retry == "true" or (passing and self.should_retry != "false"):
            crowded = self.status in (429, 503, 529)
            kind = ConnectionLost if self.status in GATEWAY_LOSSES else TransientError
            return kind(said, retry_after=self.retry_after, overloaded=crowded)
        if self.status in (401, 403):
            return JudgeError(f"the key was refused ({said}); check {key_variable}")
        if self.status == 404:
            return JudgeError(f"not found ({said}); check the model's name and the base URL")
        if self.status < 400:
            return JudgeError(f"the server redirects ({said}); give the final URL as the base URL")
        return JudgeError(f"the server refused the request ({said})")

    def _about_the_pair(self) -> str | None:
        if self.status in (400, 403) and _FILTERED.search(self.words):
            return "a content filter blocked the prompt"
        if self.status == 400 and _BAD_IMAGE.search(self.words):
            return "the server cannot use one of the images"
        if self.status == 413 or (self.status in (400, 422, 429) and _TOO_LONG.search(self.words)):
            return "the pair is too long for the model; lower max_chars"
        return None
