"""A job file's tables. Every key here is documented in docs/jobs.md."""

from __future__ import annotations

import os
import re
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    SerializerFunctionWrapHandler,
    StrictInt,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from crowdsort.formats.reading.formats import Dialect
from crowdsort.formats.reading.mapping import Named
from crowdsort.ledger.places import Address, Place, place_of

VERSION = 1
SECRET = re.compile(r"(?i)api[_-]?key|(api[_-]?)?(token|secret|password)")


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    place = folder / path.expanduser()
    shorter = Path(os.path.normpath(place))  # config/../data, unless config is a link
    return shorter if shorter.resolve() == place.resolve() else place


def _ledger(value: object, info: ValidationInfo) -> Place:
    if not isinstance(value, str | os.PathLike | Address):
        raise ValueError("should be a path or a postgresql:// address")
    place = place_of(value)
    return place if isinstance(place, Address) else _beside_the_file(place, info)


def _numbers_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


File = Annotated[Path, AfterValidator(_beside_the_file)]
Name = Annotated[str, BeforeValidator(_numbers_as_text)]
Count = Annotated[StrictInt, Field(ge=1)]
Amount = Annotated[float, BeforeValidator(_not_a_switch), Field(gt=0, allow_inf_nan=False)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these keys that have a value."""
        return {name: value for name in names if (value := getattr(self, name)) is not None}


class FileOptions(Section):
    id_column: Name | None = None
    text_column: Name | None = None
    format: Literal["csv", "tsv", "json", "jsonl", "lines", "xlsx", "parquet", "xml"] | None = None
    encoding: str | None = None
    header: bool | None = None
    delimiter: str | None = None
    quoted: bool | None = None
    sheet: Name | None = None

    @property
    def dialect(self) -> Dialect:
        return Dialect(**self.given("format", "encoding", "header", "delimiter", "quoted", "sheet"))


class Topics(FileOptions):
    file: File

    @property
    def named(self) -> Named:
        return Named(id=self.id_column, text=self.text_column, spelling="input.topics.{}")


class Input(FileOptions):
    file: File | None = None
    run: File | None = None
    pool: File | None = None
    beir: File | None = None
    corpus: File | None = None
    topics: Topics | None = None
    gold: File | None = None
    split: str | None = None
    query: str | None = None
    group_column: Name | None = None
    query_column: Name | None = None
    image_column: Name | None = None
    grade_column: Name | None = None
    grades: Annotated[tuple[Name, ...] | dict[str, float], Field(min_length=2)] | None = None
    prior_column: Name | None = None
    depth: Count | None = None
    only: list[Name] | None = None
    skip_missing: bool = False

    @field_validator("topics", mode="before")
    @classmethod
    def _path_or_table(cls, value: object) -> object:
        return {"file": value} if isinstance(value, str | Path) else value

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        of_trec = self.given("run", "pool", "beir")
        if len(clash := self.given("file", "run", "pool")) > 1:
            raise ValueError(f"give only one of {' and '.join(clash)}")
        if self.file and (stray := self.given("beir", "corpus")):
            raise ValueError(
                f"{next(iter(stray))} does not go with file, which holds the text; "
                "name a list of ids as pool or run"
            )
        if self.split and not self.beir:
            raise ValueError("split goes only with beir")
        if of_trec and not (self.beir or self.corpus):
            raise ValueError(f"{next(iter(of_trec))} holds only ids: name their corpus too")
        if self.gold and self.grade_column:
            raise ValueError("give only one of gold and grade_column")
        if self.grades and not (self.grade_column or self.given("gold", "pool", "beir")):
            raise ValueError("grades goes with grade_column, gold or pool")
        of_table = self.given("group_column", "query_column", "grade_column", "prior_column")
        if of_trec and of_table:
            raise ValueError(f"{next(iter(of_table))} goes only with file")
        return self

    @property
    def named(self) -> Named:
        return Named(
            group=self.group_column, query=self.query_column, id=self.id_column,
            text=self.text_column, image=self.image_column, grade=self.grade_column,
            prior=self.prior_column, grades=self.grades, spelling="input.{}",
        )  # fmt: skip

    @property
    def paths(self) -> list[Path]:
        named = self.given("file", "run", "pool", "beir", "corpus", "gold").values()
        return [*named, *([self.topics.file] if self.topics else [])]


class JudgeSection(Section):
    spec: str | None = None
    options: dict[str, Any] = {}
    votes: Count = 1
    both_orders: bool = False
    set_aside: bool = False
    fields: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None

    @field_validator("fields", mode="before")
    @classmethod
    def _name_or_list(cls, value: object) -> object:
        return [value] if isinstance(value, str) else value

    @field_validator("options")
    @classmethod
    def _no_secrets(cls, options: dict[str, Any]) -> dict[str, Any]:
        for name in filter(SECRET.fullmatch, options):
            raise ValueError(f"remove {name}: secrets come from the environment")
        return options


class PriorSection(Section):
    spec: str
    options: dict[str, Any] = {}

    @field_validator("options")
    @classmethod
    def _no_secrets(cls, options: dict[str, Any]) -> dict[str, Any]:
        return JudgeSection._no_secrets(options)


_KEYS_OF = {
    "sort": {"k", "method", "max_rounds"},
    "top": {"n", "k", "method", "max_rounds"},
    "max": {"k", "method"},
    "select": {"position", "k", "method"},
    "rank": {
        "n",
        "per_item",
        "max_rounds",
        "features",
        "target_tau",
        "weigh_labellers",
        "learn_together",
    },
}


_FIRST_GOAL_KEYS = ("kind", "n", "position", "k", "method", "max_rounds", "per_item", "seed")


class GoalSection(Section):
    kind: Literal["sort", "top", "max", "select", "rank"] = "sort"
    n: Count | None = None
    position: Annotated[StrictInt, Field(ge=0)] | None = None
    k: Annotated[StrictInt, Field(ge=2)] | None = None
    method: Literal["adaptive", "deterministic", "round_robin", "sampled"] | None = None
    max_rounds: Count | None = None
    per_item: Amount | None = None
    seed: StrictInt = 0
    use_prior: bool | None = None
    features: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    target_tau: Annotated[Amount, Field(lt=1)] | None = None
    weigh_labellers: bool | None = None
    learn_together: bool | None = None

    @field_validator("features", mode="before")
    @classmethod
    def _name_or_list(cls, value: object) -> object:
        return [value] if isinstance(value, str) else value

    @model_serializer(mode="wrap")
    def _without_unset_later_keys(self, plain: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Cached outcomes are filed under this, so a newer key shows only once it is set."""
        return {k: v for k, v in plain(self).items() if v is not None or k in _FIRST_GOAL_KEYS}

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        for key in self.given(*sorted(set().union(*_KEYS_OF.values()))):
            if key not in _KEYS_OF[self.kind]:
                kinds = " or ".join(f'"{kind}"' for kind, keys in _KEYS_OF.items() if key in keys)
                raise ValueError(f'{key} goes with kind = {kinds}, not "{self.kind}"')
        if self.kind == "top" and self.n is None:
            raise ValueError('kind = "top" needs n, how many to keep')
        if self.kind == "select" and self.position is None:
            raise ValueError('kind = "select" needs position; 0 is the best')
        if self.method == "sampled" and self.kind != "max":
            raise ValueError('method = "sampled" goes with kind = "max"')
        if self.max_rounds and self.method == "deterministic":
            raise ValueError('max_rounds does not go with method = "deterministic"')
        if self.use_prior is False and self.kind == "rank":
            raise ValueError(
                'use_prior = false does not go with kind = "rank", which always uses it'
            )
        return self

    @property
    def together(self) -> bool:
        """Off unless asked for, or implied by a key that an older job file cannot have."""
        implied = bool(self.features or self.target_tau)
        return implied if self.learn_together is None else self.learn_together

    @property
    def description(self) -> str:
        return {
            "sort": "a full sort",
            "top": f"the top {self.n}",
            "max": "the best candidate",
            "select": f"the candidate at position {self.position}",
            "rank": f"a scored top {self.n}" if self.n else "a scored ranking",
        }[self.kind]


Cap = Annotated[Decimal, Field(ge=0, lt=10**15, allow_inf_nan=False)]


class BudgetSection(Section):
    comparisons: Annotated[StrictInt, Field(ge=0)] | None = None
    cost: Cap | None = None
    total_cost: Cap | None = None
    seconds: Amount | None = None
    spread: Annotated[float, Field(ge=0, le=1)] = 0.3


class Limits(Section):
    concurrency: Count = 16
    rate: Amount | None = None
    timeout: Amount | None = None
    attempts: Count | None = None
    hedge: Annotated[Amount, Field(gt=1)] | None = None
    queries: Count | None = None


class Output(Section):
    rankings: File | None = None
    run: File | None = None
    qrels: File | None = None
    pairs: File | None = None
    triples: File | None = None
    sentence_transformers: File | None = None
    trl: File | None = None
    votes: File | None = None
    set_aside: File | None = None
    report: File | None = None
    tag: Annotated[str, Field(pattern=r"^\S+$")] = "crowdsort"
    quantiles: tuple[float, ...] = (0.5, 0.75, 0.9)
    per_query: Count = 10

    @field_validator("quantiles")
    @classmethod
    def _rising(cls, cuts: tuple[float, ...]) -> tuple[float, ...]:
        if not cuts or list(cuts) != sorted(set(cuts)) or not all(0 < cut < 1 for cut in cuts):
            raise ValueError("should be rising shares between 0 and 1, such as [0.5, 0.9]")
        return cuts

    @property
    def files(self) -> dict[str, Path]:
        return self.given(*OUTPUTS)


OUTPUTS = (
    "rankings", "run", "qrels", "pairs", "triples", "sentence_transformers", "trl", "votes",
    "set_aside", "report",
)  # fmt: skip


class Config(Section):
    version: Count = VERSION
    name: str | None = None
    ledger: Annotated[Place, PlainValidator(_ledger)] | None = None
    input: Input = Input()
    judge: JudgeSection = JudgeSection()
    prior: PriorSection | None = None
    goal: GoalSection = GoalSection()
    budget: BudgetSection = BudgetSection()
    limits: Limits = Limits()
    output: Output = Output()

    @field_validator("judge", "prior", mode="before")
    @classmethod
    def _spec_or_table(cls, value: object) -> object:
        return {"spec": value} if isinstance(value, str) else value

    @field_validator("goal", mode="before")
    @classmethod
    def _kind_or_table(cls, value: object) -> object:
        return {"kind": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _prior_is_used(self) -> Self:
        if self.prior and self.goal.use_prior is False:
            raise ValueError("prior does not go with goal.use_prior = false")
        if self.prior and self.input.prior_column:
            raise ValueError("give only one of prior and input.prior_column")
        if self.prior and self.goal.kind != "rank":
            goal = self.goal.model_copy(update={"use_prior": True})
            return self.model_copy(update={"goal": goal})
        return self

    @model_validator(mode="after")
    def _rank_has_a_budget(self) -> Self:
        capped = self.budget.given("comparisons", "cost", "total_cost") or self.goal.per_item
        if self.goal.kind == "rank" and not capped:
            raise ValueError(
                'kind = "rank" spends what it is given: set goal.per_item, budget.comparisons '
                "or budget.cost"
            )
        return self
