"""Budgets. This is the only module in which money and counts change.

Money moves in two steps: a `Hold` takes the most that an attempt can cost, and is later settled,
once, for what it did cost. The invariant: an attempt starts only if `spent + held + its bound <=
cap`. One that does not fit waits while anything is held, since a hold may settle for less. Only
when nothing is held is the budget over. Where processes share a ledger, see `allowance.py` too.
"""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal

from crowdsort.checks import positive, whole
from crowdsort.money import ZERO, Money, as_money, dollars

_LEAST = Decimal("1e-15")  # stands for any money at all
PROBES = 3  # this many free answers in a row, and the judge is taken to be free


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
    """One quantity under one cap, and those who are waiting for room in it."""

    __slots__ = (
        "cap", "held", "held_elsewhere", "holders", "money", "on_want", "spent", "waiting",
        "wanted", "withheld",
    )  # fmt: skip

    def __init__(self, cap: Decimal | int | None, *, money: bool = False) -> None:
        self.cap = cap
        self.money = money
        self.spent: Decimal | int = 0
        self.held: Decimal | int = 0
        self.holders = 0
        self.waiting: deque[Callable[[], None]] = deque()
        #: In a shared ledger: the part of the cap that is not this process's, whether others hold
        #: any of that, and the least for which somebody has been refused, which `on_want` hears of.
        self.withheld: Decimal | int = 0
        self.held_elsewhere = False
        self.wanted: Decimal | int | None = None
        self.on_want: Callable[[], None] | None = None

    def fits(self, amount: Decimal | int) -> bool:
        """Whether that much more may be held."""
        return self.cap is None or self.spent + self.held + self.withheld + amount <= self.cap

    def want(self, amount: Decimal | int) -> None:
        """Note that an attempt which was refused needs this much."""
        if self.on_want is not None and (self.wanted is None or amount < self.wanted):
            self.wanted = amount
            self.on_want()

    @property
    def short(self) -> bool:
        """After a refusal: whether the whole cap has no room, and not just this process's part."""
        if self.cap is None or self.wanted is None:
            return True
        return self.spent + self.held + self.wanted > self.cap

    @property
    def over(self) -> bool:
        """After a refusal: whether no wait can bring room."""
        return self.short and not (self.holders or self.held_elsewhere)

    def withhold(self, limit: Decimal | int | None, *, more_only: bool = False) -> None:
        """Let what is spent and held come to no more than `limit`. With None, nothing fits."""
        if self.cap is not None:
            withheld = self.cap + 1 if limit is None else self.cap - limit
            self.withheld = max(withheld, self.withheld * more_only)

    def offer(self) -> bool:
        """Have all who wait try again, in order, if what was wanted now fits. If not, one tries, to
        be refused anew or to find the budget over. False if any are left waiting."""
        wanted, self.wanted = self.wanted, None
        if wanted is not None and self.fits(wanted):
            while self.waiting:
                self.waiting.pop()()  # each goes to the front of its queue
        served = not self.waiting
        self.wake(1)
        return served

    def wake(self, most: int) -> None:
        """Have some of those who wait try again."""
        for _ in range(min(most, len(self.waiting))):
            self.waiting.popleft()()


class Account:
    """A budget in use. Its clock starts when it is made, unless it has `started` before."""

    def __init__(self, budget: Budget, started: float | None = None) -> None:
        self.budget = budget
        self.count = Meter(budget.comparisons)
        self.money = Meter(budget.cost, money=True)
        #: The part of the money spent that is in doubt.
        self.unconfirmed = ZERO
        self.start(time.monotonic() if started is None else started)

    def start(self, started: float) -> None:
        """Count the seconds from then, for calls that have yet to begin."""
        seconds = self.budget.seconds
        self.started, self.deadline = started, started + (math.inf if seconds is None else seconds)

    @property
    def cost(self) -> Decimal:
        """Money spent."""
        return ZERO + self.money.spent

    def limit(self, budget: Budget) -> None:
        """Go by another budget's caps from now on. Those that it has must be the same kinds."""
        self.budget, self.count.cap, self.money.cap = budget, budget.comparisons, budget.cost

    def charge(self, comparisons: int, cost: Decimal, unconfirmed: Decimal = ZERO) -> None:
        """Count what has been bought. `unconfirmed` is part of `cost`."""
        self.count.spent += comparisons
        self.money.spent += cost
        self.unconfirmed += unconfirmed

    def reset(self, *, spent_too: bool = False) -> None:
        """Forget the holds of an engine that has closed."""
        if spent_too:
            self.charge(-int(self.count.spent), -self.cost, -self.unconfirmed)
        for meter in (self.count, self.money):
            meter.held = meter.holders = meter.withheld = 0
            meter.held_elsewhere, meter.wanted, meter.on_want = False, None, None
            meter.waiting.clear()

    def shortfall(self, meter: Meter, bound: Decimal | None) -> str:
        """Why the budget is over, given the meter that is full and the next answer's bound."""
        if not meter.money:
            return f"the budget of {meter.cap:,} comparisons is spent"
        cap = dollars(Decimal(meter.cap or 0))
        doubt = f", {dollars(self.unconfirmed)} of it unconfirmed" * bool(self.unconfirmed)
        at = f" at up to {dollars(bound)}" if bound else ""
        spent = f"{dollars(self.cost)} spent{doubt}"
        return f"the budget of {cap} cannot pay for another answer{at} ({spent})"


