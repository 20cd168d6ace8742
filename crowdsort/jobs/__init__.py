"""Files in and out, and jobs that rank many queries under one budget."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from crowdsort.formats.reading.answers import read_answers
from crowdsort.formats.reading.items import read_items
from crowdsort.formats.reading.votes import VoteRow, read_votes
from crowdsort.formats.writing.ranking import to_frame, write_ranking

if TYPE_CHECKING:
    from crowdsort.jobs.forecast import Plan
    from crowdsort.jobs.job import Job
    from crowdsort.jobs.results import JobResult, QueryResult
    from crowdsort.jobs.runner import JobProgress

__all__ = [
    "Job",
    "JobProgress",
    "JobResult",
    "Plan",
    "QueryResult",
    "VoteRow",
    "read_answers",
    "read_items",
    "read_votes",
    "to_frame",
    "write_ranking",
]

_ON_USE = {  # these bring in pydantic
    "Job": "job",
    "JobProgress": "runner",
    "JobResult": "results",
    "Plan": "forecast",
    "QueryResult": "results",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_ON_USE[name]}"), name)
