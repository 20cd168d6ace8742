"""The labelling server under 200 scripted labellers and 20,000 open questions, with a kill -9.

A real `crowdsort serve` is loaded over loopback. Each labeller sends what the page sends, and the
time to the next pair is the whole trip of an answer: on disk, acknowledged, next pair leased. A
job collects meanwhile and the owner's page is open. Halfway, the server is killed and restarted.
"""

import argparse
import asyncio
import os
import random
import re
import secrets
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import aiohttp

VOTES = 4
PASSAGE = "A passage of ordinary length for a relevance judgment, about one line long. " * 5


class Bench:
    def __init__(self, folder, http, options):
        self.folder, self.http, self.options = folder, http, options
        self.token = secrets.token_hex(16)
        self.url = "http://127.0.0.1:0"
        self.seconds = []
        self.acknowledged = []
        self.collected = []
        self.resent = 0
        self.peak_mib = self.cpu_seconds = 0.0

    async def start(self, *flags):
        self.server = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "crowdsort", "serve", "--data", self.folder),
            *("--port", self.url.rpartition(":")[2], "--price", "0.01", *flags),
            env=os.environ | {"CROWDSORT_TOKEN": self.token},
            stderr=asyncio.subprocess.PIPE,
        )
        line = (await self.server.stderr.readline()).decode()
        if not (found := re.search(r"http://\S+", line)):
            sys.exit(f"the server did not start: {line}")
        self.url = found[0]

    async def kill(self):
        if self.server.returncode is None:
            status = Path(f"/proc/{self.server.pid}/status").read_text()
            self.peak_mib = max(self.peak_mib, int(re.search(r"VmHWM:\s+(\d+)", status)[1]) / 1024)
            ticks = Path(f"/proc/{self.server.pid}/stat").read_text().split()[13:15]
            self.cpu_seconds += sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
            self.server.kill()
            await self.server.wait()

    async def call(self, path, body=None, token=None, timed=False):
        """Sent again until it is answered, as the page and the judge do. One trip is timed."""
        headers = {"Authorization": f"Bearer {token or self.token}"}
        for attempt in range(200):
            began = time.perf_counter()
            try:
                method = "GET" if body is None else "POST"
                async with self.http.request(
                    method, self.url + path, json=body, headers=headers, raise_for_status=True
                ) as response:
                    reply = await response.json()
            except (aiohttp.ClientConnectionError, aiohttp.ClientPayloadError):
                self.resent += path == "/page/answer" and not attempt
                await asyncio.sleep(min(0.25 * 2**attempt, 3) * random.uniform(0.5, 1))
            else:
                if timed:
                    self.seconds.append(time.perf_counter() - began)
                return reply
        sys.exit("the server did not come back")

    async def submit(self):
        questions = [
            {
                "id": f"q{i}",
                "pair": f"p{i // VOTES}",
                "query": f"query {i // 400}",
                "a": f"p{i // VOTES} {PASSAGE}",
                "b": f"{i // VOTES} {PASSAGE}",
            }
            for i in range(self.options.questions)
        ]
        for start in range(0, len(questions), 1000):
            await self.call("/api/submit", {"questions": questions[start : start + 1000]})

    async def label(self, name, link):
        token, chance, tasks = link.partition("#")[2], random.Random(name), []
        await asyncio.sleep(chance.uniform(0, 2 * self.options.think))
        while True:
            if not tasks:
                tasks = (await self.call("/page/next", {}, token, timed=True))["tasks"]
            if not tasks:
                await self.call("/page/wait", {"wait": 20}, token)
                continue
            await asyncio.sleep(chance.uniform(0, 2 * self.options.think))
            task, choice = tasks[0], chance.choice(["a", "b", "tie"])
            body = {"task": task["task"], "choice": choice, "seconds": self.options.think}
            tasks = (await self.call("/page/answer", body, token, timed=True))["tasks"]
            self.acknowledged.append((task["a"]["text"].split()[0], choice, name))

    async def collect(self):
        cursor, ids = 0, set()
        while len(ids) < self.options.questions:
            reply = await self.call("/api/collect", {"after": cursor, "wait": 20})
            for each in reply["outcomes"]:
                ids.add(each["id"])
                pair = f"p{int(each['id'][1:]) // VOTES}"
                self.collected.append((pair, each["winner"], each["labeller"]))
            cursor = reply["cursor"]
            await asyncio.sleep(0.25)

    async def watch(self, group):
        """As the owner's page does."""
        fitting = None
        while True:
            began = time.perf_counter()
            for route in "status", "studies", "pairs?limit=5":
                await self.call(f"/api/{route}")
            queries = (await self.call("/api/queries?limit=1000"))["queries"]
            if queries and (fitting is None or fitting.done()):
                fitting = group.create_task(self.call(f"/api/ranking?query={queries[0]['id']}"))
            await asyncio.sleep(min(max(3, 10 * (time.perf_counter() - began)), 30))

    async def crash(self):
        while len(self.acknowledged) < self.options.questions / 2:
            await asyncio.sleep(0.05)
        await self.kill()
        await self.start()

    async def run(self):
        await self.submit()
        names = [f"labeller-{i}" for i in range(self.options.labellers)]
        links = [(await self.call("/api/labellers", {"name": name}))["link"] for name in names]
        began = time.perf_counter()
        async with asyncio.timeout(600), asyncio.TaskGroup() as group:
            endless = [*map(self.label, names, links), self.watch(group)]
            tasks = [group.create_task(each) for each in endless]
            group.create_task(self.crash())
            await self.collect()
            for task in tasks:
                task.cancel()
        self.elapsed = time.perf_counter() - began
        self.status = await self.call("/api/status")


def report(bench):
    acknowledged, collected = Counter(bench.acknowledged), Counter(bench.collected)
    counted = sum(person["answers"] for person in bench.status["labellers"])
    voters = Counter((pair, name) for pair, _, name in bench.collected)
    twice = (collected - acknowledged).total() + max(counted - acknowledged.total(), 0)
    ms = sorted(1000 * seconds for seconds in bench.seconds)
    print(
        f"{bench.options.labellers} labellers who think {bench.options.think:g} s on average gave "
        f"{acknowledged.total():,} answers in {bench.elapsed:.0f} s; the kill made them send "
        f"{bench.resent} again. Next pair: median {ms[len(ms) // 2]:.1f} ms, worst {ms[-1]:.0f} ms."
        f"\nThe server used {bench.cpu_seconds:.0f} s of processor time; the machine's load was "
        f"{os.getloadavg()[0]:.1f}."
    )
    rows = [
        ("next pair, 99th percentile (ms)", ms[int(0.99 * len(ms))], 100),
        ("server's peak memory (MiB)", bench.peak_mib, 300),
        ("acknowledged answers lost", (acknowledged - collected).total(), 1),
        ("answers counted twice", twice, 1),
        ("people who voted twice on a pair", voters.total() - len(voters), 1),
    ]
    for label, figure, bound in rows:
        target = "0" if bound == 1 else f"< {bound}"
        print(
            f"{label:<34}{figure:>8.4g}  target {target:<6} {'met' if figure < bound else 'MISSED'}"
        )
    return all(figure < bound for _, figure, bound in rows)


async def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--labellers", type=int, default=200)
    parser.add_argument("--questions", type=int, default=20_000)
    parser.add_argument("--think", type=float, default=0.5, help="mean seconds before an answer")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as http:
            bench = Bench(folder, http, options)
            await bench.start()
            try:
                await bench.run()
            finally:
                await bench.kill()
    return 0 if report(bench) else 1


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
