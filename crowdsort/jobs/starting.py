"""A first job file for the user's own input, found by reading that input."""

from __future__ import annotations

import json
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

from crowdsort.errors import InputError
from crowdsort.formats.reading.formats import Dialect, open_table
from crowdsort.formats.reading.grades import known_order
from crowdsort.formats.reading.limits import Unclear, fault, listed
from crowdsort.formats.reading.mapping import Named
from crowdsort.formats.reading.nesting import flat
from crowdsort.formats.reading.rules import of_listing
from crowdsort.formats.reading.runs import read_qrels, read_run
from crowdsort.formats.reading.summary import Summary
from crowdsort.formats.reading.values import as_text
from crowdsort.jobs.inputs import read_queries
from crowdsort.jobs.jobfile import validated
from crowdsort.jobs.queries import Query
from crowdsort.judging import names

_BESIDE = {"topics": ("topics", "queries"), "corpus": ("corpus", "collection")}
_PEOPLE = ("web", "label-studio")  # they err on wide gaps too, so their jobs start as `rank`


@dataclass(slots=True)
class Draft:
    """The keys of `[input]`. `guessed` has the other choices for a key that could be several."""

    keys: dict[str, Any]
    guessed: dict[str, list[str]] = field(default_factory=dict)
    summary: Summary = field(default_factory=Summary)
    queries: list[Query] = field(default_factory=list)

    def read(self) -> None:
        self.summary = Summary()
        spec = validated({"input": self.keys}, Path(), "the job").input
        self.queries = read_queries(spec, summary=self.summary)


def is_beir(path: Path) -> bool:
    return path.is_dir() and all(any(path.glob(f"{name}.*")) for name in ("corpus", "queries"))


def draft(path: Path, given: Mapping[str, Any]) -> Draft:
    """Where the input has several readings, this takes the likeliest and notes the others."""
    found = Draft(_source(path, given) | dict(given))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the last reading gives them
        while not found.queries:
            try:
                found.read()
            except Unclear as doubt:
                if not doubt.choices or doubt.key in found.keys or "input.topics." in str(doubt):
                    raise
                found.keys[doubt.key], *found.guessed[doubt.key] = doubt.choices
        if "file" in found.keys:
            _add_columns(found)
    found.read()
    return found


def _source(path: Path, given: Mapping[str, Any]) -> dict[str, Any]:
    """A run or qrels hold no text, so they need the files that do."""
    if is_beir(path):
        splits = sorted(each.name.partition(".")[0] for each in path.glob("qrels/*"))
        return {"beir": path} | ({"split": splits[0]} if splits and "test" not in splits else {})
    if path.is_dir() or ("corpus" not in given and not _lists_ids(path)):
        return {"file": path}
    keys: dict[str, Any] = {
        "run" if _reads(read_run, path) and not _is_qrels(path) else "pool": path
    }
    for key, stems in _BESIDE.items():
        beside = [each for stem in stems for each in path.parent.glob(f"{stem}*")]
        if key not in given and len(beside) == 1:
            keys[key] = beside[0]
    if "corpus" not in keys | dict(given):
        raise fault(
            str(path), "lists ids; name the files with their text, as --corpus and --topics"
        )
    return keys


def _is_qrels(path: Path) -> bool:
    return "qrel" in path.as_posix().lower() and _reads(read_qrels, path)


def _lists_ids(path: Path) -> bool:
    """Whether it reads as a run or qrels, and has no column of text besides."""
    if not (_reads(read_run, path) or _reads(read_qrels, path)):
        return False
    try:
        table = open_table(
            path, (*names.ID, *names.QUERY_ID, *names.QUERY), Dialect(), streamed=True
        )
        table = flat(table, Named(), Summary(), queries=True)[0]
    except InputError:
        return True
    if not table.headed or len(table.columns) == 1:
        return not any(
            len(as_text(cell).split()) > 1 for cell in list(table.sample[0].values())[1:]
        )
    listing = of_listing(table.columns, (*names.GRADE, "score", "rank"))
    others = [c for c in table.columns if c not in listing.used and not names.is_bookkeeping(c)]
    texts = names.among(table.columns, (*names.TEXT, *names.TITLE))
    return not texts and not any(
        names.mean_words(table.sample, c) > 1 for c in (*others, listing.id or "")
    )


