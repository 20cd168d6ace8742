"""A job's side of the labelling server's API."""

from __future__ import annotations

import asyncio
import json
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from hashlib import sha256
from io import BytesIO
from pathlib import Path
from typing import Any

from crowdsort import JudgeError, TransientError
from crowdsort.plugin import Standing
from crowdsort_connectors._transport import Reply, Transport
from crowdsort_connectors.web import limits

_TIMEOUT_SECONDS = 120


def tell(message: str) -> None:
    """Speak to whoever runs the job. Results go to stdout, so this does not."""
    print(message, file=sys.stderr, flush=True)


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

    async def report(self, job: Standing) -> None:
        """Tell the owner and the labellers how a job stands, unless the server is too old."""
        await self._post_if_known("jobs", asdict(job) | {"name": job.name[:200]})

    async def voided(self, after: int) -> dict[str, float | None] | None:
        """See `PaidJudge.voided_labellers`. `after` is the server's latest cursor of changes, which
        spares the list of them. None from a server that is too old to void."""
        reply = await self._post_if_known("voided", {"after": after})
        if reply is None:
            return None
        voided = {person["name"]: person["since"] for person in reply["labellers"]}
        return dict.fromkeys(reply["restored"]) | voided

    async def void(self, name: str, since: float | None) -> bool:
        """See `PaidJudge.void_labeller`. A server that is too old to void knows nobody."""
        if since is None:
            return await self._post_if_known("restore", {"name": name}) is not None
        start = datetime.fromtimestamp(since, UTC).isoformat() if since else None
        return await self._post_if_known("void", {"name": name, "since": start}) is not None

    async def _post_if_known(self, path: str, body: Mapping[str, object]) -> Any:
        """The JSON reply, or None from a server that has no such route, or no such person."""
        data = json.dumps(body, default=str).encode()
        reply = await self._request("POST", path, data, may_lack=True)
        with suppress(ValueError):
            if isinstance(found := reply.json(), dict):
                return None if reply.status == 404 else found
        raise TransientError(self._describe(reply))  # a proxy's page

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
