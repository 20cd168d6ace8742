"""What the report shows. The template escapes all of it, and the page runs no script."""

from __future__ import annotations

import base64
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.resources import files
from itertools import islice
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from crowdsort.api.results import Ranking
from crowdsort.formats.writing.safe import one_line
from crowdsort.jobs import metrics
from crowdsort.jobs.archive import Archive
from crowdsort.jobs.results import JobResult, QueryResult
from crowdsort.judging.items import IMAGE_TYPES, Item
from crowdsort.money import dollars
from crowdsort.scoring.diagnostics import Diagnostics

# The page must open quickly however large the job is.
LISTED, DETAILED, ROWS_SHOWN = 2000, 200, 4000
_SET_ASIDE = 50
_IMAGE_BYTES, _ALL_IMAGE_BYTES = 2 << 20, 24 << 20


@dataclass(frozen=True, slots=True)
class _Line:
    """An item, with its error bar's ends and middle as percentages of the axis."""

    rank: int
    item: Item
    image: str | None
    gold: float | None
    score: float
    stderr: float
    bar: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class _Detail:
    lines: list[_Line]
    omitted: int
    chain: list[tuple[str, str]]  # each id on the way down, after the word that leads to it
    diagnostics: Diagnostics


def render(result: JobResult) -> str:
    setup = result._setup
    listed = list(islice(result._failed(), LISTED * (len(result) > LISTED)))
    others = (query for query in result.values() if not listed or query.state != "failed")
    listed = [*listed, *islice(others, LISTED - len(listed))]
    answered = [query for query in listed if query.comparisons]
    chosen = answered[:: -(-len(answered) // DETAILED) or 1]
    images, rows = _Images(), ROWS_SHOWN // max(1, len(chosen))
    with setup.archive() as archive:
        details = {query.id: _detail(query, archive, images, rows) for query in chosen}

    def graded() -> Iterator[QueryResult]:
        return (query for query in result._graded() if query.ndcg is not None)

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"dollars": dollars, "count": "{:,}".format, "line": one_line}
    folder = files(__package__)
    return environment.from_string((folder / "page.html").read_text("utf-8")).render(
        style=(folder / "page.css").read_text("utf-8"),
        result=result,
        config=setup.config,
        budget=setup.budget(),
        judge=setup.judge.name,
        goal=setup.config.goal.description,
        written=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        earlier=sum(spend.cost for _, spend in setup.other_judges()),
        voided=sum(work.voided for work in setup.voided().values()),
        set_aside=list(islice(result._with_set_aside(), _SET_ASIDE)),
        more_set_aside=sum(1 for _ in result._with_set_aside()) - _SET_ASIDE,
        candidates=sum(map(len, setup.queries)),
        listed=listed,
        details=details,
        answered=sum(map(bool, result._outcomes.comparisons)),
        errors=sorted(Counter(q.error for q in result.values() if q.error is not None).items()),
        depth=max((query._depth for query in graded()), default=0),
        input_ndcg=metrics.mean(
            metrics.ndcg(query._query.ids, query._query.gold or {}, query._depth)
            for query in graded()
        ),
        compared=result._against_first_stage,
        short=result._about_target(),
        diagnostics=Diagnostics.pooled(detail.diagnostics for detail in details.values()),
    )


def _detail(query: QueryResult, archive: Archive, images: _Images, most: int) -> _Detail:
    outcome, span, gold = query._outcome, query._span, query._query.gold or {}
    evidence = archive.informed(query._query)
    evidence.unplaced = outcome.unplaced
    ranking = Ranking(evidence, outcome.order)
    items = ranking[span]
    scores = (outcome.scores or ranking.scores)[span][:most]
    stderr = (outcome.stderr or ranking.stderr)[span][:most]
    low = min(s - e for s, e in zip(scores, stderr, strict=True))
    width = max(s + e for s, e in zip(scores, stderr, strict=True)) - low or 1.0
    scored = zip(items, scores, stderr, strict=False)
    lines = [
        _Line(
            rank, item, images.inline(item.image), gold.get(item.id), score, error,
            tuple(round(100 * (x - low) / width, 1) for x in (score - error, score, score + error)),
        )
        for rank, (item, score, error) in enumerate(scored, span.start + 1)
    ]  # fmt: skip
    diagnostics = ranking.diagnose(lambda item: gold.get(item.id)) if gold else ranking.diagnostics
    placed = [evidence.items[index] for index in evidence.placed(outcome.order[span.start :])]
    chain = _chain(ranking, placed[0], placed[-1]) if query.error and placed else []
    return _Detail(lines, len(items) - len(lines), chain, diagnostics)


def _chain(ranking: Ranking[Item], best: Item, worst: Item) -> list[tuple[str, str]]:
    """A specimen of the certificate: the wins that lead from one item down to another."""
    chain, here = [("", best.id)], best
    steps: dict[frozenset[str], list[float]] = {}
    ends: dict[frozenset[str], tuple[Item, Item]] = {}
    for vote in ranking.why(best, worst) or ():
        pair = frozenset((vote.a.id, vote.b.id))
        first, _ = ends.setdefault(pair, (vote.a, vote.b))
        steps.setdefault(pair, []).append(vote.p if vote.a is first else 1 - vote.p)
    for pair, chances in steps.items():
        here = ends[pair][ends[pair][0] is here]
        chain.append(("tied" if sum(chances) * 2 == len(chances) else "beat", here.id))
    return chain if len(chain) > 1 else []


class _Images:
    """Images as data URLs, until the page has all that it can carry."""

    def __init__(self) -> None:
        self._room = _ALL_IMAGE_BYTES

    def inline(self, path: Path | None) -> str | None:
        if path is None or (size := path.stat().st_size) > min(_IMAGE_BYTES, self._room):
            return None
        self._room -= size
        data = base64.b64encode(path.read_bytes()).decode()
        return f"data:{IMAGE_TYPES[path.suffix.lower()]};base64,{data}"
