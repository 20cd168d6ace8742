"""`crowdsort rank`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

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
    features: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="What may predict the score: text, or a column of numbers or vectors. Repeatable.",
        ),
    ] = None,
    target_tau: Annotated[
        float | None, Option(metavar="TAU", help="Stop once the expected tau is this high.")
    ] = None,
    weigh_labellers: Annotated[
        bool, Option(help="Count each named labeller's answers by their care.")
    ] = True,
) -> None:
    """The best order that a budget buys (10 pairs an item unless given), with scores."""
    if answers is None and answers_group is not None:
        raise InputError("--answers-group needs --answers")

    if target_tau is not None and not 0 < target_tau < 1:
        raise InputError(
            f"--target-tau must be above 0 and below 1, such as 0.8, not {target_tau:g}"
        )

    async def work(session: Session, job: FileJob) -> Ranking[Item]:
        items = job.items
        votes = None if answers is None else read_answers(answers, items, group=answers_group)
        learnt_from = _features(items, features) if features else None
        return await session.rank(
            items,
            top=flags.top,
            max_rounds=flags.max_rounds,
            prior=await job.prior(),
            answers=votes,
            features=learnt_from,
            weigh_labellers=weigh_labellers,
            target_tau=target_tau,
        )

    def expected(n: int, list_size: int | None) -> float | None:
        if (flags.budget, flags.max_cost, flags.max_seconds) != (None, None, None):
            return flags.budget
        return default_budget(n, list_size) * flags.votes * (1 + flags.both_orders)

    rank_file(flags, work, expected, scores=True, answers=answers)


def _features(items: Sequence[Item], names: Sequence[str]) -> Any:
    from crowdsort.jobs.feature_columns import check_features, features_in

    check_features([items], names, "--features")
    return features_in(items, names)
