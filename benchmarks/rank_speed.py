"""`rank`'s own CPU time, memory and longest stall of the event loop, at 5 calls an item.

Each size runs in a fresh process, with a simulated judge that answers at once. For text features
the items are passages of 150 made-up words, of which the longer tend to be better.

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
from itertools import accumulate
from string import ascii_lowercase

import crowdsort


async def timed(n: int, features: str | None) -> tuple[float, float]:
    rng, stall = random.Random(0), 0.0
    values = dict(enumerate(rng.gauss(0, 2) for _ in range(n)))
    if features:
        words = ["".join(rng.choices(ascii_lowercase, k=rng.randint(2, 9))) for _ in range(20_000)]
        often = list(accumulate(1 / place for place in range(1, len(words) + 1)))
        values = {
            " ".join(rng.choices(words, cum_weights=often, k=round(rng.gauss(150 + 7 * v, 20)))): v
            for v in values.values()
        }

    async def judge(a: int | str, b: int | str) -> bool:
        return rng.random() < 1 / (1 + math.exp(values[b] - values[a]))

    async def watch() -> None:
        nonlocal stall
        while True:
            before = time.perf_counter()
            await asyncio.sleep(0.01)
            stall = max(stall, time.perf_counter() - before - 0.01)

    watcher, start = asyncio.create_task(watch()), time.process_time()
    ranking = await crowdsort.rank(list(values), judge, budget=5 * n, features=features)
    assert ranking.comparisons == 5 * n and len(ranking.stderr) == n
    watcher.cancel()
    return time.process_time() - start, stall


def child(n: int, features: str | None = None) -> None:
    first, stall = asyncio.run(timed(n, features))
    again, _ = asyncio.run(timed(n, features))
    print(
        json.dumps([first, again, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, stall])
    )


def main() -> int:
    found = {}
    print("  items  CPU s with imports   CPU s   peak MiB   longest stall s")
    for case in ("100", "1000", "3000", "10000", "100 text", "1000 text", "10000 text"):
        output = subprocess.run(
            [sys.executable, __file__, *case.split()], stdout=subprocess.PIPE, check=True
        )
        found[case] = json.loads(output.stdout)
        print("{:11} {:15.2f} {:7.2f} {:10.0f} {:17.3f}".format(case, *found[case]), flush=True)
    bars = [
        ("100 items, CPU s with imports", found["100"][0], 0.3),
        ("10,000 items, CPU s with imports", found["10000"][0], 60),
        ("10,000 items, MiB", found["10000"][2], 1024),
        ("exponent of growth from 1,000", math.log10(found["10000"][1] / found["1000"][1]), 1.2),
        ("100 texts, CPU s with imports", found["100 text"][0], 1),
        ("10,000 texts, CPU s with imports", found["10000 text"][0], 60),
        ("10,000 texts, MiB", found["10000 text"][2], 1024),
    ]
    for what, got, most in bars:
        print(f"{what}: {got:.2f}, target under {most}, {'met' if got < most else 'MISSED'}")
    return any(got >= most for _, got, most in bars)


if __name__ == "__main__":
    sys.exit(child(int(sys.argv[1]), *sys.argv[2:]) if sys.argv[1:] else main())
