"""Many-query jobs through the installed command: growth, memory, resuming, and the HTTP ceiling.

python benchmarks/jobs.py [--small 1000] [--large 10000] [--only scale|http]
python benchmarks/jobs.py --only stream [--postgres]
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
from collections.abc import Callable
from pathlib import Path
from subprocess import DEVNULL
from typing import NamedTuple

from aiohttp import web

from crowdsort.jobs import Job
from crowdsort.ledger.opening import exists, open_reader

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
STREAMED = """
ledger = "{ledger}"
input = {{file = "candidates.csv", grade_column = "grade"}}
judge.spec = "simulated:grade"
output = {{rankings = "out.jsonl", run = "out.run", qrels = "out.qrels", report = "out.html"}}
"""


class Measured(NamedTuple):
    seconds: float
    cpu_seconds: float
    gib: float
    comparisons: int


def write_input(folder: Path, queries: int, candidates: int, characters: int) -> None:
    draw, filler = random.Random(0), FILLER * (1 + characters // len(FILLER))
    with (folder / "candidates.csv").open("w") as file:
        file.write("query_id,query,id,text,grade\n")
        for q in range(queries):
            for d, grade in enumerate(draw.sample(range(candidates), candidates)):
                text = f"{grade:03} {q} {filler}"[:characters]
                file.write(f'q{q},search {q},d{q}-{d},"{text}",{grade}\n')


def write_job(folder: Path, queries: int, judge: str) -> Path:
    write_input(folder, queries, CANDIDATES, 180)
    (folder / "job.toml").write_text(JOB.format(judge=judge))
    return folder / "job.toml"


def run(job: Path, command: str = "run") -> Measured:
    start = time.perf_counter()
    process = subprocess.Popen([COMMAND, command, job], stdout=DEVNULL, stderr=DEVNULL)
    _, code, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if code:
        raise SystemExit(f"crowdsort {command} failed")
    answers = 0
    if exists(place := Job.load(job)._config.ledger):
        with open_reader(place) as ledger:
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


def stream(small: int, large: int, ledger: Callable[[], str]) -> bool:
    """Full sorts of 20 candidates with 1,000 characters each, with four outputs."""
    each, met = [], []
    for queries in (small, large):
        with tempfile.TemporaryDirectory() as folder:
            write_input(Path(folder), queries, 20, 1000)
            (job := Path(folder, "job.toml")).write_text(STREAMED.format(ledger=ledger()))
            found = {command: run(job, command) for command in ("plan", "run", "status")}
        each.append(found["run"].seconds / queries)
        print(f"{queries:,} queries, {each[-1] * 1000:.2f} ms each")
        for command, (seconds, cpu, gib, _) in found.items():
            what = f"  {command}: {seconds:.0f} s ({cpu:.0f} s CPU), peak MiB"
            met.append(judged(what, gib * 1024, "under 500", gib * 1024 < 500))
    growth = each[1] / each[0]
    return judged("time a query, large / small", growth, "at most 1.3", growth <= 1.3) & all(met)


def stream_in_postgres(small: int, large: int) -> bool:
    sys.path.append(str(Path(__file__).parents[1]))
    from tests.postgres import Server

    with Server(durable=True) as server:
        return stream(small, large, server.ledger)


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
    parser.add_argument("--small", type=int)
    parser.add_argument("--large", type=int)
    parser.add_argument("--only", choices=["scale", "http", "stream"])
    parser.add_argument("--postgres", action="store_true")
    options = parser.parse_args()
    if options.only == "stream":
        sizes = options.small or 10_000, options.large or 100_000
        met = stream_in_postgres(*sizes) if options.postgres else stream(*sizes, lambda: "ledger")
        sys.exit(0 if met else 1)
    met = options.only == "http" or scale(options.small or 1000, options.large or 10_000)
    if options.only != "scale":
        http(300)
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
