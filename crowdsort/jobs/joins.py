"""Matching a job's queries to its topics and its gold grades.

A query is looked up by its own id, or else by its text. A number that we gave it matches nothing.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property

from crowdsort.errors import InputError
from crowdsort.formats.reading.limits import fault, listed, refuse, shown
from crowdsort.formats.reading.runs import Listing, read_qrels
from crowdsort.formats.reading.summary import Summary, warn
from crowdsort.formats.reading.trec import Texts, read_topics
from crowdsort.jobs.config import Input
from crowdsort.jobs.queries import Query, Shelf
from crowdsort.judging.items import Origin


class _Index:
    """Another file's queries. `051` and `MB051` are `51` too, as TREC writes it both ways."""

    def __init__(self, name: object, ids: Collection[str], texts: Mapping[str, str]) -> None:
        self._name, self._ids, self.texts = name, ids, texts
        self._found: dict[str, str] = {}

    @cached_property
    def _by_number(self) -> dict[str, str | None]:
        numbered = (re.fullmatch(r"(?:[A-Z]+(?=\d{3}$))?0*(\d*)", id_) for id_ in self._ids)
        return _distinct((found[1], found[0]) for found in numbered if found)

    @cached_property
    def _by_text(self) -> dict[str, str | None]:
        return _distinct((" ".join(text.split()), id_) for id_, text in self.texts.items())

    def has(self, id_: str) -> bool:
        return id_ in self._ids or id_.lstrip("0") in self._by_number

    def by_id(self, id_: str) -> str | None:
        found = id_ if id_ in self._ids else self._by_number.get(id_.lstrip("0"))
        if found is not None and (other := self._found.setdefault(found, id_)) != id_:
            cause = f"its query {shown(found)} could be {shown(other)} or {shown(id_)}"
            raise fault(str(self._name), f"{cause}; write the ids the same way in both files")
        return found

    def by_text(self, text: str | None) -> str | None:
        return self._by_text.get(" ".join(text.split())) if text and self.texts else None

    @property
    def only(self) -> str | None:
        return next(iter(self._ids)) if len(self._ids) == 1 else None


def _distinct(pairs: Iterable[tuple[str, str]]) -> dict[str, str | None]:
    """None for a key that two share."""
    found: dict[str, str | None] = {}
    for key, id_ in pairs:
        found[key] = None if key in found else id_
    return found


