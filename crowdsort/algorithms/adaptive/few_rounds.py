"""Ways to split a group that must be settled within a number of rounds.

The error stays 2 against any judge. The cost is low only on average: a judge that defeats the
pivots forces a last round of all pairs.
"""

from __future__ import annotations

from itertools import combinations, pairwise, product
from math import log2, sqrt
from typing import Literal, NamedTuple

from crowdsort.algorithms.adaptive import aim, guided, splits
from crowdsort.algorithms.adaptive.book import Book, Step
from crowdsort.algorithms.adaptive.splits import Parts
from crowdsort.algorithms.prior import Prior


class Plan(NamedTuple):
    """How to split a group: `size` counts the pivots to scatter by, or the sample."""

    way: Literal["all pairs", "two rounds", "scatter", "median", "aimed", "unhurried"]
    size: int = 0


def plan(n: int, low: int, high: int, rounds: int) -> Plan:
    """The cheapest way, on average, to settle positions `low` to `high` of `n` in `rounds`.

    The pivot counts follow the optimum found by dynamic programming, and the thresholds lie
    where the measured costs of two ways cross.
    """
    narrow = 3 * high <= n
    if rounds == 1:
        return Plan("all pairs")
    if rounds == 2:
        if high - low == n > 3:
            return Plan("two rounds", int(sqrt(n) + 0.4))
        return Plan("scatter", int(sqrt(min(n, high + (2 * n) ** (2 / 3))) + 0.15))
    if rounds >= (2 * log2(high) + 3 + log2(log2(n)) if narrow else 2.8 * log2(n)):
        return Plan("unhurried")
    if narrow and rounds >= 4 and n >= 12:
        return Plan("aimed", round(0.65 * sqrt(n) * high**0.15))
    if rounds >= 1.2 * log2(n) + 1 and n >= 6:
        return Plan("median", max(3, int(0.7 * n**0.45)) | 1)
    to_sort = 1.2 * high ** (1 / rounds)
    to_narrow = 1.6 * n ** (1 / (2**rounds - 1)) if high < n else 0
    return Plan("scatter", max(1, int(max(to_sort, to_narrow) - 0.65)))


def aimed_rank(n: int, size: int, low: int, high: int, rounds: int) -> int:
    """The pivot's rank in a sample. The fewer rounds follow its two, the more a miss costs."""
    return aim.for_selecting(n, size, low, high, 1 + 1 / (rounds - 2)).index(0.0)


def split(
    book: Book,
    players: list[int],
    low: int,
    high: int,
    k: int,
    strikes: int,
    rounds: int,
    prior: Prior | None,
) -> Step[Parts]:
    """Split so that the parts can be settled in whatever is left of `rounds`."""
    n = len(players)
    way, size = plan(n, low, high, rounds)
    if prior and size:
        if way in ("median", "aimed") and guided.is_sure(prior, players, low, high):
            return guided.split(book, players, low, high, k, 0, prior, 1)
        players = prior.spaced(players, size)
    match way:
        case "all pairs":
            return _all_pairs(book, players)
        case "two rounds":
            return _two_rounds(book, players, size)
        case "scatter":
            return _scatter(book, players, size)
        case "median":
            return splits.by_round_robin(book, players, size, size // 2)
        case "aimed":
            rank = aimed_rank(n, size, low, high, rounds)
            return splits.by_round_robin(book, players, size, rank)
        case "unhurried":
            trials = min(splits.TRIALS, rounds // 3)
            return guided.split(book, players, low, high, k, strikes, prior, trials)


def _all_pairs(book: Book, players: list[int]) -> Step[Parts]:
    return [[player] for player in (yield from book.round_robin(players))]


def _scatter(book: Book, players: list[int], count: int) -> Step[Parts]:
    """Everyone meets the first `count` players in one round; quicksort runs on those answers."""
    pivots, rest = players[:count], players[count:]
    yield from book.learn([*combinations(pivots, 2), *product(rest, pivots)])
    return _route(book, players, book.standings(pivots))


def _two_rounds(book: Book, players: list[int], count: int) -> Step[Parts]:
    """Scatter, then all pairs in each part. The pivots meet one another only if they must."""
    pivots, rest = players[:count], players[count:]
    yield from book.learn(product(rest, pivots))
    beaten = {pivot: {p for p in rest if book.won[pivot][p]} for pivot in pivots}
    pivots.sort(key=lambda pivot: -len(beaten[pivot]))
    parts = _route(book, rest, pivots)
    if all(beaten[a] >= beaten[b] for a, b in pairwise(pivots)):
        # A player between two pivots links them. Pivots with nobody between are one part.
        runs: dict[int, list[int]] = {}
        for pivot in pivots:
            runs.setdefault(len(beaten[pivot]), []).append(pivot)
        parts = _interleave(parts, runs, len(rest))
        yield from book.learn(pair for part in parts for pair in combinations(part, 2))
    else:
        yield from book.learn(pair for part in [pivots, *parts] for pair in combinations(part, 2))
        parts = _route(book, players, pivots)  # by now each pivot has met everyone
    return [[player] for part in parts for player in book.standings(part)]


def _interleave(parts: Parts, runs: dict[int, list[int]], left: int) -> Parts:
    """Put each run of pivots, keyed by how many players it beat, ahead of just those players."""
    merged = []
    for part in parts:
        merged += [runs.get(left, []), part]
        left -= len(part)
    return [*merged, runs.get(0, [])]


def _route(book: Book, players: list[int], pivots: list[int]) -> Parts:
    """Pass players down a balanced search tree of pivots that they have already met.

    A pivot that is passed the other way by an earlier one lands in a part like anyone else.
    """
    if not pivots or not players:
        return [players] if players else []
    middle = len(pivots) // 2
    pivot = pivots[middle]
    beat = book.won[pivot]
    above = [p for p in players if p != pivot and not beat[p]]
    below = [p for p in players if p != pivot and beat[p]]
    return [
        *_route(book, above, pivots[:middle]),
        *([[pivot]] if len(above) + len(below) < len(players) else []),
        *_route(book, below, pivots[middle + 1 :]),
    ]
