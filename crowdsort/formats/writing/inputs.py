"""The files that a run reads or keeps, which no output may replace."""

from __future__ import annotations

import contextlib
import os
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from crowdsort.errors import InputError
from crowdsort.ledger.places import Place
from crowdsort.ledger.sqlite.files import ENDINGS, beside

_SEPARATOR = re.compile(r"""[:,"']""")
_MOST_PARTS = 8  # separators within one file's name
_SQLITE = b"SQLite format 3\0"


class Inputs:
    """Files are compared by what they are, so a link to an input is the input."""

    def __init__(self) -> None:
        self._known: list[tuple[Iterable[Path], str]] = []

    def add(self, what: str, paths: Iterable[Path | None]) -> None:
        """`what` completes the sentence "PATH is ..."."""
        self._known.append(([path for path in paths if path is not None], what))

    def add_ledger(self, ledger: Place | None) -> None:
        """A ledger's file, and those beside it."""
        if isinstance(ledger, Path):
            self.add("the ledger", (beside(ledger.expanduser(), ending) for ending in ENDINGS))

    def add_judge(self, what: str, settings: object, folder: Path) -> None:
        """Every file that a judge's spec or options name, however deep."""
        named = (folder / os.path.expanduser(name) for name in _names(settings))
        self.add(what, (path for path in named if os.path.isfile(path)))

    def check(self, out: Path, noun: str) -> None:
        """Raise `InputError` if writing `out` would lose something."""
        if what := self._what(out):
            raise InputError(f"{out} is {what}; write the {noun} somewhere else")

    def _what(self, out: Path) -> str | None:
        if out.exists() and not out.is_file():  # a pipe or a device is written to, not replaced
            return None
        real, exists = out.resolve(), out.exists()
        for paths, what in self._known:
            if any(_same(path, out) if exists else path.resolve() == real for path in paths):
                return what
        if not exists:
            return None
        modules = (getattr(module, "__file__", None) for module in list(sys.modules.values()))
        if real.suffix == ".py" and any(_same(Path(file), out) for file in modules if file):
            return "a module that is in use"
        with contextlib.suppress(OSError), out.open("rb") as file:
            return "a ledger or another database" if file.read(len(_SQLITE)) == _SQLITE else None
        return None


def _same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return False


def _names(value: object) -> Iterator[str]:
    """Each stretch of a string between two separators, since specs nest: `panel:replay:a.csv,b`."""
    if isinstance(value, list | tuple | dict):
        for member in value.values() if isinstance(value, dict) else value:
            yield from _names(member)
    elif isinstance(value, str | os.PathLike):
        text = str(value)
        cuts = [-1, *(found.start() for found in _SEPARATOR.finditer(text)), len(text)]
        for at, start in enumerate(cuts):
            yield from (text[start + 1 : end].strip() for end in cuts[at + 1 : at + _MOST_PARTS])
