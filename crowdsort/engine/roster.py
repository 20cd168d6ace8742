"""A judge, its members if it has any, and the digests under which their answers are kept."""

from __future__ import annotations

import uuid
from collections import Counter
from dataclasses import dataclass, replace

from crowdsort.judging.content import NoIdentity, digest
from crowdsort.judging.functions import AnyJudge, FunctionJudge, as_judge
from crowdsort.judging.judge import BaseJudge, BatchJudge, CompositeJudge, Judge


@dataclass(frozen=True, slots=True)
class Member:
    """A judge and its identity's digest."""

    judge: BaseJudge
    identity: str
    members: tuple[Member, ...] = ()


def roster(given: AnyJudge, *, lasting: bool) -> Member:
    """Identify the judge. Unless the identity must be `lasting`, one that has none gets a nonce."""
    judge = as_judge(given)
    if not isinstance(judge, Judge | BatchJudge | CompositeJudge):
        raise TypeError("a connector must subclass Judge, BatchJudge or CompositeJudge")
    members: list[Member] = []
    seats: Counter[str] = Counter()
    for each in judge.members if isinstance(judge, CompositeJudge) else ():
        member = roster(each, lasting=lasting)
        seats[member.identity] += 1
        if (seat := seats[member.identity]) > 1:  # a judge seated twice is asked twice
            member = replace(member, identity=digest([member.identity, seat]).hex())
        members.append(member)
    # Reading a function's identity takes milliseconds, and only a ledger has a use for it.
    identity = judge.identity if lasting or not isinstance(judge, FunctionJudge) else None
    if identity is None and lasting:
        raise TypeError(_anonymous(judge))
    try:
        own = digest(uuid.uuid4() if identity is None else identity).hex()
    except NoIdentity as error:
        raise TypeError(f"a judge's identity must be text or other plain data: {error}") from None
    whole = digest([own, *(member.identity for member in members)]).hex()
    return Member(judge, whole, tuple(members))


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
