"""Meeting a goal when the judge gives no answer on some pairs.

A pair with no answer is no tie, so one of its two items leaves the contest, and the others keep
their guarantee. An item that has never been judged is taken to be one that the judge refuses, and
the algorithm starts over without it, on the answers in hand. Any other item leaves by losing to
everyone from then on, which costs no round. Afterwards each is put back where it belongs, if a few
more answers can find that place and link it to the rest within the guarantee. If not, it is
unplaced.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Coroutine, Iterable, Sequence
from dataclasses import replace
from itertools import accumulate
from math import isnan
from typing import Any, TypeVar

from crowdsort.algorithms.comparator import Comparator, Pair
from crowdsort.algorithms.methods import Goal, guarantee, solve, wanted
from crowdsort.algorithms.prior import Scores
from crowdsort.scoring.certificate import Win, order_error, result_error, selection_error

R = TypeVar("R")
_Graph = defaultdict[int, set[int]]

CHANCES = 3  # items beside which one is refused, and never judged, before that is given up
_MISSES = 8  # answers that fail to link an item at one position, before that is given up


async def solve_around(
    goal: Goal, nodes: Sequence[int], compare: Comparator, scores: Scores | None = None
) -> tuple[list[int], list[int]]:
    """Like `solve`, for a comparator that gives NaN for no answer. Returns the order and those in
    it that are unplaced. `nodes` has a number for each player; equal players share one."""
    known = Known(nodes, compare, may_ask=goal.max_rounds is None)
    while True:
        known.let_back()
        out = set(known.out)
        players = [player for player, node in enumerate(nodes) if node not in out]
        smaller = replace(goal, position=goal.position and min(goal.position, len(players) - 1))
        try:
            own = scores and [scores[player] for player in players]
            arranged = await solve(smaller, len(players), _Contest(known, players), own)
        except _StartOver:
            continue
        order = [players[at] for at in arranged if nodes[players[at]] not in known.out]
        if known.out == out or not known.may_ask:
            break
        # Those who left may have taken a needed chain with them, or a sample's winner.
        wins = known.wins()
        led = nodes[players[arranged[0]]] not in known.out
        if proves(smaller, [nodes[player] for player in order], wins) if guarantee(goal) else led:
            break
    return await put_back(goal, known, order)


async def put_back(goal: Goal, known: Known, order: list[int]) -> tuple[list[int], list[int]]:
    """Give those that left the contest a place in its `order`. Also returns the unplaced."""
    nodes, compare = known.nodes, known.compare
    order = [player for player in order if known.judged(player) or not known.refused[nodes[player]]]
    left = sorted(set(range(len(nodes))).difference(order))
    returning = left if goal.kind != "select" else []
    head, k = wanted(goal, len(nodes)).stop, guarantee(goal) or goal.k
    # Side by side first, which buys most of what it takes in few rounds.
    await compare.together(known.place(player, order, head, k) for player in returning)
    for player in returning:
        if (position := await known.place(player, order, head, k)) is not None:
            order.insert(position, player)
    unplaced = sorted(set(left).difference(order))
    guessed = {player for player in unplaced if returning and known.judged(player)}
    for position, player in sorted(
        ((known.guess(p, order, head), p) for p in guessed), reverse=True
    ):
        order.insert(position, player)
    order += [player for player in unplaced if player not in guessed]
    if returning and not known.may_ask:
        unplaced = sorted([*unplaced, *known.unlinked(order, set(unplaced), head, k)])
    return order, unplaced


def proves(goal: Goal, order: Sequence[int], wins: Iterable[Win]) -> bool:
    """Whether the wins prove the goal's guarantee for this order of nodes."""
    places = wanted(goal, len(order))
    if goal.kind != "select":
        error = order_error(order, wins, places.stop)
    else:
        error = selection_error(order, wins, places.start) if places.start < len(order) else None
    return error is not None and error <= (guarantee(goal) or 0)


class _StartOver(Exception):
    pass


