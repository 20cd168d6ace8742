"""The rounds of `rank` for a judge that orders lists."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

from crowdsort.algorithms.lists.wins import chunks
from crowdsort.api.rank_options import RankOptions
from crowdsort.api.rank_rounds import Rounds
from crowdsort.engine.call import Ask, Call
from crowdsort.ledger.lists import too_long

if TYPE_CHECKING:
    from crowdsort.scoring.list_planner import ListPlanner


class ListRounds(Rounds):
    """The money is shared out as for pairs. The planner itself deals with refusals."""

    def __init__(self, call: Call, options: RankOptions, size: int) -> None:
        super().__init__(call, options)
        self._size = size
        self._lists: ListPlanner | None = None
        self._slots: Counter[frozenset[int]] = Counter()  # the next one of each set of nodes

    def _retire(self) -> int:
        return len(self._items)

    def _usual(self) -> int:
        """Refused lists, and the short ones that followed, are made up for, to a point."""
        usual, members = super()._usual(), self._call.answers.members
        if all(entry.p is not None for entry in self.entries):
            return usual
        size = min(self._listed or self._size, len(self._items))
        lack = sum(max(0, size - len(members(e)) * (e.p is not None)) for e in self.entries)
        return usual + min(lack // size, usual + 4 * size * self._call.asking.slots)

    def _typical_asks(self) -> list[Ask]:
        some = chunks(self._items[: 5 * self._size], self._size)
        return [(*self._call.listed(own), 0) for own in some if len(own) > 1]

    async def _asks(self, size: int, hurried: bool) -> list[Ask]:
        """A list that is asked again is shown in another order."""
        asks, slots = list[Ask](), self._call.asking.slots
        for nodes in await self._call.compute(self._plan_lists, size):
            pair = self._call.listed([self._items[node] for node in nodes])
            start = self._slots[own := frozenset(nodes)]
            self._slots[own] = stop = (start // slots + 1) * slots
            asks += [(*pair, slot) for slot in range(start, stop)]
        return asks

    def _plan_lists(self, count: int) -> list[list[int]]:
        from crowdsort.scoring.list_planner import ListPlanner

        view, n = self._view, len(self._items)
        if self._lists is None:
            given, hint = self._given()
            self._lists = ListPlanner(
                n, self._size, head=self._options.top or n, seed=self._call.asking.seed, hint=hint,
                features=self._features(), imported=[*given.unordered, *given.shown],
                unordered=len(given.unordered),
            )  # fmt: skip
            for answer in given.lists:
                self._lists.note(answer)
        ours = [self._nodes[number] for number in view.node_of_number]
        for entry in self.entries[self._noted :]:
            nodes = frozenset(self._nodes[n] for n in self._call.answers.members(entry))
            self._slots[nodes] = max(self._slots[nodes], entry.slot + 1)
            if entry.p is None:
                self._lists.note_refusal(sorted(nodes), too_long=too_long(entry))
            else:
                self._lists.note(view.to_order(entry).by_node(ours))
        self._noted, self._listed = len(self.entries), self._lists.lengths.size()
        return self._lists.plan(count, self._from_others())
