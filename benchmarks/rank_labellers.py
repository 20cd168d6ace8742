"""Weighing labellers, with a simulated crowd of ten: 100 items at 15 calls an item.

With crowd-kit installed, its NoisyBradleyTerry is fitted to the same answers.

python benchmarks/rank_labellers.py
"""

from __future__ import annotations

import asyncio
import sys
import warnings
from importlib.util import find_spec

import numpy as np
from _designs import interval, tau

import crowdsort

N, CALLS, DEVIATION, SEEDS = 100, 15, 2.0, 30
CROWDS = {
    "3 random, 1 always first": ["random"] * 3 + ["first"] + [""] * 6,
    "all careful": [""] * 10,
}


def by_crowd_kit(judgments) -> list[int]:
    import pandas as pd
    from crowdkit.aggregation import NoisyBradleyTerry

    rows = [(j.labeller, j.a, j.b, j.a if j.p else j.b) for j in judgments]
    frame = pd.DataFrame(rows, columns=["worker", "left", "right", "label"])
    return list(NoisyBradleyTerry(n_iter=100).fit_predict(frame).sort_values(ascending=False).index)


async def trial(habits: list[str], seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    truth = rng.normal(0, DEVIATION, N)

    async def judge(a: int, b: int) -> crowdsort.Verdict:
        who = int(rng.integers(len(habits)))
        lead = {"": truth[a] - truth[b], "random": 0, "first": np.inf}[habits[who]]
        return crowdsort.Verdict(float(lead + rng.logistic() > 0), labeller=str(who))

    weighed = await crowdsort.rank(range(N), judge, budget=CALLS * N, seed=seed)
    careful = [j for j in weighed.judgments if not habits[int(j.labeller)]]
    orders = {"weighed": list(weighed)}
    for name, answers in (("not weighed", weighed), ("careless ones dropped", careful)):
        options = {"budget": 0, "answers": answers, "weigh_labellers": False}
        orders[name] = list(await crowdsort.rank(range(N), judge, **options))
    if find_spec("crowdkit"):
        orders["NoisyBradleyTerry"] = by_crowd_kit(weighed.judgments)
    return {name: tau(order, truth) for name, order in orders.items()}


async def main() -> int:
    warnings.simplefilter("ignore")
    means = []
    for crowd, habits in CROWDS.items():
        trials = [await trial(habits, seed) for seed in range(SEEDS)]
        found = {name: interval([each[name] for each in trials]) for name in trials[0]}
        print(f"SIMULATED crowd, {crowd}; {SEEDS} seeds")
        for name, (mean, reach) in found.items():
            print(f"  {name:22} {mean:.3f} ±{reach:.3f}", flush=True)
        means.append({name: mean for name, (mean, _) in found.items()})
    got, lost = means[0]["weighed"], means[1]["not weighed"] - means[1]["weighed"]
    print(
        f"tau with careless labellers: {got:.3f}, target 0.79, {'met' if got >= 0.79 else 'MISSED'}"
    )
    print(
        f"lost if all are careful: {lost:.4f}, target 0.005, {'met' if lost <= 0.005 else 'MISSED'}"
    )
    return got < 0.79 or lost > 0.005


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
