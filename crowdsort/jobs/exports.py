"""A job's output files."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

from crowdsort.errors import CrowdsortWarning, InputError
from crowdsort.formats.reading.limits import listed
from crowdsort.formats.writing.atomic import check_writable, text_file
from crowdsort.formats.writing.inputs import Inputs
from crowdsort.formats.writing.rows import format_by_name, write_rows
from crowdsort.jobs import training
from crowdsort.jobs.archive import Archive
from crowdsort.jobs.results import JobResult
from crowdsort.jobs.standing import Setup

_SPACE = re.compile(r"\s")
_SET_ASIDE_COLUMNS = ("query_id", "a", "b", "reason", "a_unplaced", "b_unplaced")


def check_outputs(setup: Setup, files: Mapping[str, Path], job_file: Path | None) -> None:
    """Raise `InputError` now for whatever would keep a result from being written later."""
    inputs, judge = Inputs(), setup.config.judge
    inputs.add("an input", [*setup.config.input.paths, job_file])
    inputs.add("an input", (each[2] for query in setup.queries for each in query.candidates))
    inputs.add_ledger(setup.ledger)
    inputs.add_judge(
        "read by the judge", [judge.spec, judge.options], job_file.parent if job_file else Path()
    )
    if beir := setup.config.input.beir:
        inputs.add(
            "an input", [*beir.glob("corpus.*"), *beir.glob("queries.*"), *beir.glob("qrels/*")]
        )
    for kind, path in files.items():
        if str(path) == "-":
            continue
        inputs.check(path, kind)
        inputs.add(f"named for the {kind} too", [path])
        check_writable(path)
        if kind not in ("run", "qrels", "report") and path.suffix and not format_by_name(path):
            raise InputError(f"{path}: name the {kind} .jsonl, .csv, .tsv or .xlsx")
    if setup.config.goal.kind == "select" and (graded := {"qrels", "triples"} & files.keys()):
        raise InputError(f'kind = "select" finds one item, which gives no {min(graded)}')
    if {"run", "qrels"} & files.keys():
        joined = (id_ for q in setup.queries if _spaced([q.id, *q.ids]) for id_ in (q.id, *q.ids))
        if spaced := [id_ for id_ in joined if _SPACE.search(id_)]:
            raise InputError(f"ids in a TREC file cannot hold spaces: {listed(spaced, 5)}")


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
    elif kind == "set_aside":
        write_rows(_set_aside(result), _SET_ASIDE_COLUMNS, out, format_by_name(path) or "jsonl")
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
    """Scores count down to 1. Evaluators sort by score and break ties by id, so none may tie.
    The format has no mark for the candidates that come last as unplaced, so they are left out."""
    tag = result._setup.config.output.tag
    for query in result.values():
        ids, placed = query.ids, list(query._outcome.order)
        while placed and placed[-1] in query._outcome.unplaced:
            placed.pop()
        del ids[max(0, len(placed) - query._span.start) :]
        for n, id_ in enumerate(ids):
            yield f"{query.id} Q0 {id_} {query._span.start + n + 1} {len(ids) - n} {tag}\n"


def _qrels(result: JobResult) -> Iterator[str]:
    unjudged = 0
    with result._setup.archive() as archive:
        for query in result.values():
            if query.state != "done":
                continue
            ids, outcome = query._query.ids, query._outcome
            grades = training.grades(outcome, archive.evidence(query._query), result._setup.config)
            for index, grade in grades:
                yield f"{query.id} 0 {ids[index]} {grade}\n"
            unjudged += len(ids) - len(grades) - len(outcome.unplaced)
    if unjudged:
        warnings.warn(
            f"the qrels leave out {unjudged:,} of the candidates, which were never compared with "
            "another",
            CrowdsortWarning,
            stacklevel=1,
        )


def _set_aside(result: JobResult) -> Iterator[training.Row]:
    for query in result.values():
        unplaced = query._reasons
        for each in query.set_aside:
            a, b = each.a.id, each.b.id
            values = query.id, a, b, each.reason, a in unplaced, b in unplaced
            yield dict(zip(_SET_ASIDE_COLUMNS, values, strict=True))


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
