"""Whether the judge has improved on the first stage, where gold grades can tell."""

from __future__ import annotations

import statistics
from collections.abc import Iterable
from dataclasses import dataclass

from crowdsort.jobs.queries import Query

_Z = 2.0


def first_order(query: Query) -> list[str]:
    """The candidates' ids by their prior scores, those with none last; or as the input has them."""
    scores = query.prior or [None] * len(query)
    pairs = sorted(zip(query.ids, scores, strict=True), key=lambda p: (p[1] is None, -(p[1] or 0)))
    return [id_ for id_, _ in pairs]


@dataclass(frozen=True, slots=True)
class Comparison:
    """The nDCG of the job's order and of the first stage's, query by query."""

    ours: tuple[float, ...]
    theirs: tuple[float, ...]

    @classmethod
    def of(cls, pairs: Iterable[tuple[float, float]]) -> Comparison | None:
        """None if there is no query to compare on."""
        both = list(zip(*pairs, strict=True))
        return cls(*both) if both else None

    @property
    def _gains(self) -> list[float]:
        return [round(a - b, 9) for a, b in zip(self.ours, self.theirs, strict=True)]

    @property
    def worse(self) -> bool:
        return statistics.fmean(self._gains) < -0.0005

    def __str__(self) -> str:
        gains, count = self._gains, len(self.ours)
        up, down = sum(gain > 0 for gain in gains), sum(gain < 0 for gain in gains)
        clear = count > 2 and abs(sum(gains)) > _Z * statistics.stdev(gains) * count**0.5
        better = statistics.fmean(gains) > 0.0005
        verdict = "worse than" if self.worse else "better than" if better else "as good as"
        ours, theirs = statistics.fmean(self.ours), statistics.fmean(self.theirs)
        queries = "1 graded query" if count == 1 else f"{count:,} graded queries"
        doubt = ", a gap that could be chance" * ((self.worse or better) and not clear)
        return (
            f"the judge's order is {verdict} the first stage's: nDCG {ours:.3f} against "
            f"{theirs:.3f} on {queries} ({up:,} better, {down:,} worse){doubt}"
        )

    @property
    def warning(self) -> str | None:
        """What to do, if the judge has made the order worse."""
        advice = "More answers from this judge may not help: try a better one, or keep that order"
        return f"{self}. {advice}." if self.worse else None
