"""A panel's or cascade's decision counts only while the answers behind it do.

Each has the stamp that its members' answers on the pair had when it was made. One that no longer
matches is put away, and the pair is decided again, from the answers that count.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from crowdsort.engine.answers import Items
from crowdsort.engine.members import Member
from crowdsort.ledger.records import slot_key
from crowdsort.ledger.voids import STAMP, key_of

Seen = Mapping[Member, Items]


def _stamp(seen_by: Seen, judge: Member, i: int, j: int) -> int:
    paid = (seen_by[member] for member in judge.family() if member.paid)
    return sum(
        items.answers.pair_stamps.get(slot_key(items.numbers[i], items.numbers[j], 0), 0)
        for items in paid
    )


def stamped(
    details: Mapping[str, Any] | None, seen_by: Seen, judge: Member, i: int, j: int
) -> Mapping[str, Any] | None:
    """The details of a decision on these two items that has just been made."""
    if not any(items.answers.pair_stamps for items in seen_by.values()):
        return details
    own = {key: value for key, value in (details or {}).items() if key != STAMP}
    return (own | {STAMP: stamp} if (stamp := _stamp(seen_by, judge, i, j)) else own) or None


def review(seen_by: Seen) -> None:
    """Settle which of the decisions on a call's items count. Each is looked at once."""
    for judge, items in seen_by.items():
        answers, index = items.answers, items.index
        due = [entry for entry in answers.unreviewed if items.has(entry)]
        answers.unreviewed = [entry for entry in answers.unreviewed if not items.has(entry)]
        for entry in due:
            if (held := answers.entries.get(key_of(entry))) and held.p is not None:
                del answers.entries[key_of(entry)]
        for entry in due:
            made = (entry.details or {}).get(STAMP, 0)
            if made == _stamp(seen_by, judge, index[entry.first], index[entry.second]):
                answers.entries[key_of(entry)] = entry
        answers.outdated += (e for e in due if answers.entries.get(key_of(e)) is not e)
