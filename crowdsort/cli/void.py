"""`crowdsort void`."""

import re
import time
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from crowdsort.cli.console import counted, say
from crowdsort.cli.flags import with_flags
from crowdsort.cli.withdraw import LedgerFlags, judge_and_ledger
from crowdsort.errors import InputError
from crowdsort.formats.writing.safe import one_line
from crowdsort.ledger.opening import open_reader
from crowdsort.ledger.places import Address, Place
from crowdsort.ledger.voids import in_force
from crowdsort.money import dollars

if TYPE_CHECKING:
    from crowdsort.jobs.voiding import Change

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}


@with_flags
def void(
    flags: LedgerFlags,
    file: Annotated[str, Argument(metavar="JOB.toml|LEDGER", help="A job file, or a ledger.")],
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="The labeller. Without one, all are listed.")
    ] = None,
    since: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help="Only their answers from then on: 2030-01-31T14:00 (local time, unless it has a "
            "zone), or so long ago: 45m, 3h, 2d.",
        ),
    ] = None,
    restore: Annotated[
        bool, Option("--restore", help="Let all of their voided answers count again.")
    ] = False,
) -> None:
    """Void one labeller's answers, or restore them. A job may be running.

    They stay in the ledger and in what was spent. Results and exports leave
    them out, and the job asks those pairs again within its budget.
    """
    if name is None and (since is not None or restore):
        raise InputError(f"name the labeller; `crowdsort void {file}` lists them")
    if since is not None and restore:
        raise InputError("--restore restores all of a labeller's answers: leave out --since")
    start = None if restore else 0.0 if since is None else _unix_time(since)
    judge, ledger = judge_and_ledger(flags, file)
    if name is None:
        _list(ledger)
        return
    from crowdsort.jobs.voiding import change

    _tell(change(ledger, judge, name, start), one_line(name, 200), start, ledger)
    if judge is None:
        with open_reader(ledger) as reader:
            servers = {each for each in reader.judges().values() if each.startswith("web:")}
        for server in sorted(servers):
            say(f"{server} is told when the job runs. To tell it now, add --judge {server}")


def _unix_time(text: str) -> float:
    try:
        if ago := re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhd])", text.strip()):
            start = time.time() - float(ago[1]) * _UNITS[ago[2]]
        else:
            start = datetime.fromisoformat(text.strip()).timestamp()
    except (ValueError, OverflowError, OSError):
        raise InputError(
            f"--since {text!r:.40} is neither a time, such as 2030-01-31T14:00, nor a span, such "
            "as 45m, 3h or 2d"
        ) from None
    if start > time.time():
        raise InputError(f"--since {text} is in the future: it is {_local(time.time())} here")
    return max(start, 0.0)


def _local(unix_time: float) -> str:
    return datetime.fromtimestamp(unix_time).isoformat(timespec="seconds")


def _list(ledger: Place) -> None:
    with open_reader(ledger) as reader, reader.snapshot():
        people, voids = reader.labellers(), in_force(reader.voidings())
    if not people:
        say(f"No answer in {ledger} names a labeller.")
        return
    rows = [("Labeller", "Answers", "Cost", "Last answer", "Voided")]
    for name, work in people.items():
        since = f", since {_local(voids[name])}" if voids.get(name) else ""
        voided = f"{work.voided:,}{since}" if name in voids else ""
        facts = f"{work.answers:,}", dollars(work.cost), _local(work.last), voided
        rows.append((one_line(name, 200), *facts))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _tell(done: "Change", name: str, since: float | None, ledger: Place) -> None:
    before, after = done.before, done.after
    if since is None:
        was = f"Restored {counted(before.voided, 'answer')} from {name}."
        say(was if before.voided else f"{ledger} held no voided answer from {name}.")
    else:
        span = f", those since {_local(since)}" if since and after.voided > before.voided else ""
        earlier = f" ({before.voided:,} of them before now)" * bool(before.voided)
        paid = f" Their cost, {dollars(after.voided_cost)}, stays counted." * bool(
            after.voided_cost
        )
        say(
            f"Voided {after.voided:,} of {counted(after.answers, 'answer')} from {name}{span}"
            f"{earlier}, and any still to come.{paid} --restore reverses this."
        )
    for judge in done.told:
        say(f"{judge} has done the same.")
    for judge, why in done.failed.items():
        say(f"warning: {judge} was not told ({why}). The job tells it when it next runs.")
    if done.running and isinstance(ledger, Address):
        say("The running workers take this in within a second.")
    elif done.running:
        say("The running job has taken this in.")
    elif before.voided != after.voided:
        todo = "finish it" if since is None else "ask those pairs again within its budget"
        say(f"Files written earlier are out of date. Run the job again to {todo} and rewrite them.")
