"""The flags that commands share, and what they mean."""

import contextlib
import functools
import inspect
import json
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from crowdsort.cli.places import place
from crowdsort.errors import InputError
from crowdsort.formats.reading.formats import Dialect
from crowdsort.formats.reading.mapping import Named
from crowdsort.judging.judge import BaseJudge
from crowdsort.judging.registry import judge_options, load_judge
from crowdsort.ledger.places import Place


class Format(StrEnum):
    """How a result is written."""

    jsonl = "jsonl"
    csv = "csv"
    tsv = "tsv"
    xlsx = "xlsx"
    table = "table"


def _flag(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


_judge = functools.partial(_flag, "Judge")
_limit = functools.partial(_flag, "Budget and limits")
_input = functools.partial(_flag, "Input (found from the file unless given)")
_output = functools.partial(_flag, "Output")
_SPECS = (
    "openai:MODEL, anthropic:MODEL, cross-encoder:MODEL, transformers:MODEL, an http(s):// URL, "
    "web, label-studio:URL, python:MODULE:FUNCTION, replay:VOTES.csv, "
    "simulated:COLUMN, or a plugin's name."
)


@dataclass(frozen=True, kw_only=True)
class JudgeFlags:
    """What names a judge."""

    judge: Annotated[str, _judge("SPEC", _SPECS)]
    by: Annotated[str | None, _judge("TEXT", "What makes an item better.")] = None
    option: Annotated[
        list[str] | None,
        _judge("NAME=VALUE", "One of the judge's own options. Repeatable.", "--option", "-O"),
    ] = None

    @property
    def options(self) -> dict[str, Any]:
        """The judge's own."""
        return _nested(self.option or [])

    def load(self, query: str | None = None) -> tuple[BaseJudge, str | None]:
        """The judge, and its query. A judge with no `by` option gets that text as the query."""
        options = self.options
        if self.by is not None and "by" in judge_options(self.judge):
            options["by"] = self.by
        elif self.by is not None and query is not None:
            raise InputError("this judge takes one instruction: give --by or --query, not both")
        elif self.by is not None:
            query = self.by
        with contextlib.redirect_stdout(sys.stderr):  # loading may run a user's module
            return load_judge(self.judge, **options), query


@dataclass(frozen=True, kw_only=True)
class FileFlags(JudgeFlags):
    """What puts one file's items to a judge."""

    file: Annotated[
        str,
        Argument(
            metavar="FILE",
            help="CSV, TSV, JSON, JSON Lines, xlsx, Parquet, plain lines, a folder of images, "
            "or - for stdin.",
        ),
    ]
    query: Annotated[str | None, _judge("TEXT", "The query that items are judged for.")] = None
    set_aside: Annotated[
        bool, _judge(None, "Go on without pairs that get no answer.", "--set-aside")
    ] = False
    seed: Annotated[int, Option(metavar="N", help="Fixes every random choice.")] = 0
    budget: Annotated[int | None, _limit("N", "The most answers for the whole job.")] = None
    max_cost: Annotated[str | None, _limit("USD", "The most money for the whole job.")] = None
    max_seconds: Annotated[float | None, _limit("S", "Ask nothing new after this long.")] = None
    concurrency: Annotated[int, _limit("N", "The most calls at once (16).")] = 16
    rate: Annotated[float | None, _limit("N", "The most calls a second.")] = None
    timeout: Annotated[float | None, _limit("S", "Seconds for one attempt.")] = None
    retries: Annotated[int | None, _limit("N", "Retries after a failed attempt (6).")] = None
    hedge: Annotated[
        float | None, _limit("N", "Send a call once more when it has taken N times the usual.")
    ] = None
    ledger: Annotated[
        str | None,
        _output("PATH", "Where answers are kept (FILE.ledger), or postgresql://…", "--ledger"),
    ] = None
    no_ledger: Annotated[bool, _output(None, "Keep no answers.", "--no-ledger")] = False
    quiet: Annotated[bool, _output(None, "No progress bar or summary.", "--quiet", "-q")] = False
    verbose: Annotated[bool, _output(None, "Report every retry.", "--verbose", "-v")] = False
    id_column: Annotated[str | None, _input("C", "The column of ids: a name, path or number.")] = (
        None
    )
    text_column: Annotated[str | None, _input("C", "The column that is judged, or A+B.")] = None
    image_column: Annotated[str | None, _input("C", "The column of image paths.")] = None
    gold_column: Annotated[
        str | None, _judge("C", "A column of true values, to measure the judge by.")
    ] = None
    grades: Annotated[
        str | None, _judge("A,B,C", "That column's words, from the worst to the best.")
    ] = None
    one_list: Annotated[
        bool, _input(None, "Rank all rows together, whatever their query.", "--one-list")
    ] = False
    input_format: Annotated[
        str | None, _input("NAME", "csv, tsv, json, jsonl, lines, xlsx, parquet or xml.")
    ] = None
    encoding: Annotated[str | None, _input("NAME", "Such as cp1252.")] = None
    header: Annotated[bool | None, _input(None, "Whether the first row names the columns.")] = None
    delimiter: Annotated[str | None, _input("CHAR", "What separates the columns.")] = None
    quoted: Annotated[bool | None, _input(None, "Whether quotes enclose fields.")] = None
    sheet: Annotated[str | None, _input("NAME", "The workbook's sheet.")] = None

    @property
    def dialect(self) -> Dialect:
        return Dialect(
            format=self.input_format, encoding=self.encoding, header=self.header,
            delimiter=self.delimiter, quoted=self.quoted, sheet=self.sheet,
        )  # fmt: skip

    def named(self, prior_column: str | None) -> Named:
        if self.grades and not self.gold_column:
            raise InputError("--grades needs --gold-column")
        return Named(
            id=self.id_column, text=self.text_column, image=self.image_column,
            grade=self.gold_column, prior=prior_column, spelling="--{}",
            grades=self.grades.split(",") if self.grades else None,
        )  # fmt: skip

    def ledger_place(self, judge: BaseJudge) -> Place | None:
        """Beside the input, or in the current folder if the input's is read-only."""
        if self.ledger is not None:
            if self.no_ledger:
                raise InputError("give --ledger or --no-ledger, not both")
            return place(self.ledger)
        if self.no_ledger or judge.free:
            return None
        source = Path(self.file)
        if self.file == "-" or not (source.is_file() or source.is_dir()):
            return Path("stdin.ledger")
        source = source if source.name not in ("", "..") else source.resolve()
        writable = source.parent.stat().st_mode & 0o222 and os.access(source.parent, os.W_OK)
        return (source.parent if writable else Path()) / f"{source.name}.ledger"


@dataclass(frozen=True, kw_only=True)
class Flags(FileFlags):
    """What ranks one file."""

    votes: Annotated[int, _judge("N", "Answers to buy for each pair (1).")] = 1
    both_orders: Annotated[
        bool, _judge(None, "Ask each pair both ways; a disagreement is a tie.", "--both-orders")
    ] = False
    top: Annotated[int | None, Option(metavar="N", min=1, help="Only the best N.")] = None
    max_rounds: Annotated[
        int | None, Option(metavar="N", help="The most rounds of waiting for the judge.")
    ] = None
    prior_column: Annotated[
        str | None, Option(metavar="C", help="A column of first-stage scores; higher is better.")
    ] = None
    prior: Annotated[
        str | None,
        Option(metavar="SPEC", help="A judge that gives those scores: cross-encoder:MODEL."),
    ] = None
    prior_option: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="One of that judge's options.")
    ] = None
    format: Annotated[
        Format | None, _output(None, "By default as OUT is named; a table on a terminal; or jsonl.")
    ] = None
    out: Annotated[Path | None, _output("OUT", "Write here, not to stdout.", "--out", "-o")] = None

    def scorer(self) -> JudgeFlags | None:
        """What names the judge that gives the prior."""
        if self.prior is None and self.prior_option:
            raise InputError("--prior-option needs --prior")
        if self.prior is not None and self.prior_column is not None:
            raise InputError("give --prior or --prior-column, not both")
        return (
            None if self.prior is None else JudgeFlags(judge=self.prior, option=self.prior_option)
        )


def _nested(assignments: list[str]) -> dict[str, Any]:
    """`a.b=c` is {"a": {"b": "c"}}. A value in brackets, braces or double quotes may be JSON."""
    options: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals or not name.strip():
            raise InputError("each -O must look like NAME=VALUE")
        value: Any = text
        if text[:1] in ("[", "{", '"'):
            with contextlib.suppress(ValueError):
                value = json.loads(text)
        option, dot, entry = name.strip().partition(".")
        option = option.replace("-", "_")
        if not dot:
            options[option] = value
        elif isinstance(options.setdefault(option, {}), dict):
            options[option][entry] = value
        else:
            raise InputError(f"-O {option} is given both whole and in parts")
    return options


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Spread a command's first parameter, one of the classes above, into flags for Typer."""
    first, *own = inspect.signature(command, eval_str=True).parameters.values()
    shared = inspect.signature(first.annotation).parameters

    @functools.wraps(command)
    def spread(**given: Any) -> None:
        command(first.annotation(**{name: given.pop(name) for name in shared}), **given)

    parameters = [*(p.replace(kind=p.KEYWORD_ONLY) for p in own), *shared.values()]
    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread
