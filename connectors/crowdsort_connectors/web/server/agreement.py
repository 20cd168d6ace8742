"""The log odds that a person guesses, going by their colleagues' votes on the same pairs. No I/O.

In the model, careful people are all right equally often, and others toss a coin. How often is not
known: pairs may be close, and some queries harder than the rest. So each of several values is
weighed by how well it explains the other people's votes, and until those clearly agree with each
other nobody is in doubt. A colleague's vote counts by the chance that they are careful, as it now
stands, which is why a person's latest pairs are kept and gone through again.

They are kept in memory. After a restart each person goes on from their last doubt.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import combinations

#: A brief and two items.
Pair = tuple[int, int, int]
#: By labeller: 1 for one item, and -1 for the other.
Votes = Mapping[int, int]

#: A careful person's chance of being right, less their chance of being wrong.
_SKILLS = (0.0, 0.2, 0.4, 0.6, 0.8)
#: The chance that a person's pairs are not like the team's, and that they stop caring at any one.
_UNLIKE, _TURNS = 1e-3, 3e-4
#: The chance that they see some item in their own way, and the most odds that this can explain.
_OWN_VIEW, _MOST_FOR_AN_ITEM = 0.1, 1e5
_OWN_PAIRS, _TEAM_PAIRS = 80, 200
#: The most colleagues on a pair that a person is compared with.
VOTERS = 5
_TEAM_EVERY = 5


@dataclass(slots=True)
class _Couples:
    """Over couples of votes weighed by trust: matches less mismatches, and that sum's variance."""

    lead: float = 0.0
    variance: float = 0.0


@dataclass(slots=True)
class _Person:
    #: The votes on each of their latest pairs, and their doubt before it.
    pairs: dict[Pair, tuple[Votes, float]] = field(default_factory=dict)
    unread: int = 0


class Agreement:
    def __init__(self) -> None:
        #: By labeller, the chance that they are careful. The caller keeps it up to date.
        self.trust: dict[int, float] = {}
        self._people: defaultdict[int, _Person] = defaultdict(_Person)
        self._pairs: dict[Pair, Votes] = {}
        self._unread = 0
        #: The whole team's couples under None, and by labeller those on pairs that they voted on.
        self._couples: defaultdict[int | None, _Couples] = defaultdict(_Couples)

    def forget(self, labeller: int) -> None:
        self._people.pop(labeller, None)

    def note(self, pair: Pair, votes: Votes) -> None:
        """Take in the votes on a pair, in place of any that it had."""
        self._pairs[pair] = votes
        if len(self._pairs) > _TEAM_PAIRS:
            del self._pairs[next(iter(self._pairs))]
        self._unread += 1
        if self._unread >= _TEAM_EVERY + len(self._people) // 4:
            self._count_couples()

    def doubt(self, labeller: int, pair: Pair, votes: Votes, last: float, room: float) -> float:
        """The person's doubt with these votes, given the `last`.

        That is left as it is while the new votes are too few to have raised it by `room`.
        """
        person = self._people[labeller]
        person.pairs[pair] = votes, person.pairs.get(pair, (votes, last))[1]
        if len(person.pairs) > _OWN_PAIRS:
            del person.pairs[next(iter(person.pairs))]
        person.unread += 1
        if person.unread < room:
            return last
        person.unread = 0
        return self._doubt(labeller, person.pairs)

    def _count_couples(self) -> None:
        self._unread = 0
        self._couples.clear()
        for votes in self._pairs.values():
            signed = [vote * self.trust[each] for each, vote in votes.items()]
            lead = variance = 0.0
            for one, other in combinations(signed, 2):
                lead += one * other
                variance += (one * other) ** 2
            for each in (None, *votes):
                couples = self._couples[each]
                couples.lead += lead
                couples.variance += variance

    def _chances(self, labeller: int) -> list[float]:
        """Of each of the skills, going by the pairs that this person had no part in."""
        team, own = self._couples[None], self._couples[labeller]
        lead, variance = team.lead - own.lead, team.variance - own.variance
        logs = [skill**2 * lead - skill**4 * variance / 2 for skill in _SKILLS]
        odds = [math.exp(each - max(logs)) for each in logs]
        return [(1 - _UNLIKE) * each / sum(odds) + _UNLIKE / len(odds) for each in odds]

    def _doubt(self, labeller: int, pairs: dict[Pair, tuple[Votes, float]]) -> float:
        trust = self.trust
        backings = [
            [
                vote * votes[labeller] * trust[each]
                for each, vote in votes.items()
                if each != labeller
            ]
            for votes, _ in pairs.values()
        ]
        at_first = math.exp(min(next(iter(pairs.values()))[1], 50))
        chances = self._chances(labeller)
        careful, careless = [chances[0]], [chances[0] * at_first]
        surprises: list[list[float]] = []
        for skill, chance in zip(_SKILLS[1:], chances[1:], strict=True):
            odds = at_first
            row: list[float] = []
            for backing in backings:
                if_right = if_wrong = 0.5
                for each in backing:
                    if_right *= 1 + skill * each
                    if_wrong *= 1 - skill * each
                if_careful = if_right * (1 + skill) + if_wrong * (1 - skill)
                row.append(surprise := (if_right + if_wrong) / if_careful)
                odds = (odds + _TURNS) * surprise
                chance *= if_careful
            surprises.append(row)
            careful.append(chance)
            careless.append(chance * odds)
        if sum(careless) > sum(careful):
            careful[1:] = [
                chance * _one_item_explains(pairs, row)
                for chance, row in zip(careful[1:], surprises, strict=True)
            ]
        return math.log(max(sum(careless) / sum(careful), _TURNS))


def _one_item_explains(pairs: Collection[Pair], surprises: list[float]) -> float:
    """How much likelier a careful person's votes are if they may see one item in their own way.

    An item stays in place for several pairs, and one opinion of it is not so many mistakes.
    """
    by_item: defaultdict[int, list[float]] = defaultdict(list)
    for (_, *items), surprise in zip(pairs, surprises, strict=True):
        for item in items:
            by_item[item].append(surprise)
    total = sum(len(each) * min(math.prod(each), _MOST_FOR_AN_ITEM) for each in by_item.values())
    return 1 - _OWN_VIEW + _OWN_VIEW * total / (2 * len(pairs))
