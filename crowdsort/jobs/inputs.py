"""From a job's `[input]` to its queries. Every fault is found before anything is spent."""

from __future__ import annotations

import re
from itertools import islice
from pathlib import Path
from typing import Any

from crowdsort.errors import InputError
from crowdsort.formats.reading.formats import open_table
from crowdsort.formats.reading.frames import read_frame
from crowdsort.formats.reading.limits import fault, listed, refuse, shown
from crowdsort.formats.reading.runs import Listing, read_qrels, read_run
from crowdsort.formats.reading.summary import Summary, warn
from crowdsort.formats.reading.trec import read_corpus
from crowdsort.jobs.config import Input, Topics
from crowdsort.jobs.grouping import queries_of_images, queries_of_table
from crowdsort.jobs.joins import Joins
from crowdsort.jobs.queries import Query, pack, with_grade
from crowdsort.judging import names
from crowdsort.spool import Spool


def read_queries(spec: Input, frame: Any = None, summary: Summary | None = None) -> list[Query]:
    """`frame` is a DataFrame that stands in for the file. `summary` is told what was read."""
    summary = Summary() if summary is None else summary
    spec = _beir_files(spec) if spec.beir else spec
    joins = Joins(spec, summary)
    if frame is not None:
        queries = queries_of_table(read_frame(frame), spec, Path(), joins, summary)
    elif spec.run or spec.pool:
        queries = _of_trec(spec, joins, summary)
    elif spec.file is None:
        raise InputError("the job has no input: under [input], set file, run, pool or beir")
    elif spec.file.is_dir():
        queries = queries_of_images(spec.file, spec, joins, summary)
    else:
        header = (*spec.named.header, *names.QUERY_ID, *names.QUERY, "group")
        table = open_table(spec.file, header, spec.dialect, streamed=True)
        queries = queries_of_table(table, spec, spec.file.parent, joins, summary)
    if spec.only is not None and (absent := set(spec.only) - joins.ids):
        raise InputError(f"input.only names queries that the input lacks: {listed(sorted(absent))}")
    if not queries:
        raise InputError("the input leaves no query to rank")
    _check_sizes(queries, spec)
    joins.check_gold(queries)
    summary.queries, summary.candidates = len(queries), sum(map(len, queries))
    if not all(query.origin.query_id for query in queries):
        summary.roles["query id"] = "none, so numbered from 1" if queries[1:] else "none: one list"
    elif spec.topics:
        summary.roles.setdefault("query id", f"from {spec.topics.file}, by the query's text")
    if spec.query:
        text = summary.roles.get("query")
        summary.roles["query"] = "input.query" + (f", with {text}" if text else "")
    summary.roles.setdefault("query", "none")
    for query in queries:
        query.asked = _asked(spec.query, query)
        if query.asked == query.id:
            query.origin = query.origin._replace(query_id=None)
    return queries


def _check_sizes(queries: list[Query], spec: Input) -> None:
    if any(len(query) > 1 for query in queries) or (spec.corpus and spec.depth == 1):
        return
    each = f"each of the {len(queries):,} queries has" if queries[1:] else "the query has"
    cause = f"{each} one candidate, so there is nothing to compare"
    if spec.pool:
        raise fault(str(spec.pool), f"{cause}; name a first stage's results as input.run")
    if len(queries) > 1 and not spec.corpus:
        raise InputError(f"{cause}; check input.group_column and input.query_column")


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


