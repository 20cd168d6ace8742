"""Signed requests to Label Studio, and what each kind of failure means for a job."""

from __future__ import annotations

import time
from typing import Any, TypeVar

from pydantic import BaseModel, TypeAdapter, ValidationError

from crowdsort import JudgeError, TransientError
from crowdsort_connectors._transport import OversizedReply, Reply, Transport

T = TypeVar("T")

REQUEST_SECONDS = 300.0
MAX_REPLY = 64 << 20
#: An access token lasts 300 s unless the server is set otherwise; a 401 renews it sooner.
ACCESS_SECONDS = 240.0


class NotFound(JudgeError):
    """The project, the task or the route does not exist."""


class TooLarge(JudgeError):
    """The server, or a proxy before it, refused the request for its size."""


class User(BaseModel):
    id: int
    email: str | None = None


class Client:
    """Takes a legacy token or a personal access token, and tells them apart by their shape."""

    def __init__(self, url: str, token: str) -> None:
        self.url = url
        self._token = token
        self._personal = token.count(".") == 2  # a JSON web token
        self._access = ""
        self._renew_at = 0.0
        self._transport = Transport([token])

    async def close(self) -> None:
        await self._transport.close()

    async def whoami(self) -> User:
        """The token's account, or `TransientError` if no Label Studio is at this address."""
        try:
            return await self.get(User, "/api/current-user/whoami")
        except NotFound as error:
            raise TransientError(str(error)) from None

    async def get(self, shape: type[T], path: str, **params: str | int) -> T:
        """The JSON at `path`, checked against `shape`."""
        return self.parse(shape, await self.send("GET", path, params=params))

    async def send(self, method: str, path: str, **request: Any) -> Reply:
        """A successful reply, or `TransientError`, or `JudgeError`."""
        for _ in range(2 if self._personal else 1):
            headers = {"Authorization": await self._authorization()}
            reply = await self._request(method, path, headers=headers, **request)
            if reply.status != 401:
                break
            self._renew_at = 0.0
        return self._checked(reply, f"{method} {path}")

    def parse(self, shape: type[T], reply: Reply) -> T:
        """A reply's body as `shape`. A proxy's holding page is not that, and may pass."""
        try:
            return TypeAdapter(shape).validate_json(reply.body)
        except ValidationError:
            excerpt = self._transport.excerpt(reply.body, 80)
        raise TransientError(f"{self.url} did not answer as Label Studio does: {excerpt}")

    async def _authorization(self) -> str:
        if not self._personal:
            return f"Token {self._token}"
        if time.monotonic() >= self._renew_at:
            path = "/api/token/refresh/"
            reply = await self._request("POST", path, json={"refresh": self._token})
            access = self.parse(dict, self._checked(reply, f"POST {path}")).get("access")
            if not isinstance(access, str) or not access.isascii() or not access.isprintable():
                raise JudgeError(f"{self.url} gave no access token for the personal access token")
            self._transport.add_secret(access)
            self._access, self._renew_at = access, time.monotonic() + ACCESS_SECONDS
        return f"Bearer {self._access}"

    async def _request(self, method: str, path: str, **request: Any) -> Reply:
        try:
            return await self._transport.request(
                method, self.url + path, limit=MAX_REPLY, timeout=REQUEST_SECONDS, **request
            )
        except OversizedReply as error:
            raise JudgeError(f"Label Studio at {self.url}: {error}") from None

    def _checked(self, reply: Reply, request: str) -> Reply:
        if 200 <= reply.status < 300:
            return reply
        said = f"Label Studio at {self.url} answered {reply.status} to {request}"
        if 300 <= reply.status < 400:
            target = self._transport.excerpt(reply.headers.get("Location", ""))
            raise JudgeError(f"{said}, a redirect to {target}: give the address that it serves at")
        said += f": {self._detail(reply)}"
        if reply.transient:
            raise TransientError(said, retry_after=reply.retry_after)
        if reply.status == 401:
            hint = "" if self._personal else " (legacy tokens work only where they are turned on)"
            raise JudgeError(f"{said}. Make a personal access token in Account & Settings{hint}")
        raise {404: NotFound, 413: TooLarge}.get(reply.status, JudgeError)(said)

    def _detail(self, reply: Reply) -> str:
        try:
            body = reply.json()
            detail = str(body.get("validation_errors") or body["detail"])
        except (ValueError, KeyError, AttributeError):
            return self._transport.excerpt(reply.body)
        return self._transport.excerpt(detail.rstrip("."))
