"""What a call of `rank` asks for, and what it brings along."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from crowdsort.api.evidence import Judgment
from crowdsort.api.given import Finder, Given
from crowdsort.api.results import Ranking, Selection
from crowdsort.api.values import FeatureValues, Values, values_of
from crowdsort.checks import flag, positive, whole
from crowdsort.engine.budget import Budget
from crowdsort.judging.names import is_missing
from crowdsort.judging.verdict import Answer, as_verdict
from crowdsort.scoring.votes import Ordered, Vote, lists_from

if TYPE_CHECKING:
    from crowdsort.api.features import Features

_Said = Judgment[Any] | tuple[Any, Any, Answer] | tuple[Any, Any, Answer, str | None]
#: An earlier result, or its judgments, or `(a, b, answer)` with or without the labeller.
GivenAnswers = Ranking[Any] | Selection[Any] | Iterable[_Said]


@dataclass(frozen=True, slots=True)
class RankOptions:
    """A call's arguments, checked."""

    top: int | None
    max_rounds: int | None
    given: Given
    target_tau: float | None

    @classmethod
    def of(
        cls,
        items: Sequence[Any],
        *,
        top: int | None = None,
        max_rounds: int | None = None,
        prior: Values | None = None,
        answers: GivenAnswers | None = None,
        features: FeatureValues | Features | None = None,
        weigh_labellers: bool = True,
        target_tau: float | None = None,
    ) -> RankOptions:
        """Raises ValueError or TypeError."""
        top = None if top is None else whole(top, "top", least=1)
        max_rounds = None if max_rounds is None else whole(max_rounds, "max_rounds", least=1)
        if target_tau is not None and (target_tau := positive(target_tau, "target_tau")) >= 1:
            raise ValueError(
                f"target_tau must be above 0 and below 1, such as 0.8, not {target_tau:g}"
            )
        scores = None if prior is None else values_of(items, prior, "prior")
        if scores is not None and len(set(scores) - {None}) < 2:
            scores = None
        unordered, shown, lists = ([], [], []) if answers is None else _imported(items, answers)
        if features is not None:
            from crowdsort.api.features import Features

            features = Features.of(items, features)
        weigh = flag(weigh_labellers, "weigh_labellers")
        given = Given(scores, unordered, shown, lists, features, weigh)
        return cls(top, max_rounds, given, target_tau)

    def goal(self, budgets: Iterable[Budget]) -> dict[str, Any]:
        """As the ledger keeps it. Plans depend on the budget, so another one is another call.
        Newer options show only once they are set, so that older calls keep their names."""
        caps = [(b.comparisons, None if b.cost is None else f"{b.cost.normalize():f}", b.seconds)
                for b in budgets if b != Budget()]  # fmt: skip
        given = self.given.digest() if self.given else None
        goal = {"kind": "rank", "count": self.top, "max_rounds": self.max_rounds,
                "budgets": caps, "given": given}  # fmt: skip
        goal |= {} if self.given.weigh else {"weigh_labellers": False}
        return goal | ({"target_tau": self.target_tau} if self.target_tau else {})


def _imported(
    items: Sequence[Any], answers: GivenAnswers
) -> tuple[list[Vote], list[Vote], list[Ordered]]:
    """The answers about these items: those with no order shown, those with one, and lists."""
    if isinstance(answers, str | os.PathLike):
        raise TypeError("for a file of votes, pass crowdsort.jobs.read_answers(path, items)")
    if not isinstance(answers, Iterable | Selection):
        raise TypeError(f"answers must be an earlier result or a list, not {answers!r:.40}")
    listed = answers._evidence.everything() if isinstance(answers, Ranking | Selection) else answers
    find, count = Finder(items), 0
    unordered: list[Vote] = []
    shown: list[Vote] = []
    by_list: defaultdict[int, list[Vote]] = defaultdict(list)
    for answer in listed:
        count += 1
        who = getattr(answer, "labeller", None)
        if isinstance(answer, Judgment):
            a, b, said, into = answer.a, answer.b, answer.p, shown
        elif isinstance(answer, tuple | list) and len(answer) in (3, 4):
            a, b, said, who, into = *(*answer, who)[:4], unordered  # type: ignore[assignment]
        else:
            raise TypeError(
                f"each of answers must be a Judgment or (a, b, answer), not {answer!r:.60}"
            )
        try:
            verdict = as_verdict(said)
        except (TypeError, ValueError) as error:
            raise type(error)(f"answer {count:,} of answers: {error}") from None
        i, j = find(a), find(b)
        if isinstance(answer, Judgment) and answer.list is not None:
            into = by_list[answer.list]
        if i is not None and j is not None:
            into.append(Vote(i, j, verdict.p, verdict.labeller if is_missing(who) else str(who)))
    lists: list[Ordered] = []
    for votes in by_list.values():
        whole_lists, others = lists_from(votes)
        lists += whole_lists
        shown += others
    if count and not (unordered or shown or lists):
        raise ValueError(f"none of the {count:,} answers is about two of the items")
    return unordered, shown, lists
