"""The jev-sort package on replayed votes. Run by rank_quality.py, with the Python that has it.

Its own scheduling and fit run unchanged; only its client is replaced, by the replayed judge.
"""

from __future__ import annotations

import asyncio
import json
import sys
from pathlib import Path

from _replay import Judge, tournaments
from jsort import arank


class Reply(dict):
    origins = {"q": {}}  # noqa: RUF012


class Client:
    def __init__(self, judge: Judge) -> None:
        self.judge = judge

    async def ask(self, state: dict[str, str], questions: object, budget: object = None) -> Reply:
        return Reply(q={"noul": self.judge(int(state["A"]), int(state["B"]))})


async def main(data: str, name: str, seeds: str, per_item: str) -> None:
    groups = tournaments(Path(data), name)
    for seed in range(int(seeds)):
        orders = []
        for group in groups:
            reference, judge = group.replay(seed)
            texts = [str(index) for index in range(len(reference))]
            # Its per_item counts each comparison for both items.
            result = await arank(
                texts, "better", Client(judge), per_item=2 * int(per_item), seed=seed
            )
            orders.append(result.order())
        print(json.dumps(orders))


asyncio.run(main(*sys.argv[1:]))
