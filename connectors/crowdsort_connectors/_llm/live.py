"""Asking an LLM one question a call."""

from __future__ import annotations

import asyncio
from contextlib import suppress

from pydantic_core import from_json

from crowdsort import JudgeError, NoAnswer, TransientError, Verdict
from crowdsort.plugin import Judge, Question
from crowdsort_connectors._llm.batched import Collector
from crowdsort_connectors._llm.faults import Fault
from crowdsort_connectors._llm.limits import EXPLAINED, Allowance
from crowdsort_connectors._transport import OversizedReply, Reply

# Logprobs come to some 500 bytes a token, and some servers send them for the thinking too.
_MAX_REPLY = 32 << 20
_SCOUT_SECONDS = 1.0
# These of the first calls wait a millisecond in line, so that a rate limit is noticed in time.
_RAMP = range(16, 256, 3)


class LiveLLM(Collector, Judge):
    """The first call goes ahead alone, so a bad key or a refused parameter is met only once."""

    _batch = False
    default_timeout = 300.0

    _scout: asyncio.Future[JudgeError | None] | None = None
    _admitted = _RAMP.stop
    _requests: Allowance | None = None
    _tokens: Allowance | None = None

    async def open(self) -> None:
        await super().open()
        self._scout = None
        self._admitted, self._ramp = 0, asyncio.Lock()
        self._requests, self._tokens = (Allowance(n) if n else None for n in self._per_minute)

    async def admit(self, question: Question) -> None:
        if self._scout is not None and not self._scout.done():
            # Refusals come fast: a scout that is still out after a second has been accepted.
            await asyncio.wait([self._scout], timeout=_SCOUT_SECONDS)
            self._release(None)
            if fatal := self._scout.result():
                raise JudgeError(str(fatal))
        if self._admitted < _RAMP.stop:
            async with self._ramp:
                self._admitted += 1
                if self._admitted in _RAMP:
                    await asyncio.sleep(0.001)
        if self._tokens is not None:
            await self._tokens.take(sum(self._likely_usage(question)[:2]))
        if self._requests is not None:
            await self._requests.take(1)

    async def ask(self, question: Question) -> Verdict:
        if self._scout is not None:
            return await self._ask(question)
        self._scout = asyncio.get_running_loop().create_future()
        try:
            return await self._ask(question)
        except JudgeError as error:
            self._release(error)
            raise
        finally:
            self._release(None)

    def _release(self, fatal: JudgeError | None) -> None:
        if self._scout is not None and not self._scout.done():
            self._scout.set_result(fatal)

    async def _ask(self, question: Question) -> Verdict:
        api, limit = self._api, self._limit(question)
        estimate = sum(self._likely_usage(question)[:2]) if self._tokens else 0
        dropped: set[str] = set()
        while True:
            if limit <= EXPLAINED < self._room.usual:
                raise TransientError("the model reasons, so its reply needs a larger reservation")
            shown, body = await self._request(question, limit)
            try:
                reply = await api.send("POST", api.chat_path, data=body, limit=_MAX_REPLY)
            except OversizedReply as error:
                raise NoAnswer(str(error), cost=self._bound(shown, limit, False) or 0) from None
            if 200 <= reply.status < 300:
                content = _content(reply)
                fields = content if isinstance(content, dict) else {}
                if self._tokens and (used := api.bill(fields).usage):
                    self._tokens.correct(used.input + used.output - estimate)
                if not (inner := api.error_in(fields)) or api.bill(fields).usage:
                    return self._verdict(question, shown, content, limit, batch=False)
                fault = Fault.of(inner, reply.status, reply)
            else:
                fault = Fault.of_reply(reply)
            # A refused request is not billed, so it can be mended and sent again at once.
            if fault.limit_too_high and (lower := self._room.narrowed(limit)):
                limit = lower
            elif (name := api.adapt(fault)) and name not in dropped:
                dropped.add(name)
            else:
                raise api.failure(fault)
            if self._requests is not None:
                await self._requests.take(1)


def _content(reply: Reply) -> object:
    """The faster parser refuses half a surrogate pair, which logprobs can hold."""
    try:
        return from_json(reply.body)
    except ValueError:
        with suppress(ValueError):
            return reply.json()
    return reply.body.decode(errors="replace")
