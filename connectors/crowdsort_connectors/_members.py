"""The members of a panel or a cascade, from a command line or a job file."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from crowdsort import InputError
from crowdsort.plugin import BaseJudge, CompositeJudge, Question, judge_options, load_judge

#: Specs, or tables of a `spec` and its options; or either as JSON text.
Members = list[str | dict[str, Any]] | str


class Composed(CompositeJudge):
    """A judge made of two or more."""

    def __init__(self, kind: str, members: Iterable[Any]) -> None:
        if isinstance(members, str) or not isinstance(members, Iterable):
            raise TypeError(f"a {kind} takes a list of judges, not {type(members).__name__}")
        self._kind = kind
        self.members = tuple(load_judge(m) if isinstance(m, str) else m for m in members)
        if len(self.members) < 2:
            raise InputError(f"a {kind} needs two judges or more, as in {kind}:SPEC,SPEC")
        for member in self.members:
            if not isinstance(member, BaseJudge) and not callable(member):
                raise TypeError(f"a {kind}'s member must be a judge, not {member!r:.60}")

    @property
    def name(self) -> str:
        return f"{self._kind}({', '.join(map(name_of, self.members))})"

    def preview(self, question: Question) -> str | None:
        """What the first member that shows its questions would be sent."""
        previews = (m.preview(question) for m in self.members if isinstance(m, BaseJudge))
        return next(filter(None, previews), None)


def name_of(member: object) -> str:
    """What to call a connector or a function."""
    if isinstance(member, BaseJudge):
        return member.name
    return str(getattr(member, "__name__", type(member).__name__))


def load_members(target: str, members: Members | None, by: str | None) -> list[BaseJudge]:
    """Build each member, giving `by` to those that take a criterion and have none of their own."""
    if target and members is not None:
        raise InputError("name the judges after the colon or in `members`, not both")
    given = target if members is None else members
    judges = []
    for member in _listed(given) if isinstance(given, str) else given:
        options = dict(member) if isinstance(member, Mapping) else {"spec": member}
        spec = options.pop("spec", None)
        if not isinstance(spec, str):
            raise InputError('each member must be a spec, or a table such as {spec = "web"}')
        if by is not None and "by" in judge_options(spec):
            options.setdefault("by", by)
        judges.append(load_judge(spec, **options))
    return judges


def _listed(text: str) -> list[Any]:
    if not text.lstrip().startswith("["):
        return re.findall(r"[^,\s](?:[^,]*[^,\s])?", text)
    try:
        return list(json.loads(text))
    except ValueError as error:
        raise InputError(f"members is not a JSON list: {error}") from None
