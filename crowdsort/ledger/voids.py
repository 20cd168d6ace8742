"""Which answers are void, and which of a slot's answers counts.

No answer is ever edited or marked. A ledger has `Voiding`s, and they are applied as it is read.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from hashlib import sha256
from itertools import count
from math import inf

from crowdsort.ledger.records import Entry, History, Voiding, slot_key

#: The labellers whose answers are void, and the Unix time from which; 0 is all of them.
Voids = Mapping[str, float]

#: The key, in a call's goal and a decision's details, of the `stamp` under which it was made.
STAMP = "voids"


def in_force(voidings: Iterable[Voiding]) -> dict[str, float]:
    """What these come to. They are oldest first."""
    latest = {voiding.labeller: voiding.since for voiding in voidings}
    return {labeller: since for labeller, since in latest.items() if since is not None}


def is_void(entry: Entry, voids: Voids) -> bool:
    return entry.labeller is not None and entry.given >= voids.get(entry.labeller, inf)


def key_of(entry: Entry) -> int:
    return slot_key(entry.first, entry.second, entry.slot)


def sift(history: History, voids: Voids) -> History:
    """Move the void entries of a judge that is paid to `voided`, which leaves their slots open.

    Once they are restored, a slot may have two answers. The first keeps it, so that a result is
    again what it was. The other is `moved`, to be a further vote among the `entries`.
    """
    voided, later, kept = list[Entry](), list[Entry](), list[Entry]()
    answered: set[int] = set()
    for entry in history.entries:
        if is_void(entry, voids):
            voided.append(entry)
        elif (key := key_of(entry)) not in answered:
            kept.append(entry)
            answered.update([key] * (entry.p is not None))
        elif entry.p is not None and entry.comparisons:
            later.append(entry)
    taken = {*map(key_of, history.entries), *(slot_key(*t[:3]) for t in history.tickets)}
    moved = history.moved[:]
    for entry in later:
        moved.append(further := further_vote(entry, taken))
        kept.append(further)
        taken.add(key_of(further))
    return replace(history, entries=kept, voided=voided, moved=moved)


def further_vote(entry: Entry, *taken: Container[int]) -> Entry:
    """The answer in its pair's next free slot that is shown the same way round."""
    others = (replace(entry, slot=slot) for slot in count(entry.slot + 2, 2))
    return next(e for e in others if not any(key_of(e) in keys for keys in taken))


def stamp(voided: Sequence[Entry], moved: Sequence[Entry]) -> int:
    """0 if there are none, and otherwise a number that changes whenever they do. Stamps add up,
    and a merge, which renumbers items, leaves them as they are."""
    marks = [(entry.labeller, entry.given, True) for entry in voided]
    marks += [(entry.labeller, entry.given, False) for entry in moved]
    return sum(int.from_bytes(sha256(ascii(mark).encode()).digest()[:4]) + 1 for mark in marks)
