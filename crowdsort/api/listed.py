"""The `k_` functions for a judge that orders lists."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from math import nan

from crowdsort.algorithms.lists.lengths import Lengths
from crowdsort.algorithms.lists.quicksort import quicksort
from crowdsort.algorithms.lists.wins import Players, Wins, chunks
from crowdsort.algorithms.methods import Goal, wanted
from crowdsort.algorithms.prior import Scores
from crowdsort.api.evidence import Evidence
from crowdsort.engine.call import Ask, Call, Halted
from crowdsort.ledger.lists import too_long
from crowdsort.ledger.records import Entry, slot_key
from crowdsort.scoring.set_aside import Known, put_back


class _StartOver(Exception):
    """Lists must be shorter, a player has left, or more wins have come. Those in hand are kept."""


async def solve_by_lists(
    goal: Goal, call: Call, size: int, scores: Scores | None = None
) -> tuple[list[int], list[int]]:
    """Like `solve_around`: the players of the call's lineup in order, and those that are unplaced.

    Equal players share a node, and only the first of them is shown to the judge.
    """
    contest = _Contest(call, size, may_ask=goal.max_rounds is None)
    known, whole_rounds = contest.known, 0
    while True:
        known.let_back()
        groups = {own[0]: own for node, own in contest.equals.items() if node not in known.out}
        count = sum(map(len, groups.values()))
        places = wanted(
            replace(goal, position=goal.position and min(goal.position, count - 1)), count
        )
        places = range(max(0, places.start - count + len(groups)), places.stop)
        rounds = goal.max_rounds and max(1, goal.max_rounds - whole_rounds)
        steps = quicksort(
            list(groups),
            contest.wins,
            places,
            contest.size,
            method=goal.method,
            max_rounds=rounds,
            scores=scores,
        )
        try:
            while True:
                await contest.ask(next(steps))
                whole_rounds += 1
        except StopIteration as end:
            order = [player for first in end.value for player in groups[first]]
            return await put_back(goal, contest.noted(), order) if known.out else (order, [])
        except _StartOver:
            continue


class _Contest:
    """Buys lists, and keeps their wins.

    It starts from the lists that the ledger held when this call first began, so that a resumed
    call goes the same way again. If it does not, it takes in all that the ledger holds.
    """

    def __init__(self, call: Call, size: int, *, may_ask: bool) -> None:
        self._call, self.size = call, size
        nodes = [call.numbers[index] for index in call.lineup]
        self.known, self.wins = Known(nodes, call, may_ask=may_ask), Wins()
        self.equals: defaultdict[int, Players] = defaultdict(list)
        for player, node in enumerate(nodes):
            self.equals[node].append(player)
        self._view, self._slots = Evidence.of(call, []), call.asking.slots
        self._by_node = [self.equals[number][0] for number in self._view.node_of_number]
        self._unnoted: list[tuple[int, int]] = []
        self._lengths = Lengths(size)
        held = list(filter(call.seen_by[call.member].has, call.answers.entries.values()))
        self._unreplayed = {entry for entry in held if entry.call == call.id}
        self._take_in(list(takewhile(lambda entry: entry.call != call.id, held)))

    def _take_in(self, entries: Sequence[Entry]) -> None:
        """Learn from the lists that have all their votes among these."""
        askings: defaultdict[object, list[Entry]] = defaultdict(list)
        for entry in entries:
            if entry.p is not None and entry.slot < self._slots:
                askings[frozenset((entry.first, entry.second))].append(entry)
        whole = [entry for own in askings.values() if len(own) == self._slots for entry in own]
        self._call.use(whole)
        self._learn(whole)

    def _learn(self, entries: Sequence[Entry]) -> None:
        wins = [(self._by_node[x], self._by_node[y]) for x, y in self._view.wins_in(entries)]
        self.wins.add(wins)
        self._unnoted += wins

    async def ask(self, lists: list[Players]) -> None:
        """Afterwards the players of each list have all met, unless it raises `_StartOver`."""
        call, slots, again, planned = self._call, self._slots, False, True
        while lists:
            pairs = [call.listed([call.lineup[player] for player in own]) for own in lists]
            asks = [(*pair, slot) for pair in pairs for slot in range(slots)]
            if self._unreplayed:
                self._check_replay(asks)
            found = await call.sample(asks)
            entries = [entry for entry in found if entry is not None]
            if len(entries) < len(found):
                raise Halted
            self._learn(entries)
            refused = []
            for at, own in enumerate(lists):
                votes = entries[at * slots : (at + 1) * slots]
                if any(vote.p is not None for vote in votes):
                    self._lengths.answered(own)
                    continue
                refused.append(own)
                if planned and any(map(too_long, votes)):
                    self._lengths.too_long(own)
            if (size := self._lengths.size()) < self.size:
                self.size = size
                raise _StartOver
            again |= self._take_out([own for own in refused if len(own) == 2])
            lists = [part for own in refused if len(own) > 2 for part in self._parts(own)]
            again |= any(not all(map(self.wins.met.get, own)) for own in refused)
            planned = False
        if again:
            raise _StartOver

    def _check_replay(self, asks: Sequence[Ask]) -> None:
        """Start over with all that is held, before buying a list while own ones lie unused."""
        call, entries = self._call, self._call.answers.entries
        numbers = call.seen_by[call.member].numbers
        held = [entries.get(slot_key(numbers[i], numbers[j], slot)) for i, j, slot in asks]
        self._unreplayed.difference_update(held)
        if self._unreplayed and None in held:
            self._unreplayed.clear()
            self._take_in(call.known())
            raise _StartOver

    def _parts(self, players: Players) -> list[Players]:
        """Shorter lists in place of one that got no answer: to find the player that the judge
        refuses, or if it has answered on them all, to make them all meet."""
        met = self.wins.met
        players = [player for player in players if self.known.nodes[player] not in self.known.out]
        unjudged = [player for player in players if not met[player]]
        if len(players) < 3:
            parts = [players]
        elif not unjudged:
            first, second, third = (players[n::3] for n in range(3))
            parts = [first + second, first + third, second + third]
        elif len(unjudged) > 3:
            parts = chunks(unjudged, -(-len(unjudged) // 2))
        else:
            others = [p for p in (*players, *sorted(met)) if met[p]] or players
            parts = [[p, next(other for other in others if other != p)] for p in unjudged]
        return [part for part in parts if len(part) > 1 and not self.wins.all_met(part)]

    def _take_out(self, pairs: list[Players]) -> bool:
        if pairs:
            self.noted()
            for a, b in pairs:
                self.known.note(a, b, nan)
            self.known.take_out([(a, b) for a, b in pairs])
        return bool(pairs)

    def noted(self) -> Known:
        """Only refusals need the wins in this second form, so it is made when there are some."""
        for winner, loser in self._unnoted:
            self.known.note(winner, loser, 1.0)
        self._unnoted.clear()
        return self.known
