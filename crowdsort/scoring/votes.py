"""Single answers, and the one rule that turns a pair's answers into its outcome."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import fsum
from typing import NamedTuple

_EVEN = 1e-12  # 0.7 one way and 0.7 the other is a tie, whatever rounding says


class Vote(NamedTuple):
    """One answer about two nodes: `p` is the chance that `first`, shown first, is better."""

    first: int
    second: int
    p: float
    labeller: str | None = None


class Ordered(NamedTuple):
    """One answer about a list of nodes."""

    shown: Sequence[int]
    order: Sequence[int]  # best first

    def by_node(self, nodes: Sequence[int] | Mapping[int, int]) -> Ordered:
        """The same under other numbers. Of those that come to share one, the first is kept."""
        return Ordered(*(tuple(dict.fromkeys(nodes[each] for each in own)) for own in self))

    def apart(self) -> Iterator[Vote]:
        """Its votes on the first and last shown, the second and last but one, and so on. They have
        no item in common, so unlike all its pairs they can be counted as independent."""
        place = {node: at for at, node in enumerate(self.order)}
        for first, second in zip(
            self.shown[: len(self.shown) // 2], self.shown[::-1], strict=False
        ):
            yield Vote(first, second, float(place[first] < place[second]))


def lists_from(votes: Sequence[Vote]) -> tuple[list[Ordered], list[Vote]]:
    """The answers whose pairs these are, one answer after another; and the votes of any that is
    not whole. An answer ends where one of its pairs comes again."""
    answers: list[dict[frozenset[int], Vote]] = [{}]
    for vote in votes:
        if frozenset(vote[:2]) in answers[-1]:
            answers.append({})
        answers[-1][frozenset(vote[:2])] = vote
    lists, others = list[Ordered](), list[Vote]()
    for answer in answers:
        won = Counter({node: 0 for vote in answer.values() for node in vote[:2]})
        won.update(vote.first if vote.p > 0.5 else vote.second for vote in answer.values())
        if won and sorted(won.values()) == list(range(len(won))):
            lists.append(Ordered(list(won), [node for node, _ in won.most_common()]))
        else:
            others += answer.values()
    return lists, others


def combine(forward: Sequence[float], backward: Sequence[float]) -> float:
    """The chance that x beats y, from the answers that showed x first and those that showed y.

    It is their mean, except that two orders which were asked equally often and disagree make a tie.
    """
    x_first = fsum(forward) - len(forward) / 2
    y_first = len(backward) / 2 - fsum(backward)
    disagree = min(x_first, y_first) < -_EVEN and max(x_first, y_first) > _EVEN
    lead = x_first + y_first
    if abs(lead) < _EVEN or (disagree and len(forward) == len(backward)):
        return 0.5
    return 0.5 + lead / (len(forward) + len(backward))


def once_each(votes: Sequence[Vote]) -> Sequence[Vote]:
    """Nobody weighs more on a pair than the others who judged it: where some gave more answers
    than others, each person's are replaced by their mean, shown as the first of them was."""
    if all(vote.labeller is None for vote in votes):
        return votes
    pairs: dict[frozenset[int], dict[str, list[int]]] = {}
    for at, vote in enumerate(votes):
        if vote.labeller is not None:
            pairs.setdefault(frozenset(vote[:2]), {}).setdefault(vote.labeller, []).append(at)
    kept = dict(enumerate(votes))
    for people in pairs.values():
        for own in people.values() if len(set(map(len, people.values()))) > 1 else ():
            lead, theirs = votes[own[0]], [votes[at] for at in own]
            mean = fsum(v.p if v.first == lead.first else 1 - v.p for v in theirs) / len(own)
            kept[own[0]] = lead._replace(p=mean)
            for at in own[1:]:
                del kept[at]
    return list(kept.values())


def wins(votes: Iterable[Vote]) -> Iterator[tuple[int, int]]:
    """(winner, loser) for every pair with an answer. A tie is a win both ways."""
    pairs: dict[tuple[int, int], tuple[list[float], list[float]]] = {}
    for first, second, p, _ in once_each(list(votes)):
        pair = (first, second) if first < second else (second, first)
        pairs.setdefault(pair, ([], []))[first > second].append(p)
    for (low, high), shown in pairs.items():
        p = combine(*shown)
        if p >= 0.5:
            yield low, high
        if p <= 0.5:
            yield high, low
