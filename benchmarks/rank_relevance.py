"""`rank` and the usual ways to choose pairs, on recorded relevance judgments.

Two crowds are scored by tau against all their votes. Flan-T5's model-labelled probabilities are
scored by nDCG@10 against NovelEval's grades, and by tau against all of its own answers.

python benchmarks/rank_relevance.py DATA
"""

from __future__ import annotations

import asyncio
import random
import sys
import warnings
from collections import defaultdict
from pathlib import Path
from statistics import fmean

import numpy as np
from _designs import interval, orders_at, random_cycles, random_pairs, swiss_rounds, tau
from _recorded import alone, as_one_job
from _replay import Tournament, tournaments

import crowdsort
from crowdsort.jobs.metrics import ndcg

SEEDS, CALLS = range(8), (1, 2, 5)
DESIGNS = {
    "Swiss rounds": swiss_rounds,
    "random cycles": random_cycles,
    "random pairs": random_pairs,
}

Orders = dict[tuple[str, float], list[list[int]]]  # by way and calls an item, then by group


async def orders(groups: list[Tournament], seed: int, priors: list[list[float]]) -> Orders:
    found: Orders = defaultdict(list)
    for calls in CALLS:
        found["rank", calls] = [(await alone(group, seed, calls)).order for group in groups]
        found["rank as one job", calls] = [r.order for r in await as_one_job(groups, seed, calls)]
        for group, prior in zip(groups, priors, strict=False):
            found["rank, prior", calls].append((await alone(group, seed, calls, prior=prior)).order)
        if priors:
            runs = await as_one_job(groups, seed, calls, priors=priors)
            found["rank as one job, prior", calls] = [run.order for run in runs]
    for group in groups:
        n = len(group.ids(seed))
        for way, design in DESIGNS.items():
            answers = design(n, group.replay(seed)[1], random.Random(seed))
            for calls, order in zip(CALLS, orders_at(n, answers, CALLS), strict=True):
                found[way, calls].append(order)
    return found


async def sorts(groups: list[Tournament], seed: int) -> tuple[float, list[list[int]]]:
    """The calls an item that `k_sort` takes, and its orders."""
    results = []
    for group in groups:
        reference, judge = group.replay(seed)

        async def ask(a: int, b: int, judge=judge) -> float:
            return judge(a, b)

        results.append(await crowdsort.k_sort(range(len(reference)), ask, seed=seed))
    return fmean(r.comparisons / len(r) for r in results), list(map(list, results))


def by_query(path: Path, column: int) -> dict[str, dict[str, float]]:
    found: dict[str, dict[str, float]] = defaultdict(dict)
    for cells in map(str.split, path.read_text().splitlines()):
        found[cells[0]][cells[2]] = float(cells[column])
    return found


async def measure(title: str, groups: list[Tournament], run=None, gold=None) -> None:
    table, sort_calls = defaultdict(list), []
    for seed in SEEDS:
        ids, references = [g.ids(seed) for g in groups], [g.replay(seed)[0] for g in groups]
        priors = [[run[g.name][id_] for id_ in g.ids(seed)] for g in groups] if run else []
        found = await orders(groups, seed, priors)
        calls, found["k_sort", 0] = await sorts(groups, seed)
        sort_calls.append(calls)
        for way, scores in (("first stage", priors), ("all answers", references)) if run else ():
            found[way, 0] = [np.argsort(-np.array(own)).tolist() for own in scores]
        for (way, calls), own in found.items():
            table[way, "tau", calls].append(float(np.nanmean(list(map(tau, own, references)))))
            if gold:
                named = ([names[n] for n in order] for names, order in zip(ids, own, strict=True))
                table[way, "nDCG", calls].append(
                    fmean(map(ndcg, named, (gold[g.name] for g in groups)))
                )
    print(
        f"\n{title}, {len(SEEDS)} seeds, at {CALLS} calls an item; k_sort: {fmean(sort_calls):.1f}"
    )
    for row in dict.fromkeys(key[:2] for key in table):
        cells = ("{:.3f} ±{:.3f}".format(*interval(v)) for k, v in table.items() if k[:2] == row)
        print("{:24}{:6}".format(*row), "  ".join(cells), flush=True)


async def main(data: Path) -> None:
    warnings.simplefilter("ignore")
    for name in ("crowd-dl21", "crowd-rag"):
        await measure(name, tournaments(data, name))
    soft = tournaments(data, "flan-noveleval")
    hard = [
        Tournament(
            g.name, {row: [(np.sign(p - 0.5) + 1) / 2 for p in ps] for row, ps in g.rows.items()}
        )
        for g in soft
    ]
    run, gold = (
        by_query(data / "noveleval/minilm.run", 4),
        by_query(data / "noveleval/qrels.txt", 3),
    )
    await measure("flan-noveleval, probabilities", soft, run, gold)
    await measure("flan-noveleval, as votes", hard, run, gold)


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1])))
