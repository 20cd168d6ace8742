"""Jobs in PostgreSQL through the installed command: speed, a shared rate, and the database's work.

python benchmarks/workers.py [--only slow|instant|rate|database]

It starts its own PostgreSQL on loopback, with fsync on, and needs Linux.
"""

import argparse
import asyncio
import os
import sys
import tempfile
import time
from bisect import bisect_left
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from aiohttp import web

sys.path.append(str(Path(__file__).parents[1]))

from jobs import COMMAND, judged, write_input

from crowdsort.ledger.places import place_of
from crowdsort.ledger.postgres.store import PostgresStore
from crowdsort.ledger.store import Amounts, Request
from tests.postgres import Server

CANDIDATES = 20


class Work(NamedTuple):
    """The database's, since it started."""

    cpu_seconds: float
    transactions: float
    log_bytes: float
    stored_bytes: float

    @classmethod
    def of(cls, server: Server) -> "Work":
        ticks = 0
        for file in Path("/proc").glob("[0-9]*/stat"):
            try:
                fields = file.read_text().rpartition(")")[2].split()
            except OSError:
                continue
            if server.process.pid in (int(file.parent.name), int(fields[1])):
                ticks += sum(map(int, fields[11:15]))  # with those of children that have ended
        ((*counts,),) = server.execute(
            "SELECT xact_commit + xact_rollback, pg_current_wal_lsn() - '0/0', "
            "pg_database_size(datname) FROM pg_stat_database WHERE datname = current_database()"
        )
        return cls(ticks / os.sysconf("SC_CLK_TCK"), *map(float, counts))

    def each(self, before: "Work", count: float) -> "Work":
        return Work(*((now - then) / count for now, then in zip(self, before, strict=True)))

    def __str__(self) -> str:
        return (
            f"{self.cpu_seconds * 1000:.2f} ms of CPU, {self.transactions:.2f} transactions, "
            f"{self.log_bytes:,.0f} bytes of log, {self.stored_bytes:,.0f} bytes stored"
        )


class Judge:
    """Over HTTP. It notes when each call comes."""

    def __init__(self, latency: float) -> None:
        self.latency, self.calls = latency, []

    async def _answer(self, request: web.Request) -> web.Response:
        self.calls.append(time.monotonic())
        body = await request.json()
        await asyncio.sleep(self.latency)
        return web.json_response({"winner": "a" if body["a"] > body["b"] else "b"})

    async def __aenter__(self) -> "Judge":
        app = web.Application()
        app.router.add_post("/", self._answer)
        self._runner = web.AppRunner(app, access_log=None, handler_cancellation=True)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        url = f"http://127.0.0.1:{self._runner.addresses[0][1]}/"
        self.lines = f'judge = {{spec = "{url}", options = {{price = 0.001}}}}\nbudget.cost = 1e6\n'
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._runner.cleanup()

    @property
    def per_second(self) -> float:
        """From the first call to the last."""
        return len(self.calls) / (self.calls[-1] - self.calls[0])


async def start(folder: str, ledger: str, lines: str, queries: int, workers: int) -> list:
    write_input(Path(folder), queries, CANDIDATES, 100)
    job = Path(folder, "job.toml")
    job.write_text(f'ledger = "{ledger}"\ninput.file = "candidates.csv"\n{lines}')
    return [await asyncio.create_subprocess_exec(COMMAND, "run", "-q", job) for _ in range(workers)]


async def run(ledger: str, lines: str, queries: int, workers: int) -> float:
    """The seconds from starting the workers until all have ended."""
    with tempfile.TemporaryDirectory() as folder:
        processes, began = await start(folder, ledger, lines, queries, workers), time.monotonic()
        if any([await process.wait() for process in processes]):
            raise SystemExit("the job did not finish")
        return time.monotonic() - began


async def slow(server: Server) -> bool:
    found = []
    for workers in (1, 4):
        async with Judge(0.2) as judge:
            before = Work.of(server)
            seconds = await run(server.ledger(), judge.lines, 400, workers)
        found.append((judge.per_second, len(judge.calls) / seconds))
        print(
            f"200 ms, {workers} at work: {judge.per_second:.0f} calls a second at the judge; "
            f"{len(judge.calls):,} calls in {seconds:.1f} s from start to exit\n"
            f"  a call: {Work.of(server).each(before, len(judge.calls))}"
        )
    at_judge, whole = (four / one for one, four in zip(*found, strict=True))
    met = judged("four workers / one, at the judge", at_judge, "at least 3.5", at_judge >= 3.5)
    return judged("four workers / one, start to exit", whole, "at least 3.5", whole >= 3.5) & met


async def instant(server: Server) -> bool:
    lines, queries = 'judge.spec = "simulated:grade"', 5000
    alone = await run("job.ledger", lines, queries, 1)
    before, ledger = Work.of(server), server.ledger()
    shared = await run(ledger, lines, queries, 1)
    after, ((calls,),) = Work.of(server), server.execute("SELECT count(*) FROM answers", ledger)
    print(
        f"instant: {calls / alone:,.0f} calls a second with SQLite, {calls / shared:,.0f} with "
        f"PostgreSQL, from start to exit\n  a call: {after.each(before, calls)}"
    )
    return judged("PostgreSQL / SQLite", alone / shared, "at least 0.5", alone / shared >= 0.5)


async def rate(server: Server) -> bool:
    async with Judge(0.2) as judge:
        before = Work.of(server)
        await run(server.ledger(), judge.lines + "limits.rate = 100", 100, 4)
    most = max(bisect_left(judge.calls, at + 1) - n for n, at in enumerate(judge.calls))
    print(f"100 a second: a call: {Work.of(server).each(before, len(judge.calls))}")
    used = judged("mean calls a second", judge.per_second, "at least 90", judge.per_second >= 90)
    return judged("most calls in any second", most, "at most 100", most <= 100) & used


async def database(server: Server) -> bool:
    """What a worker costs when no call ends, and how often the budget can be shared out."""
    async with Judge(600) as judge:
        with tempfile.TemporaryDirectory() as folder:
            processes = await start(folder, server.ledger(), judge.lines, 400, 4)
            try:
                await asyncio.sleep(25)
                before = Work.of(server)
                await asyncio.sleep(40)
                print(f"a waiting worker, a second: {Work.of(server).each(before, 4 * 40)}")
                sql = "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'crowdsort'"
                print(f"connections of four workers: {server.execute(sql)[0][0]}")
            finally:
                for process in processes:
                    process.kill()
                    await process.wait()
    address, none, some = place_of(server.ledger()), Amounts(0, Decimal(0)), Amounts(9, Decimal(1))
    stores = [await PostgresStore.opened(address) for _ in range(100)]
    request = Request("judge", ["judge"], (None, Decimal(10**6)), none, some, some)

    async def ask(store: PostgresStore) -> None:
        await store.execute("SELECT add_totals(('judge', ?, 1, 1, 0, 0, 1, 0, true))", store.worker)
        for _ in range(40):
            await store.allow(request)

    began = time.monotonic()
    await asyncio.gather(*map(ask, stores))
    print(f"100 workers are allowed money {4000 / (time.monotonic() - began):,.0f} times a second")
    await asyncio.gather(*(store.close() for store in stores))
    return True


def main() -> None:
    parts = {part.__name__: part for part in (slow, instant, rate, database)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    with Server(durable=True, settings=["max_connections=300"]) as server:
        met = [asyncio.run(part(server)) for name, part in parts.items() if only in (None, name)]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
