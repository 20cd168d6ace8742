"""Ranking one file: read it, run the job, write the result, say what it cost."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Coroutine
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from typer import Exit

from crowdsort.api.functions import OneCall
from crowdsort.api.results import Ranking
from crowdsort.api.session import Session
from crowdsort.cli.console import counted, progress_bar, say
from crowdsort.cli.diagnostics import summary_lines
from crowdsort.cli.flags import FileFlags, Flags, JudgeFlags
from crowdsort.cli.reading import read_file, summary_text
from crowdsort.cli.stopping import run_stoppable
from crowdsort.engine.budget import Budget
from crowdsort.engine.engine import Progress
from crowdsort.engine.retry import as_retry
from crowdsort.errors import BudgetExceeded, CrowdsortError, InputError, Interrupted
from crowdsort.formats.writing.atomic import check_writable
from crowdsort.formats.writing.inputs import Inputs
from crowdsort.jobs import write_ranking
from crowdsort.jobs.prior_cache import Places
from crowdsort.jobs.priors import Scorer
from crowdsort.judging.items import Item
from crowdsort.ledger.places import Place
from crowdsort.money import spent

FAILED, BAD_INPUT, OUT_OF_BUDGET, INTERRUPTED = 1, 2, 3, 130

_UNKEPT = "With --ledger PATH, a job keeps its answers and can be continued."
_NOT_WRITTEN = (".parquet", ".xls", ".ods")  # JSON Lines under such a name would open in nothing

R = TypeVar("R")
Work = Callable[[Session, "FileJob"], Coroutine[Any, Any, Ranking[Item]]]


class _FileSession(OneCall):
    _one_job = True


class FileJob:
    """A file's items, and the judge and ledger that the flags name. Only `run` spends."""

    def __init__(
        self, flags: FileFlags, prior_column: str | None = None, scorer: JudgeFlags | None = None
    ) -> None:
        if flags.verbose:
            logging.getLogger("crowdsort").setLevel(logging.INFO)
        self._flags = flags
        self._scorer = None if scorer is None else Scorer(scorer.load()[0])
        self._budget = Budget(flags.budget, flags.max_cost, flags.max_seconds)
        self._retry = replace(as_retry(flags.retries), hedge=flags.hedge)
        self.judge, query = flags.load(flags.query)
        found, self._query = read_file(flags, self.judge, query, prior_column)
        self.items, self.gold, self._prior = found.items, found.gold, found.prior
        self._summary = found.summary
        self.ledger = flags.ledger_place(self.judge)

    async def prior(self) -> Places | None:
        """The first stage's scores, from their column or from the judge that gives them."""
        if self._scorer is None:
            return self._prior
        self._scorer.views(self.items, self._query)
        async with self._scorer.opened():
            return await self._scorer.places(self.items, self._query)

    def run(
        self,
        work: Callable[[Session], Coroutine[Any, Any, R]],
        expected: Callable[[], float | None],
        *,
        votes: int = 1,
        both_orders: bool = False,
    ) -> tuple[R | BudgetExceeded, Progress]:
        """Run `work` under a progress bar. Any stop but the budget's is explained, and exits."""
        flags = self._flags

        def total() -> float | None:
            return min(filter(None, (expected(), flags.budget)), default=None)

        async def begin(session: Session) -> R:
            async with session:  # a ledger that cannot be opened is the only thing to say
                if not flags.quiet:
                    say(summary_text(self._summary))
                return await work(session)

        with progress_bar(total, hidden=flags.quiet) as progress:
            session = _FileSession(
                self.judge, budget=self._budget, concurrency=flags.concurrency, rate=flags.rate,
                retry=self._retry, timeout=flags.timeout, ledger=self.ledger, query=self._query,
                votes=votes, both_orders=both_orders, set_aside=flags.set_aside, seed=flags.seed,
                progress=progress,
            )  # fmt: skip
            session._engine.teller.expected = total
            try:
                return run_stoppable(begin(session), session.stop), session.progress
            except BudgetExceeded as error:
                return error, session.progress
            except (CrowdsortError, KeyboardInterrupt) as error:
                stopped = error
        raise Exit(_explain(stopped, session.progress, self.ledger))

    def out_of_budget(self, error: BudgetExceeded, written: str = "") -> Exit:
        """Say so, and how to go on."""
        way_on = "Run it again with a larger budget to continue." if self.ledger else _UNKEPT
        say(f"Out of budget: {error}. {written}{way_on}")
        return Exit(OUT_OF_BUDGET)


