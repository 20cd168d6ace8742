import asyncio
import random
from decimal import Decimal

import crowdsort

QUICK = crowdsort.Retry(attempts=4, initial=0, maximum=0)
PAIR = ["doc 1", "doc 2"]
PNG = bytes.fromhex(
    "89504e470d0a1a0a0000000d49484452000000010000000108060000001f15c489"
    "0000000d49444154789c6360606060000000050001a5f645400000000049454e44ae426082"
)


def docs(count, start=0):
    """Shuffled texts; the best is the one with the largest number."""
    return random.Random(count).sample([f"doc {n}" for n in range(start, start + count)], count)


def best_first(items):
    return sorted(items, key=lambda item: -int(item.split()[1]))


async def sort(judge, items=PAIR, **options):
    return await crowdsort.k_sort(items, judge, **{"retry": QUICK} | options)


def billed(vendor):
    """What the vendor would charge, at its full price, for all the usage that it reported."""
    price_in, price_out = map(Decimal, vendor.prices)
    used = map(vendor.tokens, vendor.usage)
    return sum(sent * price_in + written * price_out for sent, written in used) / 10**6


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.005)
