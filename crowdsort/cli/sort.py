"""`crowdsort sort`."""

from enum import StrEnum
from typing import Annotated, Any

from typer import Option

from crowdsort.api.estimate import estimate
from crowdsort.api.results import Ranking
from crowdsort.api.session import Session
from crowdsort.checks import whole
from crowdsort.cli.common import FileJob, rank_file
from crowdsort.cli.flags import Flags, with_flags
from crowdsort.judging.items import Item


class Method(StrEnum):
    """The methods that can sort."""

    adaptive = "adaptive"
    deterministic = "deterministic"
    round_robin = "round_robin"


@with_flags
def sort(
    flags: Flags,
    k: Annotated[int, Option("-k", metavar="K", help="The error to guarantee.")] = 2,
    method: Annotated[Method, Option(help="The algorithm.")] = Method.adaptive,
) -> None:
    """Sort a file's items, best first, with a proved bound on the error."""
    whole(k, "k", least=2)
    how: dict[str, Any] = {"k": k, "method": method.value, "max_rounds": flags.max_rounds}

    async def work(session: Session, job: FileJob) -> Ranking[Item]:
        prior = await job.prior()
        if flags.top is None:
            return await session.k_sort(job.items, prior=prior, **how)
        return await session.k_top(job.items, flags.top, prior=prior, **how)

    def expected(n: int, list_size: int | None) -> float:
        asking: dict[str, Any] = {
            "votes": flags.votes,
            "both_orders": flags.both_orders,
            "count": flags.top,
            "list_size": list_size,
        }
        return estimate(n, "sort" if flags.top is None else "top", **asking, **how).comparisons

    rank_file(flags, work, expected)
