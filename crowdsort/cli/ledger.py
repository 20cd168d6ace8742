"""`crowdsort ledger backup`, `merge` and `repair`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from crowdsort.cli.console import counted, say
from crowdsort.errors import InputError

Ledger = Annotated[Path, Argument(metavar="LEDGER", help="A ledger, or a job file that has one.")]

ledger = Typer(no_args_is_help=True, help="Back up, merge or repair ledgers.")


def _found(path: Path) -> Path:
    if path.suffix.lower() == ".toml":
        from crowdsort.jobs import Job

        path = Job.load(path)._config.ledger or path
    if not path.is_file():
        raise InputError(f"there is no ledger at {path}")
    return path


@ledger.command()
def backup(
    source: Ledger,
    copy: Annotated[Path, Argument(metavar="COPY", help="A new file, or an earlier backup.")],
) -> None:
    """Copy a ledger whole into one file, also while its job runs."""
    from crowdsort.ledger.sqlite import copies

    source = _found(source)
    if str(copy) == "-":
        raise InputError("a ledger cannot go to stdout: name a file")
    copies.backup(source, copy)
    say(f"Copied {source} to {copy}")


@ledger.command()
def merge(
    sources: Annotated[list[Path], Argument(metavar="LEDGER...", help="Ledgers, or job files.")],
    out: Annotated[Path, Option("--out", "-o", metavar="OUT", help="The new ledger.")],
) -> None:
    """Write one new ledger with the answers and the spending of several, which stay as they are."""
    from crowdsort.ledger.sqlite.merge import merge

    merged = merge(list(map(_found, sources)), out)
    say(
        f"Merged {counted(len(sources), 'ledger')} into {out}: {counted(merged.answers, 'answer')}."
    )
    if merged.bought_twice:
        say(
            f"{counted(merged.bought_twice, 'question')} had been paid for in more than one. "
            "Every payment counts."
        )


@ledger.command()
def repair(source: Ledger) -> None:
    """Let a ledger go on without a write-ahead file that is lost or is not its own."""
    from crowdsort.ledger.sqlite import copies

    source = _found(source)
    say("\n".join(copies.repair(source)) or f"{source} needs no repair.")
