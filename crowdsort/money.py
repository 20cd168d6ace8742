"""Amounts of money are exact."""

from __future__ import annotations

from decimal import Decimal, InvalidOperation
from numbers import Real

Money = Decimal | float | int | str
ZERO = Decimal(0)


def as_money(amount: object, name: str = "cost") -> Decimal:
    """`amount` as a Decimal. A float counts as the digits it prints: 0.1 is a tenth."""
    if isinstance(amount, Decimal):
        money = amount
    elif isinstance(amount, bool) or not isinstance(amount, str | Real):
        raise TypeError(f"{name} must be an amount of money, not {type(amount).__name__}")
    else:
        try:
            money = Decimal(str(amount))
        except InvalidOperation:
            raise ValueError(f"{name} must be a number such as 0.25, not {amount!r:.40}") from None
    if not money.is_finite() or money < 0 or money.adjusted() > 15:
        raise ValueError(f"{name} must be a finite amount, zero or more, not {amount!r:.40}")
    return money


def dollars(amount: Decimal) -> str:
    """For messages: whole cents at least, and every digit that an answer's price needs."""
    whole, _, fraction = f"{amount:,.6f}".partition(".")
    return f"${whole}.{fraction.rstrip('0'):0<2}"


def spent(cost: Decimal, unconfirmed: Decimal) -> str:
    """`dollars`, with the part that is in doubt if there is any."""
    return dollars(cost) + f" with {dollars(unconfirmed)} of it unconfirmed" * bool(unconfirmed)
