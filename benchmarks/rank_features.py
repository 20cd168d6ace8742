"""What text features and learning together bring on recorded votes, and what useless ones cost.

python benchmarks/rank_features.py DATA
"""

from __future__ import annotations

import argparse
import asyncio
import random
import sys
import warnings
from pathlib import Path
from statistics import fmean

import numpy as np
from _designs import interval, orders_at, swiss_rounds, tau
from _recorded import Ranked, alone, as_one_job, texts_of
from _replay import Tournament, tournaments

import crowdsort

NAME = "crowd-arguments"
CALLS = (1, 2, 2.5, 5)
TARGETS = {1: 0.52, 2: 0.60, 5: 0.715}
WAYS = ("none", "text", "shuffled text", "random vectors", "job", "job with text")


async def run(
    way: str, groups: list[Tournament], known: dict[tuple[str, str], str], seed: int, calls: float
) -> list[Ranked]:
    texts = [[known[group.name, id_] for id_ in group.ids(seed)] for group in groups]
    if way == "shuffled text":
        texts = [random.Random(seed).sample(own, len(own)) for own in texts]
    options = {"features": "text"} if way.endswith("text") else {}
    if way.startswith("job"):
        return await as_one_job(groups, seed, calls, texts, **options)
    found = []
    for group, own in zip(groups, texts, strict=True):
        if way == "random vectors":
            options = {"features": np.random.default_rng(seed).normal(size=(len(own), 64))}
        found.append(await alone(group, seed, calls, own, **options))
    return found


def swiss(group: Tournament, seed: int) -> float:
    reference, judge = group.replay(seed)
    answers = swiss_rounds(len(reference), judge, random.Random(seed))
    return tau(orders_at(len(reference), answers, [5])[0], reference)


async def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=WAYS)
    parser.add_argument("--calls", nargs="+", type=float, default=CALLS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", crowdsort.CrowdsortWarning)
    groups, known = tournaments(options.data, NAME), texts_of(options.data, NAME)
    seeds, means = range(options.seeds), {}
    print(f"{NAME}, {len(seeds)} seeds; tau at {', '.join(map(str, options.calls))} calls an item")
    for way in options.ways:
        line = f"{way:15}"
        for calls in options.calls:
            runs = [await run(way, groups, known, seed, calls) for seed in seeds]
            mean, reach = interval([fmean(tau(r.order, r.reference) for r in own) for own in runs])
            means[way, calls], line = mean, f"{line} {mean:.3f} ±{reach:.3f}"
        print(line, flush=True)
    bars = {("text", calls): least for calls, least in TARGETS.items()}
    bars["job with text", 2.5] = fmean(swiss(g, seed) for g in groups for seed in range(24))
    bars = {key: least for key, least in bars.items() if key in means}
    for (way, calls), least in bars.items():
        verdict = "met" if means[way, calls] >= least else "MISSED"
        print(f"{way} at {calls}: {means[way, calls]:.3f}, target {least:.3f}, {verdict}")
    return any(means[key] < least for key, least in bars.items())


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
