"""Voiding or restoring one person's answers: in a ledger, and on its judges' back ends."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from crowdsort.errors import InputError
from crowdsort.jobs.judges import payees
from crowdsort.judging.failures import describe
from crowdsort.judging.judge import BaseJudge, PaidJudge, defines
from crowdsort.judging.registry import suggestion
from crowdsort.ledger.opening import add_voidings, open_reader
from crowdsort.ledger.places import Place
from crowdsort.ledger.records import Labeller, Voiding
from crowdsort.ledger.voids import in_force


@dataclass(slots=True)
class Change:
    """The person's work in the ledger before and after. `told` names the back ends that now have
    the change too, and `failed` says why each of the others could not be reached."""

    before: Labeller
    after: Labeller = field(default_factory=Labeller)
    told: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    running: bool = False


def change(ledger: Place, judge: BaseJudge | None, name: str, since: float | None) -> Change:
    """Void the person's answers from `since` on, beside any that are void; with None, restore them
    all. A back end that is not told now is told by the job's next run."""
    with open_reader(ledger) as reader:
        people, voids = reader.labellers(), in_force(reader.voidings())
    if since is not None:
        since = min(since, voids.get(name, since))
    done, began = Change(people.get(name, Labeller())), time.time()
    judges = [each for each in (payees(judge) if judge else ()) if isinstance(each, PaidJudge)]
    keepers = [each for each in judges if defines(each, "void_labeller")]
    agreed = asyncio.run(_tell(keepers, name, since, done))
    if not (agreed or name in people or name in voids):
        hint = suggestion(name, people) if people else "none of its answers names a labeller"
        unasked = "".join(
            f". {each} could not be asked: {why}" for each, why in done.failed.items()
        )
        raise InputError(f"{ledger} has no answer from {name!r}; {hint}{unasked}")
    done.running = add_voidings(ledger, [Voiding(name, since, began), *agreed])
    with open_reader(ledger) as reader:
        done.after = reader.labellers().get(name, Labeller())
    return done


async def _tell(
    judges: Sequence[PaidJudge], name: str, since: float | None, done: Change
) -> list[Voiding]:
    """What each back end that knows the person has afterwards."""
    agreed = []
    for judge in judges:
        try:
            try:
                await judge.open()
                if await judge.void_labeller(name, since):
                    theirs = (await judge.voided_labellers()).get(name, since)
                    agreed.append(Voiding(name, theirs, time.time(), judge.name))
                    done.told.append(judge.name)
            finally:
                await judge.close()
        except Exception as error:
            done.failed[judge.name] = describe(error)
    return agreed
