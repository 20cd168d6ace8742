"""How much to reserve for a call to one judge."""

from __future__ import annotations

from decimal import Decimal

from crowdsort.money import ZERO

PROBES = 3  # this many free answers in a row, and the judge is taken to be free


class Pricing:
    """A quote is trusted until it is exceeded. With no quote, the highest price seen stands in."""

    def __init__(self) -> None:
        self.highest = ZERO
        self.known = False
        self.reported = False
        self._excess = ZERO
        self._free = 0

    def reservation(self, quote: Decimal | None) -> Decimal:
        """What to hold for one attempt."""
        return self.highest if quote is None else quote + self._excess

    def recall(self, cost: Decimal) -> None:
        """Learn from an answer that an earlier run bought."""
        if cost:
            self.answered(cost, None)

    def billed(self, cost: Decimal, quote: Decimal | None) -> None:
        """Learn from any bill. A failure's may be far below an answer's, so it settles nothing."""
        self.highest = max(self.highest, cost)
        if quote is not None:
            self._excess = max(self._excess, cost - quote)

    def answered(self, cost: Decimal | None, quote: Decimal | None) -> Decimal:
        """Learn from an answer, and return what it is charged."""
        if cost is None and quote is None and self.known:
            return ZERO
        charged = (quote or ZERO) if cost is None else cost
        self.billed(charged, quote)
        self.reported = self.reported or cost is not None or quote is not None
        self._free += not charged
        self.known = self.known or charged > 0 or self._free >= PROBES
        return charged
