"""`crowdsort audit`."""

from typing import Annotated

from typer import Option

from crowdsort.cli.common import FileJob
from crowdsort.cli.console import counted, say
from crowdsort.cli.flags import FileFlags, with_flags
from crowdsort.errors import BudgetExceeded
from crowdsort.formats.writing.safe import json_line, printable
from crowdsort.money import spent


@with_flags
def audit(
    flags: FileFlags,
    size: Annotated[int, Option(metavar="N", min=1, help="The answers to buy.")] = 100,
    as_json: Annotated[bool, Option("--json", help="Print the report as JSON.")] = False,
) -> None:
    """Measure a judge on a small paid sample of a file's items."""
    job = FileJob(flags)
    report, progress = job.run(
        lambda session: session.audit(job.items, size=size, gold=job.gold), lambda: size
    )
    if isinstance(report, BudgetExceeded):
        raise job.out_of_budget(report)
    print(json_line(report.as_dict()) if as_json else printable(str(report)))
    if not flags.quiet:
        answers, cost = (
            counted(report.answers, "answer"),
            spent(progress.cost, progress.unconfirmed),
        )
        say(f"Audited {job.judge.name} on {answers}; spent in all: {cost}.")
