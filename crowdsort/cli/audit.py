"""`crowdsort audit`."""

from typing import Annotated

from typer import Exit, Option

from crowdsort.api.functions import OneCall
from crowdsort.cli.common import _explain, _read
from crowdsort.cli.console import counted, progress_bar, say
from crowdsort.cli.diagnostics import column
from crowdsort.cli.flags import Flags, Format, with_flags
from crowdsort.cli.stopping import run_stoppable
from crowdsort.engine.budget import Budget
from crowdsort.errors import CrowdsortError, InputError
from crowdsort.jobs.writing.safe import json_line, printable
from crowdsort.money import dollars


@with_flags
def audit(
    flags: Flags,
    size: Annotated[int, Option(metavar="N", min=1, help="The answers to buy.")] = 100,
) -> None:
    """Measure a judge on a small paid sample of a file's items."""
    unused = {
        "--top": flags.top, "--max-rounds": flags.max_rounds, "--out": flags.out,
        "--votes": flags.votes != 1, "--both-orders": flags.both_orders,
        "--format": flags.format not in (None, Format.jsonl, Format.table),
    }  # fmt: skip
    if given := [name for name, value in unused.items() if value]:
        raise InputError(
            f"{given[0]} does not apply: audit picks its own sample and prints a report"
        )
    judge, query = flags.load(flags.query)
    items = _read(flags)
    name = getattr(flags, "gold_column", None)
    gold = None if name is None else column(items, name)
    ledger = flags.ledger_path(judge)
    with progress_bar(lambda: size, hidden=flags.quiet) as progress:
        session = OneCall(
            judge, budget=Budget(flags.budget, flags.max_cost, flags.max_seconds),
            concurrency=flags.concurrency, rate=flags.rate, retry=flags.retries,
            timeout=flags.timeout, ledger=ledger, query=query, set_aside=flags.set_aside,
            seed=flags.seed, progress=progress,
        )  # fmt: skip
        try:
            report = run_stoppable(session.audit(items, size=size, gold=gold), session.stop)
        except (CrowdsortError, KeyboardInterrupt) as error:
            raise Exit(_explain(error, session.progress, ledger)) from None
    if flags.format is Format.jsonl:
        print(json_line(report.as_dict()))
    else:
        print(*map(printable, str(report).splitlines()), sep="\n")
    if not flags.quiet:
        spent = dollars(session.progress.cost)
        say(f"Audited {judge.name} on {counted(report.answers, 'answer')}; {spent} spent in all.")
