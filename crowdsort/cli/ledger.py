"""`crowdsort ledger backup`, `merge` and `repair`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from crowdsort.cli.console import counted, say
from crowdsort.cli.places import existing, job_and_ledger, place
from crowdsort.errors import InputError
from crowdsort.ledger.places import Place

Ledger = Annotated[
    str, Argument(metavar="LEDGER", help="A ledger's file or address, or a job file that has one.")
]

ledger = Typer(no_args_is_help=True, help="Copy, merge or repair ledgers.")


def _found(argument: str) -> Place:
    return existing(job_and_ledger(argument)[1])


def _target(argument: str) -> Place:
    if argument == "-":
        raise InputError("a ledger cannot go to stdout: name a file")
    return place(argument)


@ledger.command()
def backup(
    source: Ledger,
    copy: Annotated[
        str, Argument(metavar="COPY", help="A new file or address, or an earlier backup.")
    ],
) -> None:
    """Copy a ledger whole, to a file or to PostgreSQL, also while its job runs."""
    from crowdsort.ledger import copies

    original, target = _found(source), _target(copy)
    copies.backup(original, target)
    say(f"Copied {original} to {target}")


@ledger.command()
def merge(
    sources: Annotated[list[str], Argument(metavar="LEDGER...", help="Ledgers, or job files.")],
    out: Annotated[str, Option("--out", "-o", metavar="OUT", help="The new file or address.")],
) -> None:
    """Write one new ledger with the answers and the spending of several, which stay as they are."""
    from crowdsort.ledger.merge import merge

    merged = merge(list(map(_found, sources)), target := _target(out))
    answers = counted(merged.answers, "answer")
    say(f"Merged {counted(len(sources), 'ledger')} into {target}: {answers}.")
    if merged.bought_twice:
        say(
            f"{counted(merged.bought_twice, 'question')} had been paid for in more than one. "
            "Every payment counts."
        )


@ledger.command()
def repair(source: Ledger) -> None:
    """Let a ledger go on without a write-ahead file that is lost or is not its own."""
    from crowdsort.ledger.sqlite import copies

    found = _found(source)
    done = copies.repair(found) if isinstance(found, Path) else []
    say("\n".join(done) or f"{found} needs no repair.")
