"""Quicksort with several pivots a list, which splits only the groups that hold a wanted position.

Invariant: in `order`, every player reaches within two wins every later one outside its own group.
A split keeps that so, since its pivot has met the whole group. It rests on wins alone, so it holds
when later lists contradict earlier ones.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from math import ceil, sqrt
from typing import NamedTuple

from crowdsort.algorithms.lists import limits
from crowdsort.algorithms.lists.links import Links, likely_order
from crowdsort.algorithms.lists.wins import (
    Players,
    Rounds,
    Wins,
    chunks,
    every_pair,
    every_pair_cost,
    meeting,
    packed,
)
from crowdsort.algorithms.prior import Prior, Scores

_LINKED = 200  # the largest group in which lists are chosen link by link
_LONGEST_LINKED = 32
_AMPLE_ROUNDS = 10
_UNFILLED = 1.2  # what it costs that small groups do not fill their lists
_SURE = 0.15  # up to this doubt, a prior's order takes the place of a sample


@dataclass(slots=True)
class _Group:
    """Players whose order among themselves is open. They fill `order` from `start`."""

    players: Players
    start: int
    sample: Players = field(default_factory=list)
    mixed: bool = False  # whether each has been in a list with others of the group


def quicksort(
    players: Sequence[int],
    wins: Wins,
    wanted: range,
    size: int,
    *,
    method: str = "adaptive",
    max_rounds: int | None = None,
    scores: Scores | None = None,
) -> Rounds[Players]:
    """Arrange players, best first, until the `wanted` positions are settled with error 2.

    Samples are taken from the front, so the players should come in random order. `scores`
    are a first stage's, by player, and only choose the lists.
    """
    job = _Job(list(players), wins, wanted, size, Prior.of(scores))
    groups = job.settled([_Group(list(players), 0)])
    rounds = 1 if method == "round_robin" else max_rounds
    left = limits.patience(len(players), size) * (method != "deterministic")
    while groups:
        lists = job.quick(groups, rounds)
        left -= len(lists)
        if left < 0 and rounds is None:
            yield from job.surely(groups, limits.sure_method(len(players), size)[0])
            break
        if left < 0:
            lists = job.new(part for group in groups for part in every_pair(group.players, size))
        yield lists
        rounds = rounds and rounds - 1
        groups = job.settled(groups)
    return job.order


@dataclass(slots=True)
class _Job:
    order: Players
    wins: Wins
    wanted: range
    size: int
    prior: Prior | None

    def _prior(self, players: Players) -> Prior | None:
        return self.prior and self.prior.borne_out(self.wins.beat, players)

    def _likely(self, players: Players) -> Players:
        return likely_order(self.wins, players, self._prior(players))

    def _span(self, group: _Group) -> tuple[int, int]:
        """The wanted positions, within the group."""
        low, high = self.wanted.start - group.start, self.wanted.stop - group.start
        return max(low, 0), min(high, len(group.players))

    def new(self, lists: Iterable[Players]) -> list[Players]:
        return packed((each for each in lists if not self.wins.all_met(each)), self.size)

    # What the wins in hand settle

    def settled(self, groups: list[_Group]) -> list[_Group]:
        """Split the groups as far as needs no list, and return the parts that need more."""
        waiting, met = [], self.wins.met
        while groups:
            group = groups.pop()
            players, start, (low, high) = group.players, group.start, self._span(group)
            if len(players) < 2 or low >= high:
                continue
            among, others = set(players), len(players) - 1
            full = [p for p in players if len(met[p]) >= others == len(met[p] & among)]
            if len(full) == len(players):
                self.order[start : start + len(players)] = self.wins.standings(players)
            elif self._is_linked(group):
                pass
            elif full:
                pivot = self.wins.standings(full)[len(full) // 2]
                above, below = self.wins.split(pivot, players)
                self.order[start : start + len(players)] = [*above, pivot, *below]
                groups += _Group(above, start), _Group(below, start + len(above) + 1)
            else:
                waiting.append(group)
        return sorted(waiting, key=lambda group: group.start)

    def _links(self, group: _Group) -> Links | None:
        """For a group of which only the best few are wanted."""
        (low, high), n = self._span(group), len(group.players)
        if (
            low
            or not self.size < n <= _LINKED
            or 3 * high > n
            or not 4 < self.size <= _LONGEST_LINKED
        ):
            return None
        return Links(self.wins, self._likely(group.players), high)

    def _is_linked(self, group: _Group) -> bool:
        links = self._links(group)
        if links is None or links:
            return False
        self.order[group.start : group.start + len(links.order)] = links.order
        return True

    # Quick methods

    def quick(self, groups: list[_Group], rounds: int | None) -> list[Players]:
        """One round's lists, each with a pair that has not met."""
        return self.new(part for group in groups for part in self._next(group, rounds))

    def _next(self, group: _Group, rounds: int | None) -> list[Players]:
        players, size, wins = group.players, self.size, self.wins
        if len(players) <= size or rounds == 1:
            return every_pair(players, size)
        ample = rounds is None or rounds >= _AMPLE_ROUNDS or (group.mixed and rounds > 3)
        links = self._links(group) if ample else None
        if links is not None and self._span(group)[1] <= 2 * size:
            among = set(players)
            fresh = [player for player in players if wins.met[player].isdisjoint(among)]
            group.mixed = True
            lists = self._disjoint(fresh) if len(fresh) > size else [links.best_list(size)]
            if not wins.all_met(lists[0]):
                return lists
        if not group.sample and (rounds is None or rounds > 3) and len(players) > 2 * size > 4:
            group.sample = (self.prior.spaced(players, size) if self.prior else players)[:size]
            if not wins.all_met(group.sample) and not self._is_sure(players):
                return [group.sample]
        pivots = self._pivots(group, rounds)
        others = [p for p in players if p not in pivots and not wins.met[p].issuperset(pivots)]
        lists = meeting(pivots, others, size) if others else []
        if not wins.all_met(pivots) and (not lists or len(pivots) >= size * 3 // 4):
            lists += every_pair(pivots, size)
        whole = every_pair_cost(len(players), size)
        return lists if len(lists) < whole else every_pair(players, size)

    def _disjoint(self, players: Players) -> list[Players]:
        """With a prior they are dealt out in its order, so that the best are in different lists."""
        lists = chunks(players, self.size)
        if self.prior is None:
            return lists
        ranked = self.prior.ranked(players)
        return [ranked[at :: len(lists)] for at in range(len(lists))]

    def _is_sure(self, players: Players) -> bool:
        prior = self._prior(players)
        if prior is None or prior.doubt is None:
            return False
        return prior.doubt <= _SURE and prior.covers(players)

    def _pivots(self, group: _Group, rounds: int | None) -> Players:
        players, size, (low, high) = group.players, self.size, self._span(group)
        n = len(players)
        among = set(players)
        old = [
            p for p in players if 2 * len(self.wins.met[p]) > n < 2 * len(self.wins.met[p] & among)
        ]
        if old and n > 3 * size:
            return old[: max(1, size // 2)]  # from an earlier call, on nearly the same players
        narrow, sure = 4 * (high - low) <= n, self._is_sure(players)
        count = _pivot_count(n, size, _Split(narrow, sure), rounds and min(rounds, 6))
        pool = self.wins.standings(group.sample) if group.sample else []
        if sure and not (pool and n < 8 * size and self.wins.all_met(pool)):  # that saves a list
            pool = self._likely(players)
        elif self.prior and not pool and all(self.wins.met[p].isdisjoint(among) for p in players):
            return self.prior.spaced(players, count)[:count]
        elif len(pool) <= count and n <= _LINKED:
            pool = self._likely(players)
        if len(pool) <= count:
            return players[:count]
        first, last = 0.0, 1.0
        if narrow:  # pivots on either side of the wanted positions, at a safe distance
            doubt = 1 / sqrt(len(pool))
            first, last = max(low / n - doubt, 0), min(high / n + doubt, 1)
        places = (first + (last - first) * (at + 1) / (count + 1) for at in range(count))
        chosen = (
            min(max(round(place * (len(pool) + 1)) - 1, 0), len(pool) - 1) for place in places
        )
        return [pool[at] for at in dict.fromkeys(chosen)]

    # The method that no judge can foil

    def surely(self, groups: list[_Group], sample: int) -> Rounds[None]:
        """See `limits.sure_method`."""
        wins, size = self.wins, self.size
        while large := [group for group in groups if len(group.players) > sample]:
            yield self.new(each for g in large for each in every_pair(g.players[:sample], size))
            pivots = [self._middling(group.players[:sample]) for group in large]
            yield self.new(
                each
                for group, pivot in zip(large, pivots, strict=True)
                for each in meeting([pivot], [p for p in group.players if p != pivot], size)
            )
            groups = [group for group in groups if len(group.players) <= sample]
            for group, pivot in zip(large, pivots, strict=True):
                above, below = wins.split(pivot, group.players)
                self.order[group.start : group.start + len(group.players)] = [*above, pivot, *below]
                parts = _Group(above, group.start), _Group(below, group.start + len(above) + 1)
                groups += [part for part in parts if range(*self._span(part))]
        yield self.new(each for group in groups for each in every_pair(group.players, size))
        self.settled(groups)

    def _middling(self, sample: Players) -> int:
        return max(sample, key=lambda pivot: min(map(len, self.wins.split(pivot, sample))))


class _Split(NamedTuple):
    narrow: bool  # whether only one of its parts is wanted
    even: bool  # whether a prior makes its parts about equal


@lru_cache(maxsize=4096)
def _pivot_count(n: int, size: int, split: _Split, rounds: int | None) -> int:
    """The number that is likely to take the fewest lists in all."""
    return min(_counts(n, size, rounds), key=lambda count: _cost(n, size, split, rounds, count))


def _counts(n: int, size: int, rounds: int | None) -> list[int]:
    counts = list(range(1, max(2, size * 3 // 4)))
    while rounds and (counts[-1] + 1) ** 2 < 4 * n:
        counts.append(ceil(1.3 * counts[-1]))
    return [count for count in counts if count < n]


@lru_cache(maxsize=1 << 16)
def _least(n: int, size: int, split: _Split, rounds: int | None) -> float:
    if n <= size:
        return 1 / (size // n) if split.even and n > 1 else (n > 1) * n / size * _UNFILLED
    whole = every_pair_cost(n, size)
    if rounds == 1:
        return whole
    return min(whole, _cost(n, size, split, rounds, _pivot_count(n, size, split, rounds)))


def _cost(n: int, size: int, split: _Split, rounds: int | None, count: int) -> float:
    """The parts are taken to be of three sizes, about their mean."""
    width = count if count < size * 3 // 4 else size // 2
    lists = ceil(count / width) * ceil((n - count) / (size - min(width, count)))
    mean, later = (n - count) / (count + 1), rounds and rounds - 1
    if split.narrow:
        return lists + _least(_coarse(min(1.5 * mean, n - count)), size, split, later)
    shares = (0.9, 1, 1.1) if split.even else (0.5, 1, 1.5)
    parts = (_least(_coarse(share * mean), size, split, later) for share in shares)
    return lists + (count + 1) * sum(parts) / 3


def _coarse(n: float) -> int:
    """To six binary digits, so that few sizes need working out."""
    shift = max(0, int(n).bit_length() - 6)
    return round(n) if not shift else int(n) >> shift << shift
