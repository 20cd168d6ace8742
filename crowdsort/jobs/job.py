"""A job, from Python."""

from __future__ import annotations

import asyncio
import contextlib
import os
import tempfile
import uuid
import warnings
import weakref
from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any, Self

from crowdsort.blocking import LoopThread
from crowdsort.checks import positive
from crowdsort.errors import (
    BudgetExceeded,
    CrowdsortWarning,
    InputError,
    Interrupted,
    JudgeError,
    LedgerError,
)
from crowdsort.formats.reading.summary import Summary, warn
from crowdsort.jobs import forecast
from crowdsort.jobs.config import OUTPUTS, Config, JudgeSection
from crowdsort.jobs.exports import check_outputs, write_output
from crowdsort.jobs.fields import with_fields
from crowdsort.jobs.inputs import read_queries
from crowdsort.jobs.jobfile import read_job_file, validated
from crowdsort.jobs.judges import judge_of
from crowdsort.jobs.priors import Priors, Scorer
from crowdsort.jobs.results import JobResult
from crowdsort.jobs.runner import JobProgress, Runner
from crowdsort.jobs.standing import Setup, query_key
from crowdsort.judging.functions import AnyJudge, FunctionJudge, as_judge, named
from crowdsort.judging.judge import BaseJudge
from crowdsort.judging.registry import suggestion
from crowdsort.ledger.places import Address, Place

OnProgress = Callable[[JobProgress], object]


def _renewed(setup: Setup) -> Setup:
    """The same, after its queries' priors have changed: the keys of their outcomes cover those."""
    return Setup(setup.config, setup.judge, setup.queries, setup.ledger, setup.summary)


def _runner(setup: Setup, progress: OnProgress | None) -> Runner:
    if isinstance(setup.ledger, Address):
        from crowdsort.jobs.workers.worker import Worker

        return Worker(setup, progress)
    return Runner(setup, progress)


