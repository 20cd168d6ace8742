"""How much scripted labellers read afresh, and how long they wait, under real jobs.

python benchmarks/dealing.py
"""

import asyncio
import os
import sys
import tempfile
import time
from argparse import Namespace
from itertools import pairwise

import aiohttp
from labelling import Bench

import crowdsort
from crowdsort.jobs import Job


class Person:
    def __init__(self, bench, link, seconds):
        self.bench, self.token, self.seconds = bench, link.partition("#")[2], seconds
        self.seen, self.idle = [], 0.0

    async def work(self):
        tasks = []
        while True:
            began = time.perf_counter()
            while not tasks:
                if not (tasks := (await self.bench.call("/page/next", {}, self.token))["tasks"]):
                    await self.bench.call("/page/wait", {"wait": 20}, self.token)
            self.idle += (time.perf_counter() - began) * bool(self.seen)
            await asyncio.sleep(self.seconds)
            self.seen.append(task := tasks[0])
            choice = "a" if int(task["a"]["text"]) > int(task["b"]["text"]) else "b"
            body = {"task": task["task"], "choice": choice, "seconds": self.seconds}
            tasks = (await self.bench.call("/page/answer", body, self.token))["tasks"]


async def team(paces, queries, goal, votes):
    """The people, once they have answered a job of so many queries of 24 items."""
    rows = [
        {"query": f"query {q}", "text": str(24 * q + 7 * n % 24)}
        for q in range(queries)
        for n in range(24)
    ]
    with tempfile.TemporaryDirectory() as folder:
        async with aiohttp.ClientSession() as http, asyncio.timeout(300):
            bench = Bench(folder, http, Namespace())
            os.environ["CROWDSORT_TOKEN"] = bench.token
            await bench.start("--undo-seconds", str(min(paces) / 2))
            people = [
                Person(bench, (await bench.call("/api/labellers", {"name": f"p{n}"}))["link"], pace)
                for n, pace in enumerate(paces)
            ]
            shifts = [asyncio.create_task(person.work()) for person in people]
            judge = crowdsort.load_judge(f"web:{bench.url}", by="Larger?")
            try:
                await Job({"goal": goal, "judge": {"votes": votes}}, data=rows, judge=judge).run()
            finally:
                for shift in shifts:
                    shift.cancel()
                await bench.kill()
    return people


async def main():
    kept = []
    for name, more in (
        ("in one round", {"max_rounds": 1}),
        ("with no limit on rounds", {}),
        ("with features, and no limit on rounds", {"features": "text"}),
    ):
        people = await team([0.1] * 8, 16, {"kind": "rank", "per_item": 3} | more, 1)
        steps = [step for person in people for step in pairwise(person.seen)]
        kept.append(sum(x["query"] == y["query"] for x, y in steps) / len(steps))
        item = sum(x["a"] == y["a"] or x["b"] == y["b"] for x, y in steps) / len(steps)
        print(f"rank {name}: same query {kept[-1]:.0%} (target 90%), an item in place {item:.0%}.")
    for name, slow in (("alone", []), ("beside one who takes five times as long", [2.5])):
        fast = (await team([0.5] * 4 + slow, 1, {"kind": "sort"}, 3))[:4]
        idle, busy = sum(p.idle for p in fast), sum(p.seconds * len(p.seen) for p in fast)
        print(f"Four people {name} are idle {idle / (idle + busy):.0%} of the time.", flush=True)
    return min(kept) < 0.9


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
