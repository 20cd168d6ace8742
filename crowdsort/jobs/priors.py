"""A `prior` from a judge that scores single items.

Such a judge has `async def score(items, query)`, which gives a number or None for each item, higher
for better. It is called between `open` and `close`, outside the budget and the ledger.
"""

from __future__ import annotations

import contextlib
import json
import logging
import warnings
from collections.abc import AsyncIterator, Sequence
from pathlib import Path
from typing import Any

from crowdsort.api.values import values_of
from crowdsort.errors import CrowdsortError, CrowdsortWarning, InputError, JudgeError, NoAnswer
from crowdsort.formats.reading.limits import refuse, shown
from crowdsort.jobs.queries import Query
from crowdsort.judging.content import digest
from crowdsort.judging.failures import describe
from crowdsort.judging.judge import BaseJudge
from crowdsort.judging.opening import lease

log = logging.getLogger("crowdsort")

Places = list[float | None]


class Scorer:
    """A judge that can score, checked to be one."""

    def __init__(self, judge: BaseJudge) -> None:
        self.judge = judge
        self._score: Any = getattr(judge, "score", None)
        if not callable(self._score):
            raise InputError(
                f"{judge.name} only compares pairs, so it cannot give a prior; name a judge that "
                "scores single items, such as cross-encoder:MODEL"
            )

    def views(self, items: Sequence[Any], query: object) -> list[object]:
        """What it sees of the items. It raises if it refuses one, or the query."""
        self.judge.check_query(query)
        return [self.judge.view(item) for item in items]

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        """Whatever fails within is raised as one of our errors."""
        held = lease(self.judge, self.judge.open)
        try:
            await held.opened
            yield
        except CrowdsortError:
            raise
        except Exception as error:
            raise JudgeError(f"{self.judge.name} gave no prior: {describe(error)}") from error
        finally:
            await held.end()

    async def places(self, items: Sequence[Any], query: object) -> Places:
        """The scores' order, which is all that is used. Their last digits vary with the device,
        and would make a resumed job look like a new one."""
        try:
            scores = values_of(items, await self._score(items, query), "the score")
        except NoAnswer as refusal:
            message = f"a query is ranked with no prior from {self.judge.name}: {refusal}"
            warnings.warn(message, CrowdsortWarning, stacklevel=2)
            return [None] * len(items)
        rising = sorted({score for score in scores if score is not None})
        place = {score: float(n) for n, score in enumerate(rising)}
        return [None if score is None else place[score] for score in scores]


class Priors:
    """A job's priors. They are cached beside its ledger, so that only `run` need load a model."""

    def __init__(self, scorer: Scorer, queries: Sequence[Query], ledger: Path) -> None:
        self._scorer, self._path = scorer, ledger.with_name(f"{ledger.name}-priors")
        identity = scorer.judge.identity
        if identity is None:
            raise InputError(f"{scorer.judge.name} needs an identity to give a job its prior")
        self._keyed: list[tuple[str, Query]] = []
        faults = []
        for query in queries:
            query.prior = None
            try:
                views = scorer.views(query.items(), _text(query))
                self._keyed.append((digest([identity, _text(query), views]).hex(), query))
            except (ValueError, TypeError) as error:
                faults.append(f"query {shown(query.id)}: {error}")
        refuse(faults)

    def recall(self) -> list[Query]:
        """Give the queries their cached priors, and return those that still have none."""
        kept: dict[str, Places] = {}
        with contextlib.suppress(OSError), self._path.open("rb") as file:
            for line in file:
                with contextlib.suppress(ValueError, TypeError):  # a line that a kill cut short
                    key, places = json.loads(line)
                    kept[key] = [None if place is None else float(place) for place in places]
        for key, query in self._keyed:
            if len(kept.get(key, ())) == len(query):
                query.prior = kept[key]
        return [query for _, query in self._keyed if query.prior is None and len(query) > 1]

    async def score(self, queries: Sequence[Query], *, keep: bool) -> None:
        """Give these queries their priors. With `keep`, each is cached as soon as it is known."""
        if not queries:
            return
        keys = {query.id: key for key, query in self._keyed}
        async with self._scorer.opened():
            for done, query in enumerate(queries, 1):
                query.prior = await self._scorer.places(query.items(), _text(query))
                log.info("scored %d of %d queries for their prior", done, len(queries))
                if keep:
                    self._keep(keys[query.id], query.prior)

    def _keep(self, key: str, places: Places) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a", encoding="ascii") as file:
                file.write("\n" + json.dumps([key, places], separators=(",", ":")))
        except OSError as error:
            log.info("cannot write %s: %s", self._path, error)


def _text(query: Query) -> str | None:
    """Without `input.query` around it, which is an instruction to the job's judge."""
    return query.text or query.asked
