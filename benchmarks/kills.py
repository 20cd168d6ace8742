"""Real `kill -9`s at random moments, against a vendor on loopback that keeps its own bill.

python benchmarks/kills.py [--kills 1000] [--seed 0]

Each job is killed again and again under a money cap, and then left to finish. The vendor's bill
must stay within the cap, no stored answer may be lost or bought again, and the order must be that
of an unbroken run.
"""

import argparse
import asyncio
import contextlib
import json
import multiprocessing
import random
import sys
import tempfile
import time
import warnings
from collections import Counter
from decimal import Decimal
from itertools import cycle
from pathlib import Path

import aiohttp
from aiohttp import web

import crowdsort
from crowdsort.ledger import writer
from crowdsort.ledger.sqlite.reader import LedgerReader
from crowdsort.plugin import BatchJudge
from crowdsort_connectors.http import HTTPJudge
from crowdsort_connectors.panel import Panel

PRICE = Decimal("0.01")
ITEMS = [f"{n:03}" for n in range(150)]
KINDS = ("direct", "idempotent", "hedged", "tickets", "batches", "panel")
KILLS_A_JOB, CONCURRENCY = 20, 8


def winner(a: str, b: str) -> str:
    """It errs on close calls, always in the same way."""
    wrong = abs(int(a) - int(b)) < 4 and int(a) * int(b) % 3 == 0
    return "a" if (a > b) != wrong else "b"


class Vendor:
    """Bills each request as it arrives; under /idempotent, each key once."""

    def __init__(self, dice: random.Random) -> None:
        self.dice = dice
        self.reset(faults=0)

    def reset(self, faults: float) -> None:
        self.faults, self.bill, self.replies = faults, Decimal(0), {}
        self.batches: list[dict[str, dict]] = []
        self.stored: set[tuple[str, frozenset[str]]] = set()
        self.bought_again = 0

    def serve(self, path: str, question: dict) -> dict:
        if path != "idempotent" or question["id"] not in self.replies:
            self.bill += PRICE
            self.bought_again += (path, frozenset((question["a"], question["b"]))) in self.stored
            usable = path == "batches" or self.dice.random() >= self.faults
            said = winner(question["a"], question["b"]) if usable else "unsure"
            self.replies[question["id"]] = {"winner": said}
        return self.replies[question["id"]]

    async def handle(self, request: web.Request) -> web.Response:
        path = request.match_info["path"]
        if request.method == "GET":
            return web.json_response(self.batches if path == "batches" else self.replies[path])
        try:
            body = await request.json()
        except ConnectionError:
            return web.Response(status=400)
        if self.dice.random() < self.faults:
            return web.Response(status=503)
        if path == "batches":
            self.batches.append({question["id"]: self.serve(path, question) for question in body})
            reply = len(self.batches) - 1
        else:
            reply = self.serve(path, body)
        await asyncio.sleep(1 if self.dice.random() < self.faults / 4 else 0.01)
        if self.dice.random() < self.faults and request.transport:
            request.transport.abort()
        if path == "tickets":
            return web.Response(status=202, headers={"Location": f"/{body['id']}"})
        return web.json_response(reply)


class Batches(BatchJudge):
    identity = name = "batches"
    poll_seconds = (0.01, 0.05)

    def __init__(self, url: str) -> None:
        self._url = url

    def quote(self, question):
        return PRICE

    async def _send(self, method: str, body=None):
        async with aiohttp.request(method, self._url, json=body) as response:
            if response.status == 503:
                raise crowdsort.TransientError("busy")
            return json.loads(await response.read())

    async def submit(self, questions):
        batch = await self._send("POST", [{"id": q.id, "a": q.a, "b": q.b} for q in questions])
        return [str(batch)] * len(questions)

    async def recover(self, questions, since):
        return {id_: str(n) for n, batch in enumerate(await self._send("GET")) for id_ in batch}

    async def collect(self, posted):
        batches = await self._send("GET")
        replies = {p.question.id: batches[int(p.ticket)][p.question.id] for p in posted}
        return {id_: reply["winner"] == "a" for id_, reply in replies.items()}


def judge_of(kind: str, url: str):
    if kind == "panel":
        return Panel([judge_of(member, url) for member in ("direct", "batches")], quorum=2)
    if kind == "batches":
        return Batches(f"{url}/batches")
    return HTTPJudge(f"{url}/{kind}", price=PRICE, identity=kind, idempotent=kind == "idempotent")


