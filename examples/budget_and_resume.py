"""Run out of money, look at the order so far, then continue. The judge is simulated."""

import asyncio
import random
import tempfile
from pathlib import Path

import crowdsort


async def judge(a: int, b: int) -> crowdsort.Verdict:
    await asyncio.sleep(0.01)
    return crowdsort.Verdict(a > b, cost="0.02")


async def main(ledger: Path) -> None:
    items = random.Random(0).sample(range(40), 40)
    try:
        await crowdsort.k_sort(items, judge, ledger=ledger, budget=crowdsort.Budget(cost=2))
    except crowdsort.BudgetExceeded as stop:
        print(f"{stop}; so far: {stop.partial}")
    ranking = await crowdsort.k_sort(items, judge, ledger=ledger, budget=crowdsort.Budget(cost=5))
    print(f"finished for ${ranking.cost} in all: {ranking}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(main(Path(folder) / "example.ledger"))
