"""The commands, and the one place where an error becomes a message and an exit code."""

from __future__ import annotations

import os
import sys
import threading
from importlib.metadata import entry_points, version
from typing import Annotated, NoReturn

import typer

from crowdsort.cli.audit import audit
from crowdsort.cli.common import BAD_INPUT, FAILED, INTERRUPTED
from crowdsort.cli.console import route_messages, say
from crowdsort.cli.init import init
from crowdsort.cli.jobs import export, plan, report, run, status
from crowdsort.cli.ledger import ledger
from crowdsort.cli.places import without_passwords
from crowdsort.cli.rank import rank
from crowdsort.cli.sort import sort
from crowdsort.cli.verify import verify
from crowdsort.cli.void import void
from crowdsort.cli.withdraw import withdraw
from crowdsort.errors import CrowdsortError

COMMANDS = (sort, rank, audit, verify, init, plan, run, status, export, report, withdraw, void)
_PLUGINS = "crowdsort.commands"


def _show_version(asked: bool) -> None:
    if asked:
        print(f"crowdsort {version('crowdsort')}")
        raise typer.Exit


def _about(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Rank things by asking people or an LLM which of two is better.

    Exit codes: 0 done, 1 failed, 2 bad input, 3 out of budget, 130 interrupted.
    """


def build() -> typer.Typer:
    """The built-in commands, and those of the entry-point group `crowdsort.commands`."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_about)
    for command in COMMANDS:
        app.command()(command)
    app.add_typer(ledger, name="ledger")
    for plugin in entry_points(group=_PLUGINS):
        try:
            if isinstance(loaded := plugin.load(), typer.Typer):
                app.add_typer(loaded, name=plugin.name)
            else:
                app.command(plugin.name)(loaded)
        except Exception as error:
            say(f"warning: the command {plugin.name!r} cannot be loaded: {error}")
    return app


def main() -> None:
    """Run the command line. With CROWDSORT_DEBUG set, errors keep their tracebacks."""
    route_messages()
    try:
        # A plugin's command may want an address for something else, as it was given.
        if entry_points(group=_PLUGINS).names.isdisjoint(sys.argv[1:2]):
            sys.argv[1:] = without_passwords(sys.argv[1:])
        build()(prog_name="crowdsort")
    except SystemExit as done:
        if isinstance(done.code, str):
            say(f"error: {done.code}")
        _leave(done.code if isinstance(done.code, int) else bool(done.code))
    except KeyboardInterrupt:
        _leave(INTERRUPTED)
    except Exception as error:
        if os.environ.get("CROWDSORT_DEBUG"):
            raise
        if isinstance(error, CrowdsortError | ValueError | TypeError | OSError):
            say(f"error: {error}")
        else:
            say(f"error: {type(error).__name__}: {error} (CROWDSORT_DEBUG=1 shows where)")
        _leave(BAD_INPUT if isinstance(error, ValueError | TypeError) else FAILED)


def _leave(code: int) -> NoReturn:
    """Exit, without waiting for a plain-function judge that is stuck in its thread."""
    judges = [t for t in threading.enumerate() if t.name.startswith("crowdsort-judge")]
    for thread in judges:
        thread.join(1 / len(judges))
    if any(thread.is_alive() for thread in judges):
        sys.stdout.flush()
        os._exit(code)
    sys.exit(code)
