"""The judge behind the paper's lower bounds, as a test instrument."""

from __future__ import annotations

from collections.abc import Hashable


class Adversary:
    """Prefers whichever item has won less often so far, and the second if they are level.

    It fixes no values in advance. `values` supplies them afterwards, so that every answer was
    one that a judge with δ = 1 could have given. A repeated question gets the same answer.
    """

    def __init__(self) -> None:
        self._beaten: dict[Hashable, set[Hashable]] = {}

    def __call__(self, a: Hashable, b: Hashable) -> bool:
        """True when `a` wins."""
        by_a, by_b = self._beaten.setdefault(a, set()), self._beaten.setdefault(b, set())
        if b in by_a or (a not in by_b and len(by_a) < len(by_b)):
            by_a.add(b)
            return True
        by_b.add(a)
        return False

    def values(self, worst: Hashable) -> dict[Hashable, int]:
        """Values that fit every answer and make `worst` as bad as the answers allow.

        An item's value is the length of the shortest chain of wins from `worst` to it, or the
        number of items if there is none. Items never asked about are left out.
        """
        distance = {worst: 0}
        queue = [worst]
        for item in queue:
            for loser in self._beaten.get(item, ()):
                if loser not in distance:
                    distance[loser] = distance[item] + 1
                    queue.append(loser)
        return dict.fromkeys(self._beaten, len(self._beaten)) | distance
