"""From a job's `[input]` to its queries. Every fault is found before anything is spent."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from crowdsort.errors import CrowdsortWarning, InputError
from crowdsort.formats.reading.formats import Dialect, open_table
from crowdsort.formats.reading.items import ITEM_NAMES
from crowdsort.formats.reading.limits import fault, listed, refuse, shown
from crowdsort.formats.reading.runs import read_qrels, read_run
from crowdsort.formats.reading.sheets import read_frame
from crowdsort.formats.reading.trec import QUERY_ID_NAMES, QUERY_NAMES, read_corpus, read_topics
from crowdsort.jobs.config import Input, Topics
from crowdsort.jobs.grouping import queries_of_images, queries_of_table
from crowdsort.jobs.queries import Query, pack

Grades = Mapping[str, Mapping[str, float]]


def read_queries(spec: Input, frame: Any = None) -> list[Query]:
    """`frame` is a DataFrame that stands in for the file."""
    spec = _beir_files(spec) if spec.beir else spec
    gold = read_qrels(spec.gold, encoding=spec.encoding) if spec.gold else None
    if frame is not None:
        queries = queries_of_table(read_frame(frame), spec, Path(), gold)
    elif spec.run or spec.pool:
        queries = _of_trec(spec, gold)
    elif spec.file is None:
        raise InputError("the job has no input: under [input], set file, run, pool or beir")
    elif spec.file.is_dir():
        queries = queries_of_images(spec.file, spec, gold)
    else:
        columns = spec.given(*(key for key in Input.model_fields if key.endswith("_column")))
        names = (*ITEM_NAMES, *QUERY_ID_NAMES, *QUERY_NAMES, "group", *columns.values())
        table = open_table(spec.file, names, spec.dialect)
        queries = queries_of_table(table, spec, spec.file.parent, gold)
    if spec.only is not None and (absent := set(spec.only) - {query.id for query in queries}):
        raise InputError(f"input.only names queries that the input lacks: {listed(sorted(absent))}")
    if spec.topics and not (spec.run or spec.pool):
        queries = _with_topics(queries, spec)
    if not queries:
        raise InputError("the input leaves no query to rank")
    if len(queries) > 1 and all(len(query) == 1 for query in queries) and not spec.corpus:
        raise InputError(
            f"each of the {len(queries):,} queries has one candidate, so there is nothing to "
            "compare; check input.group_column and input.query_column"
        )
    if gold is not None and not any(q.gold and q.gold.keys() & q.ids for q in queries):
        raise fault(str(spec.gold), "grades none of the job's candidates; do the ids match?")
    for query in queries:
        query.asked = _asked(spec.query, query)
    return queries


def _asked(template: str | None, query: Query) -> str | None:
    if template is None:
        return query.text
    if "{query}" in template:
        return template.replace("{query}", query.text or query.id)
    return f"{template}\n\n{query.text}" if query.text else template


def _beir_files(spec: Input) -> Input:
    """A BEIR folder is a corpus, topics and qrels; the qrels are the pool unless there is a run."""
    assert spec.beir is not None
    folder = spec.beir

    def find(*names: str) -> Path:
        for path in (folder / f"{name}{packed}" for name in names for packed in ("", ".gz")):
            if path.exists():
                return path
        splits = sorted(path.name for path in folder.glob("qrels/*"))
        has = f"; its qrels are {listed(splits)}" if splits and "qrels" in names[0] else ""
        raise fault(str(folder), f"a BEIR folder needs {names[0]}{has}")

    found: dict[str, object] = {"corpus": spec.corpus or find("corpus.jsonl", "corpus.parquet")}
    found["topics"] = spec.topics or Topics(file=find("queries.jsonl", "queries.parquet"))
    if spec.split or not (spec.run or spec.pool) or any(folder.glob("qrels/test.tsv*")):
        qrels = find(f"qrels/{spec.split or 'test'}.tsv")
        found["gold" if spec.run or spec.pool else "pool"] = qrels
    return spec.model_copy(update=found | spec.given("gold"))


def _of_trec(spec: Input, gold: Grades | None) -> list[Query]:
    assert spec.corpus is not None
    if spec.run:
        source, listing = spec.run, read_run(spec.run, depth=spec.depth, encoding=spec.encoding)
    else:
        assert spec.pool is not None
        source, listing = spec.pool, read_qrels(spec.pool, encoding=spec.encoding)
        graded = len({grade for grades in listing.values() for grade in grades.values()}) > 1
        gold = listing if gold is None and graded else gold
    only = None if spec.only is None else set(spec.only)
    queries = [Query(id_, None, None) for id_ in listing if only is None or id_ in only]
    queries = _with_topics(queries, spec) if spec.topics else queries
    wanted = {doc for query in queries for doc in list(listing[query.id])[: spec.depth]}
    columns = spec.id_column, spec.text_column, spec.image_column
    corpus, faults = read_corpus(spec.corpus, wanted, spec.dialect, *columns)
    missing = []
    for query in queries:
        scores = listing[query.id]
        query.gold = None if gold is None else gold.get(query.id)
        for doc in list(scores)[: spec.depth]:
            if (item := corpus.get(doc)) is None or not (item.text.strip() or item.image):
                missing += [] if item else [f"{shown(doc)} (query {shown(query.id)})"]
                continue
            grade = {} if gold is None else {"grade": (query.gold or {}).get(doc, 0)}
            query.candidates.append(pack(doc, item.text, item.image, {**item.fields, **grade}))
        query.prior = [scores[doc] for doc in query.ids] if spec.run else None
    if spec.skip_missing:
        empty = [text for text in faults if text.endswith(" is empty")]
        faults = [text for text in faults if not text.endswith(" is empty")]
        if empty:
            _warn(f"left out {len(empty):,} candidates without text, the first at {empty[0]}")
    if missing:
        some = ", ".join(missing[:5]) + (", ..." if len(missing) > 5 else "")
        cause = f"{spec.corpus}: lacks {len(missing):,} of the candidates in {source}: {some}"
        _missing(cause, spec, faults)
    refuse(faults)
    return [query for query in queries if query.candidates]


def _with_topics(queries: list[Query], spec: Input) -> list[Query]:
    assert spec.topics is not None
    file = spec.topics
    dialect: Dialect = replace(file.dialect, encoding=file.encoding or spec.encoding)
    topics = read_topics(file.file, dialect, file.id_column, file.text_column)
    if absent := [query.id for query in queries if query.id not in topics]:
        faults: list[str] = []
        cause = f"{file.file}: lacks {len(absent):,} of the queries: {listed(absent, 5)}"
        _missing(cause, spec, faults)
        refuse(faults)
    return [replace(query, text=topics[query.id]) for query in queries if query.id in topics]


def _missing(cause: str, spec: Input, faults: list[str]) -> None:
    if spec.skip_missing:
        _warn(f"{cause}; they are left out")
    else:
        faults.insert(0, f"{cause}. To leave them out, set skip_missing = true")


def _warn(message: str) -> None:
    warnings.warn(message, CrowdsortWarning, stacklevel=3)
