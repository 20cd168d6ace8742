"""Kendall's tau against budget on recorded votes: `rank` and the usual ways to choose pairs.

python -m venv jev && jev/bin/pip install jev-sort==0.5.1
python benchmarks/rank_quality.py DATA --jev jev/bin/python --plot docs/images/rank-quality.png
"""

from __future__ import annotations

import argparse
import asyncio
import json
import random
import subprocess
import sys
import warnings
from collections import defaultdict
from pathlib import Path
from statistics import fmean

import numpy as np
from _designs import interval, orders_at, random_cycles, random_pairs, swiss_rounds, tau
from _replay import SEEDS, Tournament, tournaments
from threadpoolctl import threadpool_limits

import crowdsort

TARGETS = {"crowd-ideas": 0.48, "crowd-arguments": 0.70, "llm-both-orders": 0.88}
CALLS = (2, 3, 5, 10)
FURTHER = (*CALLS, 6, 7, 8, 12, 15, 20, 25, 30)  # how far random cycles are taken
DESIGNS = {
    "Swiss rounds": swiss_rounds,
    "random cycles": random_cycles,
    "random pairs": random_pairs,
}

Curves = dict[str, dict[int, list[float]]]  # way, calls an item, one mean over groups for each seed


async def ranked(group: Tournament, seed: int, calls: int) -> float:
    reference, judge = group.replay(seed)

    async def ask(a: int, b: int) -> float:
        return judge(a, b)

    n = len(reference)
    return tau(await crowdsort.rank(range(n), ask, budget=calls * n, seed=seed), reference)


async def measure(groups: list[Tournament], seeds: int) -> Curves:
    curves: Curves = defaultdict(lambda: defaultdict(list))
    for seed in range(seeds):
        for calls in CALLS:
            curves["rank"][calls].append(fmean([await ranked(g, seed, calls) for g in groups]))
        for way, design in DESIGNS.items():
            budgets, taus = FURTHER if design is random_cycles else CALLS, []
            for group in groups:
                reference, judge = group.replay(seed)
                answers = design(len(reference), judge, random.Random(seed))
                taus.append(
                    [tau(o, reference) for o in orders_at(len(reference), answers, budgets)]
                )
            for calls, mean in zip(budgets, np.mean(taus, axis=0), strict=True):
                curves[way][calls].append(mean)
    return curves


def jev(python: str, data: Path, name: str, seeds: int, calls: int) -> list[float]:
    command = [python, Path(__file__).with_name("_jev.py"), data, name, seeds, calls]
    lines = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True).stdout
    groups = tournaments(data, name)
    return [
        fmean(tau(o, g.replay(seed)[0]) for o, g in zip(json.loads(line), groups, strict=True))
        for seed, line in enumerate(lines.splitlines())
    ]


def report(name: str, curves: Curves) -> bool:
    print(f"\n{name}: tau ± 95%, over {len(curves['rank'][5])} seeds")
    print(f"{'calls an item':15}" + "".join(f"{calls:>15}" for calls in CALLS))
    for way, curve in curves.items():
        print(
            f"{way:15}"
            + "".join("{:9.3f} ±{:.3f}".format(*interval(curve[c]))[-15:] for c in CALLS)
        )
    ours = {calls: fmean(taus) for calls, taus in curves["rank"].items()}
    bars = [("target at 5", ours[5], TARGETS[name])]
    bars += [(f"Swiss at {c}", ours[c], fmean(curves["Swiss rounds"][c])) for c in (3, 5, 10)]
    for what, got, bar in bars:
        print(f"{what}: {got:.4f} against {bar:.4f}, {'met' if got >= bar else 'MISSED'}")
    budgets = sorted(FURTHER)
    cycles = np.maximum.accumulate([fmean(curves["random cycles"][calls]) for calls in budgets])
    needed = f"{np.interp(ours[5], cycles, budgets):.1f}" if ours[5] <= cycles[-1] else "over 30"
    print(f"random cycles need {needed} calls an item to match rank at 5", flush=True)
    return all(got >= bar for _, got, bar in bars)


def plot(results: dict[str, Curves], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.8), layout="constrained")
    for axes, (name, curves) in zip(figure.subplots(1, 3), results.items(), strict=True):
        for way, curve in curves.items():
            mean, reach = np.array([interval(curve[calls]) for calls in CALLS]).T
            (line,) = axes.plot(CALLS, mean, "o-", label=way, ms=3, lw=2.2 if way == "rank" else 1)
            axes.fill_between(CALLS, mean - reach, mean + reach, color=line.get_color(), alpha=0.15)
        axes.set(title=name, xlabel="judge calls an item", xticks=CALLS)
        axes.grid(alpha=0.25)
    figure.axes[0].set_ylabel("Kendall's tau, with 95% interval")
    figure.axes[0].legend(frameon=False)
    figure.savefig(path, dpi=110)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("--jev", metavar="PYTHON", help="an interpreter that has jev-sort")
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--effort", type=float, default=1, help="scales the number of seeds")
    options = parser.parse_args()
    warnings.simplefilter("ignore", crowdsort.CrowdsortWarning)
    threadpool_limits(1)
    results, good = {}, True
    for name, usual in SEEDS.items():
        seeds = max(2, round(usual * options.effort))
        curves = results[name] = asyncio.run(measure(tournaments(options.data, name), seeds))
        for calls in CALLS if options.jev else ():
            curves["jev-sort"][calls] = jev(options.jev, options.data, name, seeds, calls)
        good &= report(name, curves)
    if not options.jev:
        print("\njev-sort was not run: give --jev")
    if options.plot:
        plot(results, options.plot)
    return not good


if __name__ == "__main__":
    sys.exit(main())
