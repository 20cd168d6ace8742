"""Agreement between an order and gold grades."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable, Mapping, Sequence

DEPTH = 10


def ndcg(ids: Sequence[str], gold: Mapping[str, float], depth: int = DEPTH) -> float:
    """As trec_eval has it: the gain is the grade, and the ideal order is of every graded item."""

    def gain(grades: Iterable[float]) -> float:
        return sum(max(grade, 0) / math.log2(n + 2) for n, grade in enumerate(grades))

    ideal = gain(sorted(gold.values(), reverse=True)[:depth])
    return gain(gold.get(id_, 0) for id_ in ids[:depth]) / ideal if ideal else 0.0


def tau(ids: Sequence[str], gold: Mapping[str, float]) -> float | None:
    """Kendall's tau-b over the graded items; None if their grades are all the same."""
    above: list[float] = []
    right = wrong = 0
    for grade in (gold[id_] for id_ in ids if id_ in gold):
        right += len(above) - bisect_right(above, grade)
        wrong += bisect_left(above, grade)
        insort(above, grade)
    pairs = len(above) * (len(above) - 1) // 2
    return (right - wrong) / math.sqrt(pairs * (right + wrong)) if right + wrong else None


def mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if known else None
