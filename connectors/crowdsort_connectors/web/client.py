"""A job's side of the labelling server's API."""

from __future__ import annotations

import asyncio
import json
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from hashlib import sha256
from io import BytesIO
from pathlib import Path
from typing import Any

from crowdsort import JudgeError, TransientError
from crowdsort_connectors._transport import Reply, Transport
from crowdsort_connectors.web import limits

_TIMEOUT_SECONDS = 120


def tell(message: str) -> None:
    """Speak to whoever runs the job. Results go to stdout, so this does not."""
    print(message, file=sys.stderr, flush=True)


@dataclass(frozen=True, slots=True)
class Voided:
    """What has been voided or restored since some cursor. See `/api/voided` for the fields."""

    answers: list[dict[str, Any]]
    #: Everybody who is voided now, and the Unix time from which; 0 is all their answers.
    labellers: dict[str, float]
    cursor: int


class Client:
    """Raises `TransientError` for what may pass, and `JudgeError` for what will not."""

    def __init__(self, url: str, token: str) -> None:
        self.url = url
        #: Rises whenever the server may have restarted or lost something since it last answered.
        self.epoch = 0
        self._headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        self._transport = Transport([token])
        self._images: dict[Path, str] = {}
        self._in_touch: bool | None = None

    async def post(self, path: str, body: bytes, expect: str) -> dict[str, Any]:
        """The JSON reply, which has the field `expect` if this is a labelling server at all."""
        reply = await self._request("POST", path, body)
        try:
            found = reply.json()
        except ValueError:
            found = None
        if not isinstance(found, dict) or expect not in found:
            raise JudgeError(f"{self.url} is not a crowdsort labelling server")
        return found

    async def report(
        self,
        id: str,
        *,
        name: str = "",
        cap: Decimal | None = None,
        spent: Decimal | None = None,
        answers: int = 0,
        expected: int | None = None,
        ended: bool = False,
    ) -> bool:
        """Tell the owner and the labellers how a job stands. False if the server is too old.

        A running job should report more often than `limits.SILENT_SECONDS`.
        """
        job: dict[str, object] = {"id": id, "name": name[:200], "cap": cap, "spent": spent}
        job |= {"answers": answers, "expected": expected, "ended": ended}
        return await self._post_if_known("jobs", job) is not None

    async def voided(self, after: int = 0) -> Voided:
        """The changes since the cursor `after`. A server too old to void has none.

        Each reply of `collect` has the latest cursor as `voided`, so ask only when that moves.
        """
        answers: dict[str, dict[str, Any]] = {}
        while reply := await self._post_if_known("voided", {"after": after}):
            answers |= {answer["answer"]: answer for answer in reply["answers"]}
            after = reply["cursor"]
            if len(reply["answers"]) < limits.BULK_QUESTIONS:
                people = {person["name"]: person["since"] for person in reply["labellers"]}
                return Voided(list(answers.values()), people, after)
        return Voided([], {}, 0)

    async def void(self, name: str, since: datetime | None = None) -> int:
        """Void a person's answers, all or since a time. Returns how many that adds."""
        body = {"name": name, "since": since and since.astimezone().isoformat()}
        return await self._change("void", body)

    async def restore(self, name: str) -> int:
        """Restore all of a person's voided answers. Returns how many there were."""
        return await self._change("restore", {"name": name})

    async def _change(self, path: str, body: Mapping[str, object]) -> int:
        reply = await self._post_if_known(path, body)
        if reply is None:
            raise JudgeError(f"the labelling server at {self.url} is too old to {path} answers")
        return int(reply["answers"])

    async def _post_if_known(self, path: str, body: Mapping[str, object]) -> Any:
        """The JSON reply, or None from a server that has no such route."""
        reply = await self._request(
            "POST", path, json.dumps(body, default=str).encode(), may_lack=True
        )
        with suppress(ValueError):
            if reply.status != 404:
                return reply.json()
            if reply.json() == {"error": "not found"}:
                return None
        raise JudgeError(self._describe(reply))

    async def upload(self, image: Path) -> str:
        """The image's digest, once the server has it."""
        if image not in self._images:
            content = await asyncio.to_thread(image.read_bytes)
            digest = sha256(content).hexdigest()
            if (await self._request("HEAD", f"media/{digest}", may_lack=True)).status == 404:
                await self._request("PUT", f"media/{digest}", content)
            self._images[image] = digest
        return self._images[image]

    async def _request(
        self, method: str, path: str, body: bytes | None = None, *, may_lack: bool = False
    ) -> Reply:
        try:
            reply = await self._transport.request(
                method,
                f"{self.url}/api/{path}",
                headers=self._headers,
                data=None if body is None else BytesIO(body),
                limit=limits.BODY_BYTES,
                timeout=_TIMEOUT_SECONDS,
            )
            if reply.transient or reply.status == 424:
                raise TransientError(self._describe(reply), retry_after=reply.retry_after)
        except TransientError as error:
            self.epoch += 1
            self._images.clear()
            if self._in_touch:
                self._in_touch = False
                tell(f"Lost touch with the labelling server ({error}). Waiting for it.")
            raise
        if reply.status == 401:
            raise JudgeError(
                f"the labelling server at {self.url} refused the token: "
                "set CROWDSORT_TOKEN to the one that `crowdsort serve` uses"
            )
        if reply.status >= 300 and not (may_lack and reply.status == 404):
            raise JudgeError(self._describe(reply))
        if self._in_touch is False:
            tell("The labelling server is back.")
        self._in_touch = True
        return reply

    def _describe(self, reply: Reply) -> str:
        return f"{self.url} answered {reply.status}: {self._transport.excerpt(reply.body)}"

    async def close(self) -> None:
        await self._transport.close()
