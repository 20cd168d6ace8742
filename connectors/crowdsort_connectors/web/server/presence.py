"""Who is at work just now, and on what. It is kept in memory: losing it loses no answer."""

from __future__ import annotations

import time
from collections import defaultdict
from dataclasses import dataclass, field


@dataclass(slots=True)
class Visit:
    """One person's time at the page."""

    #: They are at work until then, unless their page says more.
    until: float = 0.0
    #: Their typical seconds a pair, and when the pair on their screen came.
    pace: float | None = None
    shown_at: float = 0.0
    #: The brief and items of the last question dealt to them, and how many running have had that
    #: brief, and an item that stayed in place.
    brief: int | None = None
    items: tuple[int, int] = (0, 0)
    same_brief: int = 0
    same_item: int = 0
    #: By brief, and under None for the whole queue: the place up to which nothing was for them.
    searched: dict[int | None, int] = field(default_factory=dict)
    search_again_at: float = 0.0


class Presence(defaultdict[int, Visit]):
    """Visits by labeller."""

    def __init__(self) -> None:
        super().__init__(Visit)

    def at_work(self) -> dict[int, Visit]:
        now = time.time()
        return {labeller: visit for labeller, visit in self.items() if visit.until > now}
