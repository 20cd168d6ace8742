"""What a feature was found to predict, in a form that adds up over rankings."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

#: The variances that a feature may add to the scores, over that of an item's own part; and how
#: likely each is before any answer.
RATIOS = (0.0, 0.1, 0.3, 1.0, 3.0, 10.0)
CHANCES = (0.5, 0.1, 0.125, 0.125, 0.1, 0.05)
_CLEAR = 0.95


@dataclass(frozen=True, slots=True)
class Effect:
    """How far one feature, such as length, predicts the scores."""

    _evidence: tuple[float, ...] = field(repr=False)  # the log-likelihood of each of `RATIOS`
    _lean: float = field(default=0.0, repr=False)  # its weight, if it is a single column

    @classmethod
    def of(cls, parts: Iterable[Effect]) -> Effect:
        """The parts added up."""
        every = list(parts)
        evidence = zip(*(part._evidence for part in every), strict=True)
        return cls(tuple(map(sum, evidence)), sum(part._lean for part in every))

    def _chances(self) -> list[float]:
        top = max(self._evidence)
        odds = [c * math.exp(e - top) for c, e in zip(CHANCES, self._evidence, strict=True)]
        return [each / sum(odds) for each in odds]

    @property
    def chance(self) -> float:
        """That it predicts anything at all. Before any answer it is a half."""
        return 1 - self._chances()[0]

    @property
    def share(self) -> float:
        """Its share of the variance in the scores that the other features leave, roughly."""
        return sum(c * r / (1 + r) for c, r in zip(self._chances(), RATIOS, strict=True))

    @property
    def direction(self) -> int:
        """For a single number that clearly predicts: 1 if more of it wins, -1 if less. Else 0."""
        return (self._lean > 0) - (self._lean < 0) if self.chance >= _CLEAR else 0

    def as_dict(self) -> dict[str, Any]:
        """As JSON data."""
        return {"chance": self.chance, "share": self.share, "direction": self.direction}

    def describe(self, name: str) -> str:
        """In words."""
        if self.chance < _CLEAR:
            return f"nothing clear ({self.chance:.0%} likely to predict anything)"
        text = f"about {self.share:.0%} of what is otherwise unexplained"
        if name == "length" and self.direction:
            way = "longer" if self.direction > 0 else "shorter"
            return f"{way} wins, {text}. Check that this is not the judge's bias"
        return ("", "higher wins, ", "lower wins, ")[self.direction] + text
