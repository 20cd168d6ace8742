"""`crowdsort withdraw`."""

import asyncio
from pathlib import Path
from typing import Annotated

from typer import Argument

from crowdsort.api.session import Session
from crowdsort.cli.console import counted, say
from crowdsort.cli.flags import JudgeFlags, with_flags
from crowdsort.errors import InputError


@with_flags
def withdraw(
    flags: JudgeFlags, ledger: Annotated[Path, Argument(metavar="LEDGER", help="A job's ledger.")]
) -> None:
    """Take back a stopped job's unanswered questions. Name the judge as the job did."""
    if not ledger.is_file():
        raise InputError(f"there is no ledger at {ledger}")
    count = asyncio.run(Session(flags.load()[0], ledger=ledger).withdraw())
    say(f"Withdrew {counted(count, 'question')}. Answers already given are left to be collected.")
