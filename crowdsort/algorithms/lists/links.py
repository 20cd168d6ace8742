"""The best few of a group, by lists that each add the most of the links that a proof still lacks.

A link is a chain of one or two wins from one of the best to a player below it. Sets of players are
bits here, numbered by the likeliest order.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import sqrt

from crowdsort.algorithms.lists.wins import Players, Wins
from crowdsort.algorithms.prior import Prior

_SMOOTHINGS = 12


def likely_order(wins: Wins, players: Sequence[int], prior: Prior | None = None) -> Players:
    """By about where each would stand on average, among the orders that fit the wins.

    A prior that has been borne out draws each toward its expected place, as far as they allow.
    """
    among = set(players)
    below = {p: [q for q in wins.beat[p] & among if p not in wins.beat[q]] for p in players}
    above: dict[int, Players] = {p: [] for p in players}
    for player, own in below.items():
        for other in own:
            above[other].append(player)
    place = {p: (len(above[p]) + 1) / (len(above[p]) + len(below[p]) + 2) for p in players}
    expected, trust = dict[int, float](), 0.0
    if prior and prior.doubt is not None:
        scored, trust = prior.scored(players), 1 - sqrt(prior.doubt)
        expected = {p: (at + 1) / (len(scored) + 1) for at, p in enumerate(scored)}
        place |= {p: trust * at + (1 - trust) * place[p] for p, at in expected.items()}
    for _ in range(_SMOOTHINGS):
        for player in players:
            low = max(map(place.__getitem__, above[player]), default=0.0)
            high = min(map(place.__getitem__, below[player]), default=1.0)
            place[player] = (low + high) / 2
            if player in expected:
                edge = (high - low) / len(players)
                allowed = min(max(expected[player], low + edge), high - edge)
                place[player] += trust * (allowed - place[player])
    return sorted(players, key=place.__getitem__)


def _bits(bits: int) -> Iterator[int]:
    while bits:
        yield (lowest := bits & -bits).bit_length() - 1
        bits ^= lowest


class Links:
    """The links that `order` lacks from its first `count`."""

    def __init__(self, wins: Wins, order: Players, count: int) -> None:
        self.order, self._count = order, count
        number = {player: n for n, player in enumerate(order)}
        self._beat = [
            sum(1 << number[other] for other in wins.beat[player] if other in number) | 1 << n
            for n, player in enumerate(order)
        ]
        self._missing = []
        for n in range(count):
            reached = 0
            for other in _bits(self._beat[n]):
                reached |= self._beat[other]
            self._missing.append((1 << len(order)) - (2 << n) & ~reached)

    def __bool__(self) -> bool:
        return any(self._missing)

    def _left(self, chosen: int) -> list[int]:
        """What would be missing, were the chosen to come out in this order."""
        left, beaten = self._missing[:], 0
        for n in sorted(_bits(chosen), reverse=True):
            beaten |= self._beat[n]
            if n < self._count:
                left[n] &= ~beaten
        for n, missing in enumerate(left):
            if missing & chosen and (by_way_of := self._beat[n] & chosen):
                left[n] &= ~(chosen & -(by_way_of & -by_way_of))
        return left

    def best_list(self, size: int) -> Players:
        """Players are added one by one, and then swapped while that links more."""
        lacking = 0
        for n, missing in enumerate(self._missing):
            lacking |= missing | bool(missing) << n
        useful = [n for n, beat in enumerate(self._beat) if beat & lacking]

        def left(chosen: int) -> int:
            return sum(map(int.bit_count, self._left(chosen)))

        def with_best(chosen: int) -> int:
            return min(
                (chosen | 1 << n for n in useful if not chosen >> n & 1), key=left, default=chosen
            )

        chosen = 1 << max(range(self._count), key=lambda n: self._missing[n].bit_count())
        for _ in range(size - 1):
            chosen = with_best(chosen)
        for n in _bits(chosen):
            chosen = min(chosen, with_best(chosen ^ 1 << n), key=left)
        return [self.order[n] for n in _bits(chosen)]
