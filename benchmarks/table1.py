"""The paper's Table 1 as measured counts, beside its bounds and textbook algorithms.

Each algorithm meets the paper's adversary (fewer wins wins), the judge behind its lower bounds,
and an exact judge. The exponent is the slope of log comparisons on log n; the error is what the
adversary's answers prove at the largest n.

    python benchmarks/table1.py [PLOT.png]
"""

from __future__ import annotations

import asyncio
import sys
from collections.abc import Callable
from math import comb, log
from statistics import linear_regression
from typing import NamedTuple

from _contenders import Algorithm, Referee, exact, heapsort, measure, merge_sort, quicksort, solving

from crowdsort.algorithms import Adversary
from crowdsort.algorithms.methods import Goal
from crowdsort.scoring.certificate import order_error, selection_error

SIZES = (125, 250, 500, 1000, 2000)
BASE = comb(215, 2)


class Row(NamedTuple):
    name: str
    kind: str
    algorithm: Callable[[int], Algorithm]
    bound: Callable[[int], float] | None = None  # the paper's, with its constants
    upper: float | None = None  # the exponents of the paper's upper and lower bounds
    lower: float | None = None


def ours(kind: str, k: int, method: str) -> Callable[[int], Algorithm]:
    return lambda n: solving(Goal(kind, k, method, position=n // 2))


def paper(kind: str, k: int) -> Row:
    upper = lower = 1 + 2 ** (1 - k)
    if kind == "max":
        upper, lower = 1 + 1 / (3 * 2 ** (k - 2) - 1), 1 + 1 / (2**k - 1)

    def bound(n: int) -> float:
        if kind == "max":
            return (2 if k == 2 else 54) * n**upper
        if k == 2:
            return 4 * n**upper
        if kind == "select":
            return (25 * 2 ** (k - 1) + 5 * 2 ** (2 * k - 3) * BASE / n) * n**upper
        return 7 * 4**k * n**upper + n * BASE

    name = {"max": "MaxFind", "select": "Select", "sort": "Sort"}[kind]
    return Row(f"{k}-{name}", kind, ours(kind, k, "deterministic"), bound, upper, lower)


ROWS = [
    *(paper("max", k) for k in (2, 3, 4)),
    Row("adaptive max", "max", ours("max", 2, "adaptive")),
    *(paper("select", k) for k in (2, 3, 4)),
    Row("adaptive select", "select", ours("select", 2, "adaptive")),
    *(paper("sort", k) for k in (2, 3, 4)),
    Row("adaptive sort", "sort", ours("sort", 2, "adaptive")),
    Row("quicksort", "sort", lambda n: quicksort),
    Row("merge sort", "sort", lambda n: merge_sort),
    Row("heapsort", "sort", lambda n: heapsort),
    Row("all pairs", "sort", ours("sort", 2, "round_robin")),
]


def against_the_adversary(row: Row, n: int) -> tuple[int, int | None]:
    adversary, wins = Adversary(), []

    def judge(a: int, b: int) -> bool:
        wins.append((a, b) if adversary(a, b) else (b, a))
        return wins[-1][0] == a

    order = asyncio.run(row.algorithm(n)(list(range(n)), Referee(judge)))
    if row.kind == "sort":
        return len(wins), order_error(order, wins)
    return len(wins), selection_error(order, wins, n // 2 if row.kind == "select" else 0)


def exponent(counts: list[int]) -> float:
    return linear_regression([log(n) for n in SIZES], [log(count) for count in counts]).slope


def plot(path: str, panels: dict[str, dict[str, list[int]]], errors: dict[str, int | None]) -> None:
    import matplotlib

    matplotlib.use("Agg")
    from matplotlib import pyplot

    styles = {
        "all pairs": ("#777777", "-"),
        "quicksort": ("#CC79A7", "-"),
        "3-Sort": ("#E69F00", "-"),
        "2-Sort": ("#D55E00", "-"),
        "adaptive sort": ("#0072B2", "-"),
        "heapsort": ("#56B4E9", "--"),
        "merge sort": ("#009E73", "--"),
    }
    figure, axes = pyplot.subplots(1, 2, figsize=(11, 4.6), sharey=True, layout="constrained")
    for axis, (title, counts) in zip(axes, panels.items(), strict=True):
        for name, (colour, dashes) in styles.items():
            label, width = f"{name}: {errors[name]}", 3 if name == "adaptive sort" else 1.5
            axis.loglog(SIZES, counts[name], dashes, color=colour, linewidth=width, label=label)
        axis.loglog(SIZES, [4 * n**1.5 for n in SIZES], ":", color="black", label="$4n^{1.5}$")
        axis.set(title=title, xlabel="items")
        axis.set_xticks(SIZES, [f"{n:,}" for n in SIZES])
        axis.minorticks_off()
        axis.grid(alpha=0.25)
    axes[0].set_ylabel("comparisons")
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside right center",
        title=f"Error proved against\nthe adversary, n = {SIZES[-1]:,}",
        frameon=False,
    )
    figure.savefig(path, dpi=110)


def main() -> bool:
    n = SIZES[-1]
    print(f"| n = {n:,} | Exact judge | Exponent | Adversary | Exponent | Error ", end="")
    print("| Paper's bound | Its exponents, lower to upper |\n|---" + "|--:" * 7 + "|")
    calm, hostile, errors, within = {}, {}, {}, True
    for row in ROWS:
        runs = [against_the_adversary(row, size) for size in SIZES]
        hostile[row.name], errors[row.name] = [count for count, _ in runs], runs[-1][1]
        calm[row.name] = [measure(row.algorithm(m), m, exact(m, 0)).comparisons for m in SIZES]
        cells = [row.name]
        for counts in (calm[row.name], hostile[row.name]):
            cells += [f"{counts[-1]:,}", f"{exponent(counts):.2f}"]
        cells.append(str(errors[row.name]))
        if row.bound:
            within &= all(c <= row.bound(m) for m, c in zip(SIZES, hostile[row.name], strict=True))
            cells += [f"{row.bound(n):,.0f}", f"{row.lower:.2f} to {row.upper:.2f}"]
        print("| " + " | ".join(cells + [""] * (8 - len(cells))) + " |", flush=True)
    print(f"\nevery count within the paper's bound: {'met' if within else 'MISSED'}")
    if len(sys.argv) > 1:
        plot(sys.argv[1], {"An exact judge": calm, "The paper's adversary": hostile}, errors)
    return within


if __name__ == "__main__":
    sys.exit(not main())
