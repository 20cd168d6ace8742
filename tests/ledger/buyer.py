"""A process that sorts some queries on a shared ledger: `python -m tests.ledger.buyer SETTINGS`.

It begins when it has read a line. Its judge notes each call in the file `bill` before it answers.
"""

import asyncio
import json
import os
import sys
import time

from crowdsort import Budget, BudgetExceeded, Session, Verdict
from crowdsort.plugin import Judge


class Billing(Judge):
    identity = "billing"

    def __init__(self, bill, latency):
        self.bill, self.latency = os.open(bill, os.O_WRONLY | os.O_APPEND), latency

    def quote(self, question):
        return "0.03"

    async def ask(self, question):
        cost = f"0.0{1 + (question.a + question.b) % 3}"
        call = [os.getpid(), time.time(), question.id, cost]
        os.write(self.bill, f"{json.dumps(call)}\n".encode())
        await asyncio.sleep(self.latency)
        return Verdict(question.a > question.b, cost)


async def main(ledger, bill, queries, size=10, latency=0.005, budget=(), **options):
    judge, budget = Billing(bill, latency), Budget(*budget)
    async with Session(judge, ledger=ledger, budget=budget, **options) as session:
        print("ready", flush=True)
        await asyncio.to_thread(input)
        calls = [
            session.k_sort(range(size * n, size * (n + 1)), method="round_robin", query=n)
            for n in queries
        ]
        for outcome in await asyncio.gather(*calls, return_exceptions=True):
            if isinstance(outcome, BudgetExceeded):
                print("out of budget")
            elif isinstance(outcome, BaseException):
                raise outcome
            else:
                print("sorted" if list(outcome) == sorted(outcome, reverse=True) else "misordered")


if __name__ == "__main__":
    asyncio.run(main(**json.loads(sys.argv[1])))
