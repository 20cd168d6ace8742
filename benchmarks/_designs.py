"""The usual ways to choose pairs, each followed by a plain Bradley-Terry fit; and the measures."""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence
from itertools import combinations, cycle, islice
from statistics import fmean, stdev

import numpy as np
from _replay import Judge
from scipy.stats import kendalltau

Answer = tuple[int, int, float]


def tau(order: Sequence[int], reference: Sequence[float]) -> float:
    """Kendall's tau-b of an order, best first."""
    return float(kendalltau(-np.arange(len(order)), [reference[index] for index in order])[0])


def interval(values: Sequence[float]) -> tuple[float, float]:
    """The mean, and half the width of its 95% interval."""
    return fmean(values), 1.96 * stdev(values) / len(values) ** 0.5


def fitted(n: int, answers: Sequence[Answer], precision: float = 0.5) -> list[int]:
    """The order of the posterior mode under a normal prior."""
    first, second, p = (np.array(column) for column in zip(*answers, strict=True))
    scores = np.zeros(n)
    for _ in range(30):
        chance = 1 / (1 + np.exp(scores[second] - scores[first]))
        links = np.bincount(first * n + second, chance * (1 - chance), n * n).reshape(n, n)
        links = links + links.T
        pull = np.bincount(first, p - chance, n) - np.bincount(second, p - chance, n)
        step = np.linalg.solve(np.diag(links.sum(0) + precision) - links, pull - precision * scores)
        scores += step
        if np.abs(step).max() < 1e-3:
            break
    return np.argsort(-scores.round(9), kind="stable").tolist()


def _asked(i: int, j: int, judge: Judge, rng: random.Random) -> Answer:
    i, j = (i, j) if rng.random() < 0.5 else (j, i)
    return i, j, judge(i, j)


def random_pairs(n: int, judge: Judge, rng: random.Random) -> Iterator[Answer]:
    pairs = list(combinations(range(n), 2))
    for i, j in cycle(rng.sample(pairs, len(pairs))):
        yield _asked(i, j, judge, rng)


def random_cycles(n: int, judge: Judge, rng: random.Random) -> Iterator[Answer]:
    while True:
        ring = rng.sample(range(n), n)
        for place in range(n):
            yield _asked(ring[place - 1], ring[place], judge, rng)


def swiss_rounds(n: int, judge: Judge, rng: random.Random) -> Iterator[Answer]:
    """Each round pairs every item with the next in the fitted order that it has not met."""
    answers: list[Answer] = []
    met: set[frozenset[int]] = set()
    while True:
        waiting = fitted(n, answers) if answers else rng.sample(range(n), n)
        if n % 2:
            waiting.pop(rng.randrange(n))
        while waiting:
            i = waiting.pop(0)
            j = next((j for j in waiting if frozenset((i, j)) not in met), waiting[0])
            waiting.remove(j)
            met.add(frozenset((i, j)))
            answers.append(_asked(i, j, judge, rng))
            yield answers[-1]


def orders_at(n: int, answers: Iterator[Answer], calls: Sequence[int]) -> list[list[int]]:
    """The fitted order after each number of calls an item."""
    bought = list(islice(answers, n * max(calls)))
    return [fitted(n, bought[: n * each]) for each in calls]
