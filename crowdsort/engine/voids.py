"""Whose answers are void, kept the same in the ledger and on the judges' back ends."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence

from crowdsort.engine.members import Member
from crowdsort.judging.judge import PaidJudge
from crowdsort.ledger.records import Voiding
from crowdsort.ledger.store import Store
from crowdsort.ledger.voids import in_force

log = logging.getLogger("crowdsort")


class Voids:
    """`read` and `agree` give the labellers whose void has changed and who have given answers.

    A back end is told of the owner's commands since it was last heard from, in their order. After
    that, its word stands.
    """

    def __init__(self, judge: Member) -> None:
        self.voidings: list[Voiding] = []
        self.since: dict[str, float] = {}
        #: Those who have answered since this was made; the ledger may not have that yet.
        self.heard: set[str] = set()
        self._paid = [member.identity for member in judge.family() if member.paid]
        self._told: set[tuple[str, Voiding]] = set()
        self._warned: set[str] = set()

    async def labellers(self, store: Store | None) -> set[str]:
        """All who have given answers."""
        stored = [await store.labellers(judge) for judge in self._paid] if store else []
        return self.heard.union(*stored)

    async def read(self, store: Store) -> list[str]:
        """Take in what the ledger has."""
        return await self._become(await store.voidings(), store)

    async def agree(self, judge: PaidJudge, store: Store | None) -> list[str]:
        """Tell the judge's back end what it has missed, and take in what it has."""
        agreed: dict[str, float | None] = {}
        commands: dict[str, list[Voiding]] = {}
        for voiding in self.voidings:
            if voiding.judge == judge.name:
                agreed[voiding.labeller] = voiding.since
                commands.pop(voiding.labeller, None)
            elif not voiding.judge and (judge.name, voiding) not in self._told:
                commands.setdefault(voiding.labeller, []).append(voiding)
        told: dict[str, float | None] = {}
        for voiding in (voiding for own in commands.values() for voiding in own):
            if await judge.void_labeller(voiding.labeller, voiding.since):
                told[voiding.labeller] = voiding.since
        theirs = {**told, **await judge.voided_labellers()}
        news = [
            Voiding(labeller, since, time.time(), judge.name)
            for labeller, since in theirs.items()
            if labeller in told or since != agreed.get(labeller)
        ]
        self._told.update((judge.name, voiding) for own in commands.values() for voiding in own)
        if not news:
            return []
        if store is None:
            return await self._become([*self.voidings, *news], store)
        await store.void(news)
        return await self.read(store)

    async def _become(self, voidings: Sequence[Voiding], store: Store | None) -> list[str]:
        before, self.since, self.voidings = self.since, in_force(voidings), list(voidings)
        changed = {labeller for labeller, _ in before.items() ^ self.since.items()}
        return sorted(changed & await self.labellers(store)) if changed else []

    def describe(self, labellers: Sequence[str]) -> str:
        """What has become of these people's answers."""
        return "; ".join(
            f"the answers of {name} have been {'voided' if name in self.since else 'restored'}"
            for name in labellers
        )

    def note_arrival(self, labeller: str) -> None:
        """Say, once, that somebody's answers are void as they come."""
        if labeller not in self._warned:
            self._warned.add(labeller)
            log.warning(
                "more answers have come from %s. They are void too, but they count against the "
                "budget: see that this labeller is given no more work",
                labeller,
            )
