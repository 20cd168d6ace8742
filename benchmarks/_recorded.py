"""Recorded tournaments put to `rank`: one group at a time, or all of them as one job."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from _replay import Tournament

import crowdsort
from crowdsort import Item
from crowdsort.jobs import Job


@dataclass
class Ranked:
    """One group's result. `order` numbers the items as `Tournament.replay` does."""

    order: list[int]
    reference: list[float]
    expected_tau: float | None
    doubled: float | None
    comparisons: int


def texts_of(data: Path, name: str) -> dict[tuple[str, str], str]:
    with (data / "votes" / f"{name}.items.csv").open(newline="", encoding="utf-8") as file:
        return {(row["group"], row["id"]): row["text"] for row in csv.DictReader(file)}


async def alone(
    group: Tournament, seed: int, calls: float, texts: Sequence[str] = (), **options: Any
) -> Ranked:
    reference, judge = group.replay(seed)
    items = [Item(str(n), texts[n] if texts else "") for n in range(len(reference))]

    async def ask(a: Item, b: Item) -> float:
        return judge(int(a.id), int(b.id))

    found = await crowdsort.rank(items, ask, budget=round(calls * len(items)), seed=seed, **options)
    order = [int(item.id) for item in found]
    return Ranked(
        order, reference, found.expected_tau, found.expected_tau_doubled, found.comparisons
    )


async def as_one_job(
    groups: Sequence[Tournament],
    seed: int,
    calls: float,
    texts: Sequence[Sequence[str]] = (),
    priors: Sequence[Sequence[float]] = (),
    **goal: Any,
) -> list[Ranked]:
    replays = [group.replay(seed) for group in groups]
    rows = [
        {"query_id": str(at), "id": str(n), "text": texts[at][n] if texts else f"item {n}"}
        | ({"first": priors[at][n]} if priors else {})
        for at, (reference, _) in enumerate(replays)
        for n in range(len(reference))
    ]

    async def ask(a: Item, b: Item, query: str | None = None) -> float:
        return replays[int(a.fields["query_id"])][1](int(a.id), int(b.id))

    settings = {
        "input": {"prior_column": "first"} if priors else {},
        "goal": {"kind": "rank", "per_item": calls, "seed": seed, "learn_together": True} | goal,
    }
    result = await Job(settings, data=rows, judge=ask).run()
    return [
        Ranked([*map(int, q.ids)], reference, q.expected_tau, q.expected_tau_doubled, q.comparisons)
        for q, (reference, _) in zip(result.values(), replays, strict=True)
    ]