def sort(kind: str, url: str, ledger: Path, cap: Decimal | None, checkpoints: float) -> None:
    """One run, in a process of its own. It writes the order beside the ledger, if it gets there."""
    warnings.simplefilter("ignore")
    writer.SYNC_SECONDS = checkpoints  # so that some kills fall within one
    hedge = 5 if kind == "hedged" else None
    retry = crowdsort.Retry(attempts=50, reasks=50, initial=0.005, maximum=0.02, hedge=hedge)
    work = crowdsort.k_sort(
        ITEMS, judge_of(kind, url), ledger=ledger, budget=crowdsort.Budget(cost=cap),
        concurrency=CONCURRENCY, timeout=0.5, retry=retry,
    )  # fmt: skip
    with contextlib.suppress(crowdsort.BudgetExceeded):
        ledger.with_suffix(".json").write_text(json.dumps(list(asyncio.run(work))))


async def run(processes, *arguments, kill_after: float | None = None) -> bool:
    """True if the process was killed, rather than ending by itself."""
    process = processes.Process(target=sort, args=arguments)
    process.start()
    deadline = time.monotonic() + (kill_after or 120)
    while process.is_alive() and time.monotonic() < deadline:
        await asyncio.sleep(0.001)
    process.kill()
    await asyncio.to_thread(process.join)
    if process.exitcode not in ((0, -9) if kill_after else (0,)):
        raise SystemExit(f"a run failed with the exit code {process.exitcode}")
    await asyncio.sleep(0.02)  # for requests that were on their way
    return process.exitcode == -9


def audit(ledger: Path, vendor: Vendor, tally: Counter) -> Decimal:
    """Hold the ledger against the vendor's bill. Returns the amount that it has as unconfirmed."""
    if not ledger.exists() or not ledger.stat().st_size or Path(f"{ledger}-journal").exists():
        return Decimal(0)  # killed while it was being created
    stored = set()
    with LedgerReader(ledger) as reader:
        for topic in reader.topics():
            history = reader.history(topic)
            label = {listing.number: listing.label for listing in history.listings}
            pairs = (frozenset((label[e.first], label[e.second])) for e in history.entries)
            stored |= {(topic.judge_name, pair) for pair in pairs}
        spent = list(map(reader.spending, reader.judges()))
    tally["answers lost"] += len(vendor.stored - stored)
    tally["bills above the ledger"] += vendor.bill > sum(s.cost + s.held for s in spent)
    vendor.stored = stored
    return sum((s.unconfirmed for s in spent), Decimal(0))


async def measure(kills: int, dice: random.Random) -> tuple[Counter, Counter]:
    processes = multiprocessing.get_context("forkserver")
    preloaded = ["__main__", "crowdsort.ledger.sqlite.store", "tenacity", "scipy.sparse.linalg"]
    processes.set_forkserver_preload(preloaded)
    vendor, app = Vendor(dice), web.Application()
    app.router.add_route("*", "/{path}", vendor.handle)
    server = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await server.setup()
    await web.TCPSite(server, "127.0.0.1", 0).start()
    url, faults, done = f"http://127.0.0.1:{server.addresses[0][1]}", Counter(), Counter()
    unbroken = {}
    for kind in cycle(KINDS):
        if done["kills"] >= kills or done["jobs"] > kills:
            break
        with tempfile.TemporaryDirectory() as folder:
            ledger, order = Path(folder, "job.ledger"), Path(folder, "job.json")
            if kind not in unbroken:
                vendor.reset(faults=0)
                await run(processes, kind, url, Path(folder, "calm.ledger"), None, 1)
                unbroken[kind] = Path(folder, "calm.json").read_text(), vendor.bill
            vendor.reset(faults=0.03)
            cap = round(unbroken[kind][1] * Decimal(dice.uniform(0.3, 1)), 2)
            job = kind, url, ledger, cap, dice.choice([0.005, 1])
            for _ in range(min(KILLS_A_JOB, kills - done["kills"])):
                killed = await run(processes, *job, kill_after=dice.uniform(0.002, 0.2))
                done["kills"] += killed
                audit(ledger, vendor, faults)
                faults["bills above the cap"] += vendor.bill > cap
            await run(processes, *job)
            faults["bills above the cap"] += vendor.bill > cap
            done["caps"] += cap
            done["billed under them"] += vendor.bill
            done["unconfirmed under them"] += audit(ledger, vendor, faults)
            await run(processes, kind, url, ledger, None, 1)
            audit(ledger, vendor, faults)
            faults["answers bought again"] += vendor.bought_again
            faults["orders unlike an unbroken run's"] += order.read_text() != unbroken[kind][0]
            done["jobs"] += 1
    await server.cleanup()
    return done, faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    started = time.monotonic()
    done, faults = asyncio.run(measure(options.kills, random.Random(options.seed)))
    for what, figure in (*done.items(), *faults.items()):
        print(f"{what}: {figure:,}")
    print(f"seconds: {time.monotonic() - started:.0f}")
    sys.exit(faults.total() > 0)


if __name__ == "__main__":
    main()
