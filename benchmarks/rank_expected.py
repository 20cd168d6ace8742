"""`expected_tau`, its forecast and `target_tau` on recorded votes; `error_rate` on simulated ones.

python benchmarks/rank_expected.py DATA
"""

from __future__ import annotations

import asyncio
import sys
import warnings
from pathlib import Path
from statistics import fmean

import numpy as np
from _designs import tau
from _recorded import Ranked, alone
from _replay import tournaments
from scipy.special import expit

import crowdsort

SEEDS = {
    "crowd-ideas": 6,
    "crowd-arguments": 2,
    "llm-both-orders": 20,
    "crowd-dl21": 2,
    "crowd-rag": 2,
}
HELD_TO_TARGET = ("crowd-ideas", "crowd-arguments", "llm-both-orders")
STOP_AT, WITHIN = 0.6, 0.08


def real(runs: list[Ranked]) -> float:
    return float(np.nanmean([tau(run.order, run.reference) for run in runs]))


async def recorded(data: Path) -> float:
    """Returns the widest gap that the target speaks of."""
    widest = 0.0
    for name, seeds in SEEDS.items():
        cases = [(group, seed) for group in tournaments(data, name) for seed in range(seeds)]
        print(f"{name}, {seeds} seeds")
        for calls in (2.5, 5, 10):
            runs = [await alone(*case, calls) for case in cases]
            said, doubled = fmean(r.expected_tau for r in runs), fmean(r.doubled for r in runs)
            print(
                f"  {calls:4} calls: said {said:.2f}, real {real(runs):.2f}; doubled {doubled:.2f}"
            )
            if calls >= 5 and name in HELD_TO_TARGET:
                widest = max(widest, abs(said - real(runs)))
        runs = [await alone(*case, 30, target_tau=STOP_AT) for case in cases]
        calls = fmean(run.comparisons / len(run.order) for run in runs)
        print(f"  target_tau={STOP_AT}: real {real(runs):.2f} at {calls:.1f} calls", flush=True)
    return widest


async def error_rates(deviation: float, runs: int = 40, n: int = 30) -> None:
    rng, truths, ranked, audited = np.random.default_rng(0), [], [], []
    for seed in range(runs):
        values = rng.normal(0, deviation, n)

        async def judge(a: int, b: int, values=values) -> bool:
            return bool(values[a] - values[b] + rng.logistic() > 0)

        truths.append(expit(-np.abs(values[:, None] - values))[np.triu_indices(n, 1)].mean())
        ranked.append((await crowdsort.rank(range(n), judge, budget=5 * n, seed=seed)).diagnostics)
        audited.append(await crowdsort.audit(range(n), judge, seed=seed))
    line = f"  true {fmean(truths):.1%}"
    for name, reports in (("rank", ranked), ("audit", audited)):
        said = [(r, truth) for r, truth in zip(reports, truths, strict=True) if r.error_rate]
        held = fmean(r.error_rate_interval[0] <= t <= r.error_rate_interval[1] for r, t in said)
        pooled = crowdsort.Diagnostics.pooled(reports).error_rate
        line += f"; {name} {fmean(r.error_rate for r, _ in said):.1%}, in its interval {held:.0%}"
        line += f", pooled {pooled:.1%}"
    print(line, flush=True)


async def main(data: Path) -> int:
    warnings.simplefilter("ignore")
    print("error_rate of a SIMULATED judge, 30 items, 40 runs")
    for deviation in (0.1, 0.3, 0.6, 1.2, 2.5, 6):
        await error_rates(deviation)
    widest = await recorded(data)
    print(f"widest gap: {widest:.3f}, target {WITHIN}, {'met' if widest <= WITHIN else 'MISSED'}")
    return widest > WITHIN


if __name__ == "__main__":
    sys.exit(asyncio.run(main(Path(sys.argv[1]))))
