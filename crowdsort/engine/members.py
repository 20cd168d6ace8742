"""A judge, its members if it has any, and the digests under which their answers are kept."""

from __future__ import annotations

import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from crowdsort.engine.budget import Price
from crowdsort.judging.content import NoIdentity, digest, hashed
from crowdsort.judging.functions import AnyJudge, FunctionJudge, as_judge, list_size_of
from crowdsort.judging.items import label_of
from crowdsort.judging.judge import (
    BaseJudge,
    BatchJudge,
    CompositeJudge,
    Judge,
    PaidJudge,
    Question,
    defines,
)
from crowdsort.judging.labelled import given_to
from crowdsort.ledger.records import Topic
from crowdsort.money import as_money


@dataclass(slots=True, eq=False)
class Member:
    """A judge and its identity's digest. The `top` judge's answers are the comparisons. Money is
    counted where it is `paid`, which is everywhere but in a panel or cascade."""

    judge: BaseJudge
    identity: str
    members: tuple[Member, ...]
    paid: bool
    top: bool = False
    price: Price = field(default_factory=Price)

    def family(self) -> list[Member]:
        """Its members and theirs, each once, and then itself."""
        return list(dict.fromkeys([*(each for m in self.members for each in m.family()), self]))

    def defining(self, method: str) -> list[PaidJudge]:
        """The judges of its family that have their own version of one of `PaidJudge`'s methods."""
        judges = (member.judge for member in self.family())
        return [each for each in judges if isinstance(each, PaidJudge) and defines(each, method)]

    def topic(self, query: object, asked: bytes) -> Topic:
        """Its topic under the query whose digest is `asked`."""
        text = query if query is None or isinstance(query, str) else label_of(query)
        name = hashed(self.identity.encode(), asked).hex()
        return Topic(name, self.identity, self.judge.name, text, self.paid)

    def views(self, items: Sequence[Any]) -> Iterator[object]:
        """What the judge sees of each item. A panel or cascade sees what its members see."""
        if self.paid:
            return map(self.judge.view, given_to(self.judge, items, warn=True))
        return map(list, zip(*(member.views(items) for member in self.members), strict=True))

    def quote(self, question: Question) -> Decimal | None:
        """The judge's upper bound on one attempt, if it has one."""
        quote = self.judge.quote(question) if isinstance(self.judge, PaidJudge) else None
        return None if quote is None else as_money(quote, "a quote")


def identify(judge: AnyJudge, *, lasting: bool) -> Member:
    """Unless the identity must be `lasting`, a judge that has none gets a nonce."""
    top = _member(judge, lasting, {})
    top.top = True
    return top


def _member(given: AnyJudge, lasting: bool, seen: dict[str, Member]) -> Member:
    judge = as_judge(given)
    if not isinstance(judge, Judge | BatchJudge | CompositeJudge):
        raise TypeError("a connector must subclass Judge, BatchJudge or CompositeJudge")
    if judge.list_size is not None:
        list_size_of(judge.list_size)
        if isinstance(judge, CompositeJudge):
            raise TypeError("a panel or cascade decides pairs, so it cannot have a list_size")
    members = tuple(_members(judge, lasting, seen)) if isinstance(judge, CompositeJudge) else ()
    # Reading a function's identity takes milliseconds, and only a ledger has a use for it.
    identity = judge.identity if lasting or not isinstance(judge, FunctionJudge) else None
    if identity is None and lasting:
        raise TypeError(_anonymous(judge))
    try:
        own = digest(uuid.uuid4() if identity is None else identity).hex()
    except NoIdentity as error:
        raise TypeError(f"a judge's identity must be text or other plain data: {error}") from None
    # Lists of every size share their answers, but a judge of pairs is another judge.
    parts = ["lists"] if judge.list_size else [member.identity for member in members]
    whole = digest([own, *parts]).hex()
    return Member(judge, whole, members, isinstance(judge, PaidJudge))


def _members(judge: CompositeJudge, lasting: bool, seen: dict[str, Member]) -> Iterator[Member]:
    times: Counter[str] = Counter()
    for each in judge.members:
        member = _member(each, lasting, seen)
        times[member.identity] += 1
        if times[member.identity] > 1:  # a judge that is named twice is asked twice
            member.identity = digest([member.identity, times[member.identity]]).hex()
        yield seen.setdefault(member.identity, member)


def _anonymous(judge: BaseJudge) -> str:
    if isinstance(judge, FunctionJudge):
        return (
            f"the judge {judge.name} has no stable identity for the ledger: "
            f"{judge.anonymous_because}. Give it one with crowdsort.named(judge, 'my-judge-v1'), "
            "and change that name whenever its answers would change."
        )
    return (
        f"the judge {judge.name} has no stable identity for the ledger: "
        "give it an `identity` that names its model, prompt and settings (-O identity=NAME)."
    )
