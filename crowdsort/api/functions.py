"""The ranking functions. Each is a `Session` of one call, and takes the same keywords."""

from __future__ import annotations

from collections.abc import Iterable
from contextvars import ContextVar
from typing import TypeVar, Unpack

from crowdsort.api.options import Options, refuse_unknown
from crowdsort.api.rank_options import GivenAnswers
from crowdsort.api.results import Ranking, Selection
from crowdsort.api.session import Method, Session
from crowdsort.api.values import FeatureValues, Values
from crowdsort.judging.functions import AnyJudge
from crowdsort.scoring.diagnostics import Diagnostics

T = TypeVar("T")

#: Set by a blocking caller, which needs the session in order to stop it gently on Ctrl-C.
opened: ContextVar[list[Session]] = ContextVar("crowdsort_opened")


class OneCall(Session):
    """A session whose budget counts only what the ledger holds on its one call's items."""

    _whole_ledger = False


def _session(judge: AnyJudge, options: Options) -> Session:
    refuse_unknown(options, Options)
    session = OneCall(judge, **options)
    opened.get([]).append(session)
    return session


async def k_sort(
    items: Iterable[T],
    judge: AnyJudge,
    k: int = 2,
    *,
    method: Method = "adaptive",
    max_rounds: int | None = None,
    prior: Values | None = None,
    **options: Unpack[Options],
) -> Ranking[T]:
    """Sort the items, best first, with error at most `k` whatever the judge does on close calls.

    `judge(a, b)` says whether `a` is better. `max_rounds` caps the number of sequential waits, for
    more comparisons. `prior` is a first stage's scores, as for `rank`: a good one saves
    comparisons, and none can change the guarantee. The other keywords are `Session`'s. Raises
    `BudgetExceeded` or `JudgeError`, whose `partial` is the best order so far.
    """
    session = _session(judge, options)
    return await session.k_sort(items, k, method=method, max_rounds=max_rounds, prior=prior)


async def k_top(
    items: Iterable[T],
    judge: AnyJudge,
    count: int,
    k: int = 2,
    *,
    method: Method = "adaptive",
    max_rounds: int | None = None,
    prior: Values | None = None,
    **options: Unpack[Options],
) -> Ranking[T]:
    """The best `count` items, best first, with error at most `k`. Otherwise like `k_sort`."""
    session = _session(judge, options)
    return await session.k_top(items, count, k, method=method, max_rounds=max_rounds, prior=prior)


async def k_max(
    items: Iterable[T],
    judge: AnyJudge,
    k: int = 2,
    *,
    method: Method = "adaptive",
    prior: Values | None = None,
    **options: Unpack[Options],
) -> Selection[T]:
    """An item that no other is more than kδ better than. Otherwise like `k_sort`."""
    return await _session(judge, options).k_max(items, k, method=method, prior=prior)


async def k_select(
    items: Iterable[T],
    judge: AnyJudge,
    position: int,
    k: int = 2,
    *,
    method: Method = "adaptive",
    prior: Values | None = None,
    **options: Unpack[Options],
) -> Selection[T]:
    """The item at `position` (0 is the best), with error at most `k`. Otherwise like `k_sort`."""
    return await _session(judge, options).k_select(items, position, k, method=method, prior=prior)


async def rank(
    items: Iterable[T],
    judge: AnyJudge,
    *,
    top: int | None = None,
    max_rounds: int | None = None,
    prior: Values | None = None,
    answers: GivenAnswers | None = None,
    features: FeatureValues | None = None,
    weigh_labellers: bool = True,
    target_tau: float | None = None,
    **options: Unpack[Options],
) -> Ranking[T]:
    """The best order that `budget` buys from a noisy judge, with scores and error bars.

    It spends the budget (by default 10 comparisons an item) and returns, sooner if more answers
    could tell nothing. The other keywords are `Session`'s.

    Args:
        top: spend on the best so many, and return only those.
        max_rounds: the most sequential waits.
        prior: scores from a first stage, on any scale, higher for better: a list in the items'
            order, a mapping or a function. They count as far as the answers bear them out.
        answers: answers bought elsewhere, which do not count against the budget: an earlier
            result, `Judgment`s, or `(a, b, answer)` triples, as from `jobs.read_answers`.
        features: `"text"` for the items' length and wording, or a vector for each item in the
            forms that `prior` takes. How far they predict the score is learnt from the answers.
        weigh_labellers: where answers name who gave them, count each person's by their care.
        target_tau: stop as soon as the result's `expected_tau` is this high.
    """
    session = _session(judge, options)
    return await session.rank(
        items, top=top, max_rounds=max_rounds, prior=prior, answers=answers, features=features,
        weigh_labellers=weigh_labellers, target_tau=target_tau,
    )  # fmt: skip


async def audit(
    items: Iterable[T],
    judge: AnyJudge,
    *,
    size: int = 100,
    gold: Values | None = None,
    **options: Unpack[Options],
) -> Diagnostics:
    """Measure the judge on up to `size` fresh answers about a sample of the items, in one round.

    Unlike a sort's questions, these can show cycles, flips with the order, and changes of mind.
    Use it before a large job, or on a `Ranking` to see what its proved error is worth. `gold` is
    as for `Ranking.diagnose`.
    """
    return await _session(judge, options).audit(items, size=size, gold=gold)
