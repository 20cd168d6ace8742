"""Recorded tournaments, replayed as judges. Only the standard library, so that a contender in an
environment of its own can use it too."""

from __future__ import annotations

import csv
import random
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from statistics import fmean

SEEDS = {"crowd-ideas": 40, "crowd-arguments": 24, "llm-both-orders": 120}

Judge = Callable[[int, int], float]


@dataclass
class Tournament:
    """Votes on every pair of one group: 1 for the left item, 0 for the right, 0.5 for a tie."""

    name: str
    rows: dict[tuple[str, str], list[float]]

    def ids(self, seed: int) -> list[str]:
        """The items, in the order in which `replay` numbers them."""
        names = sorted({name for row in self.rows for name in row})
        return random.Random(f"{self.name} {seed}").sample(names, len(names))

    def replay(self, seed: int) -> tuple[list[float], Judge]:
        """The shuffled items' reference scores (mean share of the votes), and a judge of them."""
        shares = defaultdict(list)
        for (left, right), votes in self.rows.items():
            shares[left].append(fmean(votes))
            shares[right].append(1 - fmean(votes))
        items = self.ids(seed)
        queues: dict[tuple[str, str], Iterator[float]] = {}

        def judge(i: int, j: int) -> float:
            mirrored = (items[i], items[j]) not in self.rows
            row = (items[j], items[i]) if mirrored else (items[i], items[j])
            if row not in queues:
                votes, rng = self.rows[row], random.Random(f"{self.name} {seed} {row}")
                queues[row] = cycle(rng.sample(votes, len(votes)))
            return 1 - next(queues[row]) if mirrored else next(queues[row])

        return [round(fmean(shares[item]), 12) for item in items], judge


def tournaments(data: Path, name: str) -> list[Tournament]:
    groups: dict[str, dict[tuple[str, str], list[float]]] = defaultdict(dict)
    with (data / "votes" / f"{name}.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            counts = (
                {float(row["p"]): "1"}
                if "p" in row
                else {1.0: row["left_wins"], 0.0: row["right_wins"], 0.5: row["ties"]}
            )
            votes = [vote for vote, count in counts.items() for _ in range(int(count))]
            groups[row["group"]][row["left"], row["right"]] = votes
    return [Tournament(group, rows) for group, rows in groups.items()]
