"""The owner's side of the routes of studies."""

from __future__ import annotations

import asyncio
import os
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from pydantic import BaseModel

from crowdsort import InputError, JudgeError, TransientError
from crowdsort_connectors.web.client import Client
from crowdsort_connectors.web.server.settings import base_url, clean_token


class _StudyClient(Client):
    async def call(
        self, method: str, path: str, body: bytes | None, images: Sequence[Path]
    ) -> bytes:
        try:
            for image in images:
                await self.upload(image)
            self._in_touch = None  # a command does not wait for a server that has gone
            reply = await self._request(method, path, body, may_lack=True)
        except TransientError as error:
            raise JudgeError(f"no labelling server answers at {self.url}: {error}") from None
        finally:
            await self.close()
        if reply.status == 404:
            if b"no study named" in reply.body:
                raise InputError(f"{reply.json()['error']} at {self.url}")
            raise JudgeError(f"{self.url} is not a labelling server, or is too old for studies")
        return reply.body


def call(
    server: str, method: str, *path: str, body: BaseModel | None = None, images: Sequence[Path] = ()
) -> bytes:
    """The body of the reply from a route under `/api/studies`."""
    token = clean_token(os.environ.get("CROWDSORT_TOKEN"))
    if token is None:
        raise InputError("set CROWDSORT_TOKEN to the token that `crowdsort serve` uses")
    client = _StudyClient(base_url(server.removeprefix("web:")), token)
    route = "/".join(["studies", *(quote(part, safe="") for part in path)])
    data = None if body is None else body.model_dump_json(exclude_unset=True).encode()
    return asyncio.run(client.call(method, route, data, images))
