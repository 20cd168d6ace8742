"""How often the sampled method fails with its practical constants.

The judge is wrong whenever it may be (δ = 1). The best item has rivals just within δ of it, which
beat it and so can knock it out. They have rivals of their own, in tiers 0.99δ apart that grow by a
fixed factor. Evenly spread values are tried too.

    python benchmarks/sampled.py
"""

from __future__ import annotations

import random
from statistics import fmean

from crowdsort.algorithms import sampled_max, sampled_tournament
from crowdsort.algorithms.rehearsal import Rehearsal


def tiers(n: int, rivals: int, growth: float) -> list[float]:
    values, size = [0.0], float(rivals)
    while len(values) < n:
        values += [values[-1] - 0.99] * round(size)
        size *= growth
    return values[:n]


def main() -> None:
    print("    n  values                runs  comparisons  set misses δ  winner misses 3δ")
    for n, runs in ((100, 1000), (1000, 200)):
        layouts = {f"even over {span}δ": [span * i / n for i in range(n)] for span in (4, 10)}
        for share, growth in ((0.03, 2), (0.07, 1.5), (0.15, 1)):
            layouts[f"tiers {share:.0%}, x{growth}"] = tiers(n, round(share * n), growth)
        for name, values in layouts.items():

            def inverted(a: int, b: int, values: list[float] = values) -> bool:
                gap = values[a] - values[b]
                return (gap > 0) == (abs(gap) > 1)

            counts, set_misses, misses = [], 0, 0
            for seed in range(runs):
                players = random.Random(-seed - 1).sample(range(n), n)
                compare = Rehearsal(inverted)
                best = compare.run(sampled_max(players, compare, seed=seed))
                counts.append(compare.comparisons)
                kept = compare.run(sampled_tournament(players, compare, seed=seed))
                set_misses += max(values[player] for player in kept) < max(values) - 1
                misses += values[best] < max(values) - 3
            print(f"{n:5}  {name:20}{runs:6}{fmean(counts):13,.0f}", end="")
            print(f"{set_misses / runs:14.1%}{misses / runs:18.1%}")


if __name__ == "__main__":
    main()
