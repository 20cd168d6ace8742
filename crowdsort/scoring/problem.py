"""All that one list's scores are fitted to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from crowdsort.scoring.bradley_terry import Fit
from crowdsort.scoring.consistency import is_confirmed
from crowdsort.scoring.features import Feature
from crowdsort.scoring.forecast import Forecast
from crowdsort.scoring.known import USUAL, Known
from crowdsort.scoring.votes import Ordered, Vote

if TYPE_CHECKING:
    from crowdsort.scoring.plackett_luce import ListFit


@dataclass(frozen=True, slots=True)
class Problem:
    """The arguments of `Fit`, and any answers about lists."""

    n: int
    votes: Sequence[Vote]
    lists: Sequence[Ordered]
    unordered: int
    hint: Sequence[float] | None
    features: Sequence[Feature]
    weigh: bool

    def fit(self, known: Known = USUAL, start: Fit | ListFit | None = None) -> Fit | ListFit:
        """From `start`, if that is a fit of the first of the same answers, it takes a few steps."""
        if not self.lists:
            if not isinstance(start, Fit) or start.votes != self.votes[: len(start.votes)]:
                start = None
            return Fit(
                self.n, self.votes, unordered=self.unordered, hint=self.hint,
                features=self.features, known=known, weigh=self.weigh, start=start,
                sweeps=4 if start else 60,
            )  # fmt: skip
        from crowdsort.scoring.plackett_luce import ListFit

        return ListFit(
            self.n, self.lists, self.votes, unordered=self.unordered, hint=self.hint,
            features=self.features, known=known,
            start=start if isinstance(start, ListFit) else None,
        )  # fmt: skip

    def forecast(
        self,
        fit: Fit | ListFit,
        order: Sequence[int],
        head: int | None,
        bought: int,
        *,
        roughly: bool = False,
    ) -> Forecast:
        """For the first `head` nodes of `order`, or two at least, after `bought` answers. Answers
        from elsewhere are taken to be part of what those have reached."""
        nodes = order[: max(head or len(order), 2)]
        # No budget would change an order that is confirmed, since `rank` asks no more.
        whole = len(order) == self.n and not self.lists
        confirmed = whole and is_confirmed(order, self.votes, len(nodes))
        tau = 1.0 if confirmed else fit.expected_tau(nodes, roughly=roughly)
        sharpness = fit.sharpness if roughly else fit.typical_sharpness
        answers = len(self.votes) + len(self.lists)
        parts = 2 * len(self.votes) + sum(2 * len(answer.order) - 2 for answer in self.lists)
        reach = (parts / answers if answers else 2) / len(nodes)
        found = Forecast.of(tau, answers, sharpness=sharpness, scatter=fit.scatter, reach=reach)
        return found._replace(answers=bought)
