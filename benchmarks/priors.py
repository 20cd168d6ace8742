"""What `prior=` does to the calls of the `k_` functions. Every judge is SIMULATED.

`exact`: 100 items with normal values, an exact judge that counts its own calls, and priors of known
correlation with the values. `trec`: the top 100 BM25 hits of TREC DL 2019, with the judge of
rank_top.py, and with that judge's lasting view of each passage but none of its slips.

python benchmarks/priors.py exact
python benchmarks/priors.py trec DATA  # the folder that holds trec-dl19/
"""

from __future__ import annotations

import argparse
import asyncio
import math
import random
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

from rank_top import Simulated, ndcg, topics

import crowdsort

N = 100
TARGETS = {"sort": 490, "top 10": 125}  # with a perfect prior
MOST_EXTRA = 0.06  # for every job, with a useless or reversed one


def correlated(rho: float, values: Sequence[float], dice: random.Random) -> list[float]:
    return [rho * value + math.sqrt(1 - rho**2) * dice.gauss(0, 1) for value in values]


PRIORS: dict[str, Callable[..., Any]] = {
    "none": lambda values, dice: None,
    **{f"{rho:g}": partial(correlated, rho) for rho in (1, 0.95, 0.8, 0.5, 0, -1)},
    "half": lambda values, dice: [value if dice.random() < 0.5 else None for value in values],
    "grades": lambda values, dice: [sum(v > cut for cut in (-0.7, 0, 0.7)) for v in values],
    "ends": lambda values, dice: [abs(value) for value in values],
}
SORT, TOP = crowdsort.k_sort, partial(crowdsort.k_top, count=10)
JOBS: dict[str, tuple[Callable[..., Any], int | None]] = {
    "sort": (SORT, None),
    "top 10": (TOP, None),
    "best": (crowdsort.k_max, None),
    "median": (partial(crowdsort.k_select, position=N // 2), None),
    "sort, 3 rounds": (partial(SORT, max_rounds=3), None),
    "top 10, 6 rounds": (partial(TOP, max_rounds=6), None),
    "sort, lists of 4": (SORT, 4),
    "top 10, lists of 4": (TOP, 4),
    "sort, lists of 10": (SORT, 10),
    "top 10, lists of 10": (TOP, 10),
}


class Exact:
    def __init__(self, values: Sequence[float]) -> None:
        self.values, self.calls = values, 0

    async def pair(self, a: int, b: int) -> bool:
        self.calls += 1
        return self.values[a] > self.values[b]

    async def order(self, items: Sequence[int]) -> list[int]:
        self.calls += 1
        return sorted(range(len(items)), key=lambda at: -self.values[items[at]])


async def calls(job: str, prior: str, seed: int) -> int:
    (function, size), dice = JOBS[job], random.Random(f"priors {seed}")
    exact = Exact([dice.gauss(0, 1) for _ in range(N)])
    judge = crowdsort.listwise(exact.order, size=size) if size else exact.pair
    result = await function(range(N), judge, prior=PRIORS[prior](exact.values, dice), seed=seed)
    assert result.error <= 2
    return exact.calls


async def exact(seeds: int) -> None:
    print(f"Mean calls over {seeds} seeds, by the prior's correlation. The last column is the")
    print("widest 95% interval of the row, as a share of its mean.")
    print(f"{'':20}", *(f"{name:>7}" for name in PRIORS))
    for job in JOBS:
        runs = {name: [await calls(job, name, seed) for seed in range(seeds)] for name in PRIORS}
        means = {name: fmean(own) for name, own in runs.items()}
        doubt = max(1.96 * stdev(own) / math.sqrt(seeds) / fmean(own) for own in runs.values())
        print(f"{job:20}", *(f"{mean:7.1f}" for mean in means.values()), f" ±{doubt:.1%}")
        extra = max(means["0"], means["-1"]) / means["none"] - 1
        print(f"  useless or reversed: {extra:+.1%} (target {MOST_EXTRA:+.0%})")
        if job in TARGETS:
            print(f"  perfect: at most {max(runs['1'])} (target {TARGETS[job]})")


async def trec(data: Path, seeds: int) -> None:
    every = topics(data)
    first_stage = fmean(ndcg(grades, judged) for _, grades, judged in every)
    print(f"SIMULATED judges; {len(every)} topics, {seeds} seeds. BM25: {first_stage:.3f}")
    for slips in (False, True):
        for job in ("top 10", "sort", "best"):
            for use in (False, True):
                runs = [
                    await reranked(job, topic, f"{number} {seed}", slips=slips, use=use)
                    for seed in range(seeds)
                    for number, topic in enumerate(every)
                ]
                cost, quality = (
                    (fmean(own), 1.96 * stdev(own) / math.sqrt(len(own)))
                    for own in zip(*runs, strict=True)
                )
                print(
                    f"{'noisy' if slips else 'consistent':11}{job:7}{'BM25' if use else 'none':5}",
                    "{:6.1f} ±{:.1f} calls".format(*cost),
                    "  nDCG@10 {:.3f} ±{:.3f}".format(*quality) * (job != "best"),
                )


async def reranked(job: str, topic: Any, name: str, *, slips: bool, use: bool) -> tuple[int, float]:
    bm25, grades, judged = topic
    noisy = Simulated(grades, name)
    steady = Exact(noisy.values)
    result = await JOBS[job][0](
        range(len(bm25)),
        noisy.__call__ if slips else steady.pair,
        prior=bm25 if use else None,
        seed=random.Random(name).getrandbits(32),
    )
    order = [result.item] if job == "best" else result
    return noisy.asked.total() + steady.calls, ndcg([grades[index] for index in order], judged)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parts = parser.add_subparsers(dest="part", required=True)
    parts.add_parser("exact").add_argument("--seeds", type=int, default=200)
    on_trec = parts.add_parser("trec")
    on_trec.add_argument("data", type=Path)
    on_trec.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    warnings.simplefilter("ignore", crowdsort.CrowdsortWarning)
    if options.part == "exact":
        asyncio.run(exact(options.seeds))
    else:
        asyncio.run(trec(options.data, options.seeds))


if __name__ == "__main__":
    main()
