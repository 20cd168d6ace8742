"""What all of a run's workers must have in common, and how one differs.

Where files are does not count, since each machine has its own. The terms are kept in the ledger,
so of whatever may hold a secret they have only a digest.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from hashlib import sha256
from typing import Any

from crowdsort.formats.reading.limits import shown
from crowdsort.jobs.config import OUTPUTS
from crowdsort.jobs.standing import Setup

FORMAT = 1  # of the terms, and of tasks and their results
_PARTS = 4096  # of the input, each with a digest
_SECRET = "digest "


def _digest(value: object) -> str:
    return sha256(ascii(value).encode()).hexdigest()[:16]


def terms_of(setup: Setup) -> str:
    """As JSON, which is the same text for the same terms."""
    config, queries = setup.config, setup.queries
    settings: dict[str, Any] = {}
    for table in ("judge", "prior", "goal", "budget", "limits", "output"):
        for key, value in getattr(config, table) or ():
            if key == "options":
                for name, option in value.items():
                    settings[f"{table}.options.{name}"] = _SECRET + _digest(option)
            elif key == "spec":
                settings[f"{table}.spec"] = value and _SECRET + _digest(value)
            elif table == "output" and key in OUTPUTS:
                settings[f"output.{key}"] = value and "a file"
            else:
                settings[f"{table}.{key}"] = value
    size, parts = -(-len(queries) // _PARTS) or 1, []
    for start in range(0, len(queries), size):
        some = zip(queries[start : start + size], setup.keys[start : start + size], strict=True)
        facts = [(q.id, q.text, sorted((q.gold or {}).items()), key) for q, key in some]
        parts.append([queries[start].id[:80], _digest(facts)])
    terms = {"format": FORMAT, "settings": settings, "judge": [setup.judge.name, setup.identity]}
    counts = {"queries": len(queries), "candidates": sum(map(len, queries))}
    return json.dumps(terms | counts | {"parts": parts}, sort_keys=True, default=_plain)


def _plain(amount: Any) -> str:
    """Money, the same however it was written."""
    return f"{amount.normalize():f}"


def differences(ours: str, theirs: str) -> list[str]:
    """Each is a phrase about this worker, "here", and the others, "there"."""
    here, there = json.loads(ours), json.loads(theirs)
    if there["format"] != FORMAT:
        return ["they have another version of crowdsort"]
    found = list(_in_settings(here["settings"], there["settings"]))
    (name, identity), (other_name, other_identity) = here["judge"], there["judge"]
    if name != other_name:
        found.append(f"the judge is {name} here and {other_name} there")
    elif identity != other_identity and not found:
        found.append(f"the judge {name} has another prompt or other settings")
    for count in ("queries", "candidates"):
        if here[count] != there[count]:
            return [
                *found,
                f"the input has {here[count]:,} {count} here and {there[count]:,} there",
            ]
    # A query's digest covers the judge and the goal too.
    return found or list(_in_input(here["parts"], there["parts"], here["queries"]))


def _in_settings(here: dict[str, Any], there: dict[str, Any]) -> Iterator[str]:
    def said(value: object) -> str:
        if value is None:
            return "not set"
        return "set" if str(value).startswith(_SECRET) else json.dumps(value).strip('"')

    for key in sorted(here.keys() | there.keys()):
        if (ours := here.get(key)) != (theirs := there.get(key)):
            same = said(ours) == said(theirs)
            yield (
                f"{key} differs" if same else f"{key} is {said(ours)} here and {said(theirs)} there"
            )


def _in_input(here: list[list[str]], there: list[list[str]], queries: int) -> Iterator[str]:
    size = -(-queries // _PARTS)
    for (id_, digest), (other_id, other_digest) in zip(here, there, strict=True):
        if id_ != other_id:
            yield f"the input has query {shown(id_)} here in the place of {shown(other_id)} there"
            return
        if digest != other_digest:
            which = "query" if size == 1 else f"one of the {size:,} queries from"
            yield f"the input differs, first in {which} {shown(id_)}"
            return
