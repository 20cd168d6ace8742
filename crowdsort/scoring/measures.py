"""Measuring a judge from its answers, as far as the way they were chosen allows."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from crowdsort.scoring.consistency import fitting_order, losers
from crowdsort.scoring.diagnostics import Diagnostics, Gold
from crowdsort.scoring.rates import Rate
from crowdsort.scoring.skill import USUAL_SHARPNESS, Skill, reading
from crowdsort.scoring.votes import Vote, wins

if TYPE_CHECKING:
    from crowdsort.scoring.bradley_terry import Fit
    from crowdsort.scoring.features import Feature
    from crowdsort.scoring.plackett_luce import ListFit

_MOST_EDGES = 20_000  # beyond which triples are counted around a sample of the pairs
_UNSTEADY = 0.15  # the share of repeats that must surely disagree to show a noisy judge
_CLEAR = 0.2  # how far from even the other answers must lean to stand for "the rest"


def first_wins(votes: Sequence[Vote]) -> Rate:
    """Choices of the item shown first."""
    first = sum(vote.p > 0.5 for vote in votes)
    return Rate(first, first + sum(vote.p < 0.5 for vote in votes))


def disagreements(votes: Sequence[Vote]) -> tuple[Rate, Rate]:
    """Couples of choices about one pair that differ: across the two orders, and within one."""
    tallies: dict[tuple[int, int], list[int]] = defaultdict(lambda: [0, 0])
    for first, second, p, _ in votes:
        if p != 0.5:
            tallies[first, second][p < 0.5] += 1
    flips = across = splits = within = 0
    for (first, second), (won, lost) in tallies.items():
        splits += won * lost
        within += math.comb(won + lost, 2)
        if first < second and (second, first) in tallies:
            won_back, lost_back = tallies[second, first]
            flips += won * won_back + lost * lost_back
            across += (won + lost) * (won_back + lost_back)
    return Rate(flips, across), Rate(splits, within)


def measure(
    n: int,
    votes: Sequence[Vote],
    *,
    probing: bool,
    fit: Fit | None = None,
    hint: Sequence[float] | None = None,
    features: Sequence[Feature] = (),
) -> Diagnostics:
    """`probing` says that pairs were asked even where earlier answers implied theirs. A quicksort
    never does that, so that its answers are consistent whatever the judge.

    `fit` is of these votes, with no prior or features, if one is at hand. Pairs that were chosen
    with a `hint` or `features` are even by them, so without those a good judge would look a coin.
    """
    chosen = [vote for vote in votes if vote.p != 0.5]
    flips, splits = disagreements(chosen)
    contradictory = fitting_order(losers(n, chosen)) is None
    cycles = _cycles(n, chosen) if probing or contradictory else Rate()
    probing = probing or cycles.count > 0
    skill, predicted = Skill(), None
    # Without probes, repeats that mostly agree tell nothing: the fit would report only its prior.
    if chosen and (probing or Rate.of((flips, splits)).interval[0] >= _UNSTEADY):
        from crowdsort.scoring.bradley_terry import Fit

        if fit is None or not fit.plain:
            sides = [vote._replace(p=float(vote.p > 0.5)) for vote in chosen]
            fit = Fit(n, sides, hint=hint, features=features)
        seen = len({node for vote in chosen for node in vote[:2]})
        if len(chosen) >= 1.5 * seen:
            pull = (fit.information + 1) * math.log(fit.spread() / USUAL_SHARPNESS)
            evidence = fit.skill()
            if any(0 < vote.p < 1 for vote in chosen):  # a probability says more than its side
                from crowdsort.scoring.leanings import skill_in

                evidence = max(evidence, skill_in(n, votes))
            # Answers that never disagree are likeliest far above the fit's peak.
            near = fit if contradictory else fit.at(fit.typical_sharpness)
            skill = Skill(
                len(chosen), seen, contradictory, evidence, fit.information, pull,
                *reading(near.spread() if hint else near.sharpness, near.slope, near.information),
            )  # fmt: skip
        predicted = fit.predicted.tolist() if probing else None
    return Diagnostics(
        answers=len(votes),
        first_wins=first_wins(chosen),
        ties=Rate(len(votes) - len(chosen), len(votes)),
        order_flips=flips,
        vote_splits=splits,
        cycles=cycles if probing else Rate(),
        labellers=_labellers(votes, chosen, predicted),
        _skill=skill,
    )


def with_learnt(report: Diagnostics, fit: Fit | ListFit) -> Diagnostics:
    """The report, with what the fit has learnt of the labellers and the features."""
    effects = fit.predictors.effects(fit.posterior) if fit.predictors.features else {}
    return replace(report, features=effects, _cares=fit.labellers.tables if fit.labellers else {})


def _cycles(n: int, votes: Sequence[Vote]) -> Rate:
    outcomes = set(wins(votes))
    edges = sorted((winner, loser) for winner, loser in outcomes if (loser, winner) not in outcomes)
    below: list[set[int]] = [set() for _ in range(n)]
    above: list[set[int]] = [set() for _ in range(n)]
    for winner, loser in edges:
        below[winner].add(loser)
        above[loser].add(winner)
    # A cycle is met from each of its three pairs, any other triple only from its widest.
    cyclic = ordered = 0
    for winner, loser in edges[:: 1 + len(edges) // _MOST_EDGES]:
        cyclic += len(below[loser] & above[winner])
        ordered += len(below[winner] & above[loser])
    cyclic = math.ceil(cyclic / 3)
    return Rate(cyclic, cyclic + ordered)


def _labellers(
    votes: Sequence[Vote], chosen: Sequence[Vote], predicted: Sequence[float] | None
) -> dict[str, Rate]:
    """The rest are the others who answered the same pair, or else all the other answers."""
    names = sorted({vote.labeller for vote in votes if vote.labeller is not None})
    if len(names) < 2:
        return dict.fromkeys(names, Rate())
    leads: Counter[tuple[int, int]] = Counter()
    own: Counter[tuple[int, int, str | None]] = Counter()
    outcomes = [(v.first, v.second) if v.p > 0.5 else (v.second, v.first) for v in chosen]
    for (winner, loser), vote in zip(outcomes, chosen, strict=True):
        leads[winner, loser] += 1
        own[winner, loser, vote.labeller] += 1
    marks: Counter[tuple[str | None, bool]] = Counter()
    for index, ((winner, loser), vote) in enumerate(zip(outcomes, chosen, strict=True)):
        backing = leads[winner, loser] - own[winner, loser, vote.labeller]
        against = leads[loser, winner] - own[loser, winner, vote.labeller]
        if backing != against:
            marks[vote.labeller, backing > against] += 1
        elif not backing and predicted and abs(predicted[index] - 0.5) > _CLEAR:
            marks[vote.labeller, (predicted[index] > 0.5) == (vote.p > 0.5)] += 1
    return {name: Rate(marks[name, True], marks[name, True] + marks[name, False]) for name in names}


def against_gold(
    report: Diagnostics, votes: Sequence[Vote], gold: Sequence[float | None]
) -> Diagnostics:
    """The report with accuracy and δ added. `gold` is by node; higher is better."""
    values = {node: value for node, value in enumerate(gold) if value is not None}
    graded = [vote for vote in votes if vote.first in values and vote.second in values]
    gaps = ((values[vote.first] - values[vote.second], vote.p) for vote in graded)
    marks = Counter((abs(gap), (gap > 0) == (p > 0.5)) for gap, p in gaps if gap and p != 0.5)
    errors = [values[loser] - values[winner] for winner, loser in wins(graded)]
    if not any(errors):
        return report
    span = max(values.values()) - min(values.values())
    return replace(report, _gold=Gold(marks, max(0.0, *errors), span))
