"""Checks on arguments, made before any question is asked."""

from __future__ import annotations

from typing import SupportsIndex


def whole(name: str, value: object) -> int:
    """`value` as an int, if it is a whole number and not a bool."""
    if isinstance(value, bool) or not isinstance(value, SupportsIndex):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    return value.__index__()


def check_k(k: object) -> None:
    """Refuse an error that no algorithm can promise."""
    if whole("k", k) < 2:
        raise ValueError(
            f"k must be at least 2, not {k}: a judge may say that a beats b, b beats c and "
            "c beats a, and then whichever is put first may be 2δ worse than another"
        )


def check_some(n: int) -> None:
    """Refuse to choose from nothing."""
    if n == 0:
        raise ValueError("there are no items to choose from")


def check_position(position: object, n: int) -> None:
    """Refuse a position that `n` items do not have."""
    check_some(n)
    if not 0 <= whole("position", position) < n:
        raise ValueError(f"position must be from 0 (the best) to {n - 1}, not {position}")
