"""Whose answers are void, kept the same in the ledger and on the judges' back ends."""

from __future__ import annotations

import logging
import time
import warnings
from collections.abc import Awaitable, Callable, Sequence

from crowdsort.engine.members import Member
from crowdsort.errors import CrowdsortWarning, LedgerError
from crowdsort.judging.failures import describe
from crowdsort.judging.judge import PaidJudge
from crowdsort.ledger.records import Entry, Voiding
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
        self._keepers = judge.defining("voided_labellers")
        self._told: set[tuple[str, Voiding]] = set()
        self._warned: set[str] = set()

    async def labellers(self, store: Store | None) -> set[str]:
        """All who have given answers."""
        stored = [await store.labellers(judge) for judge in self._paid] if store else []
        return self.heard.union(*stored)

    async def begin(
        self, store: Store, ready: Callable[[PaidJudge], Awaitable[None]] | None
    ) -> None:
        """`read`, and `agree` with each back end, if they may be made `ready`. One that cannot be
        asked does not stop a job, which may be finished."""
        await self.read(store)
        if ready is None or not self._keepers or not await self.labellers(store):
            return
        for judge in self._keepers:
            try:
                await ready(judge)
                self.announce(await self.agree(judge, store))
            except LedgerError:
                raise
            except Exception as error:
                warnings.warn(
                    f"{judge.name} cannot be asked whether answers have been voided, so the ledger "
                    f"is used as it is: {describe(error)}",
                    CrowdsortWarning,
                    stacklevel=1,
                )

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
            if voiding.judge == judge.name or (voiding.judge and voiding.since is None):
                commands.pop(voiding.labeller, None)  # told, or undone under an earlier address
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
            if labeller in told or since != agreed.get(labeller, self.since.get(labeller))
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

    def announce(self, labellers: Sequence[str]) -> None:
        """Say what has become of these people's answers."""
        for name in labellers:
            change = "voided" if name in self.since else "restored"
            log.warning("the answers of %s have been %s", name, change)

    def note_arrival(self, entry: Entry) -> None:
        """Say, once, that somebody goes on answering after their answers were voided."""
        labeller = str(entry.labeller)
        voided_at = max(each.at for each in self.voidings if each.labeller == labeller)
        if entry.given > voided_at and labeller not in self._warned:
            self._warned.add(labeller)
            log.warning(
                "more answers have come from %s. They are void too, but they count against the "
                "budget: see that this labeller is given no more work",
                labeller,
            )
