"""Which failures are tried again, how often, and how far apart."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from crowdsort.checks import positive, whole
from crowdsort.errors import NoAnswer
from crowdsort.judging.failures import describe, is_transient

if TYPE_CHECKING:
    from tenacity import RetryCallState

R = TypeVar("R")
log = logging.getLogger("crowdsort")


@dataclass(frozen=True, slots=True, kw_only=True)
class Retry:
    """`attempts` a question in all, apart by a jittered wait that doubles from `initial` up to
    `maximum` seconds. A reply that chose neither item is asked again `reasks` times, at once.

    With `hedge`, a call that has taken that many times the usual is sent once more, if the budget
    has room, and the first answer counts.
    """

    attempts: int = 7
    initial: float = 0.5
    maximum: float = 30.0
    reasks: int = 2
    hedge: float | None = None

    def __post_init__(self) -> None:
        whole(self.attempts, "attempts", least=1)
        whole(self.reasks, "reasks", least=0)
        positive(self.initial, "initial", or_zero=True)
        positive(self.maximum, "maximum", or_zero=True)
        if self.hedge is not None and positive(self.hedge, "hedge") <= 1:
            raise ValueError(f"hedge is a multiple of the usual time above 1, not {self.hedge}")


def as_retry(retry: Retry | int | None) -> Retry:
    """A bare int is the number of retries after the first attempt."""
    if retry is None or isinstance(retry, Retry):
        return retry or Retry()
    return Retry(attempts=1 + whole(retry, "retry (or a crowdsort.Retry)", least=0))


@dataclass(slots=True)
class Tries:
    """The failures of one question, or of one bulk call, so far."""

    policy: Retry
    outage: Callable[[], float] = float  # how long to keep trying, however many attempts that is
    failures: int = 0
    refusals: int = 0
    voided: int = 0
    began: float | None = None

    def allows(self, error: BaseException) -> bool:
        """Count this failure, and say whether to try again."""
        if isinstance(error, NoAnswer):
            self.refusals += 1
            return not error.final and self.refusals <= self.policy.reasks
        if not is_transient(error):
            return False
        self.failures += 1
        self.began = self.began or time.monotonic()
        return self.failures < self.policy.attempts or time.monotonic() - self.began < self.outage()

    async def persist(
        self, attempt: Callable[[], Awaitable[R]], failed: Exception | None = None
    ) -> R:
        """Repeat `attempt` while that is allowed. `failed` is a first attempt already made:
        tenacity costs more than an instant judge does, so it joins only after a failure."""
        from tenacity import AsyncRetrying, retry_if_exception, wait_random_exponential

        initial, maximum = self.policy.initial, self.policy.maximum
        backoff = wait_random_exponential(multiplier=initial, max=maximum)
        floor = min(initial, maximum) / 2

        def wait(state: RetryCallState) -> float:
            error = state.outcome.exception() if state.outcome else None
            assert error is not None
            asked = getattr(error, "retry_after", None)
            delay = min(maximum, floor + backoff(state)) if asked is None else asked
            delay = 0.0 if isinstance(error, NoAnswer) else delay
            level = logging.WARNING if delay >= 10 else logging.INFO
            log.log(level, "trying again in %.1f s: %s", delay, describe(error))
            return delay

        retrying = AsyncRetrying(
            retry=retry_if_exception(self.allows), wait=wait, sleep=asyncio.sleep, reraise=True
        )

        async def once() -> R:
            nonlocal failed
            if failed is not None:
                error, failed = failed, None
                raise error
            return await attempt()

        return await retrying(once)
