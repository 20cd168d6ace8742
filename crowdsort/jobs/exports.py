"""A job's output files. `_KINDS`, at the end, says how each is checked and written."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from crowdsort.api.evidence import Evidence
from crowdsort.errors import CrowdsortWarning, InputError
from crowdsort.formats.reading.limits import listed, shown
from crowdsort.formats.writing.atomic import check_writable, text_file
from crowdsort.formats.writing.inputs import Inputs
from crowdsort.formats.writing.rows import ROW_FORMATS, format_by_name, survives_csv, write_rows
from crowdsort.jobs import training
from crowdsort.jobs.results import JobResult, QueryResult
from crowdsort.jobs.standing import Setup
from crowdsort.jobs.training import Form, Row
from crowdsort.judging.items import Item

_SPACE = re.compile(r"\s")
_SET_ASIDE_COLUMNS = ("query_id", "a", "b", "reason", "a_unplaced", "b_unplaced")
_FOR_DATASETS = ("jsonl", "csv", "tsv")  # what Hugging Face's loader reads

Rows = Generator[Row, None, None]  # closed after a failed write, since it may have the ledger open
# A check is given all the outputs that name it, by kind, so it has its say only once.
Check = Callable[[Setup, Mapping[str, Path]], None]


@dataclass(frozen=True, slots=True)
class _Text:
    """An output with a format of its own, whatever the file is named."""

    lines: Callable[[JobResult], Iterable[str]]
    checks: tuple[Check, ...] = ()


@dataclass(frozen=True, slots=True)
class _Table:
    """An output of rows. The first of `formats` is for stdout, and for a name with no ending."""

    columns: Sequence[str] | Callable[[JobResult], Sequence[str]]
    rows: Callable[[JobResult], Rows]
    checks: tuple[Check, ...] = ()
    why_empty: Callable[[JobResult], str | None] | None = None
    formats: Sequence[str] = ROW_FORMATS


def check_outputs(setup: Setup, files: Mapping[str, Path], job_file: Path | None) -> None:
    """Raise `InputError` now for whatever would keep a result from being written later."""
    inputs, judge = Inputs(), setup.config.judge
    inputs.add("an input", [*setup.config.input.paths, job_file])
    inputs.add("an input", (each[2] for query in setup.queries for each in query.candidates))
    inputs.add_ledger(setup.ledger)
    named = [[each.spec, each.options] for each in (judge, setup.config.prior) if each]
    inputs.add_judge("read by the judge", named, job_file.parent if job_file else Path())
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
        how = _KINDS[kind]
        if isinstance(how, _Table) and path.suffix and format_by_name(path) not in how.formats:
            *others, last = (f".{format}" for format in how.formats)
            raise InputError(f"{path}: name the {kind} {', '.join(others)} or {last}")
    for check in dict.fromkeys(check for kind in files for check in _KINDS[kind].checks):
        check(setup, {kind: path for kind, path in files.items() if check in _KINDS[kind].checks})


def write_output(result: JobResult, kind: str, path: Path) -> None:
    """`-` is stdout."""
    how, out = _KINDS[kind], None if str(path) == "-" else path
    if isinstance(how, _Text):
        with text_file(out) as file:
            file.writelines(how.lines(result))
        return
    format, columns = format_by_name(path) or how.formats[0], how.columns
    if callable(columns):
        columns = () if format == "jsonl" else columns(result)
    with closing(how.rows(result)) as rows:
        first = list(islice(rows, 1))
        write_rows(chain(first, rows), columns, out, format)
    if not first and how.why_empty and (why := how.why_empty(result)):
        _warn(f"the {kind} output has no rows: {why}")


def _warn(message: str) -> None:
    warnings.warn(message, CrowdsortWarning, stacklevel=2)


# What an output needs of the job.


def _trec_ids(setup: Setup, files: Mapping[str, Path]) -> None:
    spacious = (q for q in setup.queries if _SPACE.search("".join([q.id, *q.ids])))
    if spaced := [id_ for q in spacious for id_ in (q.id, *q.ids) if _SPACE.search(id_)]:
        raise InputError(f"ids in a TREC file cannot hold spaces: {listed(spaced, 5)}")


def _an_order(setup: Setup, files: Mapping[str, Path]) -> None:
    if setup.config.goal.kind == "select":
        raise InputError(f'kind = "select" finds one item, which gives no {min(files)} output')


def _negatives(setup: Setup, files: Mapping[str, Path]) -> None:
    if count := sum(query.all_relevant for query in setup.queries):
        _warn(
            f"{count:,} of {len(setup.queries):,} queries give no triples: the input lists only "
            "their relevant documents, so none can be a negative. Set input.run to a first-stage "
            "run, to judge what it retrieved"
        )


def _anchors(setup: Setup, files: Mapping[str, Path]) -> None:
    form = Form.of(setup.queries)
    if blank := [query.id for query in setup.queries if not form.prompt(query)]:
        keys = "input.query_column or input.topics" + ", or input.query" * form.lone
        raise InputError(
            f"the {min(files)} output needs each query's text, and there is none for "
            f"{listed(blank, 5)}; set {keys}"
        )


def _texts(setup: Setup, files: Mapping[str, Path]) -> None:
    pictured, bare = 0, []
    for id_, text, *_ in (each for q in setup.queries for each in q.candidates if each[2]):
        pictured += 1
        bare += [] if text.strip() else [id_]
    if bare:
        raise InputError(
            f"the {min(files)} output holds only text, and some candidates are only images: "
            f"{listed(bare, 5)}. The pairs and triples outputs give their paths"
        )
    if pictured:
        _warn(
            f"{pictured:,} of the candidates have an image, which the judge is shown; only "
            f"their text goes to the {' and '.join(files)} output"
        )


def _conversations(setup: Setup, files: Mapping[str, Path]) -> None:
    form = Form.of(setup.queries)
    if not form.chat:
        return
    for path in filter(_is_delimited, files.values()):
        raise InputError(
            f"{path}: TRL would take messages in a cell for plain text; name it .jsonl"
        )
    if blank := [query.id for query in setup.queries if not form.prompt(query)]:
        _warn(
            f"some conversations have no prompt, such as those of query {shown(blank[0])}. TRL's "
            "RewardTrainer reads those, but DPOTrainer needs both sides to start with the same turn"
        )


def _exact_cells(setup: Setup, files: Mapping[str, Path]) -> None:
    for path in filter(_is_delimited, files.values()):
        form = Form.of(setup.queries)
        for query in setup.queries:
            for text in (form.prompt(query), *(each[1] for each in query.candidates)):
                if not survives_csv(text):
                    raise InputError(
                        f"{path}: a trainer would not get {shown(text)}, in query "
                        f"{shown(query.id)}, back from a cell as that text; name it .jsonl"
                    )


def _is_delimited(path: Path) -> bool:
    return format_by_name(path) in ("csv", "tsv")


# What an output holds.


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
            evidence = archive.evidence(query._query)
            grades = training.grades(query._query, outcome, evidence, result._setup.config)
            for index, grade in grades:
                yield f"{query.id} 0 {ids[index]} {grade}\n"
            unjudged += len(ids) - len(grades) - len(outcome.unplaced)
    if unjudged:
        _warn(
            f"the qrels leave out {unjudged:,} of the candidates, which were never compared with "
            "another"
        )


def _set_aside(result: JobResult) -> Rows:
    for query in result._with_set_aside():
        unplaced = query._reasons
        for each in query.set_aside:
            a, b = each.a.id, each.b.id
            values = query.id, a, b, each.reason, a in unplaced, b in unplaced
            yield dict(zip(_SET_ASIDE_COLUMNS, values, strict=True))


def _report(result: JobResult) -> list[str]:
    from crowdsort.jobs.report.page import render

    return [render(result)]


def _rankings(result: JobResult) -> Rows:
    yield from result._rows()


def _ranking_columns(result: JobResult) -> list[str]:
    return list(dict.fromkeys(column for row in result._rows() for column in row))


def _answered(
    result: JobResult, *, only_done: bool = False
) -> Iterator[tuple[QueryResult, Evidence[Item]]]:
    with result._setup.archive() as archive:
        for each in result.values():
            if each.comparisons and (each.state == "done" or not only_done):
                yield each, archive.evidence(each._query)


def _votes(result: JobResult) -> Rows:
    for each, evidence in _answered(result):
        yield from training.votes(each._query, evidence, result._setup.judge.name)


def _pairs(result: JobResult) -> Rows:
    form = Form.of(result._setup.queries)
    for each, evidence in _answered(result):
        yield from training.pairs(each._query, evidence, form)


def _trl(result: JobResult) -> Rows:
    form, explicit = Form.of(result._setup.queries), "prompt" in _trl_columns(result)
    for each, evidence in _answered(result):
        yield from training.preferences(each._query, evidence, form, explicit=explicit)


def _trl_columns(result: JobResult) -> tuple[str, ...]:
    queries = result._setup.queries
    explicit = all(map(Form.of(queries).prompt, queries))
    return ("prompt", "chosen", "rejected") if explicit else ("chosen", "rejected")


def _triples(result: JobResult) -> Rows:
    for each, evidence in _answered(result, only_done=True):
        yield from training.triples(each._query, each._outcome, evidence, result._setup.config)


def _anchored(result: JobResult) -> Rows:
    yield from map(training.anchored, _triples(result))


def _why_no_pairs(result: JobResult) -> str:
    if any(each.comparisons for each in result.values()):
        return "every pair that the judge was asked about came out as a tie"
    return "no two candidates have been compared"


def _why_no_triples(result: JobResult) -> str | None:
    usable = {
        (bool(each.comparisons), each.state)
        for each in result.values()
        if not each._query.all_relevant
    }
    if not usable:
        return None  # `_negatives` has said why
    if not any(answered for answered, _ in usable):
        return "no two candidates have been compared"
    if (True, "done") not in usable:
        return "triples come from finished queries, and none is finished"
    return "in no finished query did the judge prefer one of the best candidates to one of grade 0"


_KINDS: dict[str, _Text | _Table] = {
    "rankings": _Table(_ranking_columns, _rankings),
    "run": _Text(_run, (_trec_ids,)),
    "qrels": _Text(_qrels, (_an_order, _trec_ids)),
    "pairs": _Table(training.PAIR_COLUMNS, _pairs, (), _why_no_pairs),
    "triples": _Table(training.TRIPLE_COLUMNS, _triples, (_an_order, _negatives), _why_no_triples),
    "sentence_transformers": _Table(
        training.ANCHORED_COLUMNS,
        _anchored,
        (_an_order, _texts, _anchors, _exact_cells, _negatives),
        _why_no_triples,
        _FOR_DATASETS,
    ),
    "trl": _Table(
        _trl_columns, _trl, (_texts, _conversations, _exact_cells), _why_no_pairs, _FOR_DATASETS
    ),
    "votes": _Table(training.VOTE_COLUMNS, _votes, formats=("csv", "jsonl", "tsv", "xlsx")),
    "set_aside": _Table(_SET_ASIDE_COLUMNS, _set_aside),
    "report": _Text(_report),
}
