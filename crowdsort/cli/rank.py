"""`crowdsort rank`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from crowdsort.api.results import Ranking
from crowdsort.api.session import Session
from crowdsort.cli.common import FileJob, rank_file
from crowdsort.cli.flags import Flags, with_flags
from crowdsort.errors import InputError
from crowdsort.formats.reading.answers import read_answers
from crowdsort.judging.items import Item
from crowdsort.scoring.schedule import default_budget


@with_flags
def rank(
    flags: Flags,
    answers: Annotated[
        Path | None, Option(metavar="VOTES", help="A file of votes to start from, free.")
    ] = None,
    answers_group: Annotated[
        str | None, Option(metavar="NAME", help="Which of that file's groups to use.")
    ] = None,
) -> None:
    """The best order that a budget buys (10 pairs an item unless given), with scores."""
    if answers is None and answers_group is not None:
        raise InputError("--answers-group needs --answers")

    async def work(session: Session, job: FileJob) -> Ranking[Item]:
        items = job.items
        votes = None if answers is None else read_answers(answers, items, group=answers_group)
        return await session.rank(
            items,
            top=flags.top,
            max_rounds=flags.max_rounds,
            prior=await job.prior(),
            answers=votes,
        )

    def expected(n: int, list_size: int | None) -> float | None:
        if (flags.budget, flags.max_cost, flags.max_seconds) != (None, None, None):
            return flags.budget
        return default_budget(n, list_size) * flags.votes * (1 + flags.both_orders)

    rank_file(flags, work, expected, scores=True, answers=answers)