class Joins:
    """Gives each query its topic's text and its gold grades, and accounts for the matches."""

    def __init__(self, spec: Input, summary: Summary) -> None:
        self._spec, self._summary = spec, summary
        self.topics: Texts | None = None
        self.gold: Listing | None = None
        self._topics = self._gold = _Index(None, (), {})
        if file := spec.topics:
            dialect = replace(file.dialect, encoding=file.encoding or spec.encoding)
            self.topics = read_topics(file.file, dialect, file.named)
            texts = {id_: topic.text for id_, topic in self.topics.items.items()}
            self._topics = _Index(file.file, texts, texts)
        if spec.gold:
            self.gold = gold = read_qrels(spec.gold, encoding=spec.encoding, grades=spec.grades)
            self._gold = _Index(
                spec.gold, gold, {q: q for q in gold} if gold.by_text else gold.texts
            )
        self._topic_of: dict[str, str] = {}
        self._assumed = False  # that the other file's one query is the input's one query
        #: The ids of all the queries that were made, kept or not.
        self.ids: set[str] = set()
        self._count = 0
        self._shelf = Shelf()

    def is_topic(self, id_: str) -> bool:
        return self._topics.has(id_)

    def query(self, id_: str | None, text: str | None) -> Query:
        """A new query. Without an id it takes its topic's, or else a number."""
        self._count += 1
        topic = self._topics.by_text(text) if id_ is None else self._topics.by_id(id_)
        if id_ is None and text is None and (topic := self._topics.only):
            self._assumed = True
        id_ = id_ or topic
        origin = Origin(query_id=id_)
        query = Query(id_ or str(self._count), text, None, origin=origin, shelf=self._shelf)
        if self.topics is not None and id_ is None:
            query.id = f"#{self._count}"  # it will be left out, and is no topic's
        self.ids.add(query.id)
        if self.topics is not None and topic is not None:
            self._topic_of[query.id] = topic
            text = self._topics.texts[topic]
        if self.gold is not None:
            key = (id_ and self._gold.by_id(id_)) or self._gold.by_text(text)
            if key is None and id_ is None and not self.gold.by_text and (key := self._gold.only):
                self._assumed = True
            query.gold = self.gold.graded(key or "")
        return query

    def with_topics(self, queries: list[Query], *, named: bool = False) -> list[Query]:
        """Those that have a topic, with its text. `named` says that the user chose another."""
        if self._assumed and self._count > 1:
            raise self._no_ids(self._spec.topics.file if self._spec.topics else self._spec.gold)
        if self.topics is None or self._spec.topics is None:
            return queries
        file, topics = self._spec.topics.file, self.topics
        if absent := [query for query in queries if query.id not in self._topic_of]:
            if len(absent) == len(queries) and absent[0].origin.query_id is None:
                raise self._no_ids(file)
            some = listed([q.origin.query_id or q.text for q in absent], 5)
            refuse(self.lacking(f"{file}: lacks {len(absent):,} of the queries: {some}"))
            self._summary.dropped[f"queries that {file} lacks"] += len(absent)
        kept = [query for query in queries if query.id in self._topic_of]
        refuse([text for q in kept for text in topics.faults.get(self._topic_of[q.id], ())])
        differing = []
        for query in kept:
            text = self._topics.texts[self._topic_of[query.id]]
            if query.text and query.text.split() != text.split():
                cause = f"query {shown(query.id)} is {shown(text)}, not {shown(query.text)}"
                if named or self._topics.by_text(query.text):
                    raise fault(
                        str(file),
                        f"{cause} as in the input; mend the ids, or leave out input.topics",
                    )
                differing.append(cause)
            query.text = text
        if differing:
            warn(f"{file}: {differing[0]}; the topics' text is used ({len(differing):,} differ)")
        self._summary.roles["query"] = topics.text_source
        self._summary.matched[f"queries in {file}"] = len(kept), len(queries)
        self._summary.dropped[f"exact duplicate rows in {file}"] += topics.duplicates
        return kept

    def check_gold(self, queries: list[Query]) -> None:
        if self.gold is None:
            return
        file = self._spec.gold
        if any(query.origin.numbered for query in queries):
            raise fault(
                str(file),
                "grades documents by id, and the candidates have none; set input.id_column",
            )
        if not any(query.gold is not None or query.origin.query_id for query in queries):
            raise self._no_ids(file)
        graded = sum(len(gold.keys() & query.ids) for query in queries if (gold := query.gold))
        if not graded:
            raise fault(str(file), "grades none of the job's candidates; do the ids match?")
        summary = self._summary
        summary.roles["grade"] = self.gold.sources["value"]
        summary.matched[f"queries in {file}"] = sum(bool(q.gold) for q in queries), len(queries)
        summary.matched[f"candidates in {file}"] = graded, sum(map(len, queries))
        summary.dropped[f"exact duplicate rows in {file}"] += self.gold.duplicates

    def lacking(self, cause: str) -> list[str]:
        """The fault that something is missing, or under `skip_missing` a warning."""
        if not self._spec.skip_missing:
            return [f"{cause}. To leave them out, set skip_missing = true"]
        warn(f"{cause}; they are left out")
        return []

    @staticmethod
    def _no_ids(file: object) -> InputError:
        return fault(
            str(file),
            "knows its queries by id, and the input has no query id or text that matches; "
            "set input.group_column to the column of query ids",
        )
