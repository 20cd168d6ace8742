"""What a goal costs before it is run: on average with a consistent judge, and at worst."""

from typing import NamedTuple


class Cost(NamedTuple):
    """Pairs compared, and sequential waits."""

    comparisons: float
    rounds: float
