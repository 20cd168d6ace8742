"""Time to certify 10,000 items, for orders with short chains, long chains and none.

python benchmarks/certificate.py
"""

from __future__ import annotations

import asyncio
import random
import sys
import time
from collections.abc import Callable
from functools import partial

from _contenders import Referee, merge_sort

import crowdsort
from crowdsort import Judgment

N, TARGET = 10_000, 10


def report(name: str, certify: Callable[[], int | None]) -> bool:
    wall, cpu = time.perf_counter(), time.process_time()
    error = certify()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"{name:24} error {error!s:>5}  {wall:5.2f} s ({cpu:.2f} s CPU)", end="  ")
    print(f"target {TARGET} s  {'met' if wall < TARGET else 'MISSED'}")
    return wall < TARGET


async def exact(a: int, b: int) -> bool:
    return a > b


async def main() -> bool:
    items = random.Random(0).sample(range(N), N)
    results = {
        "sort": await crowdsort.k_sort(items, exact),
        "top 100": await crowdsort.k_top(items, exact, 100),
        "median": await crowdsort.k_select(items, exact, N // 2),
    }
    try:
        await crowdsort.k_sort(items, exact, budget=100_000)
    except crowdsort.BudgetExceeded as stop:
        results["partial sort"] = stop.partial
    met = [report(name, partial(getattr, result, "error")) for name, result in results.items()]

    merged: list[Judgment[int]] = []
    await merge_sort(items, Referee(lambda a, b: merged.append(Judgment(a, b, a > b)) or a > b))
    answers = {
        "verify a sort": results["sort"].judgments,
        "verify a merge sort": merged,
        "verify 10 neighbours": [
            Judgment(a, b, 1.0) for a in range(N) for b in range(max(0, a - 10), a)
        ],
        "verify a single chain": [Judgment(a + 1, a, 1.0) for a in range(N - 1)],
    }
    order = sorted(items, reverse=True)
    met += [report(name, partial(crowdsort.verify, order, each)) for name, each in answers.items()]
    return all(met)


if __name__ == "__main__":
    sys.exit(not asyncio.run(main()))
