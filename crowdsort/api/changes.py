"""What a change to the judge, the query or the items leaves unused, and so to be bought again."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Sequence
from decimal import Decimal
from difflib import get_close_matches
from typing import NamedTuple

from crowdsort.engine.call import Call
from crowdsort.engine.members import Member
from crowdsort.errors import CrowdsortWarning
from crowdsort.judging.items import label_of
from crowdsort.ledger.lists import lists_in
from crowdsort.ledger.records import Entry, History, Topic
from crowdsort.ledger.store import Store
from crowdsort.money import ZERO, dollars

_SEARCHES = 20  # a session's first queries, each of which costs a search of the ledger's items
_SAMPLE = 25  # items by which a list is looked for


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
        self._topics: set[Topic] = set()
        self._given: set[str] = set()

    async def give(self, call: Call) -> None:
        if (store := call.ledger.store) is None:
            return
        found = {} if self._topics else {"judge": await of_judge(store, call.member)}
        if len(self._topics) < _SEARCHES and "query" not in self._given:
            self._topics.add(call.answers.topic)
            found["query"] = (unused := await of_query(store, call, self._topics)) and about_query(
                unused
            )
        if "items" not in self._given:
            found["items"] = (changed := await of_items(store, call)) and about_items(*changed)
        for kind, notice in found.items():
            if notice:
                self._given.add(kind)
                warnings.warn(notice, CrowdsortWarning, stacklevel=2)


async def of_judge(store: Store, judge: Member, *, counted: bool = False) -> str | None:
    """A warning, if a judge that is new to the ledger takes the place of one that it knows.
    `counted` says that the budget covers both."""
    known = await store.judges()
    family = {member.identity: member for member in judge.family() if member.paid}
    others = [identity for identity in known if identity not in family]
    new = [member.judge.name for identity, member in family.items() if identity not in known]
    if not (others and new):
        return None
    spent = [await store.spending(identity) for identity in others]
    unused = Unused.total([Unused(each.answers, each.cost) for each in spent])
    if not any(unused) and any(each.tickets_suffice for each in judge.defining("withdraw")):
        return None  # nothing is lost, and any open questions are about to be withdrawn
    earlier, name = known[others[-1]], ", ".join(new)
    edited = "@" in earlier and earlier.split("@")[0] == name.split("@")[0]
    source = "another prompt or other settings" if earlier == name else f"another judge ({earlier})"
    return (
        f"the ledger holds {unused} from {source}, so {name} is asked afresh. They are kept, and "
        + ("count against budget.total_cost." if counted else "do not count against this budget.")
        + edited * f" If the edit changes no answer, give it the identity {earlier!r}."
    )


async def of_query(store: Store, call: Call, own: Collection[Topic]) -> Unused | None:
    """For a new query: the answers on the same items under the last one that had most of them."""
    digests = call.answers.digests
    if call.answers.listed or len(digests) < 2:
        return None
    other = await store.topic_with(call.member.identity, digests[:: -(-len(digests) // _SAMPLE)])
    if other is None or other in own:
        return None
    return under(await store.history(other), digests)


def under(history: History, digests: Collection[bytes]) -> Unused | None:
    """Another topic's answers on the items with these digests."""
    wanted = set(digests)
    same = {listing.number for listing in history.listings if listing.digest in wanted}
    same.update(n for n, own in lists_in(history.listings).items() if same.issuperset(own))
    entries = [e for e in history.entries if e.first in same and e.second in same]
    return Unused.of(entries) if entries else None


async def of_items(
    store: Store, call: Call, *, one_list: bool = False
) -> tuple[int, Unused] | None:
    """How many items have changed, and the answers on what they were.

    An item has changed if a new one has its id. With no ids to go by, it is one that the topic's
    last call had and this one lacks, if the topic has only `one_list` or the two lists look alike.
    """
    answers = call.answers
    if not answers.listed or not answers.entries:
        return None
    index = call.seen_by[call.member].index
    present = {n: i for n, i in index.items() if n not in answers.lists}
    judged = {n for entry in answers.among(present) for n in answers.members(entry)}
    labels = {n: label_of(call.items[i]) for n, i in present.items() if n not in judged}
    last = labels and await store.call(answers.topic, next(reversed(answers.entries.values())).call)
    if not last:
        return None
    before, named = set(last.items), set(labels.values())
    left, new = sorted(before - present.keys()), [n for n in labels if n not in before]
    old = [
        each.label
        for each in answers.listed
        if each.number in before and each.number not in present
    ]
    overlap = 2 * (len(before) - len(left)) >= max(len(before), len(present))
    replaced = left if one_list or overlap or _alike([labels[n] for n in new], old) else []
    renamed = [listing.number for listing in answers.listed if listing.label in named]
    renamed = [n for n in renamed if n not in present]
    gone = set([n for n in renamed if n in before] or replaced[: len(new)] or renamed)
    entries = [
        e for e in answers.among(gone | present.keys()) if gone.intersection(answers.members(e))
    ]
    return (min(len(gone), len(labels)), Unused.of(entries)) if entries else None


def _alike(new: Sequence[str], old: Sequence[str]) -> bool:
    """Whether most of a few new labels read like an old one, or hold it, or are part of it."""
    known, tried = [label.casefold() for label in old], [label.casefold() for label in new[:5]]

    def near(label: str) -> bool:
        holds = any(len(x) > 2 and x in y for one in known for x, y in ((one, label), (label, one)))
        return holds or bool(get_close_matches(label, known[:1000], 1, 0.7))

    return 2 * sum(map(near, tried)) > len(tried)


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


def about_ties(results: int, unused: Unused) -> str:
    """The warning for results in a ledger of format 1 that their answers do not prove."""
    return (
        f"{results:,} finished result{'s' * (results != 1)} took a pair that was set aside for a "
        f"tie, which can misorder the other items. Mending that reuses the {unused} in hand, and "
        "buys up to about as many new ones."
    )
