"""A file of votes, as answers that `rank` can start from."""

from __future__ import annotations

import unicodedata
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from crowdsort.errors import CrowdsortWarning, InputError
from crowdsort.formats.reading.limits import listed
from crowdsort.formats.reading.votes import read_votes
from crowdsort.judging.items import Item, id_of
from crowdsort.judging.signed import Signed

T = TypeVar("T")

_MOST_VOTES = 5_000_000


def read_answers(
    path: str | Path, items: Iterable[T], *, group: str | None = None
) -> list[tuple[T, T, float]]:
    """`(a, b, p)` for each of the file's votes about two of the items, for `rank(answers=...)`.

    The file names an item by its id, or by its text if it has none. Who answered, if the
    file says, goes along to `rank`. Raises `InputError`.
    """
    every = [
        replace(row, left=_composed(row.left), right=_composed(row.right))
        for row in read_votes(path, group=group)
    ]
    named: dict[str, T] = {}
    for item in items:
        named.setdefault(_composed(_name(item, every[0].exported)), item)
    rows = [row for row in every if row.left in named and row.right in named]
    if not rows:
        raise InputError(
            f"{path} has no votes about two of the items: it names {every[0].left!r:.40} and "
            f"{every[0].right!r:.40}, and the items have names like {next(iter(named), '')!r:.40}"
        )
    groups = sorted({row.group for row in rows})
    if len(groups) > 1:
        raise InputError(
            f"{path} has votes on these items in {len(groups)} groups, such as {groups[0]!r:.40} "
            f"and {groups[1]!r:.40}: choose one with group= (--answers-group)"
        )
    if sum(row.left_wins + row.right_wins + row.ties for row in rows) > _MOST_VOTES:
        raise InputError(f"{path} counts more than {_MOST_VOTES:,} votes, which is too many to use")
    ours = (row for row in every if row.group == groups[0])
    strangers = sorted({name for row in ours for name in (row.left, row.right)} - named.keys())
    if strangers:
        warnings.warn(
            f"votes in {path} are left out where they name what is not among the items: "
            f"{listed(strangers)}",
            CrowdsortWarning,
            stacklevel=2,
        )
    answers = []
    for row in rows:
        for p, count in row.answers:
            answers += [Signed.of(named[row.left], named[row.right], p, row.worker)] * count
    return answers


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def _name(item: Any, exported: bool) -> str:
    if isinstance(item, Item) and id_of(item) is None:
        return item.id if exported else item.text.strip()
    id_ = item.get("id") if isinstance(item, Mapping) else getattr(item, "id", None)
    return str(id_of(item) or item if id_ is None else id_).strip()
