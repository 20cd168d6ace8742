"""What a change to the judge, the query or the items leaves unused, and so to be bought again."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from crowdsort.engine.call import Call
from crowdsort.engine.members import Member
from crowdsort.errors import CrowdsortWarning
from crowdsort.judging.items import label_of
from crowdsort.ledger.records import Entry
from crowdsort.ledger.store import Store
from crowdsort.money import ZERO, dollars


class Unused(NamedTuple):
    """So many answers, which cost so much."""

    answers: int
    cost: Decimal

    @classmethod
    def of(cls, entries: Sequence[Entry]) -> Unused:
        return cls(sum(e.comparisons for e in entries), sum((e.cost for e in entries), ZERO))

    @classmethod
    def total(cls, parts: Sequence[Unused]) -> Unused:
        return cls(sum(part.answers for part in parts), sum((part.cost for part in parts), ZERO))

    def __str__(self) -> str:
        cost = f" ({dollars(self.cost)})" if self.cost else ""
        return f"{self.answers:,} answer{'s' * (self.answers != 1)}{cost}"


class Notices:
    """A session's warnings of changes. Each kind is given once, before its call spends."""

    def __init__(self) -> None:
        self._first, self._items_changed = True, False

    async def give(self, call: Call) -> None:
        if (store := call.ledger.store) is None:
            return
        first, self._first, found = self._first, False, []
        if first and (judge := await of_judge(store, call.member)):
            found.append(judge)
        if first and (unused := await of_query(store, call)):
            found.append(about_query(unused))
        if not self._items_changed and (changed := await of_items(store, call)):
            self._items_changed = True
            found.append(about_items(*changed))
        for notice in found:
            warnings.warn(notice, CrowdsortWarning, stacklevel=2)


async def of_judge(store: Store, judge: Member) -> str | None:
    """A warning, if a judge that is new to the ledger takes the place of one that it knows."""
    known = await store.judges()
    family = {member.identity: member for member in judge.family() if member.paid}
    others = [identity for identity in known if identity not in family]
    new = [member.judge.name for identity, member in family.items() if identity not in known]
    if not (others and new):
        return None
    spent = [await store.spending(identity) for identity in others]
    unused = Unused.total([Unused(each.answers, each.cost) for each in spent])
    earlier, name = known[others[-1]], ", ".join(new)
    edited = "@" in earlier and earlier.split("@")[0] == name.split("@")[0]
    source = "another prompt or other settings" if earlier == name else f"another judge ({earlier})"
    return (
        f"the ledger holds {unused} from {source}, so {name} is asked afresh. They are kept, and "
        "do not count against this judge's budget."
        + edited
        * f" If the edit changes no answer, give it the identity {earlier!r}."
    )


async def of_query(store: Store, call: Call) -> Unused | None:
    """The answers on these very items, if the judge's last job had them under another query."""
    last = await store.last_topic(call.member.identity)
    if call.answers.listed or last is None or last.digest == call.answers.topic.digest:
        return None
    history, digests = await store.history(last), set(call.answers.digests)
    same = {listing.number for listing in history.listings if listing.digest in digests}
    entries = [e for e in history.entries if e.first in same and e.second in same]
    return Unused.of(entries) if entries and len(same) == len(digests) else None


async def of_items(store: Store, call: Call) -> tuple[int, Unused] | None:
    """How many items have changed, and the answers on what they were.

    An item has changed if a new one has its id. With no ids to go by, it is one that the topic's
    last call had and this one lacks, where the two are plainly about the same list.
    """
    answers, present = call.answers, call.seen_by[call.member].index
    if not answers.listed or not answers.entries:
        return None
    judged = {n for entry in answers.among(present) for n in (entry.first, entry.second)}
    labels = {label_of(call.items[i]) for number, i in present.items() if number not in judged}
    last = labels and await store.call(answers.topic, next(reversed(answers.entries.values())).call)
    if not last:
        return None
    before = set(last.items)
    gone, new = before - present.keys(), present.keys() - before
    alone = len(before) == len(present) and len(answers.digests) == len(before) + len(new)
    if not (new and (gone != before or alone)):
        gone = set()
    renamed = {old.number for old in answers.listed if old.label in labels} - present.keys()
    gone = gone or renamed
    entries = [e for e in answers.among(gone | present.keys()) if {e.first, e.second} & gone]
    return (min(len(gone), len(labels)), Unused.of(entries)) if entries else None


def about_query(unused: Unused) -> str:
    """The warning for `of_query`."""
    return (
        f"the ledger holds {unused} on the same items under another query or criterion. They do "
        "not carry over, so about as many are bought again."
    )


def about_items(count: int, unused: Unused) -> str:
    """The warning for `of_items`."""
    return (
        f"{count:,} item{'s have' if count != 1 else ' has'} changed or been replaced since the "
        f"last run, so {unused} in the ledger cannot be used, and about as many are bought again."
    )
