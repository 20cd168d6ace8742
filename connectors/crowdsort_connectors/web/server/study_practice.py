"""One participant's way through the practice pairs."""

from __future__ import annotations

import random
from dataclasses import dataclass
from typing import Any

from crowdsort_connectors.web.server.study_terms import PracticePair, Terms

TRIES = 2


@dataclass(frozen=True, slots=True)
class Practice:
    """`steps` has each choice, and None after it once the person has read how it went."""

    terms: Terms
    token: str
    steps: list[str | None]

    @property
    def reading(self) -> bool:
        return len(self.steps) % 2 == 1

    def key(self, showing: int | None = None) -> str:
        return f"practice-{len(self.steps) // 2 if showing is None else showing}"

    def choice_at(self, key: str) -> str | None:
        given = enumerate(self.steps[::2])
        return next((choice for showing, choice in given if self.key(showing) == key), None)

    def result(self) -> bool | None:
        """Whether they have passed, or None while there is more to do."""
        size = len(self.terms.practice)
        for attempt in range(TRIES):
            if len(self.steps) < 2 * size * (attempt + 1):
                return None
            showings = range(attempt * size, (attempt + 1) * size)
            right = sum(self.steps[2 * n] == self._shown(n)[1] for n in showings)
            if right >= self.terms.practice_pass * size - 1e-9:
                return True
        return False

    def _shown(self, showing: int) -> tuple[PracticePair, str]:
        """The pair, and the side of its better item. Each try has half of those on each side."""
        size = len(self.terms.practice)
        attempt, place = divmod(showing, size)
        chance = random.Random(f"{self.token} {attempt}")
        sides = chance.sample(["ab"[n % 2] for n in range(size + size % 2)], size)
        return chance.sample(self.terms.practice, size)[place], sides[place]

    def task(self) -> dict[str, Any]:
        """As the page takes a task. Which item is better is told only after the choice."""
        showing, size = len(self.steps) // 2, len(self.terms.practice)
        pair, side = self._shown(showing)
        _, better, worse = pair.contents()
        a, b = (better, worse) if side == "a" else (worse, better)
        feedback = self.reading and {
            "right": self.steps[-1] == side,
            "better": side,
            "why": pair.why,
        }
        return {
            "task": self.key(),
            "by": pair.by or self.terms.by,
            "query": pair.query,
            "instructions": pair.instructions,
            "a": a,
            "b": b,
            "practice": {
                "done": showing % size,
                "of": size,
                "again": showing >= size,
                "feedback": feedback or None,
            },
        }
