"""What a command's summary says about the judge."""

from __future__ import annotations

from typing import Any

from crowdsort.api.results import Ranking


def summary_lines(ranking: Ranking[Any]) -> list[str]:
    """Plain lines for stderr."""
    answers = ranking.judgments
    first = sum(answer.p > 0.5 for answer in answers)
    return [f"The item shown first won {first} of {len(answers)} answers."] if answers else []