class Job:
    """Many queries, one judge, one budget and one ledger.

    Args:
        settings: the tables of a job file, as a dict. Paths are relative to the current folder.
            Without a `ledger`, answers last only as long as this object.
        data: a DataFrame, or a list of dicts, in place of `input.file`.
        judge: a connector, or a function of two `Item`s, in place of `judge.spec`.
    """

    def __init__(
        self,
        settings: Mapping[str, Any] | None = None,
        *,
        data: Any = None,
        judge: AnyJudge | None = None,
    ) -> None:
        if isinstance(settings, str | os.PathLike):
            raise TypeError("to read a job file, call Job.load(path)")
        self._config: Config = validated(settings or {}, Path(), "the job")
        self._file: Path | None = None
        self._data, self._judge = data, judge
        self._runner: Runner | None = None
        self._priors: Priors | None = None
        self._scoring: asyncio.Task[None] | None = None

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, data: Any = None, judge: AnyJudge | None = None
    ) -> Self:
        """The job in a TOML file. Its ledger is `NAME.ledger` beside it, unless it names one."""
        job, file = cls(data=data, judge=judge), Path(path)
        config = read_job_file(file)
        defaults = {"name": file.stem, "ledger": file.with_suffix(".ledger")}
        job._file = file
        job._config = config.model_copy(update=defaults | config.given("name", "ledger"))
        return job

    def _loaded_judge(self) -> BaseJudge:
        if self._judge is not None:
            return as_judge(self._judge)
        return judge_of(self._config.judge, self._file.parent if self._file else Path())

    @cached_property
    def _setup(self) -> Setup:
        config, ledger = self._config, self._config.ledger
        judge = self._loaded_judge()
        if ledger is None:
            scratch = tempfile.TemporaryDirectory(prefix="crowdsort-")
            weakref.finalize(self, scratch.cleanup)
            ledger = Path(scratch.name, "job.ledger")
            if isinstance(judge, FunctionJudge) and judge.identity is None:
                judge = named(judge, f"{judge.name}@{uuid.uuid4().hex}")
        setup = self._as_begun(self._read(config, judge, ledger), judge)
        if config.prior is None:
            return setup
        section = JudgeSection(**config.prior.given("spec", "options"))
        scorer = Scorer(judge_of(section, self._file.parent if self._file else Path()))
        setup.summary.roles["prior"] = f"the scores of {scorer.judge.name}"
        self._priors = Priors(scorer, setup.queries, ledger)
        self._priors.recall()
        return _renewed(setup)

    async def _score(self, priors: Priors) -> bool:
        """Give every query its prior. False if `stop` came first."""

        async def score() -> None:
            await priors.score(await asyncio.to_thread(priors.recall), keep=True)

        scoring = self._scoring = asyncio.create_task(score())
        try:
            await scoring
        except asyncio.CancelledError:
            if (task := asyncio.current_task()) and task.cancelling():
                raise
        finally:
            self._scoring, self._setup = None, _renewed(self._setup)
        return not scoring.cancelled()

    def _score_begun(self, priors: Priors) -> None:
        """A ledger that came without its cache of priors cannot be replayed until they are back."""
        setup, lacking = self._setup, priors.recall()
        begun = setup.begun() if lacking and setup.has_ledger else ()
        with contextlib.closing(LoopThread()) as loop:
            loop.run(priors.score([q for q in lacking if query_key(q) in begun], keep=False))
        self._setup = _renewed(setup)

    def _as_begun(self, setup: Setup, judge: BaseJudge) -> Setup:
        """A job whose answers were bought on a plainer reading of its input, such as without its
        candidates' titles, goes on with that reading and buys nothing again."""
        config = setup.config
        plainer = [
            each for each in setup.summary.plainer.items() if not config.input.given(each[0])
        ]
        used, bought = setup.answers_in_use() if plainer else (0, 0)
        best = setup
        chosen: dict[str, str] = {}
        options = (keys for n in range(len(plainer)) for keys in combinations(plainer, n + 1))
        for keys in map(dict, options if used < bought else ()):
            other = config.model_copy(update={"input": config.input.model_copy(update=keys)})
            with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
                begun = self._read(other, judge, setup.ledger)
                count = begun.answers_in_use()[0]
                if count > used and (count == bought or count > 2 * used):
                    best, chosen, used = begun, keys, count
        if chosen:
            keys_set = ", ".join(f'input.{key} = "{value}"' for key, value in chosen.items())
            warn(
                f"the answers in {setup.ledger} were bought as with {keys_set}, so the job goes on "
                "that way; to read the input in full and buy again, name those columns"
            )
        return best

    def _read(self, config: Config, judge: BaseJudge, ledger: Place) -> Setup:
        queries = read_queries(config.input, self._data, summary := Summary())
        if config.goal.kind != "rank" and not config.goal.use_prior and "prior" in summary.roles:
            summary.roles["prior"] += ", unused without goal.use_prior = true"
        if config.goal.features:
            from crowdsort.jobs.feature_columns import check_features

            check_features((q.items() for q in queries), config.goal.features, "goal.features")
        judge = with_fields(judge, config.judge.fields, queries)
        position = config.goal.position or 0
        if short := next((query for query in queries if len(query) <= position), None):
            raise InputError(
                f"query {short.id!r} has {len(short)} candidates, so none at position {position}"
            )
        return Setup(config, judge, queries, ledger, summary)

    @property
    def outputs(self) -> dict[str, Path]:
        """The files that `run` writes, by kind. A job file that names none gets its rankings."""
        files = self._config.output.files
        if files or self._file is None:
            return files
        return {"rankings": self._file.with_suffix(".rankings.jsonl")}

    def plan(self, *, latency: float = 1.0) -> forecast.Plan:
        """Check the job and estimate the rest of it, at `latency` seconds an answer. Nothing is
        sent or written."""
        check_outputs(self._setup, self.outputs, self._file)
        return forecast.plan(self._setup, positive(latency, "latency"))

    async def run(self, *, progress: OnProgress | None = None) -> JobResult:
        """Run or resume the job, then write its outputs.

        A short budget or a failed query gives a warning and a result that is not `complete`. A
        fault that stops every query is raised; what was bought is in the ledger.
        """
        result = await self._run(progress)
        if result.set_aside:
            warnings.warn(result._about_set_aside(), CrowdsortWarning, stacklevel=2)
        for message in result._warnings():
            warnings.warn(message, CrowdsortWarning, stacklevel=2)
        if not result.complete:
            failed = (query.problem for query in result._failed())
            warnings.warn(
                f"{len(result) - result.counts['done']:,} of {len(result):,} queries are not "
                f"finished: {result.stopped or next(failed, None)}",
                CrowdsortWarning,
                stacklevel=2,
            )
        return result

    async def _run(self, progress: OnProgress | None) -> JobResult:
        setup = self._setup
        check_outputs(setup, self.outputs, self._file)
        if self._runner is not None or self._scoring is not None:
            raise RuntimeError("this job is already running")
        if self._priors is not None:
            scored, setup = await self._score(self._priors), self._setup
            if not scored:
                spend, halt = setup.spend(), Interrupted("the job was stopped")
                return JobResult(setup, setup.survey(spend), spend, stopped=halt)
        runner = self._runner = _runner(setup, progress)
        try:
            await runner.run()
        finally:
            self._runner = None
        stopped, bought = runner.halted, runner.session.progress.bought
        done = runner.outcomes.counts["done"]
        if isinstance(stopped, LedgerError) or (isinstance(stopped, JudgeError) and not done):
            raise stopped
        stopped, caps = None if done == len(setup.queries) else stopped, setup.config.budget
        if isinstance(stopped, BudgetExceeded) and runner.budget.cost not in (
            caps.cost,
            caps.total_cost,
        ):
            stopped = BudgetExceeded(f"{stopped}; other judges had the rest of budget.total_cost")
        result = JobResult(setup, runner.outcomes, runner.spend, stopped=stopped, bought=bought)
        if not (isinstance(stopped, Interrupted) or (stopped and runner.left_to_others)):
            for kind, path in self.outputs.items():
                await asyncio.to_thread(write_output, result, kind, path)
        if stopped is not None and not isinstance(stopped, BudgetExceeded | Interrupted):
            raise stopped
        return result

    def run_sync(self, *, progress: OnProgress | None = None) -> JobResult:
        """`run`, blocking. It works in Jupyter too, and Ctrl-C keeps the answers in flight."""
        loop = LoopThread()
        try:
            return loop.run(self.run(progress=progress), self.stop)
        finally:
            loop.close()

    def stop(self) -> None:
        """Start no new question; `run` returns once those in flight are answered. Call it on the
        event loop's thread."""
        if self._runner is not None:
            self._runner.session.stop()
        if self._scoring is not None:
            self._scoring.cancel()
            if isinstance(self._setup.ledger, Address):
                from crowdsort.ledger.postgres.connection import be_patient

                be_patient(self._setup.ledger, False)

    def status(self) -> JobResult:
        """The job as its ledger has it, also while another process runs it."""
        setup = self._setup
        if self._priors is not None and self._scoring is None:
            self._score_begun(self._priors)
            setup = self._setup
        spend = setup.spend()
        return JobResult(setup, setup.survey(spend), spend, running=spend.running)

    def export(self, **files: str | os.PathLike[str]) -> JobResult:
        """Write the job's outputs from its ledger, or these instead: `export(run="my.run")`."""
        for kind in files.keys() - set(OUTPUTS):
            raise TypeError(f"unknown output {kind!r}; {suggestion(kind, OUTPUTS)}")
        paths = {kind: Path(path) for kind, path in files.items()} or self.outputs
        check_outputs(self._setup, paths, self._file)
        result = self.status()
        if result.counts["waiting"] == len(result):
            raise InputError(
                f"there is nothing to write: {self._setup.ledger} holds no answers from this judge "
                "on these queries. Run the job first."
            )
        for kind, path in paths.items():
            write_output(result, kind, path)
        return result
