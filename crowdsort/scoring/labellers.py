"""Each labeller's care: the share of their answers that go by the items.

The rest go by position alone, to the first with a chance of the labeller's own (their side). So
someone who clicks at random and someone who always takes the first both have a care of 0. A table
holds the log-likelihood of a person's answers for each care and side, given what all the other
answers predict, and the tables of several rankings add up. How common each care is in this crowd
is learnt too, so that one who has given few answers is taken to be like the others.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from crowdsort.scoring.gaussian import Floats
from crowdsort.scoring.rates import Weight

_CARES = np.linspace(0, 1, 11)
_SIDES = np.array([0.005, 0.25, 0.5, 0.75, 0.995])
_USUAL_CARES = np.array([0.1, *[0.0125] * 6, 0.025, 0.04, 0.06, 0.7])
_USUAL_SIDES = np.array([0.15, 0.1, 0.5, 0.1, 0.15])
_USUAL_CROWD = 5  # people that the usual cares count for

Tables = Mapping[str, Floats]


class Labellers:
    """The people behind some votes. `others` are their tables from other rankings."""

    def __init__(
        self, who: Sequence[str | None], others: Tables, start: Labellers | None = None
    ) -> None:
        self._names = sorted({name for name in who if name is not None})
        number = {name: at for at, name in enumerate(self._names)}
        self._who = np.array([-1 if name is None else number[name] for name in who], np.intp)
        self._others = others
        #: From these votes alone.
        self.tables: Tables = start.tables if start else {}
        #: By vote: its labeller's expected care, and the side of their careless answers.
        self.care, self.side = self._by_vote()

    def learn(self, p: Floats, predicted: Floats, ordered: Floats, weights: Floats) -> None:
        """`predicted` is each vote's chance, were it careful, according to all the others."""
        count, who = len(self._names), self._who + 1
        tables = np.zeros((count, len(_CARES), len(_SIDES)))
        sides = 0.5 + (_SIDES[:, None] - 0.5) * ordered
        won, lost = weights * p, weights * (1 - p)
        cells = (np.arange(len(_SIDES))[:, None] * (count + 1) + who).ravel()
        for at, care in enumerate(_CARES):
            chance = (care * predicted + (1 - care) * sides).clip(1e-4, 1 - 1e-4)
            fit = won * np.log(chance) + lost * np.log1p(-chance)
            tables[:, at] = np.bincount(cells, fit.ravel()).reshape(len(_SIDES), -1).T[1:]
        self.tables = dict(zip(self._names, tables, strict=True))
        self.care, self.side = self._by_vote()

    def _by_vote(self) -> tuple[Floats, Floats]:
        blank = dict.fromkeys(self._names, np.zeros((len(_CARES), len(_SIDES))))
        chances = _posteriors(added(blank, self.tables, self._others))[: len(self._names)]
        careless = (chances * (1 - _CARES)[:, None]).sum(axis=1) + 1e-300
        care = chances.sum(axis=2) @ _CARES
        side = careless @ _SIDES / careless.sum(axis=1)
        return np.append(care, 1.0)[self._who], np.append(side, 0.5)[self._who]


def added(*parts: Tables) -> dict[str, Floats]:
    """By name, in the order in which the names first come."""
    total: dict[str, Floats] = {}
    for part in parts:
        for name, table in part.items():
            total[name] = total[name] + table if name in total else table
    return total


def _posteriors(tables: Tables) -> Floats:
    """By person, care and side."""
    stacked = np.array(list(tables.values())).reshape(-1, len(_CARES), len(_SIDES))
    odds = np.exp(stacked - stacked.max(axis=(1, 2), keepdims=True)) * _USUAL_SIDES
    by_care, crowd = odds.sum(axis=2), _USUAL_CARES
    for _ in range(8):
        chances = by_care * crowd
        found = (chances / chances.sum(axis=1, keepdims=True)).sum(axis=0)
        crowd = (found + _USUAL_CROWD * _USUAL_CARES) / (len(odds) + _USUAL_CROWD)
    odds *= crowd[:, None]
    return np.asarray(odds / odds.sum(axis=(1, 2), keepdims=True))


def weights(tables: Tables) -> dict[str, Weight]:
    """What the tables say of each person."""
    found = {}
    for name, chances in zip(tables, _posteriors(tables), strict=True):
        cares = chances.sum(axis=1)
        care = float(cares @ _CARES)
        low, high = _CARES[np.searchsorted(np.cumsum(cares), [0.05, 0.95])].tolist()
        lean = float((1 - _CARES) @ chances @ (_SIDES - 0.5))
        found[name] = Weight(care, (min(low, care), max(high, care)), lean)
    return found
