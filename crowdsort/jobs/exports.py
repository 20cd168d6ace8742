"""A job's output files."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from crowdsort.errors import InputError
from crowdsort.formats.reading.limits import listed
from crowdsort.formats.writing.atomic import check_writable, text_file
from crowdsort.formats.writing.rows import format_by_name, write_rows
from crowdsort.jobs import training
from crowdsort.jobs.results import JobResult
from crowdsort.jobs.standing import Archive, Setup

_SPACE = re.compile(r"\s")
_LEDGER_ENDS = ("", "-wal", "-shm", "-lock", "-outcomes")


def check_outputs(setup: Setup, files: Mapping[str, Path], job_file: Path | None) -> None:
    """Raise `InputError` now for whatever would keep a result from being written later."""
    inputs = [*setup.config.input.paths, *([job_file] if job_file else [])]
    taken = {path.resolve(): "an input" for path in inputs}
    taken |= {Path(f"{setup.ledger}{end}").resolve(): "the ledger" for end in _LEDGER_ENDS}
    judge, folder = setup.config.judge, job_file.parent if job_file else Path()
    for name in _texts([judge.spec, judge.options]):
        if os.path.isfile(path := folder / name):
            taken[path.resolve()] = "read by the judge"
    if beir := setup.config.input.beir:
        known = (*beir.glob("corpus.*"), *beir.glob("queries.*"), *beir.glob("qrels/*"))
        taken |= {path.resolve(): "an input" for path in known}
    for kind, path in files.items():
        if str(path) == "-":
            continue
        if other := taken.get(path.resolve()):
            raise InputError(f"{path} is {other}; write the {kind} somewhere else")
        taken[path.resolve()] = f"named for the {kind} too"
        check_writable(path)
        if kind not in ("run", "qrels", "report") and path.suffix and not format_by_name(path):
            raise InputError(f"{path}: name the {kind} .jsonl, .csv, .tsv or .xlsx")
    if setup.config.goal.kind == "select" and (graded := {"qrels", "triples"} & files.keys()):
        raise InputError(f'kind = "select" finds one item, which gives no {min(graded)}')
    if {"run", "qrels"} & files.keys():
        joined = (id_ for q in setup.queries if _spaced([q.id, *q.ids]) for id_ in (q.id, *q.ids))
        if spaced := [id_ for id_ in joined if _SPACE.search(id_)]:
            raise InputError(f"ids in a TREC file cannot hold spaces: {listed(spaced, 5)}")


def _texts(value: object) -> Iterator[str]:
    """Every string in a judge's options that may name a file, and the targets of members' specs."""
    if isinstance(value, str):
        yield from (value, value.partition(":")[2])
    elif isinstance(value, list | dict):
        for member in value.values() if isinstance(value, dict) else value:
            yield from _texts(member)


def _spaced(ids: list[str]) -> bool:
    return _SPACE.search("".join(ids)) is not None


def write_output(result: JobResult, kind: str, path: Path) -> None:
    """`-` is stdout."""
    out = None if str(path) == "-" else path
    if kind in ("run", "qrels"):
        with text_file(out) as file:
            file.writelines(_run(result) if kind == "run" else _qrels(result))
    elif kind == "report":
        from crowdsort.jobs.report.page import render

        page = render(result)
        with text_file(out) as file:
            file.write(page)
    elif kind == "rankings":
        format = format_by_name(path) or "jsonl"
        rows = () if format == "jsonl" else result._rows()
        columns = dict.fromkeys(column for row in rows for column in row)
        write_rows(result._rows(), list(columns), out, format)
    else:
        named = {
            "votes": training.VOTE_COLUMNS,
            "pairs": training.PAIR_COLUMNS,
            "triples": training.TRIPLE_COLUMNS,
        }
        format = format_by_name(path) or ("csv" if kind == "votes" else "jsonl")
        with result._setup.archive() as archive:
            write_rows(_labels(result, kind, archive), named[kind], out, format)


def _run(result: JobResult) -> Iterator[str]:
    """Scores count down to 1. Evaluators sort by score and break ties by id, so none may tie."""
    tag = result._setup.config.output.tag
    for query in result.values():
        ids = query.ids
        for n, id_ in enumerate(ids):
            yield f"{query.id} Q0 {id_} {query._span.start + n + 1} {len(ids) - n} {tag}\n"


def _qrels(result: JobResult) -> Iterator[str]:
    with result._setup.archive() as archive:
        for query in result.values():
            if query.state != "done":
                continue
            ids, outcome = query._query.ids, query._outcome
            grades = training.grades(outcome, archive.evidence(query._query), result._setup.config)
            for index, grade in zip(outcome.order, grades, strict=True):
                yield f"{query.id} 0 {ids[index]} {grade}\n"


def _labels(result: JobResult, kind: str, archive: Archive) -> Iterator[training.Row]:
    setup = result._setup
    for each in result.values():
        if not each.comparisons or (kind == "triples" and each.state != "done"):
            continue
        query, evidence = each._query, archive.evidence(each._query)
        if kind == "votes":
            yield from training.votes(query, evidence, setup.judge.name)
        elif kind == "pairs":
            yield from training.pairs(query, evidence)
        else:
            yield from training.triples(query, each._outcome, evidence, setup.config)
