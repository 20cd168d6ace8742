"""A cheap judge passes its close calls to a panel of dear ones. All the judges are simulated."""

import asyncio
import math
import random
from collections import Counter

import crowdsort
from crowdsort_connectors.cascade import Cascade
from crowdsort_connectors.panel import Panel


def simulated(name: str, noise: float, price: str):
    """A judge of numbers that misreads each gap by about `noise`, and knows that it may."""

    async def judge(a: int, b: int) -> crowdsort.Verdict:
        gap = random.Random(f"{name} {a} {b}").gauss(a - b, noise)
        return crowdsort.Verdict((1 + math.erf(gap / noise / 2**0.5)) / 2, cost=price)

    return crowdsort.named(judge, name)


async def main() -> None:
    items = random.Random(0).sample(range(100), 100)
    cheap = simulated("cheap", noise=4, price="0.0002")
    panel = Panel([simulated(f"dear-{n}", noise=0.5, price="0.005") for n in range(3)])
    judges = {"cheap alone": cheap, "panel alone": panel, "cascade": Cascade([cheap, panel])}
    for label, judge in judges.items():
        ranking = await crowdsort.k_sort(items, judge, budget=crowdsort.Budget(cost=10))
        off = sum(abs(item - (99 - place)) for place, item in enumerate(ranking)) / len(items)
        print(f"{label}: ${ranking.cost:.2f}, {off:.2f} places off on average")
    print("decided by", dict(Counter(j.details["decided_by"] for j in ranking.judgments)))


if __name__ == "__main__":
    asyncio.run(main())
