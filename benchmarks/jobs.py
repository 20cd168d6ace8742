"""Many-query jobs through the installed command: growth, memory, resuming, and the HTTP ceiling.

python benchmarks/jobs.py [--small 1000] [--large 10000] [--only scale|http]
"""

import argparse
import asyncio
import multiprocessing
import os
import random
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from aiohttp import web

from crowdsort.ledger.sqlite.reader import LedgerReader

COMMAND = str(Path(sys.executable).with_name("crowdsort"))
CANDIDATES = 100
FILLER = "A passage of about the length of a search result's snippet, which is three short lines. "
JOB = """
input.file = "candidates.csv"
judge.spec = "{judge}"
goal = {{kind = "top", n = 10}}
limits.concurrency = 64
output.run = "out.run"
"""


class Measured(NamedTuple):
    seconds: float
    cpu_seconds: float
    gib: float
    comparisons: int


def write_job(folder: Path, queries: int, judge: str) -> Path:
    draw = random.Random(0)
    with (folder / "candidates.csv").open("w") as file:
        file.write("query_id,query,id,text,grade\n")
        for q in range(queries):
            for d, grade in enumerate(draw.sample(range(CANDIDATES), CANDIDATES)):
                file.write(f'q{q},search {q},d{q}-{d},"{grade:03} {FILLER * 2}{q}",{grade}\n')
    (folder / "job.toml").write_text(JOB.format(judge=judge))
    return folder / "job.toml"


def run(job: Path) -> Measured:
    start = time.perf_counter()
    process = subprocess.Popen([COMMAND, "run", "--quiet", job])
    _, code, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if code:
        raise SystemExit("the job did not finish")
    with LedgerReader(job.with_suffix(".ledger")) as ledger:
        answers = sum(ledger.spending(judge).answers for judge in ledger.judges())
    gib = usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    return Measured(seconds, usage.ru_utime + usage.ru_stime, gib, answers)


def judged(what: str, figure: float, target: str, met: bool) -> bool:
    print(f"{what}: {figure:.2f} ({target}: {'met' if met else 'MISSED'})")
    return met


def scale(small: int, large: int) -> bool:
    each, met = [], []
    for queries in (small, large):
        with tempfile.TemporaryDirectory() as folder:
            job = write_job(Path(folder), queries, "simulated:grade")
            first, again = run(job), run(job)
        if again.comparisons != first.comparisons:
            raise SystemExit("resuming bought answers")
        each.append(first.seconds / first.comparisons)
        print(
            f"{queries:,} queries: {first.comparisons:,} comparisons in {first.seconds:.1f} s "
            f"({first.cpu_seconds:.1f} s CPU), {each[-1] * 1e6:.0f} µs each; resumed in "
            f"{again.seconds:.1f} s ({again.cpu_seconds:.1f} s CPU)"
        )
        gib, speedup = max(first.gib, again.gib), first.seconds / again.seconds
        met.append(judged("  peak memory, GiB", gib, "under 1", gib < 1))
        met.append(judged("  running / resuming", speedup, "at least 5", speedup >= 5))
    growth = max(each) / min(each)
    return judged(
        "time per comparison, dearer / cheaper", growth, "at most 1.3", growth <= 1.3
    ) & all(met)


def serve(listener: socket.socket) -> None:
    async def judge(request: web.Request) -> web.Response:
        body = await request.json()
        return web.json_response({"winner": "a" if body["a"] > body["b"] else "b"})

    app = web.Application()
    app.router.add_post("/", judge)
    web.run_app(app, sock=listener, print=None, access_log=None, loop=asyncio.new_event_loop())


def http(queries: int) -> None:
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        tempfile.TemporaryDirectory() as folder,
    ):
        server = multiprocessing.Process(target=serve, args=(listener,))
        server.start()
        try:
            url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
            found = run(write_job(Path(folder), queries, url))
        finally:
            server.terminate()
            server.join()
    print(
        f"HTTP ceiling: {found.comparisons / found.seconds:,.0f} judgments a second "
        f"({found.comparisons / found.cpu_seconds:,.0f} a CPU second; {found.comparisons:,} in all)"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", type=int, default=1000)
    parser.add_argument("--large", type=int, default=10_000)
    parser.add_argument("--only", choices=["scale", "http"])
    options = parser.parse_args()
    met = options.only == "http" or scale(options.small, options.large)
    if options.only != "scale":
        http(300)
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
