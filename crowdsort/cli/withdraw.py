"""`crowdsort withdraw`."""

import asyncio
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from crowdsort.api.session import Session
from crowdsort.cli.console import counted, say
from crowdsort.cli.flags import JudgeFlags, with_flags
from crowdsort.engine.members import identify
from crowdsort.errors import InputError
from crowdsort.judging.judge import BaseJudge
from crowdsort.ledger.sqlite.reader import LedgerReader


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
        Path, Argument(metavar="JOB.toml|LEDGER", help="A job file, or a ledger with --judge.")
    ],
) -> None:
    """Take back a stopped job's unanswered questions."""
    if file.suffix.lower() != ".toml" and not flags.judge:
        raise InputError("give a job file, JOB.toml, or a ledger with --judge")
    judge, ledger = judge_and_ledger(flags, file)
    assert judge is not None
    count = asyncio.run(Session(judge, ledger=ledger).withdraw())
    say(f"Withdrew {counted(count, 'question')}. Answers already given are left to be collected.")
    if not count:
        _name_the_others(judge, ledger)


def judge_and_ledger(flags: LedgerFlags, file: Path) -> tuple[BaseJudge | None, Path]:
    """Those of a job file; or else a ledger, and the judge that the flags name, if they do."""
    if file.suffix.lower() != ".toml":
        judge, ledger = flags.load()[0] if flags.judge else None, file
    elif flags != LedgerFlags():
        raise InputError(f"{file} names its judge: leave out --judge, --by and -O")
    else:
        from crowdsort.jobs import Job

        job = Job.load(file)  # its input is not read, and may be gone
        judge, ledger = job._loaded_judge(), job._config.ledger or file
    if not ledger.is_file():
        raise InputError(f"there is no ledger at {ledger}")
    return judge, ledger


def _name_the_others(judge: BaseJudge, ledger: Path) -> None:
    """A judge that differs in a word finds nothing to take back, while people go on answering."""
    own = {member.identity for member in identify(judge, lasting=True).family()}
    with LedgerReader(ledger) as reader:
        for identity, name in reader.judges().items():
            if identity not in own and (left := reader.spending(identity).open):
                say(
                    f"warning: {name}, with another prompt or settings, has "
                    f"{counted(left, 'open question')}. To withdraw those, name it as it was then."
                )