class Hold:
    """What one attempt may take from its accounts: `comparisons`, and at most `bound` of money.

    `bound` is None for a panel or cascade, whose members hold the money.
    """

    __slots__ = ("_parts", "accounts", "bound", "comparisons")

    def __init__(
        self, accounts: Sequence[Account], comparisons: int, bound: Decimal | None
    ) -> None:
        self.accounts = accounts
        self.comparisons = comparisons
        self.bound = bound
        self._parts: tuple[tuple[Meter, Decimal | int], ...] = ()

    def _needs(self, accounts: Sequence[Account]) -> list[tuple[Meter, Decimal | int]]:
        needs: list[tuple[Meter, Decimal | int]] = []
        for account in accounts:
            if self.comparisons and account.count.cap is not None:
                needs.append((account.count, self.comparisons))
            if self.bound is not None and account.money.cap is not None:
                needs.append((account.money, self.bound))
        return needs

    def take(self, alone: Meter | None = None) -> Meter | None:
        """Hold it all; or else hold nothing, and return the meter that has no room.

        An attempt of unknown price needs some money left, all of it if other processes share it,
        and the one place in `alone`.
        """
        needs = self._needs(self.accounts)
        for meter, amount in needs:
            if not meter.fits(amount):
                return _refusal(meter, needs, priced=alone is None)
        if alone is not None and (purses := [meter for meter, _ in needs if meter.money]):
            empty = next((m for m in purses if m.spent + m.held == m.cap), None)
            if not (empty or alone.fits(1)):
                return alone
            if full := empty or next((purse for purse in purses if purse.withheld), None):
                return _refusal(full, needs, priced=False)
            needs.append((alone, 1))
        for meter, amount in needs:
            self.also(meter, amount)
        return None

    def also(self, meter: Meter, amount: Decimal | int) -> None:
        """Hold this too, whether or not it fits."""
        meter.held += amount
        meter.holders += 1
        self._parts += ((meter, amount),)

    def join(self, account: Account) -> None:
        """Count against one more account, whether or not it fits."""
        self.accounts = (*self.accounts, account)
        for meter, amount in self._needs([account]):
            self.also(meter, amount)

    def take_over(self, comparisons: int, cost: Decimal, unconfirmed: Decimal = ZERO) -> None:
        """Hold what had been counted as spent, now that it will be settled after all."""
        extra = Hold(self.accounts, comparisons, cost)
        for meter, amount in extra._needs(self.accounts):
            self.also(meter, amount)
        for account in self.accounts:
            account.charge(-comparisons, -cost, -unconfirmed)
        self.comparisons += comparisons
        self.bound = (self.bound or ZERO) + cost

    def settle(
        self, comparisons: int = 0, cost: Decimal = ZERO, unconfirmed: Decimal = ZERO
    ) -> None:
        """Charge what the attempt came to, and end the hold."""
        for account in self.accounts:
            if cost or unconfirmed:
                account.charge(comparisons, cost, unconfirmed)
            else:
                account.count.spent += comparisons
        parts, self._parts, self.accounts = self._parts, (), ()
        for meter, amount in parts:
            meter.held -= amount
            meter.holders -= 1
            if meter.waiting:  # two for each refills the pipe quickly without churning a long line
                meter.wake(2 if meter.holders else len(meter.waiting))


def _refusal(full: Meter, needs: Sequence[tuple[Meter, Decimal | int]], *, priced: bool) -> Meter:
    """The meter to wait for. An allowance is of use only if it has room for all the `needs` at
    once, so each is noted; and a cap that has no room comes before an allowance that has none."""
    if full.on_want is None:
        return full
    for meter, amount in needs:
        left = (meter.cap or 0) - meter.spent - meter.held
        meter.want(amount if priced or not meter.money else max(amount, left, _LEAST))
    return next((meter for meter, _ in needs if meter.on_want and meter.short), full)


class Price:
    """The bound on a call to one judge. A quote is trusted until it is exceeded. With no quote,
    the highest price seen stands in."""

    def __init__(self) -> None:
        self.highest = ZERO
        self.known = False
        self.reported = False
        self._excess = ZERO
        self._free = 0

    def bound(self, quote: Decimal | None) -> Decimal:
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
