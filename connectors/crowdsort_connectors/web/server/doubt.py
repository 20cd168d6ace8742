"""How much a person's answers say that they are careless. No I/O.

Each check keeps a sum of log likelihood ratios, careless against careful, and objects when the sum
reaches a limit. A careful person's sum reaches L with a chance of about exp(-L), however often it
is looked at. Each sum has a floor, so that a good start does not excuse what comes after it.

Only gold pairs have a known answer. The other checks measure a person against their colleagues,
since pairs may be close, quick to judge, or posted with the better item mostly on one side.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import median

#: The limit and the floor of the two checks of accuracy: gold, and agreement.
LIMIT = 4.4
FLOOR = -7.0
#: The limit of the two checks of habit: one side, and haste.
HABIT_LIMIT = 12.0

_GOLD_RIGHT = 0.6
#: Nobody is expected to be right more often than this, however well the others agree.
_CAREFUL = 0.9
#: How often a one-sided person takes their side, and the least that a careful one is allowed.
_ONE_SIDED, _EVEN_HANDED = 0.95, 0.6
#: So many answers, all the same, are one-sided whatever the colleagues do.
_UNVARIED = 50
#: A hasty answer takes less than a second, and less than this share of the colleagues' time.
_HASTY_SHARE = 0.1
_HASTE, _LEISURE = 0.4, -1.0
#: After so many checks of accuracy, those decide, and a habit only lowers their limit.
_ENOUGH_CHECKS, _LIMIT_WITH_HABIT = 10, 3.0
_COLLEAGUES, _COUPLES = 15, 300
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
    golds: int = 0
    agreement: float = 0.0
    compared: int = 0
    #: Of late, the couples of other people on this person's pairs: those that agreed, and all.
    others_agreed: float = 0.0
    others: float = 0.0
    answers: int = 0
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
        return 1 / (1 + 0.15 * math.exp(min(self.gold + self.agreement, 50)))

    @property
    def side(self) -> float:
        if self.answers >= _UNVARIED and len(self.shares) == 1:
            return HABIT_LIMIT
        return max((doubt for doubt, _, _ in self.sides.values()), default=0.0)

    @property
    def has_habit(self) -> bool:
        """Whether they are well on the way to being found one-sided or hasty."""
        return max(self.side, self.haste) >= HABIT_LIMIT / 3

    def careless(self) -> bool:
        """By any check but gold alone, which `gold.failing` decides."""
        if self.agreement >= LIMIT:
            return True
        if max(self.side, self.haste) < HABIT_LIMIT:
            return False
        unchecked = self.golds + self.compared < _ENOUGH_CHECKS
        return unchecked or self.gold + self.agreement >= _LIMIT_WITH_HABIT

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


class Team:
    """What people have been doing of late. It is a yardstick only, so a restart may forget it."""

    def __init__(self) -> None:
        self._records: dict[int, Record] = {}
        self._couples: deque[tuple[int, int, float, bool]] = deque(maxlen=_COUPLES)

    def forget(self, labeller: int) -> None:
        self._records.pop(labeller, None)
        kept = [couple for couple in self._couples if labeller not in couple[:2]]
        self._couples = deque(kept, maxlen=_COUPLES)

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

    def note_couple(self, one: int, other: int, trust: float, agreed: bool) -> None:
        self._couples.append((one, other, trust, agreed))

    def compare(
        self, labeller: int, record: Record, vote: bool, others: Sequence[tuple[bool, float]]
    ) -> None:
        """Add one pair to the person's agreement. `others` has each colleague's vote and trust."""
        accuracy = self._accuracy(labeller, record)
        odds = 1.0
        for theirs, trust in others:
            right = 0.5 + (accuracy - 0.5) * trust
            odds *= right / (1 - right) if theirs == vote else (1 - right) / right
        if_careful = (odds * accuracy + 1 - accuracy) / (odds + 1)
        record.agreement = max(record.agreement + math.log(0.5 / if_careful), FLOOR)
        record.compared += odds != 1
        if len(others) > 1:
            (one, trust), (other, more) = sorted(others, key=lambda each: -each[1])[:2]
            record.others = 0.97 * record.others + trust * more
            record.others_agreed = 0.97 * record.others_agreed + trust * more * (one == other)

    def _accuracy(self, labeller: int, record: Record) -> float:
        """How often a careful person is right on pairs like this person's, going by how often
        other people agree. Until they clearly do, it is a half, and no answer tells anything."""
        agreed = total = 0.0
        for one, other, trust, same in self._couples:
            if labeller != one and labeller != other:
                total += trust
                agreed += trust * same
        if _at_least(agreed, total) > 0.5:
            share = (record.others_agreed + 15 * agreed / total) / (record.others + 15)
        else:
            share = _at_least(record.others_agreed, record.others)
        return min(0.5 + math.sqrt(max(share - 0.5, 0) / 2), _CAREFUL)


def _at_least(count: float, total: float) -> float:
    """The share, less 2.5 standard errors of a coin's."""
    return count / total - 1.25 / math.sqrt(total) if total else 0.0


def _note_time(record: Record, seconds: float, colleagues: Sequence[float]) -> None:
    seconds = max(seconds, 0.001)
    record.timed += 1
    pace = record.pace or seconds
    record.pace = pace * (seconds / pace) ** (1 / min(record.timed, 6))
    usual = median(colleagues or [0])
    hasty = usual >= 1 and seconds < min(1, _HASTY_SHARE * usual)
    record.haste = min(max(record.haste + (_HASTE if hasty else _LEISURE), 0), 1.5 * HABIT_LIMIT)