def rank_file(
    flags: Flags,
    work: Work,
    expected: Callable[[int, int | None], float | None],
    *,
    scores: bool = False,
    answers: Path | None = None,
) -> None:
    """Run `work` on the file's items. `expected(n, list_size)` is the answers it may take, for
    the bar. `answers` is a file of votes that `work` reads."""
    scorer = flags.scorer()
    job = FileJob(flags, flags.prior_column, scorer)
    _check_output(flags, job, answers, scorer)
    outcome, progress = job.run(
        lambda session: work(session, job),
        lambda: expected(len(job.items), job.judge.list_size),
        votes=flags.votes,
        both_orders=flags.both_orders,
    )
    format_ = flags.format or ("table" if flags.out is None and sys.stdout.isatty() else None)
    if isinstance(outcome, BudgetExceeded):
        ranking = outcome.partial
        write_ranking(
            Ranking(ranking._evidence, ranking._order, head=flags.top), flags.out, format_
        )
        if ranking.set_aside:
            say(f"warning: {ranking._evidence.about_set_aside()}")
    else:
        ranking = outcome
        write_ranking(ranking, flags.out, format_, scores=scores)
    if not flags.quiet:
        _summarise(ranking, job, progress)
    if isinstance(outcome, BudgetExceeded):
        raise job.out_of_budget(outcome, "The order written is partial. ")


def _check_output(
    flags: Flags, job: FileJob, answers: Path | None, scorer: JudgeFlags | None
) -> None:
    if flags.out is None or str(flags.out) == "-":
        if flags.format == "xlsx":
            raise InputError("--format xlsx needs a file: add -o OUT.xlsx")
        return
    check_writable(flags.out)
    if flags.format is None and flags.out.suffix.lower() in _NOT_WRITTEN:
        raise InputError(f"{flags.out}: name the result .jsonl, .csv, .tsv or .xlsx")
    inputs = Inputs()
    inputs.add_ledger(job.ledger)
    inputs.add("the input", [Path("/dev/stdin" if flags.file == "-" else flags.file)])
    inputs.add("an item's image", (item.image for item in job.items))
    inputs.add("the file of answers", [answers])
    named = [[each.judge, each.options] for each in (flags, scorer) if each]
    inputs.add_judge("the judge's file", named, Path())
    inputs.check(flags.out, "result")


def _explain(error: BaseException, progress: Progress, ledger: Place | None) -> int:
    """Say why the job stopped and how to go on. Returns the exit code."""
    interrupted = isinstance(error, Interrupted | KeyboardInterrupt)
    say("Interrupted." if interrupted else f"error: {error}")
    if ledger is not None and (interrupted or progress.comparisons or progress.open):
        cost = spent(progress.cost, progress.unconfirmed)
        kept = f"{counted(progress.comparisons, 'answer')} ({cost})"
        left = f" and {counted(progress.open, 'open question')}" if progress.open else ""
        way_on = "Run the same command" if interrupted else "Mend that, then run the command again"
        say(f"The ledger {ledger} holds {kept}{left}. {way_on} to resume.")
    elif interrupted:
        say(f"Nothing was kept to resume from. {_UNKEPT}")
    return INTERRUPTED if interrupted else BAD_INPUT if isinstance(error, InputError) else FAILED


def _summarise(ranking: Ranking[Item], job: FileJob, progress: Progress) -> None:
    size, judge, ledger = len(job.items), job.judge.name, job.ledger
    what = counted(size, "item")
    what = f"the best {len(ranking):,} of {what}" if len(ranking) < size else what
    replayed = max(0, ranking.comparisons + len(ranking.set_aside) - progress.bought)
    source = f" ({replayed:,} of them already paid for)" if replayed else ""
    cost = spent(ranking.cost, ranking.unconfirmed) if ranking.cost else "no cost reported"
    say(
        f"Ranked {what} with {judge}: {counted(ranking.comparisons, 'answer')}{source} in "
        f"{counted(ranking.rounds, 'round')}, {cost}, {progress.seconds:,.1f} s."
    )
    if ranking.error:
        say(
            f"Proved error {ranking.error}: no item is above one more than {ranking.error}δ "
            "better, where δ is the widest gap at which the judge erred."
            + " The unplaced are no part of that."
            * bool(ranking.unplaced)
        )
    if ranking.expected_tau is not None:
        say(
            f"Expected tau {ranking.expected_tau:.2f} with the order that endless answers would "
            f"give; twice the answers would bring about {ranking.expected_tau_doubled:.2f}."
        )
    for line in summary_lines(ranking, job.gold):
        say(line)
    if ledger is not None:
        say(f"Answers are kept in {ledger}.")
