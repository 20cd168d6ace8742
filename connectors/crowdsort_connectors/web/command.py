"""`crowdsort serve`. The command line imports this to list it, so the server loads on use."""

import asyncio
import contextlib
import gc
import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from crowdsort.plugin import as_money

if TYPE_CHECKING:
    from crowdsort_connectors.web.server.settings import Settings


def serve(
    data: Annotated[
        Path, Option(metavar="DIR", help="Where questions, answers and links are kept.")
    ] = Path("crowdsort-labelling"),
    port: Annotated[int, Option(help="The port to listen on; 0 takes any free one.")] = 8765,
    host: Annotated[
        str, Option(help="The address to listen on; 0.0.0.0 opens it to other machines.")
    ] = "127.0.0.1",
    public_url: Annotated[
        str | None, Option(metavar="URL", help="The address to put in links, as behind a proxy.")
    ] = None,
    labeller: Annotated[
        list[str] | None, Option(metavar="NAME", help="Print this person's link. Repeatable.")
    ] = None,
    price: Annotated[
        str | None, Option(metavar="USD", help="What an answer costs, if its job names no price.")
    ] = None,
    lease_seconds: Annotated[
        float, Option(help="How long an idle page keeps a pair from others.")
    ] = 300,
    undo_seconds: Annotated[
        float, Option(help="The least time for which an answer can be undone.")
    ] = 3,
    patience_hours: Annotated[
        float, Option(help="How long a skipped pair waits for people who stay away.")
    ] = 24,
    gold_pass: Annotated[
        float, Option(help="The share of gold pairs that a labeller must get right.")
    ] = 0.7,
    gold_only: Annotated[
        bool,
        Option("--gold-only", help="Stop people only over gold pairs; other checks just warn."),
    ] = False,
) -> None:
    """Run a labelling server for a team. Jobs use it with --judge web:URL."""
    from crowdsort_connectors.web.server.settings import Settings, clean_token

    settings = Settings(
        host=host,
        port=port,
        public_url=public_url,
        token=clean_token(os.environ.get("CROWDSORT_TOKEN")),
        price=None if price is None else as_money(price, "price"),
        lease_seconds=lease_seconds,
        undo_seconds=undo_seconds,
        patience_hours=patience_hours,
        gold_pass=gold_pass,
        gold_only=gold_only,
    )
    asyncio.run(_serve(data.expanduser(), settings, labeller or []))


async def _serve(data: Path, settings: "Settings", names: list[str]) -> None:
    from crowdsort_connectors.web.server.app import Server

    stop = asyncio.Event()
    with contextlib.suppress(NotImplementedError):
        for number in signal.SIGINT, signal.SIGTERM:
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with Server(data, settings) as server:
        token = (
            "the one in CROWDSORT_TOKEN" if settings.token else f"CROWDSORT_TOKEN={server.token}"
        )
        rows = [
            ("Owner's page", server.owner_link),
            ("Jobs", f"--judge web:{server.url}"),
            ("Their token", token),
            *[(name, await server.link(name) or "revoked") for name in names],
        ]
        width = max(len(label) for label, _ in rows)
        lines = [f"Serving at {server.url} from {data}. Ctrl-C stops it; nothing is lost.", ""]
        lines += [f"  {label:<{width}}  {value}" for label, value in rows]
        if server.url == server.local_url and settings.host in ("127.0.0.1", "localhost", "::1"):
            lines += ["", "Only this machine can connect; --host 0.0.0.0 lets others in."]
        elif server.url.startswith("http:"):
            lines += ["", "Plain HTTP: outside a trusted network, put an HTTPS proxy in front."]
        print("\n".join(lines), file=sys.stderr, flush=True)
        # This process is ours alone, and everybody would wait while its modules were searched.
        gc.freeze()
        await stop.wait()
