"""A job's side of the labelling server's API."""

from __future__ import annotations

import asyncio
import sys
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

    async def upload(self, image: Path) -> str:
        """The image's digest, once the server has it."""
        if image not in self._images:
            content = await asyncio.to_thread(image.read_bytes)
            digest = sha256(content).hexdigest()
            if (await self._request("HEAD", f"media/{digest}")).status == 404:
                await self._request("PUT", f"media/{digest}", content)
            self._images[image] = digest
        return self._images[image]

    async def _request(self, method: str, path: str, body: bytes | None = None) -> Reply:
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
        if reply.status >= 300 and (method, reply.status) != ("HEAD", 404):
            raise JudgeError(self._describe(reply))
        if self._in_touch is False:
            tell("The labelling server is back.")
        self._in_touch = True
        return reply

    def _describe(self, reply: Reply) -> str:
        return f"{self.url} answered {reply.status}: {self._transport.excerpt(reply.body)}"

    async def close(self) -> None:
        await self._transport.close()
