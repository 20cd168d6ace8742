"""Splitting a group by a pivot that a prior suggests.

The suggested pivot first meets the sample that any first pivot would meet. If the prior is right,
those answers are part of the split. If it is useless, the pivot was as good as a random one, and
the choice goes on as it would have with no prior. So testing the prior costs next to nothing.

A split here keeps to the limits of any other, on which the worst case rests: `trials` + 1 rounds,
and `splits.TRIALS` samples' worth of answers beside those of the last pivot. The constants steer
cost alone, and were set on simulated groups of 30 to 400.
"""

from __future__ import annotations

from bisect import bisect_left
from itertools import accumulate

from crowdsort.algorithms.adaptive import aim, splits
from crowdsort.algorithms.adaptive.book import Book, Step
from crowdsort.algorithms.adaptive.splits import Parts
from crowdsort.algorithms.prior import Prior

_SURE = 0.12  # up to this doubt, a suggested median is not tested
_SURPRISES = 0.2  # the share of the sample that may go against a median that is still taken
_REVERSED = 0.9  # the share from which the prior is tried the other way round
_NEAR = 0.35  # a pivot meets this many samples' worth of those expected on each side of it
_FAR = 0.5  # how much a player expected far from the pivot tells of the others there


def split(
    book: Book,
    players: list[int],
    low: int,
    high: int,
    k: int,
    strikes: int,
    prior: Prior | None,
    trials: int = splits.TRIALS,
) -> Step[Parts]:
    """Like `splits.split`, which it is if there is no prior."""
    if prior is None or strikes >= splits.STRIKES or not prior.scored(players):
        return splits.split(book, players, low, high, k, strikes, trials)
    if len(players) < 4 or is_sure(prior, players, low, high):
        return splits.around(book, _suggested(prior, players, low, high), players)
    return _tested(book, players, low, high, k, prior, trials)


def is_sure(prior: Prior, players: list[int], low: int, high: int) -> bool:
    """Whether to take its pivot untested. A median may be some way off, but no other pivot."""
    if prior.doubt is None or not prior.covers(players):
        return False
    return prior.doubt <= (_SURE if aim.sorting(len(players), low, high) else 0)


def _suggested(prior: Prior, players: list[int], low: int, high: int) -> int:
    """The scored player that is expected nearest to the best place for a pivot."""
    ranked, target = prior.ranked(players), _target(len(players), low, high)
    if prior.doubt != 0 and not low and target == high - 1:
        target += 1  # a pivot that falls short of a top costs far more than one beyond it
    scored = (at for at, player in enumerate(ranked) if player in prior.places)
    return ranked[min(scored, key=lambda at: abs(at - target))]


def _target(n: int, low: int, high: int) -> int:
    """The best place for a pivot."""
    if aim.sorting(n, low, high) and high - low > 1:
        return n // 2
    return high - 1 if low + high <= n else low


def _tested(
    book: Book, players: list[int], low: int, high: int, k: int, prior: Prior, trials: int
) -> Step[Parts]:
    n = len(players)
    sorting, size = aim.sorting(n, low, high), aim.sample_size(n, low, high)
    target = _target(n, low, high)
    for way in (prior, prior.reversed()):
        pivot = _suggested(way, players, low, high)
        led = [pivot, *(player for player in players if player != pivot)]
        above, _ = yield from book.split(pivot, led[1:size])
        surprises = _surprises(way, led[:size], above, target / n)
        if surprises <= (_SURPRISES * (size - 1) if sorting else min(1, size / 5)):
            if not sorting:
                if not way.covers(players) and way.ranked(players)[target] not in way.places:
                    break  # it does not say who is near the target, so the sample must
                tried = yield from _narrowed(book, led, low, high, way, trials - 1)
                pivot, players = tried[0], list(dict.fromkeys([*tried, *players]))
            return (yield from splits.around(book, pivot, players))
        if sorting or way is not prior or trials < 2 or surprises < _REVERSED * (size - 1):
            break
        trials -= 1
    return (yield from splits.split(book, led, low, high, k, 0, trials))


def _surprises(prior: Prior, sample: list[int], above: list[int], share: float) -> float:
    """How many of the sample fell on the wrong side of its first player. Of those with no score,
    that `share` should be above."""
    expected, scored_above = prior.scored(sample), prior.scored(above)
    misplaced = set(expected[: expected.index(sample[0])]).symmetric_difference(scored_above)
    unscored, unscored_above = len(sample) - len(expected), len(above) - len(scored_above)
    return len(misplaced) + abs(unscored_above - share * unscored)


def _narrowed(
    book: Book, players: list[int], low: int, high: int, prior: Prior, trials: int
) -> Step[list[int]]:
    """Quickselect among those expected near the best place. Returns the pivots, the best first.

    The first player has met the sample, whose members each stand for several that are not near.
    """
    n, pivot, ranked = len(players), players[0], prior.ranked(players)
    target, size = _target(n, low, high), aim.sample_size(n, low, high)
    reach = min(round(_NEAR * size), min(target, n - 1 - target) + 2)
    start = max(0, target - reach)
    weights = dict.fromkeys([*ranked[start : target + reach + 1], pivot], 1.0)
    far = [player for player in players[1:size] if player not in weights]
    weights |= dict.fromkeys(far, _FAR * (n - len(weights)) / (len(far) + 1))
    window = [player for player in ranked if player in weights]
    place = start - sum(weights[p] for p in ranked[:start] if p in weights)  # of the window's best
    regrets, left = {pivot: float("inf")}, (splits.TRIALS - 2) * size
    for _ in range(trials):
        if (left := left - len(window)) < 0:
            break
        above, below = yield from book.split(pivot, [p for p in window if p != pivot])
        found = place + sum(map(weights.__getitem__, above))
        regrets[pivot] = _regret(n, found, target, high - low)
        window, place = (above, place) if found > target else (below, found + weights[pivot])
        if not window or min(regrets.values()) <= len(weights):  # the price of another pivot
            break
        ends = list(accumulate(map(weights.__getitem__, window)))
        pivot = window[min(bisect_left(ends, target + 2 - place), len(window) - 1)]
    return sorted(regrets, key=regrets.__getitem__)


def _regret(n: int, place: float, target: int, wanted: int) -> float:
    """About how many more comparisons follow a pivot at `place` than one at `target`."""
    if abs(place - target) < 0.5:
        return 0
    rest = place if place > target else n - 1 - place
    return rest - (wanted - 1) + abs(place - target)
