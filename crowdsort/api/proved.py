"""The body of the `k_` functions: an order whose error the answers prove."""

from __future__ import annotations

import asyncio
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from crowdsort.algorithms.methods import Goal, guarantee, solve, takes_prior
from crowdsort.algorithms.prior import Scores
from crowdsort.api.changes import Unused, about_ties
from crowdsort.api.evidence import Evidence
from crowdsort.api.given import Given
from crowdsort.api.listed import solve_by_lists
from crowdsort.api.results import Ranking
from crowdsort.api.values import Values, values_of
from crowdsort.engine.call import Call
from crowdsort.errors import CrowdsortWarning
from crowdsort.judging.content import digest
from crowdsort.scoring.set_aside import proves, solve_around


def prior_of(items: Sequence[Any], prior: Values | None, goal: Goal) -> Scores | None:
    """The order of the prior's scores, which is all that is used; None if it changes nothing."""
    scores = [] if prior is None else values_of(items, prior, "prior")
    rising = sorted({score for score in scores if score is not None})
    if len(rising) < 2 or not takes_prior(goal):
        return None
    place = {score: at for at, score in enumerate(rising)}
    return [None if score is None else place[score] for score in scores]


def record(goal: Goal, prior: Scores | None) -> dict[str, Any]:
    """The goal as the ledger keeps it. Another prior asks other questions, so is another call."""
    return asdict(goal) | ({} if prior is None else {"prior": digest(prior).hex()})


async def order(
    call: Call, goal: Goal, prior: Scores | None, *, set_aside: bool, warn: bool
) -> tuple[Evidence[Any], Sequence[int]]:
    """The answers used, and every item's index, best first, as far as the goal requires."""
    found = await _recall(call, goal, warn)
    if found is None:
        await call.start()
        if goal.method in ("adaptive", "sampled"):
            call.shuffle()
        lineup, unplaced = call.lineup, list[int]()
        scores = prior and [prior[index] for index in lineup]
        if size := call.member.judge.list_size:
            arranged, unplaced = await solve_by_lists(goal, call, size, scores)
        elif set_aside:
            nodes = [call.numbers[index] for index in lineup]
            arranged, unplaced = await solve_around(goal, nodes, call, scores)
        else:
            arranged = await solve(goal, len(lineup), call, scores)
        await call.drain()
        found = evidence, indices = Evidence.of(call), [lineup[at] for at in arranged]
        evidence.unplaced = sorted(lineup[at] for at in unplaced)
        await call.finish(evidence.entries, indices, evidence.unplaced, complete=True)
    found[0].probing = goal.method == "round_robin"
    return found


async def informed(partial: Ranking[Any], prior: Scores) -> Ranking[Any]:
    """A stopped call's order so far, which goes by the prior where the answers are silent."""
    evidence = partial._evidence.knowing(Given(prior), scored=False)
    return Ranking(evidence, await asyncio.to_thread(evidence.best_order), complete=False)


async def _recall(call: Call, goal: Goal, warn: bool) -> tuple[Evidence[Any], Sequence[int]] | None:
    if (recalled := await Evidence.recalled(call)) is None:
        return None
    evidence, indices, trusted = recalled
    placed = [evidence.nodes[index] for index in evidence.placed(indices)] if not trusted else []
    if trusted or not guarantee(goal) or proves(goal, placed, evidence.wins):
        call.rounds = evidence.rounds
        return evidence, indices
    if warn:
        warnings.warn(about_ties(1, Unused.of(evidence.entries)), CrowdsortWarning, stacklevel=5)
    return None
