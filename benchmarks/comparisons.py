"""Comparisons that the default method buys, through the public functions, against its targets.

python benchmarks/comparisons.py
"""

from __future__ import annotations

import asyncio
import random
import sys
from math import lgamma, log
from statistics import fmean

from _contenders import ADVERSARIES, measure, solving

import crowdsort
from crowdsort.algorithms.methods import Goal

ORDERS = {
    "shuffled": lambda n, seed: random.Random(seed).sample(range(n), n),
    "sorted": lambda n, seed: range(n),
    "reversed": lambda n, seed: range(n)[::-1],
}
JOBS = [  # name, n, function, its arguments, its keywords, runs for each order, target
    ("sort 100", 100, crowdsort.k_sort, (), {}, 60, 1.13 * lgamma(101) / log(2)),
    ("sort 1,000", 1000, crowdsort.k_sort, (), {}, 6, 1.13 * lgamma(1001) / log(2)),
    ("best of 100", 100, crowdsort.k_max, (), {}, 100, 130),
    ("best of 1,000", 1000, crowdsort.k_max, (), {}, 15, 1100),
    ("top 10 of 100", 100, crowdsort.k_top, (10,), {}, 150, 200),
    ("median of 1,000", 1000, crowdsort.k_select, (500,), {}, 25, 2300),
    ("sort 100 in 2 rounds", 100, crowdsort.k_sort, (), {"max_rounds": 2}, 100, 1650),
    ("sort 100 in 3 rounds", 100, crowdsort.k_sort, (), {"max_rounds": 3}, 100, 1150),
]


async def exact(a: int, b: int) -> bool:
    return a > b


def verdict(met: bool) -> bool:
    print("met" if met else "MISSED")
    return met


async def targets() -> bool:
    print(f"{'exact judge':21}{''.join(f'{o:>9}' for o in ORDERS)}   mean rounds   k = 3  target")
    good = True
    for name, n, function, arguments, keywords, runs, target in JOBS:
        means, rounds, loose = [], [], []
        for number, order in enumerate(ORDERS.values()):
            counts = []
            for seed in range(number * runs, (number + 1) * runs):
                job = order(n, seed), exact, *arguments
                result = await function(*job, seed=seed, **keywords)
                loose.append((await function(*job, k=3, seed=seed, **keywords)).comparisons)
                good &= loose[-1] <= result.comparisons
                counts.append(result.comparisons)
                rounds.append(result.rounds)
            means.append(fmean(counts))
        print(f"{name:21}{''.join(f'{mean:9,.0f}' for mean in means)}{fmean(means):7,.0f}", end="")
        print(f"{fmean(rounds):7.1f}{fmean(loose):8,.0f}{target:8,.0f}", end="  ")
        good &= verdict(max(means) <= target and fmean(loose) <= fmean(means))
    return good


async def noisy() -> None:
    dice = random.Random(0)

    async def judge(a: int, b: int) -> bool:
        return a + dice.gauss(0, 30) > b

    print("\na judge that errs on about a fifth of all pairs")
    for name, n, function, arguments, keywords, runs, _ in JOBS:
        if n == 100:
            job = range(n), judge, *arguments
            counts = [(await function(*job, seed=s, **keywords)).comparisons for s in range(runs)]
            print(f"{name:21}{fmean(counts):9,.0f}")


async def caps() -> None:
    print("\nmax_rounds   sort 100  top 10 of 100")
    for cap in (1, 2, 3, 4, 6, 8, 12, 16, None):
        sorts, tops = [], []
        for seed in range(1 if cap == 1 else 60):
            how = {"max_rounds": cap, "seed": seed}
            sorts.append((await crowdsort.k_sort(range(100), exact, **how)).comparisons)
            tops.append((await crowdsort.k_top(range(100), exact, 10, **how)).comparisons)
        print(f"{cap!s:>10}{fmean(sorts):11,.0f}{fmean(tops):15,.0f}")


async def growth() -> None:
    bought = []
    for seed in range(100):
        async with crowdsort.Session(exact, seed=seed) as session:
            items = random.Random(seed).sample(range(1000), 105)
            first = await session.k_sort(items[:100])
            await session.k_sort(items)
            bought.append(session.progress.bought - first.comparisons)
    print(f"\nsort 100, add 5, sort again: {fmean(bought):.0f} new answers")


def adversaries() -> bool:
    sizes = (30, 100, 300, 1000, 3000)
    print(f"\nmost comparisons / n^1.5 over n = {sizes}")
    good = True
    for name, judge in ADVERSARIES.items():
        for goal, target in ((Goal("sort"), 4), (Goal("max"), 2)):
            ratio = max(measure(solving(goal), n, judge()).comparisons / n**1.5 for n in sizes)
            print(f"{name:18}{goal.kind:5}{ratio:6.2f}  target {target}", end="  ")
            good &= verdict(ratio < target)
    return good


if __name__ == "__main__":
    met = asyncio.run(targets())
    asyncio.run(noisy())
    asyncio.run(caps())
    asyncio.run(growth())
    sys.exit(not (adversaries() and met))
