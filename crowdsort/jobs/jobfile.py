"""Reading a job file, and saying what is wrong with one."""

from __future__ import annotations

import difflib
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from crowdsort.errors import InputError
from crowdsort.formats.reading.limits import MIB, fault, refuse, too_large
from crowdsort.formats.reading.source import Source
from crowdsort.jobs.config import SECRET, VERSION, Config, Section
from crowdsort.judging.registry import judge_options, suggestion

_ALSO_KNOWN_AS = {
    "top": "goal.n",
    "top_n": "goal.n",
    "top_k": "goal.n",
    "by": "input.query",
    "path": "input.file",
    "queries": "input.topics",
    "qrels": "input.pool or input.gold",
    "max_cost": "budget.cost",
    "model": "judge.spec",
    "type": "goal.kind",
    "retries": "limits.attempts",
}


def read_job_file(path: Path) -> Config:
    if path.is_dir():
        raise fault(str(path), "is a folder; name a job file, or write one with `crowdsort init`")
    source = Source(path)
    if source.size > MIB:
        raise too_large(source.name, MIB)
    text = "".join(source.lines())
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise fault(source.name, "not valid TOML: nested too deeply") from None
    except ValueError as error:
        escapes = re.search("Unescaped|hex value", str(error))
        hint = "; write a Windows path with / or in 'single quotes'" if escapes else ""
        raise fault(source.name, f"not valid TOML: {error}{hint}") from None
    return validated(tables, path.parent, source.name, text)


def validated(tables: Mapping[str, Any], folder: Path, name: str, text: str = "") -> Config:
    """The job that these tables describe. `text` is the file's, to give faults their lines."""
    version = tables.get("version")
    if isinstance(version, int) and version > VERSION:
        raise fault(name, f"is in job format {version}, and this crowdsort reads up to {VERSION}")
    try:
        return Config.model_validate(tables, context={"folder": folder})
    except ValidationError as error:
        refuse([_explained(dict(each), tables, name, text) for each in error.errors()])
        raise


def _explained(error: dict[str, Any], tables: Mapping[str, Any], name: str, text: str) -> str:
    """Values are not repeated, since one in the wrong place may be a secret."""
    place = [part for part in error["loc"] if isinstance(part, str)]
    key, line = ".".join(place), _line_of(place, text)
    where = f"{name}, line {line}" if line else name
    if error["type"] == "extra_forbidden":
        return f"{where}: unknown key {key!r}; {_advice(place, tables)}"
    cause = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if error["type"] == "model_type":
        keys = ", ".join(_section(place).model_fields)
        cause = f"should be a table, [{key}], with the keys {keys}"
    elif error["type"] == "literal_error":
        known = re.findall("'([^']*)'", cause)
        close = difflib.get_close_matches(str(error["input"]).lower(), known, n=1)
        cause += f"; did you mean {close[0]!r}?" if close else ""
    return f"{where}: {key}: {cause}" if key else f"{where}: {cause}"


def _advice(place: list[str], tables: Mapping[str, Any]) -> str:
    *above, key = place
    word, siblings = key.lower().replace("-", "_"), _section(above).model_fields
    if SECRET.fullmatch(word):
        return "secrets come from the environment, never from a job file"
    if above == ["judge"] and word in (options := _options(tables)):
        return "it is one of this judge's options, so it goes under [judge.options]"
    if word in _ALSO_KNOWN_AS and _ALSO_KNOWN_AS[word].startswith(".".join(above)):
        return f"did you mean {_ALSO_KNOWN_AS[word]}?"
    homes = [home for home, name in _keys(Config, "") if name == word and word not in siblings]
    if homes and not difflib.get_close_matches(word, siblings, cutoff=0.8):
        return f"it goes under [{homes[0]}]" if homes[0] else "it goes above the first table"
    if above == ["judge"] and (close := difflib.get_close_matches(word, options, cutoff=0.8)):
        return f"did you mean {close[0]!r}, under [judge.options]?"
    return suggestion(word, siblings)


def _options(tables: Mapping[str, Any]) -> list[str]:
    try:
        return judge_options(str(tables["judge"].get("spec")))
    except InputError:
        return []


def _inner(section: type[Section], key: str) -> type[Section] | None:
    annotation = section.model_fields[key].annotation
    kinds = (annotation, *get_args(annotation))
    return next((k for k in kinds if isinstance(k, type) and issubclass(k, Section)), None)


def _section(place: list[str]) -> type[Section]:
    section: type[Section] = Config
    for key in place:
        section = _inner(section, key) or section
    return section


def _keys(section: type[Section], home: str) -> Iterator[tuple[str, str]]:
    yield from ((home, key) for key in section.model_fields)
    for key in section.model_fields:
        if inner := _inner(section, key):
            yield from _keys(inner, f"{home}.{key}".lstrip("."))


def _line_of(place: list[str], text: str) -> int | None:
    table: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[+([\w.\- ]+)\]", line):
            table = found = [part.strip() for part in header[1].split(".")]
        elif key := re.match(r"\s*([\w.\-]+)\s*=", line):
            found = [*table, *key[1].split(".")]
        else:
            continue
        if found == place:
            return number
    return _line_of(place[:-1], text) if len(place) > 1 else None
