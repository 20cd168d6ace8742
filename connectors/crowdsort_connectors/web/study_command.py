"""`crowdsort study`. The command line imports this to list it, so the rest loads on use."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from crowdsort import InputError

study = Typer(no_args_is_help=True, help="Recruit a paid crowd to a labelling server by one link.")

Server = Annotated[
    str, Option(metavar="URL", help="The labelling server. Its token is in CROWDSORT_TOKEN.")
]
Name = Annotated[str, Argument(help="The study's name.")]
_LOCAL = "http://127.0.0.1:8765"


class Export(StrEnum):
    CSV = "csv"
    APPROVE = "approve"
    BONUS = "bonus"


@study.command()
def create(
    file: Annotated[Path, Argument(help="The study's settings, in TOML.")], server: Server = _LOCAL
) -> None:
    """Open a study, and print the link and the codes to give to the platform."""
    from crowdsort_connectors.web.study_client import call
    from crowdsort_connectors.web.study_file import read_study

    settings, images = read_study(file)
    made = json.loads(call(server, "POST", body=settings, images=images))
    print(_describe(made))
    if not made["link"].startswith("https:"):
        _tell("Participants need an HTTPS address: serve behind a proxy, with --public-url.")


@study.command("list")
def list_(server: Server = _LOCAL) -> None:
    """Show how each study stands."""
    studies = _get(server)["studies"]
    print("\n\n".join(map(_describe, studies)) or "There are no studies.")


@study.command()
def change(
    name: Name,
    places: Annotated[int | None, Option(help="How many people it may reward.")] = None,
    expires: Annotated[
        str | None, Option(metavar="TIME", help="When the link closes by itself, or `never`.")
    ] = None,
    reopen: Annotated[bool, Option("--reopen", help="Open a closed link again.")] = False,
    server: Server = _LOCAL,
) -> None:
    """Change a study's places, or when its link is open."""
    from crowdsort_connectors.web.study_file import moment

    fields: dict[str, object] = {} if places is None else {"places": places}
    if expires is not None:
        fields["expires"] = None if expires == "never" else moment(expires)
    if reopen:
        fields["closed"] = False
    if not fields:
        raise InputError("say what to change: --places, --expires or --reopen")
    _change(server, name, fields)


@study.command()
def close(
    name: Name,
    finish_now: Annotated[
        bool, Option("--finish-now", help="Those at work finish now too, with the full reward.")
    ] = False,
    server: Server = _LOCAL,
) -> None:
    """Let nobody else join. Those at work carry on."""
    _change(server, name, {"closed": True, "finish_now": finish_now})


@study.command()
def export(
    name: Name,
    format: Annotated[
        Export, Option(help="Everybody as CSV, the ids to approve, or lines of ID,BONUS.")
    ] = Export.CSV,
    server: Server = _LOCAL,
) -> None:
    """Print whom to approve, and any bonus."""
    from crowdsort_connectors.web.study_client import call

    now = _get(server, name)
    sys.stdout.write(call(server, "GET", name, format).decode())
    if now["state"] in ("open", "full") or now["outcomes"].get("working"):
        _tell("The study is still running, so this may grow. Bonuses are totals: pay them once.")


@study.command()
def link(
    name: Name,
    participant: Annotated[str, Argument(help="Their id on the platform.")],
    server: Server = _LOCAL,
) -> None:
    """Print one participant's own link, to send them if they have changed browser."""
    for person in _get(server, name)["participants"]:
        if person["participant"].lower() == participant.lower():
            print(person["link"])
            return
    raise InputError(f"{participant!r} has not joined the study {name!r}")


def _get(server: str, *path: str) -> Any:
    from crowdsort_connectors.web.study_client import call

    return json.loads(call(server, "GET", *path))


def _change(server: str, name: str, fields: dict[str, object]) -> None:
    from crowdsort_connectors.web.server.study_terms import Change
    from crowdsort_connectors.web.study_client import call
    from crowdsort_connectors.web.study_file import checked

    print(_describe(json.loads(call(server, "PATCH", name, body=checked(Change, fields)))))


def _tell(message: str) -> None:
    print(message, file=sys.stderr)


def _describe(now: dict[str, Any]) -> str:
    people = ", ".join(f"{count} {outcome}" for outcome, count in now["outcomes"].items())
    rows = {
        "Join link": now["link"],
        "Expires": now["expires"],
        **{f"Code: {name}": code for name, code in now["codes"].items()},
        "Participants": people,
        "To pay": people and f"{now['rewards']:.2f} in rewards, {now['bonuses']:.2f} in bonuses",
    }
    if rate := now["reward_an_hour"]:
        low = f", under the hourly_rate of {now['hourly_rate']:.2f}" * (rate < now["hourly_rate"])
        rows["Median time"] = f"{now['median_minutes']:.1f} min, which is {rate:.2f} an hour{low}"
    heading = f"{now['name']}: {now['state']}, {now['taken']} of {now['places']} places taken"
    return "\n".join([heading, *(f"  {label:<22} {text}" for label, text in rows.items() if text)])
