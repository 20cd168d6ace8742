"""Tells whoever runs a job when it waits for nothing but pairs that people have passed on.

An account that never annotates looks like someone who is yet to be asked, so such a wait may have
no end.
"""

from __future__ import annotations

import sys
from collections.abc import Set

from crowdsort_connectors.label_studio.ballot import Ballot
from crowdsort_connectors.label_studio.board import Board

_LISTED = 10


class Skipped:
    """The links of the open pairs that someone has passed on, by key."""

    def __init__(self) -> None:
        self._links: dict[str, str] = {}
        self._mentioned: Set[str] = set()

    def note(self, key: str, board: Board, ballot: Ballot | None) -> None:
        """Take in a pair as it has just been read."""
        if ballot is not None and ballot.passes:
            self._links[key] = board.link(ballot.tasks[0].id)
        else:
            self._links.pop(key, None)

    def mention(self, waiting: Set[str]) -> None:
        """Name the pairs that the job waits for, if all were passed on and that is news."""
        self._links = {key: link for key, link in self._links.items() if key in waiting}
        if len(self._links) < len(waiting) or waiting <= self._mentioned:
            return
        self._mentioned = waiting
        print(
            f"Waiting only for {len(waiting)} pair(s) that someone skipped. If nobody else will "
            "come, answer them yourself, or run the job again with a lower max_skips:",
            *list(self._links.values())[:_LISTED],
            sep="\n  ",
            file=sys.stderr,
            flush=True,
        )
