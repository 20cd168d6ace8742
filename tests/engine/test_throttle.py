"""The limits against simulated servers, on a clock that jumps to the next timer."""

import asyncio
import math
import random
import selectors
from types import SimpleNamespace

import pytest

from crowdsort import TransientError
from crowdsort.engine import limits


class Clock(selectors.DefaultSelector):
    now = 0.0

    def select(self, timeout=None):
        self.now += timeout + 1e-6
        return []


@pytest.fixture
def simulate(monkeypatch):
    """Runs busy workers. `server(now, flying)` gives None to accept a call, or else its error."""
    clock = Clock()
    monkeypatch.setattr(limits, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def run(server, seconds, *, concurrency=64, rate=None, latency=0.05):
        gate = limits.Limits(concurrency, rate)
        log = SimpleNamespace(accepted=[], refused=[], flying=[0])

        async def worker():
            while True:
                await gate.enter()
                started = clock.now
                await asyncio.sleep(0.002)
                if error := server(clock.now, log.flying[-1]):
                    log.refused.append(clock.now)
                else:
                    log.accepted.append(clock.now)
                    log.flying.append(log.flying[-1] + 1)
                    await asyncio.sleep(latency)
                    log.flying.append(log.flying[-1] - 1)
                gate.leave(started, error)

        async def main():
            workers = [asyncio.create_task(worker()) for _ in range(concurrency)]
            done, _ = await asyncio.wait(workers, timeout=seconds)
            assert not [task.result() for task in done]

        def make_loop():
            loop = asyncio.SelectorEventLoop(clock)
            loop.time = lambda: clock.now
            return loop

        with asyncio.Runner(loop_factory=make_loop) as runner:
            runner.run(main())
        return log

    return run


HINTS = {"exact": lambda wait: wait, "whole seconds": math.ceil, "none": lambda wait: None}


def bucket(rate, hint="exact"):
    """A second's worth of calls at once, refilled at `rate(now)`."""
    tokens, filled = rate(0), 0.0

    def server(now, flying):
        nonlocal tokens, filled
        tokens, filled = min(rate(now), tokens + (now - filled) * rate(now)), now
        if tokens < 1:
            return TransientError(
                retry_after=HINTS[hint]((1 - tokens) / rate(now)), overloaded=True
            )
        tokens -= 1
        return None

    return server


def between(times, start, end):
    return sum(start <= time < end for time in times)


def test_a_server_that_refuses_nothing_gets_the_whole_concurrency(simulate):
    log = simulate(lambda *_: None, 1, concurrency=256, latency=0.2)
    assert max(log.flying) == 256


def test_the_users_rate_is_kept(simulate):
    log = simulate(lambda *_: None, 5, rate=40)
    assert [between(log.accepted, second, second + 1) for second in range(1, 5)] == [40] * 4


@pytest.mark.parametrize("hint", HINTS)
@pytest.mark.parametrize(("rate", "latency"), [(60, 0.05), (100, 0.002), (20, 2)])
def test_a_rate_limit_is_followed_closely_and_seldom_hit(simulate, hint, rate, latency):
    seconds = 3000 / rate
    log = simulate(bucket(lambda _: rate, hint), seconds, latency=latency)
    assert len(log.accepted) >= 0.9 * rate * (seconds + 1)
    assert len(log.refused) < 0.05 * len(log.accepted)


def test_a_limit_that_falls_and_is_then_lifted_is_followed_both_ways(simulate):
    log = simulate(
        bucket(lambda now: 100 if now < 10 else 20 if now < 40 else 1e6), 70, latency=0.5
    )
    assert between(log.accepted, 20, 40) >= 0.9 * 20 * 20
    assert between(log.refused, 20, 40) < 0.05 * 20 * 20
    assert max(log.flying[-200:]) == 64


def test_nothing_starts_during_a_pause_and_fewer_calls_after_it(simulate):
    errors = [TransientError(retry_after=3)]
    log = simulate(lambda now, _: errors.pop() if now > 1 and errors else None, 9, concurrency=16)
    (refused,) = log.refused
    assert between(log.accepted, refused + 0.005, refused + 3) == 0
    assert between(log.accepted, refused + 3, refused + 3.05) <= 10
    assert max(log.flying[-50:]) == 16


def test_an_outage_is_not_hammered_and_the_concurrency_comes_back(simulate):
    log = simulate(lambda now, _: TransientError(overloaded=True) if 1 < now < 11 else None, 15)
    assert between(log.refused, 2, 11) <= 9 * 5
    assert max(log.flying[-200:]) == 64


def test_a_limit_on_calls_at_once_is_followed(simulate):
    log = simulate(lambda _, flying: TransientError(overloaded=True) if flying >= 8 else None, 20)
    assert len(log.accepted) >= 0.75 * 8 / 0.05 * 20
    assert len(log.refused) < 0.05 * len(log.accepted)


@pytest.mark.parametrize(("share", "calls_at_once"), [(0.005, 8), (0.05, 3), (0.3, 1)])
def test_refusals_at_random_do_not_bring_the_job_to_a_crawl(simulate, share, calls_at_once):
    draw = random.Random(0).random

    def server(now, flying):
        return TransientError(overloaded=True) if draw() < share else None

    log = simulate(server, 600, concurrency=16, latency=1)
    assert between(log.accepted, 300, 600) >= 300 * calls_at_once
