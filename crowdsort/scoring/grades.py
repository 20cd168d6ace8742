"""From scores to graded labels, such as relevance 0 to 3."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise
from numbers import Real

from crowdsort.checks import whole

QUANTILES = (0.5, 0.75, 0.9)


def by_quantiles(
    scores: Sequence[float], quantiles: Iterable[float] = QUANTILES
) -> tuple[int, ...]:
    """How many of the cut points each score is above. Cut points are rising shares of the items,
    counted from the bottom. Equal scores get the same grade."""
    cuts = list(quantiles)
    numbers = all(isinstance(cut, Real) for cut in cuts)
    if not cuts or not numbers or not all(low < high for low, high in pairwise([0, *cuts, 1])):
        raise ValueError(
            f"quantiles must be rising shares between 0 and 1, like {QUANTILES}, not {cuts!r:.60}"
        )
    rising = sorted(scores)
    middles = (bisect_left(rising, score) + bisect_right(rising, score) for score in scores)
    return tuple(bisect_left(cuts, middle / (2 * len(rising))) for middle in middles)


def by_anchors(scores: Sequence[float], anchors: Iterable[tuple[int, int]]) -> tuple[int, ...]:
    """Grades from (position in `scores`, known grade). An anchor keeps its grade.

    Each other score gets the grade whose anchors' mean score is nearest, with grades that have no
    anchor spaced evenly between. None gets a grade outside the anchors' range.
    """
    known: dict[int, int] = {}
    for position, given in anchors:
        grade = whole(given, "an anchor's grade")
        if known.setdefault(position, grade) != grade:
            raise ValueError(f"one anchor has two grades, {known[position]} and {grade}")
    grades = sorted(set(known.values()))
    if len(grades) < 2:
        raise ValueError("anchors must hold items of at least two different grades")
    centres = _rising([[scores[p] for p in known if known[p] == grade] for grade in grades])
    if centres[0] == centres[-1]:
        raise ValueError(
            "the answers do not put the anchors of higher grade above those of lower grade: "
            "check the grades, or buy more answers"
        )

    def nearest(score: float) -> int:
        upper = bisect_right(centres, score)
        if upper in (0, len(centres)):
            return grades[-1 if upper else 0]
        way = (score - centres[upper - 1]) / (centres[upper] - centres[upper - 1])
        return grades[upper - 1] + int(way * (grades[upper] - grades[upper - 1]) + 0.5)

    return tuple(known.get(position, nearest(score)) for position, score in enumerate(scores))


def _rising(groups: Sequence[Sequence[float]]) -> list[float]:
    """Each group's mean, with neighbours that are out of order pooled."""
    pools: list[tuple[float, int, int]] = []  # total, scores, groups
    for group in groups:
        total, count, span = sum(group), len(group), 1
        while pools and pools[-1][0] / pools[-1][1] >= total / count:
            before = pools.pop()
            total, count, span = total + before[0], count + before[1], span + before[2]
        pools.append((total, count, span))
    return [total / count for total, count, span in pools for _ in range(span)]
