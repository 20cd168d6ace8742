"""`crowdsort verify`."""

from collections import Counter
from enum import StrEnum
from typing import Annotated

from typer import Argument, Exit, Option

from crowdsort.api.findings import Finding, findings
from crowdsort.cli.common import FAILED
from crowdsort.cli.console import counted, say
from crowdsort.cli.places import existing, place
from crowdsort.formats.writing.safe import json_line, one_line


class Format(StrEnum):
    """How findings are written."""

    text = "text"
    jsonl = "jsonl"


def verify(
    named: Annotated[str, Argument(metavar="LEDGER", help="A job's ledger: a file or an address.")],
    format_: Annotated[Format, Option("--format", help="A line for each result.")] = Format.text,
) -> None:
    """Work out the error that a ledger's answers prove for each of its results.

    Exits with 1 if a result falls short of its method's guarantee, or there is none to check.
    """
    ledger = existing(place(named))
    tally: Counter[str] = Counter()
    for finding in findings(ledger):
        tally[finding.status] += 1
        print(json_line(finding._asdict()) if format_ is Format.jsonl else _line(finding))
    if tally.total() == tally["unfinished"] + tally["voided"]:
        say(f"{ledger} holds no result to check yet. Run its job to the end first.")
        raise Exit(FAILED)
    counts = ", ".join(f"{count:,} {status}" for status, count in tally.items())
    say(f"Checked {counted(tally.total(), 'result')}: {counts}.")
    if tally["failed"]:
        say(
            "A result fails when a chain of wins that it needs is missing: questions were set "
            "aside, or the ledger was changed afterwards."
        )
        raise Exit(FAILED)
    if tally["verified"]:
        say(
            "Error k means that no item is above one more than kδ better, where δ is the widest "
            "gap at which the judge erred."
        )


def _line(finding: Finding) -> str:
    about = "" if finding.query is None else f" on {one_line(finding.query, 60)}"
    what = f"{finding.goal} of {counted(finding.items, 'item')} by {finding.judge}{about}"
    line = f"{finding.status}: {one_line(what, 200)}"
    if finding.status == "unfinished":
        return line
    if finding.status == "voided":
        return f"{line}: answers have been voided or restored since, so run it again"
    proved = "no bound" if finding.error is None else f"error {finding.error}"
    kept = finding.promised is None or finding.status == "partial"
    promise = "" if kept else f" (promised {finding.promised})"
    line += f": {proved}{promise} proved by {counted(finding.answers, 'answer')}"
    if finding.set_aside:
        why = one_line(finding.reason or "", 200)
        line += f"; {counted(finding.set_aside, 'question')} set aside ({why})"
    return line + f", leaving out {counted(finding.unplaced, 'unplaced item')}" * bool(
        finding.unplaced
    )
