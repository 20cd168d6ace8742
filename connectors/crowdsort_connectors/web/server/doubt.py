"""How much a person's answers say that they are careless. No I/O.

Each check keeps a sum of log likelihood ratios, careless against careful, and objects when the sum
reaches a limit. A careful person's sum reaches L with a chance of about exp(-L), however often it
is looked at. Each sum has a floor, so that a good start does not excuse what comes after it.

Only gold pairs have a known answer. The other checks measure a person against their colleagues,
since pairs may be close, quick to judge, or posted with the better item mostly on one side.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import median

#: The limit of the two checks of accuracy, gold and agreement (`agreement.py`), and gold's floor.
LIMIT = 3.8
FLOOR = -6.0
#: The limit of the two checks of habit: one side, and haste.
HABIT_LIMIT = 12.0

_GOLD_RIGHT = 0.6
#: With no colleague to go by, the better item may be on one side every time.
_CAREFUL = 0.9
#: How often a one-sided person takes their side, and the least that a careful one is allowed.
_ONE_SIDED, _EVEN_HANDED = 0.95, 0.6
#: So many answers, all the same, are one-sided whatever the colleagues do.
_UNVARIED = 50
#: A hasty answer takes less than a second, and less than this share of the colleagues' time.
_HASTY_SHARE = 0.2
_HASTE, _LEISURE = 0.5, -0.7
#: A habit is excused in someone whose accuracy was checked within so many answers, and whose
#: doubt from those checks is under these.
_RECENT, _EXCUSES_SIDE, _EXCUSES_HASTE = 20, -3.0, 1.0
_COLLEAGUES = 15
_SIDES = {"a": "Chose A", "b": "Chose B", "tie": "Called a tie"}


def gold_doubt(marks: Iterable[bool], pass_mark: float) -> float:
    """From gold answers, oldest first. It rises while the share right is under the pass mark."""
    miss = _GOLD_RIGHT * pass_mark / (1 - pass_mark) if pass_mark < 1 else 1000.0
    doubt = 0.0
    for right in marks:
        doubt = max(doubt + (-_GOLD_RIGHT if right else miss), FLOOR)
    return doubt


@dataclass(slots=True)
class Record:
    """What the checks have seen of one person since they were added or reinstated."""

    gold: float = 0.0
    agreement: float = 0.0
    answers: int = 0
    #: How many answers they had given when one was last checked against gold or a colleague.
    checked_at: int | None = None
    #: By choice: its share of late, the doubt, and the answers and choices since that was 0.
    shares: dict[str, float] = field(default_factory=dict)
    sides: dict[str, tuple[float, int, int]] = field(default_factory=dict)
    haste: float = 0.0
    #: Typical seconds an answer, of late, and how many answers were timed.
    pace: float | None = None
    timed: int = 0
    items: tuple[int, int] = (0, 0)

    @property
    def trust(self) -> float:
        """The chance that they are careful."""
        one_sided = max(self.side - HABIT_LIMIT / 3, 0)
        return 1 / (1 + 0.15 * math.exp(min(self.gold + self.agreement + one_sided, 50)))

    @property
    def side(self) -> float:
        if self.answers >= _UNVARIED and len(self.shares) == 1:
            return HABIT_LIMIT
        return max((doubt for doubt, _, _ in self.sides.values()), default=0.0)

    @property
    def suspect(self) -> bool:
        """Whether a check other than gold is well on the way to its limit."""
        return max(self.side, self.haste) >= HABIT_LIMIT / 2 or self.agreement >= LIMIT / 2

    def careless(self) -> bool:
        """By any check but gold alone, which `gold.failing` decides."""
        checked = self.checked_at is not None and self.answers - self.checked_at < _RECENT
        doubt = self.gold + self.agreement if checked else math.inf
        return (
            self.agreement + min(self.gold, 0) >= LIMIT
            or (self.side >= HABIT_LIMIT and doubt > _EXCUSES_SIDE)
            or (self.haste >= HABIT_LIMIT and doubt > _EXCUSES_HASTE)
        )

    def concerns(self, gold_right: int, gold_wrong: int) -> list[str]:
        """A sentence for the owner from each check that is at least half way to its limit."""
        found = []
        if self.gold >= LIMIT / 2:
            found.append(f"Got {gold_right} of {gold_right + gold_wrong} gold pairs right.")
        if self.agreement >= LIMIT / 2:
            found.append("Disagrees with colleagues far more than they do with each other.")
        if self.side >= HABIT_LIMIT / 2:
            choice, (_, answers, chosen) = max(self.sides.items(), key=lambda side: side[1])
            if len(self.shares) == 1:
                (choice,), answers, chosen = self.shares, self.answers, self.answers
            found.append(f"{_SIDES[choice]} in {chosen} of the last {answers} answers.")
        if self.haste >= HABIT_LIMIT / 2:
            found.append(f"Answers in {self.pace:.1f} s, far faster than colleagues.")
        return found


class Habits:
    """What people have been doing of late. It is a yardstick only, so a restart may forget it."""

    def __init__(self) -> None:
        self._records: dict[int, Record] = {}

    def forget(self, labeller: int) -> None:
        self._records.pop(labeller, None)

    def note_answer(
        self,
        labeller: int,
        record: Record,
        choice: str,
        items: tuple[int, int],
        seconds: float | None,
    ) -> None:
        """Add an answer to the person's habits."""
        self._records.pop(labeller, None)
        colleagues = [each for each in self._records.values() if each.answers >= 5]
        # An item that stays in place may well win, or lose, several times running.
        weight = 0.5 if items[0] == record.items[0] or items[1] == record.items[1] else 1
        record.items = items
        record.answers += 1
        record.shares.setdefault(choice, 0.0)
        for side, share in record.shares.items():
            record.shares[side] += ((side == choice) - share) / min(record.answers, 50)
            usual = median([each.shares.get(side, 0) for each in colleagues] or [_CAREFUL])
            usual = min(max(usual, _EVEN_HANDED), _ONE_SIDED)
            ratio = _ONE_SIDED / usual if side == choice else (1 - _ONE_SIDED) / (1 - usual)
            doubt, answers, chosen = record.sides.get(side, (0.0, 0, 0))
            doubt = min(doubt + weight * math.log(ratio), 1.5 * HABIT_LIMIT)
            run = (doubt, answers + 1, chosen + (side == choice))
            record.sides[side] = run if doubt > 0 else (0.0, 0, 0)
        if seconds is not None:
            _note_time(record, seconds, [each.pace for each in colleagues if each.pace])
        self._records[labeller] = record
        if len(self._records) > _COLLEAGUES:
            del self._records[next(iter(self._records))]


def _note_time(record: Record, seconds: float, colleagues: Sequence[float]) -> None:
    seconds = max(seconds, 0.001)
    record.timed += 1
    pace = record.pace or seconds
    record.pace = pace * (seconds / pace) ** (1 / min(record.timed, 6))
    usual = median(colleagues or [0])
    hasty = usual >= 1 and seconds < min(1, _HASTY_SHARE * usual)
    record.haste = min(max(record.haste + (_HASTE if hasty else _LEISURE), 0), 1.5 * HABIT_LIMIT)
