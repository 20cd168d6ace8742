"""Everything but results goes to stderr, through here."""

from __future__ import annotations

import contextlib
import logging
import sys
import warnings
from collections.abc import Callable, Iterator

from crowdsort.engine.engine import Progress
from crowdsort.formats.writing.safe import printable
from crowdsort.money import dollars


def say(message: str) -> None:
    """One message. Text from files and servers cannot act on the terminal."""
    print(printable(message), file=sys.stderr, flush=True)


def counted(count: int, noun: str) -> str:
    """`1 item`, `1,000 items`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"{record.levelname.lower()}: {record.getMessage()}")


def route_messages() -> None:
    """Show warnings and log records as plain lines."""
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    logging.getLogger("crowdsort").handlers = [_Handler()]


@contextlib.contextmanager
def progress_bar(
    expected: Callable[[], float | None], *, hidden: bool = False
) -> Iterator[Callable[[Progress], None] | None]:
    """A `progress=` callback that draws answers and spend, or None if stderr is no terminal."""
    if hidden or not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    total = expected()
    with progress.Progress(
        progress.SpinnerColumn(),
        progress.BarColumn(bar_width=24),
        progress.TextColumn("{task.description}"),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("starting", total=total)

        def update(now: Progress) -> None:
            about = f" of about {total:,.0f}" if total and now.comparisons <= total else ""
            waiting = f", {now.open:,} waiting" if now.open else ""
            text = f"{now.comparisons:,}{about} answers, {dollars(now.cost)} spent{waiting}"
            bar.update(task, description=text, completed=min(now.comparisons, 0.99 * (total or 0)))

        yield update
