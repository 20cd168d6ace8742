"""What a set of answers says about the judge that gave them, and what to do about it.

Everything is kept as counts, so that the diagnostics of many rankings add up.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from crowdsort.scoring.effects import Effect
from crowdsort.scoring.rates import Rate, Weight, favours_a_position
from crowdsort.scoring.skill import Skill

if TYPE_CHECKING:
    from crowdsort.scoring.labellers import Tables

_RATES = ("first_wins", "ties", "order_flips", "vote_splits", "cycles")
_BINS = 5
_BLUNT = 2.5  # a sharpness below which about one answer in six on a random pair is wrong
_FAINT = 0.9  # one at which nearly a third are
_SPOTLESS = 0.05
_CONVINCING = math.log(5)
_AUDIT = "a small audit can (crowdsort.audit, or the command crowdsort audit)"


class GapAccuracy(NamedTuple):
    """How often the judge was right where the gold values were `low` to `high` apart."""

    low: float
    high: float
    correct: Rate


class Gold(NamedTuple):
    """The answers next to gold values."""

    marks: Counter[tuple[float, bool]]  # (gap, whether right) for each answer but ties
    delta: float
    span: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Diagnostics:
    """A report on the judge. A `Rate` with a total of 0 is one that these answers cannot give.

    Attributes:
        answers: how many answers the report is about.
        first_wins: answers that chose the item shown first, of those that chose.
        ties: answers that chose neither.
        order_flips: couples of answers about one pair, one in each order, that disagree.
        vote_splits: couples of answers about one pair in the same order that disagree.
        cycles: triples of items, all compared, that beat one another in a circle.
        labellers: how often each named labeller agreed with the rest.
        features: what each of `rank`'s features was found to predict.
    """

    answers: int = 0
    first_wins: Rate = field(default_factory=Rate)
    ties: Rate = field(default_factory=Rate)
    order_flips: Rate = field(default_factory=Rate)
    vote_splits: Rate = field(default_factory=Rate)
    cycles: Rate = field(default_factory=Rate)
    labellers: Mapping[str, Rate] = field(default_factory=dict)
    features: Mapping[str, Effect] = field(default_factory=dict)
    _cares: Tables = field(default_factory=dict, repr=False, compare=False)
    _skill: Skill = field(default_factory=Skill, repr=False)
    _gold: Gold | None = field(default=None, repr=False)

    @classmethod
    def pooled(cls, parts: Iterable[Diagnostics]) -> Diagnostics:
        """One report from many on the same judge. Any gold values must share a scale."""
        every = list(parts)
        labellers: dict[str, list[Rate]] = defaultdict(list)
        marks: Counter[tuple[float, bool]] = Counter()
        for part in every:
            for name, rate in part.labellers.items():
                labellers[name].append(rate)
            marks.update(part._gold.marks if part._gold else ())
        features = dict.fromkeys(name for part in every for name in part.features)
        cares: Tables = {}
        if any(part._cares for part in every):
            from crowdsort.scoring.labellers import added

            cares = added(*(part._cares for part in every))
        golds = [part._gold for part in every if part._gold]
        return cls(
            answers=sum(part.answers for part in every),
            **{name: Rate.of(getattr(part, name) for part in every) for name in _RATES},
            labellers={name: Rate.of(labellers[name]) for name in sorted(labellers)},
            features={
                name: Effect.of(part.features[name] for part in every if name in part.features)
                for name in features
            },
            _cares=cares,
            _skill=Skill(*map(sum, zip(*(part._skill for part in every), strict=True))),
            _gold=Gold(marks, max(g.delta for g in golds), max(g.span for g in golds))
            if golds
            else None,
        )

    @property
    def error_rate(self) -> float | None:
        """The estimated share of wrong choices on pairs drawn at random, or None if the answers
        hold no check on the judge. It assumes that the judge errs less on wider gaps."""
        rate = self._skill.error_rates()[0]
        # Without one contradiction, a high estimate says only that the answers are few.
        return rate if self._skill.slips or rate < _SPOTLESS else None

    @property
    def error_rate_interval(self) -> tuple[float, float] | None:
        """The 90% interval of `error_rate`."""
        return None if self.error_rate is None else self._skill.error_rates()[1:]

    @property
    def weights(self) -> dict[str, Weight]:
        """What each labeller's answers count for, where `rank` has weighed them."""
        if not self._cares:
            return {}
        from crowdsort.scoring.labellers import weights

        return dict(sorted(weights(self._cares).items()))

    @property
    def delta(self) -> float | None:
        """The widest gap in gold values at which a pair's outcome was wrong or a tie.

        The judge's δ is at least this, and the proved error holds with it. None without gold.
        """
        return self._gold.delta if self._gold else None

    @property
    def accuracy(self) -> tuple[GapAccuracy, ...]:
        """Right choices by gap in gold values, narrowest first. Ties are left out."""
        marks = self._gold.marks if self._gold else Counter()
        gaps = sorted({gap for gap, _ in marks})
        rows: list[GapAccuracy] = []
        share, seen = marks.total() / _BINS, 0
        for gap in gaps:
            rate = Rate(marks[gap, True], marks[gap, True] + marks[gap, False])
            if rows and len(gaps) > _BINS and seen < share * len(rows):
                rows[-1] = GapAccuracy(rows[-1].low, gap, Rate.of((rows[-1].correct, rate)))
            else:
                rows.append(GapAccuracy(gap, gap, rate))
            seen += rate.total
        return tuple(rows)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is wrong with the judge and what to do instead, in plain words."""
        verdict = self._useless() or self._noisy()
        return (*([verdict] if verdict else []), *self._outliers())

    def _useless(self) -> str | None:
        fix = "Check that the judge sees both items and that its instructions say what to compare"
        if favours_a_position(self.first_wins):
            return position_warning(self.first_wins)
        if self.ties.total >= 12 and self.ties.interval[0] > 0.8:
            return f"the judge tied in {self.ties}, so the order says little. {fix}."
        right = Rate.of(row.correct for row in self.accuracy)
        if right.total >= 12 and right.interval[1] < 0.4:
            return (
                f"the judge agreed with the gold values in only {right}. Check that it answers "
                "True when a is better, and that a higher gold value means better."
            )
        skill = self._skill
        blind = (
            skill.answers >= max(40, 3 * skill.items)
            and skill.evidence < max(_CONVINCING, skill.answers**0.5 / 12)
            and skill.sharpness() < _FAINT
        )
        if right.total >= 40:
            blind = right.interval[0] < 0.5 and right.interval[1] < 0.7
        if blind:
            return (
                "the judge's answers cannot be told from chance, so the order and its proved error "
                f"may mean nothing. {fix}. If so, the items are very close for it: try a better "
                "judge, or rank with a much larger budget."
            )
        return None

    def _noisy(self) -> str | None:
        skill, gold = self._skill, self._gold
        blunt = skill.answers >= 40 and skill.slips and skill.sharpness(errors=1) < _BLUNT
        if gold and gold.delta and 2 * gold.delta >= gold.span:
            why = (
                f"it erred or tied at a gap of {gold.delta:g}, and the gold values span "
                f"{gold.span:g}"
            )
        elif blunt and not (gold and gold.marks.total() >= 40):  # equal items can look like noise
            why = f"it is wrong on about {self.error_rate:.0%} of random pairs"
        else:
            return None
        return (
            f"the judge is too noisy for a proved error to mean much: {why}. Go instead by "
            "the scores and error bars of rank, which gives the best order for the money."
        )

    def _outliers(self) -> list[str]:
        found = []
        everyone = Rate.of(self.labellers.values())
        for name, own in self.labellers.items():
            rest = Rate(everyone.count - own.count, everyone.total - own.total)
            if min(own.total, rest.total) >= 20 and own.interval[1] < rest.interval[0] - 0.1:
                found.append(
                    f"the labeller {name!r:.60} agreed with the rest in {own}, where the others "
                    f"did in {rest.share:.0%}. Look at their answers before buying more."
                )
        return found

    def rows(self) -> list[tuple[str, str]]:
        """(label, text) for each thing that the answers show, and for what they cannot."""
        rates = {
            "First shown wins": self.first_wins,
            "Ties": self.ties,
            "The two orders disagree": self.order_flips,
            "Repeated votes disagree": self.vote_splits,
            "Triples in a cycle": self.cycles,
        }
        rows = [(label, str(rate)) for label, rate in rates.items() if rate.total]
        if self.first_wins.total:
            low, high = self.first_wins.interval
            rows[0] = rows[0][0], f"{rows[0][1]}; 90% interval {low:.0%} to {high:.0%}"
        if self.error_rate is not None and not self._gold:
            text = "about {:.0%}; 90% interval {:.0%} to {:.0%}".format(*self._skill.error_rates())
            rows.append(("Wrong on a random pair", text))
        elif self.answers and not self._gold:
            rows.append(("Consistency", f"these answers cannot show it; {_AUDIT}"))
        for name, effect in self.features.items():
            rows.append((f"What {name} predicts", effect.describe(name)))
        for name, own in sorted(self.weights.items(), key=lambda each: round(each[1].weight, 2)):
            rows.append((f"{name} has the weight", str(own)))
        for name, rate in self.labellers.items() if len(self.labellers) > 1 else ():
            text = str(rate) if rate.total else "too little overlap to say"
            rows.append((f"{name} agrees with the rest", text))
        for low, high, correct in self.accuracy:
            gaps = f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"
            rows.append((f"Right at a gap of {gaps}", str(correct)))
        if self.delta is not None:
            rows.append(("δ", f"at least {self.delta:g}" if self.delta else "no error seen"))
        return rows

    def as_dict(self) -> dict[str, Any]:
        """As JSON data."""
        return {
            "answers": self.answers,
            **{name: getattr(self, name).as_dict() for name in _RATES},
            "error_rate": self.error_rate,
            "error_rate_interval": (ends := self.error_rate_interval) and list(ends),
            "features": {name: effect.as_dict() for name, effect in self.features.items()},
            "weights": {name: weight.as_dict() for name, weight in self.weights.items()},
            "labellers": {name: rate.as_dict() for name, rate in self.labellers.items()},
            "accuracy": [
                {"low": low, "high": high, **correct.as_dict()}
                for low, high, correct in self.accuracy
            ],
            "delta": self.delta,
            "warnings": list(self.warnings),
        }

    def __str__(self) -> str:
        lines = [f"{label}: {text}" for label, text in self.rows()]
        return "\n".join(lines + [f"Warning: {text}" for text in self.warnings]) or "No answers."


def position_warning(first_wins: Rate) -> str:
    """For a judge that `favours_a_position`."""
    second_wins = Rate(first_wins.total - first_wins.count, first_wins.total)
    side, wins = ("first", first_wins) if first_wins > second_wins else ("second", second_wins)
    return (
        f"the judge chose the item shown {side} in {wins}, so it mostly goes by position and the "
        "order may mean little. Check that it sees both items and that its reply is read rightly. "
        "If it finds many items equal, let it answer with a tie. A mere bias is cancelled "
        "by rank, and by both_orders=True (--both-orders)."
    )
