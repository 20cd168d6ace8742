"""Checks on the judge: a paid sample made for the purpose, and a free look at a sort's answers."""

from __future__ import annotations

import warnings
from collections import Counter
from itertools import combinations
from typing import Any

from crowdsort.api.evidence import Evidence
from crowdsort.engine.call import Call
from crowdsort.errors import CrowdsortWarning
from crowdsort.scoring.diagnostics import position_warning
from crowdsort.scoring.measures import disagreements
from crowdsort.scoring.rates import Rate, favours_a_position

_GROUP = 12


async def audit(call: Call, size: int) -> Evidence[Any]:
    """Buy up to `size` fresh answers in one round."""
    if recalled := await Evidence.recalled(call):
        evidence = recalled[0]
    else:
        await call.start()
        await call.sample(_sample(call, size))
        await call.drain()
        evidence = Evidence.of(call)
        await call.finish(evidence.entries, range(len(call.items)), (), complete=not call.spent)
        if call.spent:
            warnings.warn(
                f"the budget allowed {len(evidence.entries):,} of the audit's {size:,} answers",
                CrowdsortWarning,
                stacklevel=4,
            )
    evidence.probing, evidence.unplaced = True, ()
    return evidence


def _sample(call: Call, size: int) -> list[tuple[int, int, int]]:
    """Every pair within small random groups, which lets cycles show. Every third pair is also
    asked in the other order, and then once more as at first."""
    view = Evidence.of(call, [])
    items = sorted(view.first_items, key=call.salts.__getitem__)
    taken: Counter[frozenset[int]] = Counter()
    for entry in call.inherited():  # a sort's own answers are consistent by construction
        pair = frozenset((entry.first, entry.second))
        taken[pair] = max(taken[pair], entry.slot + 1)
    groups = [items[start : start + _GROUP] for start in range(0, len(items), _GROUP)]
    # Pairs come item by item, so that a sample cut short is still a whole round-robin.
    pairs = [pair for group in groups for pair in reversed(list(combinations(group[::-1], 2)))]
    asks: list[tuple[int, int, int]] = []
    for lap in range(3):
        for index, (i, j) in enumerate(pairs):
            pair = frozenset((view.numbers[i], view.numbers[j]))
            for _ in range(3 if index % 3 == lap else 1):
                if len(asks) == size:
                    return asks
                asks.append((i, j, taken[pair]))
                taken[pair] += 1
    return asks


async def check_judge(call: Call, evidence: Evidence[Any], *, warn: bool) -> None:
    """Warn if a sort's answers show its judge to be useless. Only doubtful ones are fitted."""
    chances = [e.p for e in (evidence.independent if evidence.lists else evidence.entries)]
    decided = [p > 0.5 for p in chances if p is not None and p != 0.5]
    wins = Rate(decided.count(True), len(decided))
    found = position_warning(wins) if favours_a_position(wins) else None
    if found is None and call.asking.slots > 1:
        found = await call.compute(_verdict, evidence)
    if found is not None:
        evidence.voiced.append(found)
        if warn:
            warnings.warn(found, CrowdsortWarning, stacklevel=5)


def _verdict(evidence: Evidence[Any]) -> str | None:
    if Rate.of(disagreements(evidence.independent)).interval[0] < 0.2:
        return None
    return evidence.diagnostics._useless() or evidence.diagnostics._noisy()
