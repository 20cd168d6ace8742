"""A `prior` from a judge that scores single items.

Such a judge has `async def score(items, query)`, which gives a number or None for each item, higher
for better. It is called between `open` and `close`, outside the budget and the ledger.
"""

from __future__ import annotations

import asyncio
import contextlib
import logging
import warnings
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from crowdsort.api.values import values_of
from crowdsort.errors import CrowdsortError, CrowdsortWarning, InputError, JudgeError, NoAnswer
from crowdsort.formats.reading.limits import refuse, shown
from crowdsort.jobs.prior_cache import Places, PriorFile, PriorTable
from crowdsort.jobs.queries import Query
from crowdsort.judging.content import digest
from crowdsort.judging.failures import describe
from crowdsort.judging.judge import BaseJudge
from crowdsort.judging.opening import lease
from crowdsort.ledger.places import Address, Place
from crowdsort.spool import Spool

log = logging.getLogger("crowdsort")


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
    """A job's priors, which are cached with its ledger."""

    def __init__(self, scorer: Scorer, queries: Sequence[Query], ledger: Place) -> None:
        self._scorer, self._queries = scorer, queries
        self._cache = PriorTable(ledger) if isinstance(ledger, Address) else PriorFile(ledger)
        identity = scorer.judge.identity
        if identity is None:
            raise InputError(f"{scorer.judge.name} needs an identity to give a job its prior")
        self._keys: dict[str, str] = {}
        faults = []
        for query in queries:
            query.prior = None
            try:
                views = scorer.views(query.items(), _text(query))
                self._keys[query.id] = digest([identity, _text(query), views]).hex()
            except (ValueError, TypeError) as error:
                faults.append(f"query {shown(query.id)}: {error}")
        refuse(faults)

    def recall(self) -> list[Query]:
        """Give the queries their cached priors, and return those that still have none."""
        kept: Spool[str, Places] = Spool()
        kept.update(self._cache.read())
        for query in self._queries:
            if len(places := kept.get(self._keys[query.id], ())) == len(query):
                query.prior = places
        return [query for query in self._queries if query.prior is None and len(query) > 1]

    async def score(self, queries: Sequence[Query], *, keep: bool) -> None:
        """Give these queries their priors. With `keep`, each is cached as soon as it is known."""
        if not queries:
            return
        cache, thread = self._cache, ThreadPoolExecutor(1)  # a database may have to be waited for
        loop = asyncio.get_running_loop()
        try:
            async with self._scorer.opened():
                for done, query in enumerate(cache.in_turn(queries), 1):
                    key = self._keys[query.id]
                    if not (places := await loop.run_in_executor(thread, cache.newly_kept, key)):
                        places = await self._scorer.places(query.items(), _text(query))
                        if keep:
                            places = await loop.run_in_executor(thread, cache.keep, key, places)
                    query.prior = places
                    log.info("scored %d of %d queries for their prior", done, len(queries))
        finally:
            thread.submit(cache.close)
            thread.shutdown(wait=False)


def _text(query: Query) -> str | None:
    """Without `input.query` around it, which is an instruction to the job's judge."""
    return query.text or query.asked
