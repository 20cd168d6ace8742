"""The OpenAI connector against a loopback server: its overhead, and its pace under a rate limit.

    python benchmarks/llm.py [throughput | limit]

The server runs in a process of its own and answers after 50 ms. Every job has a money budget, so
each call is quoted, reserved and priced.
"""

import argparse
import asyncio
import json
import math
import random
import re
import statistics
import sys
import tempfile
import time
from collections import Counter
from contextlib import asynccontextmanager
from pathlib import Path

import aiohttp
from aiohttp import web

import crowdsort
from crowdsort_connectors.openai import OpenAIJudge

LATENCY, CONCURRENCY = 0.05, 256
ALLOWED = 100  # calls a second, with a second's worth allowed at once
HINTS = {
    "retry-after-ms": lambda wait: {"retry-after-ms": str(math.ceil(1000 * wait))},
    "Retry-After": lambda wait: {"Retry-After": str(math.ceil(wait))},
    "no header": lambda wait: {},
}


def reply_template(winner, loser):
    def token(text, *others):
        chances = zip((text, *others), (-0.1, -2.5, -7.0, -8.0, -9.0), strict=True)
        top = [{"token": t, "logprob": p, "bytes": list(t.encode())} for t, p in chances]
        return top[0] | {"top_logprobs": top}

    tokens = [token(text, loser, "x", "y", "z") for text in ('{"', "winner", '":"', winner, '"}')]
    message = {"role": "assistant", "content": f'{{"winner":"{winner}"}}'}
    choice = {"finish_reason": "stop", "message": message, "logprobs": {"content": tokens}}
    usage = {"prompt_tokens": "SENT", "completion_tokens": 5}
    return json.dumps({"choices": [choice], "usage": usage}).replace('"SENT"', "%d").encode()


async def serve(hint):
    templates = [reply_template("B", "A"), reply_template("A", "B")]
    counts, sample = Counter(), b""
    tokens, filled = ALLOWED, time.monotonic()

    async def chat(request):
        nonlocal tokens, filled, sample
        sample = body = await request.read()
        if hint:
            now = time.monotonic()
            tokens, filled = min(ALLOWED, tokens + (now - filled) * ALLOWED), now
            if tokens < 1:
                counts["refused"] += 1
                error = {"error": {"message": "Rate limit reached", "code": "rate_limit_exceeded"}}
                headers = HINTS[hint]((1 - tokens) / ALLOWED)
                return web.json_response(error, status=429, headers=headers)
            tokens -= 1
        counts["accepted"] += 1
        a, b = re.findall(rb"#(\d+)", body)
        template = templates[int(a) > int(b)]
        await asyncio.sleep(LATENCY)
        return web.Response(body=template % (len(body) // 4), content_type="application/json")

    async def report(request):
        return web.json_response({**counts, "sample": json.loads(sample)})

    app = web.Application()
    app.add_routes([web.post("/chat/completions", chat), web.get("/report", report)])
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0, backlog=1024).start()
    print(runner.addresses[0][1], flush=True)
    await asyncio.to_thread(sys.stdin.read)


@asynccontextmanager
async def server(hint=""):
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        sys.executable, __file__, "--serve", hint, stdin=pipe, stdout=pipe
    )
    try:
        yield f"http://127.0.0.1:{int(await process.stdout.readline())}"
    finally:
        process.stdin.close()
        await process.wait()


async def report_of(url):
    async with aiohttp.ClientSession() as session, session.get(f"{url}/report") as response:
        return await response.json()


async def job(url, count, ledger=None):
    """Compare every pair of `count` passages of 200 to 1,000 characters. Returns calls, seconds."""
    draw = random.Random(0)
    passages = [f"#{n} " + "some words " * draw.randint(18, 90) for n in range(count)]
    judge = OpenAIJudge("gpt-4o-mini", base_url=url, api_key="not-a-key")
    judge.check_priced()  # loads the price list, which a job does once
    began = time.perf_counter()
    ranking = await crowdsort.k_sort(
        passages,
        judge,
        method="round_robin",
        query="a query",
        concurrency=CONCURRENCY,
        budget=crowdsort.Budget(cost=100),
        ledger=ledger,
    )
    return ranking.comparisons, time.perf_counter() - began


async def bare_loop(url, body, calls):
    """Post the connector's own request and decode the reply; nothing more. Returns seconds."""
    turns = iter(range(calls))

    async def worker(session):
        for _ in turns:
            async with session.post(f"{url}/chat/completions", json=body) as response:
                await response.json()

    began = time.perf_counter()
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
        await asyncio.gather(*(worker(session) for _ in range(CONCURRENCY)))
    return time.perf_counter() - began


def show(what, figure, target, met):
    print(f"{what}: {figure} (target {target}): {'met' if met else 'MISSED'}", flush=True)


async def throughput():
    rates = {"bare": [], "without a ledger": [], "with a ledger": []}
    async with server() as url:
        for _ in range(3):
            with tempfile.TemporaryDirectory() as folder:
                for name, ledger in (("without", None), ("with", Path(folder, "job.ledger"))):
                    calls, seconds = await job(url, 200, ledger)
                    rates[f"{name} a ledger"].append(calls / seconds)
            body = (await report_of(url))["sample"]
            rates["bare"].append(calls / await bare_loop(url, body, calls))
    bare = statistics.median(rates.pop("bare"))
    for name, runs in rates.items():
        rate = statistics.median(runs)
        figure = f"{rate:,.0f} calls/s, {rate / bare:.0%} of a bare loop's {bare:,.0f}"
        show(f"throughput {name}", figure, "70%", rate >= 0.7 * bare)


async def limit():
    for hint in HINTS:
        async with server(hint) as url:
            calls, seconds = await job(url, 80)
            counts = await report_of(url)
        used = calls / (ALLOWED * (seconds + 1))
        refused = counts.get("refused", 0) / (counts["accepted"] + counts.get("refused", 0))
        show(f"rate limit, {hint}", f"{used:.0%} of the allowed rate", "90%", used >= 0.9)
        show(f"rate limit, {hint}", f"{refused:.1%} of calls refused", "under 5%", refused < 0.05)


async def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("part", nargs="?", choices=["throughput", "limit"])
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.serve is not None:
        return await serve(args.serve)
    for part in (throughput, limit):
        if args.part in (None, part.__name__):
            await part()
    return None


if __name__ == "__main__":
    asyncio.run(main())
