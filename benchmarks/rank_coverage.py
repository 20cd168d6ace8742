"""How often score ± 1.645 stderr holds the true score, with a simulated Bradley-Terry judge.

python benchmarks/rank_coverage.py
"""

from __future__ import annotations

import asyncio
import sys
import warnings

import numpy as np

import crowdsort

CASES = [  # items, calls an item, deviation of the true scores, first-position bias, runs
    (12, 10, 1.5, 0, 150), (30, 5, 1, 0, 100), (30, 5, 2, 0, 100), (30, 20, 1.5, 0, 40),
    (100, 2, 1.5, 0, 40), (100, 5, 0.7, 0, 30), (100, 5, 1.5, 1, 30), (100, 5, 4, 0, 30),
    (100, 2, 4, 0, 30), (30, 2, 4, 0, 60), (100, 2, 8, 0, 30), (100, 3, 8, 0, 30),
    (1000, 5, 1.5, 0, 6),
]  # fmt: skip


async def covered(n: int, calls: int, deviation: float, bias: float, seed: int) -> float:
    rng = np.random.default_rng([n, calls, seed])
    truth = rng.normal(0, deviation, n)

    async def judge(a: int, b: int) -> bool:
        return truth[a] - truth[b] + bias + rng.logistic() > 0

    ranking = await crowdsort.rank(range(n), judge, budget=calls * n, seed=seed)
    errors = (truth - truth.mean())[list(ranking)] - ranking.scores
    return float(np.mean(np.abs(errors) < 1.645 * np.array(ranking.stderr)))


async def main() -> int:
    warnings.simplefilter("ignore", crowdsort.CrowdsortWarning)
    print("items  calls an item  deviation  bias  runs  coverage (target 85-95%)")
    good = True
    for *case, runs in CASES:
        share = np.mean([await covered(*case, seed) for seed in range(runs)])
        met = 0.85 <= share <= 0.95
        good &= met
        line = "{:5} {:14} {:10} {:5} {:5} {:9.1%}".format(*case, runs, share)
        print(line, "met" if met else "MISSED", flush=True)
    return not good


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
