"""What a first stage expects of the players, and how far the answers have borne it out.

A prior only ever chooses whom to compare. No order rests on it, so it cannot change an error.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Set
from typing import NamedTuple

from crowdsort.algorithms.tournament import interleaved

Scores = Sequence[float | None]  # for each player, higher for better; None if it is not known

_USELESS = 0.55  # the doubt at which a prior is given up
_COVERED = 0.8
_FEW_WINS = 6  # fewer say nothing of it


class Prior(NamedTuple):
    """`places` has each scored player's expected place. Read `backward`, the last is the best.

    `doubt` is how many players it misplaced in the last split, as a share of those that chance
    would have misplaced. It is None until there has been one.
    """

    places: Mapping[int, int]
    backward: bool = False
    doubt: float | None = None

    @classmethod
    def of(cls, scores: Scores | None) -> Prior | None:
        """None if the scores tell no two players apart."""
        known = {player: s for player, s in enumerate(scores or ()) if s is not None}
        if len(set(known.values())) < 2:
            return None
        # Samples come from the front of the players, so ties must not be broken in that order.
        order = sorted(interleaved(list(known)), key=lambda player: -known[player])
        return cls({player: place for place, player in enumerate(order)})

    def reversed(self) -> Prior:
        """The same, read from the other end."""
        return self._replace(backward=not self.backward)

    def scored(self, players: Sequence[int]) -> list[int]:
        """Those of the players that have a score, best first."""
        known = filter(self.places.__contains__, players)
        return sorted(known, key=self.places.__getitem__, reverse=self.backward)

    def covers(self, players: Sequence[int]) -> bool:
        """Whether so many of the players have a score that the rest hardly shift a place."""
        return sum(map(self.places.__contains__, players)) >= _COVERED * len(players)

    def ranked(self, players: Sequence[int]) -> list[int]:
        """All the players, best first. Those with no score go in the middle."""
        known = self.scored(players)
        half = len(known) // 2
        return [*known[:half], *(p for p in players if p not in self.places), *known[half:]]

    def spaced(self, players: Sequence[int], count: int) -> list[int]:
        """The players, led by a sample of `count` at even steps of the expected order.

        If the prior is useless that is a random sample, and if it is reversed, still an even one.
        Players with no score get their share of it, since they may all be better or all worse.
        """
        known = self.scored(players)
        own = round(count * len(known) / len(players))
        chosen = {known[(at + 1) * (len(known) + 1) // (own + 1) - 1] for at in range(own)}
        chosen.update([player for player in players if player not in self.places][: count - own])
        return sorted(players, key=lambda player: player not in chosen)

    def borne_out(self, beaten: Mapping[int, Set[int]], players: Sequence[int]) -> Prior | None:
        """Like `after`, by the wins among these players, of which chance gets half wrong."""
        places = {player: at for at, player in enumerate(self.scored(players))}
        wrong = [places[b] < places[a] for a in places for b in beaten[a] if b in places]
        if len(wrong) < _FEW_WINS:
            return self
        return self._doubted(sum(wrong), len(wrong) - sum(wrong), len(wrong) / 2)

    def after(self, parts: Sequence[Sequence[int]]) -> Prior | None:
        """With the doubt and direction that a split into these parts shows; None if useless."""
        part_of = {p: at for at, part in enumerate(parts) for p in part if p in self.places}
        expected = [part_of[player] for player in self.scored(list(part_of))]
        found, n = sorted(expected), len(expected)
        sizes = [sum(player in part_of for player in part) for part in parts]
        by_chance = sum(size * (n - size) / n for size in sizes if size > 1)
        if by_chance < 1:
            return self
        forward, backward = (
            sum(one != other and sizes[one] > 1 for one, other in zip(order, found, strict=True))
            for order in (expected, expected[::-1])
        )
        return self._doubted(forward, backward, by_chance)

    def _doubted(self, forward: int, backward: int, by_chance: float) -> Prior | None:
        """Given its mistakes as it is read now, and those if it were read the other way."""
        prior = self.reversed() if backward < forward else self
        doubt = min(forward, backward) / by_chance
        return prior._replace(doubt=doubt) if doubt < _USELESS else None
