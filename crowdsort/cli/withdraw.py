"""`crowdsort withdraw`."""

import asyncio
from dataclasses import dataclass
from typing import Annotated

from typer import Argument, Option

from crowdsort.api.session import Session
from crowdsort.cli.console import counted, say
from crowdsort.cli.flags import JudgeFlags, with_flags
from crowdsort.cli.places import existing, is_job_file, job_and_ledger
from crowdsort.engine.members import identify
from crowdsort.errors import InputError
from crowdsort.judging.judge import BaseJudge
from crowdsort.ledger.opening import open_reader
from crowdsort.ledger.places import Place


@dataclass(frozen=True, kw_only=True)
class LedgerFlags(JudgeFlags):
    """What names a judge where no job file does."""

    judge: Annotated[
        str,
        Option(
            metavar="SPEC",
            help="With a LEDGER: the judge, named as it was when the questions were asked.",
            rich_help_panel="Judge",
            show_default=False,
        ),
    ] = ""


@with_flags
def withdraw(
    flags: LedgerFlags,
    file: Annotated[
        str, Argument(metavar="JOB.toml|LEDGER", help="A job file, or a ledger with --judge.")
    ],
) -> None:
    """Take back a stopped job's unanswered questions."""
    if not (is_job_file(file) or flags.judge):
        raise InputError("give a job file, JOB.toml, or a ledger with --judge")
    judge, ledger = judge_and_ledger(flags, file)
    assert judge is not None
    count = asyncio.run(Session(judge, ledger=ledger).withdraw())
    say(f"Withdrew {counted(count, 'question')}. Answers already given are left to be collected.")
    if not count:
        _name_the_others(judge, ledger)


def judge_and_ledger(flags: LedgerFlags, file: str) -> tuple[BaseJudge | None, Place]:
    """Those of a job file; or else a ledger, and the judge that the flags name, if they do."""
    if is_job_file(file) and flags != LedgerFlags():
        raise InputError(f"{file} names its judge: leave out --judge, --by and -O")
    job, ledger = job_and_ledger(file)
    judge = job._loaded_judge() if job else flags.load()[0] if flags.judge else None
    return judge, existing(ledger)


def _name_the_others(judge: BaseJudge, ledger: Place) -> None:
    """A judge that differs in a word finds nothing to take back, while people go on answering."""
    own = {member.identity for member in identify(judge, lasting=True).family()}
    with open_reader(ledger) as reader:
        for identity, name in reader.judges().items():
            if identity not in own and (left := reader.spending(identity).open):
                say(
                    f"warning: {name}, with another prompt or settings, has "
                    f"{counted(left, 'open question')}. To withdraw those, name it as it was then."
                )
