"""A half-done `rank` resumes by asking its questions again, so no release may change them.

The digests were taken at commit 5f7cb2e. Never take them again.
"""

import hashlib
import math
import random

import pytest

import crowdsort

CASES = {
    "votes": ({}, "cd39800e611f"),
    "probabilities": ({}, "046e9df26073"),
    "labellers": ({}, "92b5f8e98d85"),
    "top with a prior": ({"top": 5, "prior": [n + 9 * (n % 3) for n in range(30)]}, "dd3d31784e7b"),
    "few rounds": ({"max_rounds": 3, "both_orders": True}, "5ecf896c8d50"),
}


async def questions(case):
    asked = []

    async def judge(a, b):
        asked.append((a, b))
        rng = random.Random(f"{a} {b} {asked.count((a, b))}")
        chance, who = 1 / (1 + math.exp((b - a) / 6 + rng.gauss(0, 0.1))), rng.randrange(3)
        if case == "labellers":
            return crowdsort.Verdict(float(not who or rng.random() < chance), labeller=str(who))
        return chance if case == "probabilities" else rng.random() < chance

    await crowdsort.rank(range(30), judge, budget=150, **CASES[case][0])
    return hashlib.sha256(repr(sorted(asked)).encode()).hexdigest()[:12]


@pytest.mark.parametrize("case", CASES)
async def test_rank_asks_what_it_did_when_released(case):
    assert await questions(case) == CASES[case][1]
