"""The engine's overhead against a bare asyncio.gather of as many calls, and its growth with n.

python benchmarks/engine.py [--repeats 7] [--skip-large]
"""

import argparse
import asyncio
import gc
import json
import random
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import crowdsort

CONCURRENCY = 64


async def instant(a: int, b: int) -> bool:
    return a > b


async def slow(a: int, b: int) -> bool:
    await asyncio.sleep(0.02)
    return a > b


async def time_sort(n: int, judge, ledger: Path | None = None) -> tuple[float, int]:
    items = random.Random(0).sample(range(n), n)
    gc.collect()
    start = time.perf_counter()
    ranking = await crowdsort.k_sort(items, judge, concurrency=CONCURRENCY, ledger=ledger)
    seconds = time.perf_counter() - start
    if list(ranking) != sorted(items, reverse=True):
        raise SystemExit("the order is wrong")
    return seconds, ranking.comparisons


async def time_gather(calls: int, judge) -> float:
    semaphore = asyncio.Semaphore(CONCURRENCY)

    async def one(number: int) -> bool:
        async with semaphore:
            return await judge(number, 0)

    gc.collect()
    start = time.perf_counter()
    await asyncio.gather(*map(one, range(calls)))
    return time.perf_counter() - start


def report(what: str, figure: float, target: float, detail: str) -> bool:
    met = figure <= target
    print(f"{what}: {figure:.2f} (at most {target:g}: {'met' if met else 'MISSED'}); {detail}")
    return met


def overhead(what: str, judge, target: float, repeats: int, *, ledger: bool = False) -> bool:
    ours, bare = [], []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "bench.ledger" if ledger else None
            seconds, calls = asyncio.run(time_sort(1000, judge, path))
        ours.append(seconds)
        bare.append(asyncio.run(time_gather(calls, judge)))
    mine, theirs = statistics.median(ours), statistics.median(bare)
    return report(what, mine / theirs, target, f"{calls:,} calls, {mine:.3f} s to {theirs:.3f} s")


def alone(n: int) -> tuple[float, float]:
    """Microseconds a comparison and peak MiB, in a process of its own."""
    done = subprocess.run(
        [sys.executable, __file__, "--alone", str(n)], capture_output=True, check=True
    )
    return json.loads(done.stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--skip-large", action="store_true")
    parser.add_argument("--alone", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.alone:
        seconds, calls = asyncio.run(time_sort(options.alone, instant))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print(json.dumps([seconds / calls * 1e6, peak / 1024 ** (1 + (sys.platform == "darwin"))]))
        return
    script = (
        "import time; t = time.perf_counter(); import crowdsort; print(time.perf_counter() - t)"
    )
    imports = [float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(5)]
    met = [
        report("import crowdsort, seconds", statistics.median(imports), 0.5, "median of 5"),
        overhead("20 ms judge, times a bare gather", slow, 1.05, min(options.repeats, 3)),
        overhead("instant judge", instant, 1.8, options.repeats),
        overhead("instant judge and a ledger", instant, 3.2, options.repeats, ledger=True),
    ]
    if not options.skip_large:
        small, (large, peak) = statistics.median(alone(10_000)[0] for _ in range(3)), alone(100_000)
        detail = f"{large:.1f} µs to {small:.1f} µs"
        met.append(report("time a comparison, 100,000 to 10,000 items", large / small, 1.5, detail))
        met.append(report("peak MiB at 100,000 items", peak, 560, "resident"))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
