"""Simulated judges whose truth is known."""

import math
import random

import numpy as np
from scipy.stats import kendalltau

from crowdsort.scoring.votes import Vote


class Crowd:
    """A Bradley-Terry judge of range(n). `soft` returns the chance itself."""

    def __init__(self, n, deviation=1.5, *, bias=0.0, seed=0, soft=False):
        self.rng = random.Random(seed)
        self.truth = [self.rng.gauss(0, deviation) for _ in range(n)]
        self.items, self.bias, self.soft, self.asked = range(n), bias, soft, []

    def answer(self, a, b):
        self.asked.append((a, b))
        chance = 1 / (1 + math.exp(self.truth[b] - self.truth[a] - self.bias))
        return chance if self.soft else float(self.rng.random() < chance)

    async def judge(self, a, b):
        return self.answer(a, b)

    def votes(self, count):
        pairs = (self.rng.sample(self.items, 2) for _ in range(count))
        return [Vote(a, b, self.answer(a, b)) for a, b in pairs]

    def tau(self, order):
        return kendalltau(-np.arange(len(order)), [self.truth[item] for item in order])[0]


async def exact(a, b):
    return a > b


def fixed_noise(deviation):
    """Noisy, but always the same about one pair in one order: a model at temperature 0."""

    async def judge(a, b):
        judge.asked.append((a, b))
        return a - b + random.Random(f"{a} {b}").gauss(0, deviation) > 0

    judge.asked = []
    return judge
