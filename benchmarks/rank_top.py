"""nDCG@10 against calls on the top 100 BM25 hits of TREC DL 2019, with a SIMULATED judge.

The judge is made from NIST's grades. It sees each passage as its grade plus a lasting error of
deviation 0.5, and prefers the first with chance logistic(2 × the difference + 0.3).

python benchmarks/rank_top.py DATA --plot docs/images/rank-top.png
"""

from __future__ import annotations

import argparse
import asyncio
import math
import random
import warnings
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np
from _designs import interval

import crowdsort

BUDGETS = (50, 100, 200, 300, 500)

Judge = Callable[[int, int], Awaitable[bool]]


def topics(data: Path) -> list[tuple[list[float], list[int], list[int]]]:
    """By topic: the hits' BM25 scores, their grades, and all the judged passages' grades."""
    grades, hits = defaultdict(dict), defaultdict(list)
    for line in (data / "trec-dl19" / "qrels.txt").read_text().splitlines():
        topic, _, passage, grade = line.split()
        grades[topic][passage] = int(grade)
    for line in (data / "trec-dl19" / "bm25.run").read_text().splitlines():
        topic, _, passage, place, score, _ = line.split()
        if int(place) <= 100:
            hits[topic].append((float(score), grades[topic].get(passage, 0)))
    return [(*map(list, zip(*hits[t], strict=True)), list(grades[t].values())) for t in hits]


def ndcg(found: Sequence[int], judged: Sequence[int]) -> float:
    def gain(grades: Sequence[int]) -> float:
        return sum(grade / math.log2(place + 2) for place, grade in enumerate(grades[:10]))

    return gain(found) / gain(sorted(judged, reverse=True))


class Simulated:
    def __init__(self, grades: Sequence[int], seed: str) -> None:
        rng, self.seed, self.asked = random.Random(seed), seed, Counter()
        self.values = [grade + rng.gauss(0, 0.5) for grade in grades]

    async def __call__(self, a: int, b: int) -> bool:
        self.asked[a, b] += 1
        luck = random.Random(f"{self.seed} {a} {b} {self.asked[a, b]}").random()
        return luck < 1 / (1 + math.exp(2 * (self.values[b] - self.values[a]) - 0.3))


async def heapsort(bm25: Sequence[float], judge: Judge, seed: int, both: bool) -> list[int]:
    """Stops after the best ten. With `both`, a child must win in both orders to move up, as in
    pairwise ranking prompting; otherwise each pair is asked once."""
    heap, best = list(range(len(bm25))), []

    async def beats(a: int, b: int) -> bool:
        wins = await judge(a, b)
        return not await judge(b, a) and wins if both else wins

    async def sink(at: int) -> None:
        while True:
            top = at
            for child in range(2 * at + 1, min(2 * at + 3, len(heap))):
                top = child if await beats(heap[child], heap[top]) else top
            if top == at:
                return
            heap[at], heap[top], at = heap[top], heap[at], top

    for at in reversed(range(len(heap) // 2)):
        await sink(at)
    while len(best) < min(10, len(bm25)):
        best.append(heap[0])
        heap[0] = heap[-1]
        heap.pop()
        if len(best) < 10:
            await sink(0)
    return best


async def k_top(bm25: Sequence[float], judge: Judge, seed: int, votes: int) -> Sequence[int]:
    return await crowdsort.k_top(
        range(len(bm25)), judge, min(10, len(bm25)), votes=votes, seed=seed
    )


async def rank(bm25: Sequence[float], judge: Judge, seed: int, **options) -> Sequence[int]:
    prior = bm25 if options.pop("prior", False) else None
    return await crowdsort.rank(range(len(bm25)), judge, prior=prior, seed=seed, **options)


WAYS = {
    "rank(top=10, prior=BM25)": [partial(rank, top=10, prior=True, budget=b) for b in BUDGETS],
    "rank(top=10)": [partial(rank, top=10, budget=b) for b in BUDGETS],
    "rank()": [partial(rank, budget=b) for b in BUDGETS[2::2]],
    "k_top, 1 and 3 votes": [partial(k_top, votes=votes) for votes in (1, 3)],
    "heapsort, one and both orders": [partial(heapsort, both=both) for both in (False, True)],
}


async def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore", crowdsort.CrowdsortWarning)
    every = topics(options.data)
    first_stage = fmean(ndcg(grades, judged) for _, grades, judged in every)
    print(f"SIMULATED judge; {len(every)} topics, {options.seeds} seeds. BM25: {first_stage:.3f}")
    curves = defaultdict(list)
    for name, points in WAYS.items():
        for way in points:
            calls, means = [], []
            for seed in range(options.seeds):
                scores = []
                for number, (bm25, grades, judged) in enumerate(every):
                    judge = Simulated(grades, f"{number} {seed}")
                    order = await way(bm25, judge.__call__, seed * len(every) + number)
                    scores.append(ndcg([grades[index] for index in order], judged))
                    calls.append(judge.asked.total())
                means.append(fmean(scores))
            curves[name].append((fmean(calls), *interval(means)))
            print("{:32}{:5.0f} calls  nDCG@10 {:.3f} ±{:.3f}".format(name, *curves[name][-1]))
    if options.plot:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7, 4.2), layout="constrained")
        axes = figure.subplots()
        for name, curve in curves.items():
            axes.errorbar(*np.array(curve).T, marker="o", ms=4, capsize=2, label=name)
        axes.axhline(first_stage, color="grey", ls=":", label="BM25 alone")
        axes.set(xlabel="judge calls a query", ylabel="nDCG@10, with 95% interval", xlim=0)
        axes.set_title("TREC DL 2019, top 100; judge simulated from the grades")
        axes.grid(alpha=0.25)
        axes.legend(loc=(0.55, 0.16), framealpha=1)
        figure.savefig(options.plot, dpi=110)


if __name__ == "__main__":
    asyncio.run(main())