class Known:
    """The answers so far, by node, and the nodes that are `out` of the contest."""

    def __init__(self, nodes: Sequence[int], compare: Comparator, *, may_ask: bool) -> None:
        self.nodes, self.compare, self.may_ask = nodes, compare, may_ask
        self.chances: dict[Pair, float] = {}
        self.won: _Graph = defaultdict(set)  # a tie is a win both ways
        self.lost: _Graph = defaultdict(set)
        self.refused: _Graph = defaultdict(set)
        self.out: set[int] = set()

    def wins(self) -> Iterable[Pair]:
        return ((x, y) for x, losers in self.won.items() for y in losers)

    def judged(self, player: int) -> bool:
        return bool(self.won[self.nodes[player]] or self.lost[self.nodes[player]])

    def gone(self, player: int) -> bool:
        """Whether to ask no more about a player. With no rounds to put it back in afterwards, one
        that is out plays on while it has answers, though the result will not rest on it."""
        return self.nodes[player] in self.out and (self.may_ask or not self.judged(player))

    def likely(self, a: int, b: int) -> float:
        """1 if `a` seems the better by the two's other answers, and otherwise 0."""
        x, y = self.nodes[a], self.nodes[b]
        between = len(self.won[x] & self.lost[y]) - len(self.won[y] & self.lost[x])
        x_share, y_share = ((len(self.won[n]) + 1) / (len(self.lost[n]) + 1) for n in (x, y))
        return float((between, x_share, x) > (0, y_share, y))

    def chance(self, a: int, b: int) -> float | None:
        """That player `a` is better; None if they have not met."""
        x, y = self.nodes[a], self.nodes[b]
        if x == y:
            return 0.5
        return 1 - self.chances[y, x] if (y, x) in self.chances else self.chances.get((x, y))

    async def ask(self, pairs: Iterable[Pair]) -> None:
        """Put those of the pairs that have not met to the judge, in one round."""
        new = [pair for pair in pairs if self.chance(*pair) is None]
        for (a, b), p in zip(new, await self.compare(new), strict=True):
            self.note(a, b, p)

    def note(self, a: int, b: int, p: float) -> None:
        """Take in the chance that `a` is better; NaN if there was no answer."""
        x, y = self.nodes[a], self.nodes[b]
        self.chances[x, y] = p
        for one, other, lead in ((x, y, p - 0.5), (y, x, 0.5 - p)):
            if isnan(lead):
                self.refused[one].add(other)
            elif lead >= 0:
                self.won[one].add(other)
                self.lost[other].add(one)

    def _blame(self, x: int, load: int = 0) -> tuple[bool, int, int, int, int]:
        answers = len(self.won[x]) + len(self.lost[x])
        return not answers, 0 if answers else len(self.refused[x]), -load, -answers, x

    def take_out(self, pairs: Sequence[Pair]) -> bool:
        """Take out enough nodes that each of a round's pairs has an answer or a node that is out.
        A pivot, which is in many of them, is the last to go. True if one was never judged."""
        load, unjudged = Counter(self.nodes[player] for pair in pairs for player in pair), False
        suspects = (self._blame(x, load[x]) for x in load if self.refused[x] and x not in self.out)
        for never_judged, *_, x in sorted(suspects, reverse=True):
            if not self.refused[x] <= self.out:
                self.out.add(x)
                unjudged |= never_judged
        return unjudged

    def let_back(self) -> None:
        """Let back in those that were refused only beside others that are now out."""
        for x in sorted(self.out, key=self._blame):
            if self.refused[x] <= self.out:
                self.out.discard(x)

    def unlinked(self, order: Sequence[int], unplaced: set[int], head: int, k: int) -> list[int]:
        """A few more players, without which the rest of the order has every chain that it needs."""
        error = result_error(order, unplaced, self.nodes, self.wins(), head)
        if error is not None and error <= k:
            return []
        gaps: _Graph = defaultdict(set)
        for at, player in enumerate(order[:head]):
            reached = _within(self.won, self.nodes[player], k)
            for later in order[at + 1 :] if player not in unplaced else ():
                if self.nodes[later] not in reached and later not in unplaced:
                    gaps[player].add(later)
                    gaps[later].add(player)
        leaving: set[int] = set()
        for player in sorted(gaps, key=lambda player: -len(gaps[player])):
            if not gaps[player] <= leaving:
                leaving.add(player)
        return list(leaving)

    def _positions(self, player: int, order: Sequence[int], head: int) -> list[int]:
        """The positions, up to `head`, that go against the fewest of the player's answers."""
        won, lost = self.won[self.nodes[player]], self.lost[self.nodes[player]]
        others = (self.nodes[other] for other in order[:head])
        wrong = list(accumulate(((y in won) - (y in lost) for y in others), initial=0))
        least = min(wrong)
        return [position for position, count in enumerate(wrong) if count == least]

    def guess(self, player: int, order: Sequence[int], head: int) -> int:
        """The likeliest position for a player that cannot be placed."""
        positions = self._positions(player, order, head)
        beyond = positions[-1] == head < len(order)
        return len(order) if beyond else positions[len(positions) // 2]

    async def place(self, player: int, order: Sequence[int], head: int, k: int) -> int | None:
        """A position at which the player keeps the error of the first `head` within k, if any."""
        while True:
            positions = self._positions(player, order, head)
            between = order[positions[0] : positions[-1]]
            unmet = [other for other in between if self.chance(player, other) is None]
            hopeless = len(self.refused[self.nodes[player]] - self.out) >= CHANCES
            if not (unmet and self.may_ask) or (hopeless and not self.judged(player)):
                break
            # Most players belong below a short head, which one answer shows.
            last = positions[-1] == head < len(order)
            await self.ask([(player, unmet[-1 if last else len(unmet) // 2])])
        for at in dict.fromkeys((positions[-1], positions[0])) if self.judged(player) else ():
            above, below, unsorted = order[:at], order[at:], order[head:]
            if await self._link(player, above, [*above, *unsorted], k, upward=True) and (
                at >= head or await self._link(player, below, below, k, upward=False)
            ):
                return at
        return None

    async def _link(
        self, player: int, targets: Sequence[int], helpers: Sequence[int], k: int, *, upward: bool
    ) -> bool:
        """Ask until a chain of at most k wins leads from the player to each target, or `upward`
        from each to the player. The helper that would link the most is asked first."""
        onward, back = (self.lost, self.won) if upward else (self.won, self.lost)
        nodes, misses, x = self.nodes, 0, self.nodes[player]
        while missing := {nodes[target] for target in targets} - _within(onward, x, k):
            gain = Counter(missing) + Counter(y for node in missing for y in back[node])
            pairs = [(player, helper) for helper in helpers if gain[nodes[helper]]]
            pairs.sort(key=lambda pair: (-gain[nodes[pair[1]]], -len(self.won[nodes[pair[1]]])))
            # Failing that, a target that will not meet the player meets one that has.
            target = next(target for target in targets if nodes[target] in missing)
            nearest_first = targets[::-1] if upward else targets
            pairs += [(other, target) for other in nearest_first if nodes[other] in onward[x]]
            pair = next((pair for pair in pairs if self.chance(*pair) is None), None)
            if pair is None or misses == _MISSES or not self.may_ask:
                return False
            await self.ask([pair])
            misses += nodes[pair[1]] not in onward[nodes[pair[0]]]
        return True


def _within(graph: _Graph, node: int, steps: int) -> set[int]:
    reached, frontier = {node}, {node}
    while steps and frontier:
        frontier = {y for x in frontier for y in graph[x]} - reached
        reached |= frontier
        steps -= 1
    return reached


class _Contest(Comparator):
    """What the algorithm is told about `players`: a judge that answers everything."""

    def __init__(self, known: Known, players: Sequence[int]) -> None:
        super().__init__()
        self._known, self._players = known, players
        self._branched = 0

    async def __call__(self, pairs: Iterable[Pair]) -> list[float]:
        return await self.answer(list(pairs))  # the judge's comparator counts the rounds

    async def answer(self, pairs: list[Pair]) -> list[float]:
        known, nodes = self._known, self._known.nodes
        asked = [(self._players[a], self._players[b]) for a, b in pairs]
        live = [(a, b) for a, b in asked if not (known.gone(a) or known.gone(b))]
        await known.ask(live)
        if any(nodes[b] in known.refused[nodes[a]] for a, b in live):
            unjudged = known.take_out(live)
            # Starting over under another branch would make the questions depend on their timing.
            if unjudged and known.may_ask and not self._branched:
                raise _StartOver

        def chance(a: int, b: int) -> float:
            if known.gone(a) or known.gone(b):
                return float((known.gone(a), a) < (known.gone(b), b))
            p = known.chance(a, b) or 0.0
            return known.likely(a, b) if isnan(p) else p

        return [chance(a, b) for a, b in asked]

    async def together(self, branches: Iterable[Coroutine[Any, Any, R]]) -> list[R]:
        self._branched += 1
        try:
            return await self._known.compare.together(branches)
        finally:
            self._branched -= 1
