"""What a run says of queries whose answers look useless.

One query's answers look like chance whenever its candidates are alike, and among thousands some do
by luck. So the judge is blamed only if that is so of most, and otherwise the queries are named.
"""

from __future__ import annotations

import warnings

from crowdsort.errors import CrowdsortWarning
from crowdsort.formats.reading.limits import listed

_ENOUGH = 10  # doubted queries, to blame the judge before the run has ended


class Doubts:
    """The queries that a run has finished, and why some of them look useless."""

    def __init__(self) -> None:
        self._finished: set[str] = set()
        self._doubted: dict[str, str] = {}
        self._told = False

    def note(self, query: str, doubt: str | None) -> None:
        """Warns as soon as the judge is clearly at fault, so that the job can be stopped."""
        self._finished.add(query)
        if doubt is not None:
            self._doubted[query] = doubt
            if len(self._doubted) >= _ENOUGH and self._usual:
                self.tell()

    @property
    def _usual(self) -> bool:
        return 2 * len(self._doubted) > len(self._finished)

    def tell(self) -> None:
        """Warn of them, once."""
        if self._told or not self._doubted:
            return
        self._told, (query, doubt) = True, next(iter(self._doubted.items()))
        if len(self._finished) > 1:
            count = f"{len(self._doubted):,} of the {len(self._finished):,} queries just finished"
            doubt = (
                f"the answers look useless on {count}. On {listed([query])}, {doubt}"
                if self._usual
                else f"the answers say little on {count}: {listed([*self._doubted], 5)}. The judge "
                "does better on the rest, so these may have candidates that it finds alike."
            )
        warnings.warn(doubt, CrowdsortWarning, stacklevel=1)
