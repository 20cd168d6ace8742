"""A program: scores from answers, as JSON on its standard input and output.

It reads `[a, b, choice, labeller]` for each answer, and writes `[item, score, stderr]`, best first.
"""

from __future__ import annotations

import json
import os
import sys
import warnings
from typing import NoReturn

import crowdsort

_CHANCES = {"a": 1.0, "b": 0.0, "tie": 0.5}


def _nobody(a: int, b: int) -> NoReturn:
    raise AssertionError("a budget of 0 buys no answer")


def main() -> None:
    if hasattr(os, "nice"):
        os.nice(10)
    warnings.simplefilter("ignore", crowdsort.CrowdsortWarning)
    answers = [
        crowdsort.Judgment(a, b, _CHANCES[choice], labeller=str(labeller))
        for a, b, choice, labeller in json.load(sys.stdin)
    ]
    items = sorted({item for answer in answers for item in (answer.a, answer.b)})
    ranking = crowdsort.sync.rank(items, _nobody, budget=0, answers=answers)
    json.dump(list(zip(ranking, ranking.scores, ranking.stderr, strict=True)), sys.stdout)


if __name__ == "__main__":
    main()
