"""Budgets, and the meters that keep calls in flight within them.

The invariant: a call starts only if `spent + held + its reservation <= cap`. A request that does
not fit waits while anything is held, since a hold may settle for less. Only when nothing is held
is the budget over.
"""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

from crowdsort.checks import positive, whole
from crowdsort.engine.pricing import Pricing
from crowdsort.money import ZERO, Money, as_money, dollars


@dataclass(frozen=True, slots=True, init=False)
class Budget:
    """A hard cap on a whole job: answers that its ledger already holds count at what they cost.

    `seconds` is the time after which no new question is sent, counted afresh on each run.
    """

    comparisons: int | None
    cost: Decimal | None
    seconds: float | None

    def __init__(
        self,
        comparisons: int | None = None,
        cost: Money | None = None,
        seconds: float | None = None,
    ) -> None:
        if comparisons is not None:
            comparisons = whole(comparisons, "a budget's comparisons", least=0)
        if seconds is not None:
            seconds = positive(seconds, "a budget's seconds", or_zero=True)
        object.__setattr__(self, "comparisons", comparisons)
        object.__setattr__(
            self, "cost", None if cost is None else as_money(cost, "a budget's cost")
        )
        object.__setattr__(self, "seconds", seconds)


def as_budget(budget: Budget | int | None) -> Budget:
    """A bare int means comparisons; None means no cap."""
    if isinstance(budget, float | Decimal | str):
        raise TypeError(
            f"budget={budget!r} is neither a whole number of comparisons nor a Budget; "
            "for money, write Budget(cost=...)"
        )
    return budget if isinstance(budget, Budget) else Budget(budget)


class Meter:
    """One quantity: comparisons or money."""

    __slots__ = ("cap", "held", "holders", "money", "parked", "spent")

    def __init__(self, cap: Decimal | int | None, *, money: bool) -> None:
        self.cap = cap
        self.money = money
        self.spent: Decimal | int = 0
        self.held: Decimal | int = 0
        self.holders = 0
        self.parked: deque[Callable[[], None]] = deque()

    def fits(self, amount: Decimal | int) -> bool:
        """Whether that much more may be reserved."""
        return self.cap is None or self.spent + self.held + amount <= self.cap

    def hold(self, amount: Decimal | int) -> None:
        """Reserve."""
        self.held += amount
        self.holders += 1

    def release(self, amount: Decimal | int) -> None:
        """End a reservation, after its true cost has been added to `spent`."""
        self.held -= amount
        self.holders -= 1
        # Waking two for each release refills the pipe quickly without churning a long queue.
        self.wake(2 if self.holders else len(self.parked))

    def wake(self, most: int) -> None:
        """Have parked requests try again."""
        for _ in range(min(most, len(self.parked))):
            self.parked.popleft()()

    def shortfall(self, price: Decimal) -> str:
        """Why the budget is over, given what the next answer may cost."""
        if self.money:
            cap, spent = dollars(Decimal(self.cap or 0)), dollars(Decimal(self.spent))
            at = f" at up to {dollars(price)}" if price else ""
            return f"the budget of {cap} cannot pay for another answer{at} ({spent} spent)"
        return f"the budget of {self.cap:,} comparisons is spent"


class Account:
    """A budget in use. Its clock starts when it is made."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.count = Meter(budget.comparisons, money=False)
        self.money = Meter(budget.cost, money=True)
        self.prices: dict[str, Pricing] = {}  # by judge
        self.started = time.monotonic()
        self.deadline = self.started + (math.inf if budget.seconds is None else budget.seconds)

    def drop_holds(self) -> None:
        """Forget the reservations of an engine that has closed."""
        for meter in (self.count, self.money):
            meter.held = meter.holders = 0
            meter.parked.clear()

    @property
    def cost(self) -> Decimal:
        """Money spent."""
        return ZERO + self.money.spent
