"""`rank`'s own CPU time, memory and longest stall of the event loop, at 5 calls an item.

Each size runs in a fresh process, with a simulated judge that answers at once.

python benchmarks/rank_speed.py
"""

from __future__ import annotations

import asyncio
import json
import math
import random
import resource
import subprocess
import sys
import time

import crowdsort


async def timed(n: int) -> tuple[float, float]:
    rng, stall = random.Random(0), 0.0
    values = [rng.gauss(0, 2) for _ in range(n)]

    async def judge(a: int, b: int) -> bool:
        return rng.random() < 1 / (1 + math.exp(values[b] - values[a]))

    async def watch() -> None:
        nonlocal stall
        while True:
            before = time.perf_counter()
            await asyncio.sleep(0.01)
            stall = max(stall, time.perf_counter() - before - 0.01)

    watcher, start = asyncio.create_task(watch()), time.process_time()
    ranking = await crowdsort.rank(range(n), judge, budget=5 * n)
    assert ranking.comparisons == 5 * n and len(ranking.stderr) == n
    watcher.cancel()
    return time.process_time() - start, stall


def child(n: int) -> None:
    first, stall = asyncio.run(timed(n))
    again, _ = asyncio.run(timed(n))
    print(
        json.dumps([first, again, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, stall])
    )


def main() -> int:
    found = {}
    print("  items  CPU s with imports   CPU s   peak MiB   longest stall s")
    for n in (100, 1000, 3000, 10_000):
        output = subprocess.run(
            [sys.executable, __file__, str(n)], stdout=subprocess.PIPE, check=True
        )
        found[n] = json.loads(output.stdout)
        print("{:7,} {:19.2f} {:7.2f} {:10.0f} {:17.3f}".format(n, *found[n]))
    bars = [
        ("100 items, CPU s with imports", found[100][0], 0.3),
        ("10,000 items, CPU s with imports", found[10_000][0], 60),
        ("10,000 items, MiB", found[10_000][2], 1024),
        ("exponent of growth from 1,000", math.log10(found[10_000][1] / found[1000][1]), 1.2),
    ]
    for what, got, most in bars:
        print(f"{what}: {got:.2f}, target under {most}, {'met' if got < most else 'MISSED'}")
    return any(got >= most for _, got, most in bars)


if __name__ == "__main__":
    sys.exit(child(int(sys.argv[1])) if sys.argv[1:] else main())
