"""The best player, in little more than n - 1 comparisons.

A champion meets ever larger batches and is replaced by whoever beats it. Everyone else has then
lost to some champion, so the last one is proved by beating the few before it.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from math import ceil, sqrt

from crowdsort.algorithms.adaptive.book import Book, Step, run
from crowdsort.algorithms.adaptive.quicksort import quicksort
from crowdsort.algorithms.comparator import Comparator, Pair
from crowdsort.algorithms.prior import Prior

GROWTH = 4  # each batch multiplies the players seen by this
_SAMPLE = 1.5  # but the last takes all after this many times √n, so a failed proof is cheap
CHANGES = 8  # new champions in one batch, beyond which the climb is given up


async def ladder(
    players: Sequence[int], compare: Comparator, k: int = 2, prior: Prior | None = None
) -> list[int]:
    """The players, led by one that reaches all the others within k wins."""
    if len(players) < 2:
        return list(players)
    if prior:  # its best two go first, with its last in case it is reversed
        expected = prior.scored(players)
        players = list(dict.fromkeys([*expected[:1], *expected[-1:], *expected[1:2], *players]))
    book = Book(pivot_wins_ties=True)
    champion, doubters = await run(_contest(book, players, k), compare)
    if doubters:
        # They beat the champion, which beat everyone else: their best is the best of all.
        champion = (await quicksort(doubters, compare, range(1), k, book=book))[0]
    return [champion, *(player for player in players if player != champion)]


async def ladder_down(
    players: Sequence[int], compare: Comparator, k: int = 2, prior: Prior | None = None
) -> list[int]:
    """The players, ending with one that all the others reach within k wins."""
    return (await ladder(players, _Contrary(compare), k, prior and prior.reversed()))[::-1]


class _Contrary(Comparator):
    """Reads every answer the other way. The ladder does not branch, so rounds count as asked."""

    def __init__(self, inner: Comparator) -> None:
        super().__init__()
        self._inner = inner

    async def __call__(self, pairs: Iterable[Pair]) -> list[float]:
        return await self.answer(list(pairs))

    async def answer(self, pairs: list[Pair]) -> list[float]:
        return [1 - p for p in await self._inner(pairs)]


def _contest(book: Book, players: Sequence[int], k: int) -> Step[tuple[int, list[int]]]:
    """A champion and, unless it is proved, all the players that beat it."""
    champions, finished = yield from _climb(book, players)
    champion = champions[-1]
    if finished:
        near, titled = _within(book, champion, k - 1), set(champions)
        with_victims = [old for old in champions[:-1] if _within(book, old, 1) - titled]
        yield from book.learn((old, champion) for old in with_victims if old not in near)
        near = _within(book, champion, k)
        yield from book.learn((player, champion) for player in players if player not in near)
        if len(_within(book, champion, k)) == len(players):
            return champion, []
    # Fall back on the champion that has already beaten the most.
    champion = max(champions, key=lambda player: sum(book.won[player].values()))
    doubters, _ = yield from book.split(champion, [p for p in players if p != champion])
    return champion, doubters


def _climb(book: Book, players: Sequence[int]) -> Step[tuple[list[int], bool]]:
    """The champions in turn, and whether all the others lost to one. Under 3n + 16 answers."""
    champions, seen = [players[0]], 1
    for end in batch_ends(len(players)):
        challengers, _ = yield from book.split(champions[-1], players[seen:end])
        seen, limit = end, len(champions) + CHANGES
        while challengers:
            if len(champions) == limit or book.asked > 2 * end + 16:
                return champions, False
            champions.append(challengers[0])
            challengers, _ = yield from book.split(challengers[0], challengers[1:])
    return champions, True


def batch_ends(n: int) -> list[int]:
    """How many players have been seen after each batch."""
    ends = [n, ceil(min(n / GROWTH, _SAMPLE * sqrt(n)))] if n > GROWTH else [n]
    while ends[-1] > GROWTH:
        ends.append(-(-ends[-1] // GROWTH))
    return ends[::-1]


def _within(book: Book, player: int, wins: int) -> set[int]:
    """Everyone that `player` reaches in at most `wins` wins."""
    reached, frontier = {player}, {player}
    while wins and frontier:
        frontier = {b for a in frontier for b, beat in book.won[a].items() if beat} - reached
        reached |= frontier
        wins -= 1
    return reached
