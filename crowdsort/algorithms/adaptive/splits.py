"""Ways to split a group by one pivot, when rounds are not scarce.

Every split returns parts, best first, such that each player reaches within k wins every player
of a later part. A part keeps its players in the order given.
"""

from __future__ import annotations

from math import ceil, sqrt

from crowdsort.algorithms.adaptive import aim
from crowdsort.algorithms.adaptive.book import Book, Step

Parts = list[list[int]]

STRIKES = 2  # bad splits in a row, after which pivots are the paper's until one splits well
TRIALS = 6  # the most pivots tried on a sample, each taking a round
_RECHECK = 0.4  # the share of a sample's sidelined players that a change of pivot wastes


def split(
    book: Book, players: list[int], low: int, high: int, k: int, strikes: int, trials: int = TRIALS
) -> Step[Parts]:
    """Split toward positions `low` to `high`, in at most `trials` + 1 rounds."""
    n = len(players)
    if n < 4:
        return around(book, players[0], players)
    if strikes >= STRIKES:
        return by_round_robin(book, players, *safe_sample(n, best_only=high == 1))
    return _by_audition(book, players, aim.regrets(n, low, high), k, trials)


def safe_sample(n: int, *, best_only: bool) -> tuple[int, int]:
    """The sample size and rank that give the pivot of 2-MaxFind, or else of 2-Sort."""
    if best_only:
        return ceil(sqrt(n)), 0
    size = int(sqrt(2 * n)) | 1
    return size, size // 2


def around(book: Book, pivot: int, players: list[int]) -> Step[Parts]:
    """Everyone meets the pivot."""
    above, below = yield from book.retire(pivot, [p for p in players if p != pivot])
    return [above, [pivot], below]


def by_round_robin(book: Book, players: list[int], size: int, rank: int) -> Step[Parts]:
    """The pivot is whoever finishes at `rank` among the first `size`. Two rounds."""
    standings = yield from book.round_robin(players[:size])
    return (yield from around(book, standings[rank], players))


def _by_audition(
    book: Book, players: list[int], regrets: aim.Regrets, k: int, trials: int
) -> Step[Parts]:
    sample, rest = players[: len(regrets)], players[len(regrets) :]
    pivot, better = yield from _audition(book, sample, regrets, trials)
    if k == 2:
        return (yield from around(book, pivot, players))
    # The audition has put the sample within 2 of the pivot, and so within 3 of the rest.
    above, below = yield from book.retire(pivot, rest)
    return [
        [p for p in sample if p in better] + above,
        [pivot],
        [p for p in sample if p not in better and p != pivot] + below,
    ]


def _audition(
    book: Book, sample: list[int], regrets: aim.Regrets, trials: int
) -> Step[tuple[int, set[int]]]:
    """Quickselect in the sample while that pays. Returns a pivot and those placed above it.

    Each trial pivot is the first player left. As parts keep their order, a later audition among
    the same players tries the same pivots and finds their answers paid for.
    """
    target = regrets.index(0.0)
    before: list[int] = []
    window = sample
    least, best = float("inf"), (sample[0], before)
    for _ in range(trials):
        pivot = window[0]
        above, below = yield from book.split(pivot, window[1:])
        rank = len(before) + len(above)
        if regrets[rank] < least:
            least, best = regrets[rank], (pivot, before + above)
        window, before = (above, before) if rank > target else (below, [*before, *above, pivot])
        if not window or least <= _RECHECK * (len(sample) - len(window) - 1):
            break
    return best[0], set(best[1])
