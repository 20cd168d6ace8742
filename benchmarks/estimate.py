"""`crowdsort.estimate` against the means of fresh runs with an exact judge.

python benchmarks/estimate.py
"""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from statistics import fmean, stdev

from _contenders import exact

import crowdsort
from crowdsort.algorithms.methods import Goal, solve
from crowdsort.algorithms.rehearsal import Rehearsal

TARGET = 0.15
PRECISION = 0.025  # each job is run until its means' standard errors are this share of them


def jobs() -> Iterator[tuple[int, Goal]]:
    for n in (7, 30, 100, 400, 1800, 12_000):
        for k in (2, 4):
            yield from ((n, Goal(kind, k)) for kind in ("sort", "max"))
            yield n, Goal("select", k, position=n // 2)
        yield from ((n, Goal("top", count=count)) for count in (3, 20, n // 3))
        yield from ((n, Goal("select", position=position)) for position in (4, n - n // 7, n - 1))
        yield n, Goal("max", method="sampled")
        yield from ((n, Goal("max", k, "deterministic")) for k in (2, 3, 5))
        if n > 1800:
            continue
        yield from ((n, Goal("sort", max_rounds=cap)) for cap in (2, 3, 6, 14, 40))
        yield from ((n, Goal("top", max_rounds=cap, count=10)) for cap in (2, 3, 4, 7, 12, 16))
        yield n, Goal("top", max_rounds=6, count=1)
        for k in (2, 3, 5):
            yield n, Goal("sort", k, "deterministic")
            yield n, Goal("top", k, "deterministic", count=10)
            yield n, Goal("select", k, "deterministic", position=n // 2)
    yield 100, Goal("sort", method="round_robin")


def measured(n: int, goal: Goal) -> tuple[float, float]:
    comparisons: list[int] = []
    rounds: list[int] = []

    def vague(values: list[int]) -> bool:
        return stdev(values) > PRECISION * fmean(values) * len(values) ** 0.5

    while len(rounds) < 4 or sum(comparisons) < 60_000 or vague(comparisons) or vague(rounds):
        if len(rounds) == 400:
            break
        run = Rehearsal(exact(n, 1000 + len(rounds)))
        run.run(solve(goal, n, run))
        comparisons.append(run.comparisons)
        rounds.append(run.rounds)
    return fmean(comparisons), fmean(rounds)


def main() -> bool:
    gaps, slowest = [], 0.0
    for n, goal in jobs():
        names = "k", "method", "count", "position", "max_rounds"
        options = {name: value for name in names if (value := getattr(goal, name)) is not None}
        start = time.process_time()
        guess = crowdsort.estimate(n, goal.kind, **options)
        slowest = max(slowest, time.process_time() - start)
        comparisons, rounds = measured(n, goal)
        # Rounds are whole, so the nearest whole number is as close as an estimate can be.
        off = 0 if abs(guess.rounds - rounds) <= 0.5 else guess.rounds / rounds - 1
        gaps.append((abs(guess.comparisons / comparisons - 1), abs(off)))
        if max(gaps[-1]) > 0.1:
            print(f"{goal.kind} {n} {options}: {guess.comparisons:,} in {guess.rounds}, ", end="")
            print(f"measured {comparisons:,.0f} in {rounds:.1f}", flush=True)
    print(f"{len(gaps)} jobs (those over 10% off are above); slowest estimate {slowest:.2f} s CPU")
    for name, column in zip(("comparisons", "rounds"), zip(*gaps, strict=True), strict=True):
        print(f"{name}: mean gap {fmean(column):.1%}, widest {max(column):.1%}, ", end="")
        print(f"target {TARGET:.0%}  {'met' if max(column) <= TARGET else 'MISSED'}")
    return max(map(max, gaps)) <= TARGET


if __name__ == "__main__":
    sys.exit(not main())