def _of_trec(spec: Input, joins: Joins, summary: Summary) -> list[Query]:
    source = spec.run or spec.pool
    assert spec.corpus is not None and source is not None
    if spec.run:
        listing = read_run(source, depth=spec.depth, encoding=spec.encoding)
    else:
        listing = read_qrels(source, encoding=spec.encoding, grades=spec.grades)
    summary.source = str(source)
    summary.roles |= {role: text for role, text in listing.sources.items() if role != "value"}
    summary.dropped[f"exact duplicate rows in {source}"] += listing.duplicates
    summary.dropped["queries without candidates"] += listing.empty
    queries, keys = _listed_queries(listing, spec, joins, summary)
    if spec.run:
        summary.roles["prior"] = listing.sources["value"]
    else:
        _take_grades(listing, queries, keys, spec, summary)
    graded = joins.gold is not None or any(query.gold for query in queries)
    wanted: Spool[str, None] = Spool(by_row=True)
    for query in queries:
        wanted.update(dict.fromkeys(islice(listing[keys[query.id]], spec.depth)))
    corpus = read_corpus(spec.corpus, wanted, spec.dialect, spec.named, summary)
    summary.roles["id"] += f", found under {corpus.id_source}"
    summary.roles["text"] = corpus.text_source
    summary.matched[f"documents in {spec.corpus}"] = len(corpus.items), len(wanted)
    missing, examples = 0, []
    for query in queries:
        scores, gold = listing[keys[query.id]], (query.gold or {}) if graded else None
        candidates = []
        for doc in islice(scores, spec.depth):
            if (found := corpus.items.get(doc)) is None:
                if (missing := missing + 1) <= 5:
                    examples.append(f"{shown(doc)} (query {shown(query.id)})")
            elif found.text or found.image:
                fields = with_grade(found.fields, gold, doc)
                candidates.append(pack(doc, found.text, found.image, fields))
        query.candidates = candidates
        query.prior = [scores[each[0]] for each in candidates] if spec.run else None
    faults = [text for own in corpus.faults.values() for text in own]
    if spec.skip_missing and (empty := [text for text in faults if text.endswith(" is empty")]):
        faults = [text for text in faults if not text.endswith(" is empty")]
        summary.leave_out(len(empty), "candidates without text", empty[0])
    if missing:
        some = ", ".join(examples) + (", ..." if missing > 5 else "")
        cause = f"{spec.corpus}: lacks {missing:,} of the candidates in {source}: {some}"
        faults[:0] = (lacking := joins.lacking(cause)) + corpus.unread * bool(lacking)
        summary.dropped["candidates that the corpus lacks"] += missing
    refuse(faults)
    summary.dropped[f"rows of {spec.corpus} that cannot be read"] += corpus.skipped
    return [query for query in queries if len(query)]


def _listed_queries(
    listing: Listing, spec: Input, joins: Joins, summary: Summary
) -> tuple[list[Query], dict[str, str]]:
    """The queries, with no candidates yet, and each one's key in the listing."""
    words = 2 * sum(not re.fullmatch(r"\S*\d\S*", key) for key in listing) > len(listing)
    words = words and (not spec.query or any(" " in key for key in listing))
    by_text = listing.by_text and words and not any(map(joins.is_topic, listing))
    if by_text:
        summary.roles["query"] = summary.roles.pop("query id")
    elif not (spec.topics or spec.query or listing.texts):
        raise fault(summary.source, "holds only ids: name their topics too, as input.topics")
    every = [
        joins.query(None, key) if by_text else joins.query(key, listing.texts.get(key))
        for key in listing
    ]
    if spec.query and not spec.topics and not by_text:
        for query in every:
            query.text = query.text if "{query}" in spec.query else None
    keys = {query.id: key for query, key in zip(every, listing, strict=True)}
    only = None if spec.only is None else set(spec.only)
    queries = [query for query in every if only is None or query.id in only]
    summary.dropped["queries not in input.only"] += len(every) - len(queries)
    return joins.with_topics(queries), keys


def _take_grades(
    pool: Listing, queries: list[Query], keys: dict[str, str], spec: Input, summary: Summary
) -> None:
    """A pool's grades are the gold, unless they are all the same or there is other gold."""
    grades = {grade for key in pool for grade in (pool.graded(key) or {}).values()}
    if len(grades) > 1 and not spec.gold:
        summary.roles["grade"] = pool.sources["value"]
        for query in queries:
            query.gold = pool.graded(keys[query.id])
    if pool.ungraded or min(grades) <= 0:
        return
    lone = 2 * sum(len(own) == 1 for own in pool.values()) >= len(pool)
    if spec.beir or lone:
        for query in queries:
            query.all_relevant = True
    if (spec.beir or lone or len(grades) == 1) and any(len(query) > 1 for query in pool.values()):
        warn(
            f"{spec.pool} grades nothing 0. If it lists only relevant documents, they are ranked "
            "against one another alone; to rank a first stage's results, set input.run"
        )