def _reads(reader: Any, path: Path) -> bool:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return bool(reader(path))
    except InputError:
        return False


def _add_columns(found: Draft) -> None:
    """Name the columns that a job leaves alone unless it is told: grades, and unusual ids."""
    rows = [item.fields for query in found.queries[:20] for item in query.items()[:200]]
    unused = found.summary.unused
    wanted: dict[str, str] = {}
    if "grade" not in found.summary.roles:
        for column in names.among(unused, names.GRADE):
            cells = [cell for row in rows if (cell := as_text(row.get(column)).strip())]
            if cells and (all(map(names.is_number, cells)) or known_order(cells)):
                wanted.setdefault("grade_column", column)
    if found.queries[0].origin.numbered and (ids := names.among(unused, names.LIKE_ID)):
        wanted["id_column"] = ids[0]
    for key, column in wanted.items():
        trial = Draft(found.keys | {key: column})
        try:
            trial.read()
        except InputError:
            continue
        found.keys.setdefault(key, column)


def job_text(found: Draft, job: Path, judge: str | None) -> str:
    """The starter job, with this input in place of the sample."""
    starter = (files("crowdsort.jobs") / "starter" / "job.toml").read_text("utf-8")
    lines = []
    for key, value in found.keys.items():
        if isinstance(value, Path):
            beside = os.path.relpath(value.absolute(), job.absolute().parent.resolve())
            value = Path(value if value.is_absolute() else beside).as_posix()
        guess = "  # a guess" * (key in found.guessed)
        others = f"; or {listed(found.guessed[key])}" if found.guessed.get(key) else ""
        lines.append(f"{key} = {_toml(value)}{guess}{others}")
    spec, note = judge, ""
    if spec is None:
        spec = f"simulated:{_grade_column(found) or 'length'}"
        by = "the longer text" if spec == "simulated:length" else "your grades"
        note = f"  # a stand-in that goes by {by}; choose a real judge"
    size = max(map(len, found.queries))
    goal = (
        'kind = "sort"  # sort, top, max, select or rank'
        if size <= 20
        else 'kind = "top"  # sort, top, max, select or rank\nn = 10'
    )
    most = sum(len(query) * (2 * min(len(query), 20).bit_length()) for query in found.queries)
    rest = starter[starter.index("[judge]") :].replace("NAME", _toml(job.stem)[1:-1])
    rest = rest.replace('spec = "simulated:grade"', f"spec = {_toml(spec)}{note}")
    rest = rest.replace('kind = "top"  # sort, top, max, select or rank\nn = 3', goal)
    if spec.partition(":")[0] in _PEOPLE:
        start, advice = rest.index("[goal]\n") + len("[goal]\n"), rest.index('# kind = "rank"')
        rest = rest[:start] + re.sub("(?m)^# ", "", rest[advice:], count=3)
    rest = rest.replace("comparisons = 500", f"comparisons = {most}")
    if any(" " in id_ or "\t" in id_ for query in found.queries for id_ in (query.id, *query.ids)):
        rest = rest.replace("\nrun = ", "\n# run = ")  # a TREC file's ids hold no spaces
    head = starter.partition("\n")[0]
    return "\n".join([head, "version = 1", "", "[input]", *lines, "", rest])


def _grade_column(found: Draft) -> str | None:
    """One that has a number for every candidate."""
    for column in ("grade", found.keys.get("grade_column")):
        cells = (item.fields.get(column or "") for query in found.queries for item in query.items())
        if "grade" in found.summary.roles and all(map(names.is_number, cells)):
            return column
    return None


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
