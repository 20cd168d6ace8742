"""The rounds of `rank`: plan one off the event loop, buy it, and repeat."""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from itertools import accumulate, pairwise
from math import ceil
from typing import TYPE_CHECKING

from crowdsort.api.evidence import Evidence
from crowdsort.api.given import Given, normal_scores
from crowdsort.api.rank_options import RankOptions
from crowdsort.engine.budget import Budget
from crowdsort.engine.call import Call
from crowdsort.judging.judge import BatchJudge, Question
from crowdsort.ledger.records import Entry
from crowdsort.money import ZERO, dollars
from crowdsort.scoring.schedule import default_budget, round_size
from crowdsort.scoring.set_aside import CHANCES
from crowdsort.scoring.votes import Vote

if TYPE_CHECKING:
    from crowdsort.scoring.features import Feature
    from crowdsort.scoring.known import Known
    from crowdsort.scoring.planner import Ask, Planner

_UNPRICED = 5  # default budgets to plan for when rounds are capped and the price is not yet known


class Rounds:
    """The rounds of one call. The planner numbers the nodes by their seeded hashes, so that the
    order in which the items came changes no question."""

    def __init__(self, call: Call, options: RankOptions) -> None:
        self._call, self._options = call, options
        self.entries = call.inherited()
        own = (entry for entry in call.known() if call.replays(entry))
        self._earlier = {_key(e.first, e.second, e.slot): e for e in own}
        self._view = view = Evidence.of(call, self.entries[:])
        self._items = sorted(view.first_items, key=call.salts.__getitem__)
        self._nodes = {view.numbers[index]: node for node, index in enumerate(self._items)}
        self._retired: list[int] = []
        self._planner: Planner | None = None
        self._noted = 0
        self._inherited = len(self.entries)
        self._cost = sum((entry.cost for entry in self.entries), ZERO)
        self._held_back, self._listed = False, call.member.judge.list_size
        self._known: Known | None = None
        #: The rounds so far.
        self.played = 0

    @property
    def _budgets(self) -> list[Budget]:
        return [account.budget for account in self._call.accounts]

    @property
    def _purse(self) -> Decimal | None:
        return min((b.cost for b in self._budgets if b.cost is not None), default=None)

    @property
    def linking(self) -> int:
        """About the fewest answers that link every item to the rest."""
        return ceil(len(self._items) / ((self._listed or 2) - 1)) * self._call.asking.slots

    async def spend(self) -> None:
        while asks := await self.plan():
            await self.buy(asks)

    async def plan(
        self, known: Known | None = None, enough: int | None = None, stretch: float = 1.0
    ) -> list[Ask]:
        """The next round, if there is to be one. A group gives what is `known` from its other
        lists, the answers in all that are `enough`, and a factor on the round's size."""
        call, most, own = self._call, self._options.max_rounds, len(self.entries) - self._inherited
        if (n := self._retire()) < 2 or self.played == most or call.spent:
            return []
        allowed, self._known = self._allowance(own), known
        if enough is not None and (allowed is None or allowed > enough - self._inherited):
            allowed = enough - self._inherited
        if allowed is not None and allowed <= own:
            return []
        slots, rounds_left = call.asking.slots, None if most is None else most - self.played
        expected = allowed if rounds_left is None else self._foreseen(own, allowed)
        done = own // slots
        budget = None if expected is None else done + ceil((expected - own) / slots)
        size = round_size(n, done, budget, rounds_left, self._listed, stretch)
        planned = await self._asks(size, most is not None)
        wanted = (planned if self.played else call.owed_before(planned))[
            : allowed and allowed - own
        ]
        asks = wanted if most is None else self._one_batch(wanted)
        self._held_back = len(asks) < len(wanted)
        return asks

    async def buy(self, asks: list[Ask]) -> None:
        call, most = self._call, self._options.max_rounds
        self._take(filter(None, await call.sample(asks)))
        self.played += 1
        self._held_back |= most is not None and call.short and call.batches[call.member] >= most

    def _take(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            self.entries.append(entry)
            self._cost += entry.cost
            if self._earlier:
                self._earlier.pop(_key(entry.first, entry.second, entry.slot), None)

    def replays(self, asks: Sequence[Ask]) -> tuple[bool, bool]:
        """Whether these are only answers that an earlier run bought, and every one that is left."""
        numbers = self._call.seen_by[self._call.member].numbers
        keys = {_key(numbers[i], numbers[j], slot) for i, j, slot in asks}
        return keys <= self._earlier.keys(), keys >= self._earlier.keys()

    def take_up(self) -> None:
        """Go on from all that an earlier run bought, without asking for it round by round."""
        self._take(list(self._earlier.values()))

    def everything(self) -> list[Entry]:
        """With the answers that no plan of this run asked for, which were paid for too."""
        return list(dict.fromkeys([*self.entries, *self._call.known()]))

    async def _asks(self, size: int, hurried: bool) -> list[Ask]:
        asks = await self._call.compute(self._plan, size, hurried)
        return [(self._items[i], self._items[j], slot) for i, j, slot in asks]

    def _typical_asks(self) -> list[Ask]:
        return [(i, j, 0) for i, j in pairwise(self._items[:50])]

    def _retire(self) -> int:
        """Plan on without any item that is refused beside items that the judge does answer on.
        Returns how many are left."""
        if not (refused := [(e.first, e.second) for e in self.entries if e.p is None]):
            return len(self._items)
        given, numbers = self._options.given, self._view.numbers
        judged = {n for e in self.entries if e.p is not None for n in (e.first, e.second)}
        judged |= {numbers[i] for vote in given.votes for i in vote[:2]}
        pairs = {*refused, *((y, x) for x, y in refused)}
        strikes = Counter(x for x, y in pairs if x not in judged and y in judged)
        gone = [index for index in self._items if strikes[numbers[index]] >= CHANCES]
        if gone:  # their nodes go past the planner's last
            self._items = [index for index in self._items if strikes[numbers[index]] < CHANCES]
            self._retired += gone
            self._nodes = {numbers[i]: node for node, i in enumerate(self._items + self._retired)}
            self._planner, self._noted = None, 0
        return len(self._items)

    def _one_batch(self, asks: list[Ask]) -> list[Ask]:
        """As many as the money left can reserve at once. The rest would wait for batch after
        batch, as each one settled for less than it had reserved."""
        if self._purse is None or not isinstance(self._call.member.judge, BatchJudge):
            return asks
        if not (quotes := self._batch_prices(asks, self._call.member.quote)):
            return asks if self.entries else asks[:1]  # one goes alone, to learn the price
        return asks[: bisect_right(list(accumulate(quotes)), self._purse - self._cost)]

    def _batch_prices(
        self, asks: list[Ask], price: Callable[[Question], Decimal | None]
    ) -> list[Decimal]:
        """Empty unless the judge takes batches and has a price for them all."""
        call, prices = self._call, []
        if isinstance(call.member.judge, BatchJudge):
            shown = zip(call.oriented(ask[:2] for ask in asks), asks, strict=True)
            with suppress(Exception):  # it is reported once the question is really asked
                prices = [price(call.question(call.member, *pair, ask[2])) for pair, ask in shown]
        return [] if None in prices else [each or ZERO for each in prices]

    def unspent(self) -> list[str]:
        """A warning, if reservations kept much of the money from being used."""
        purse, cost = self._purse or ZERO, self._cost
        if not self._held_back or purse - cost <= max(purse / 10, 2 * self._likely_price()):
            return []
        return [
            f"{dollars(purse - cost)} of {dollars(purse)} is unspent: a batch reserves the most "
            "that it could cost, and max_rounds allows no more batches. To spend more, allow "
            "more rounds or raise the budget."
        ]

    def _likely_price(self) -> Decimal:
        """Of an answer, or zero if there is no telling. Learning it is not worth a whole batch."""
        if self._cost:
            return self._cost / len(self.entries)
        member, asks = self._call.member, self._typical_asks()
        quotes = self._batch_prices(asks, member.quote)
        prices = quotes and (self._batch_prices(asks, member.judge.expected_cost) or quotes)
        return sum(prices, ZERO) / max(len(prices), 1)

    def _allowance(self, own: int) -> int | None:
        """The most answers that this call may add, if a count limits them."""
        budgets = self._budgets
        counts = [budget.comparisons for budget in budgets if budget.comparisons is not None]
        if counts:
            return min(counts) - self._inherited
        priced = self._purse is not None and (self._cost or not own)
        if priced or any(budget.seconds is not None for budget in budgets):
            return None
        return self._usual() - self._inherited

    def _usual(self) -> int:
        """The answers that stand in for a budget where none is given."""
        return default_budget(len(self._items), self._listed) * self._call.asking.slots

    def _foreseen(self, own: int, allowed: int | None) -> int:
        """The answers to share among the rounds left. Too many does no harm in the last round,
        since the most useful are bought first."""
        usual = self._usual()
        last = self._call.rounds + 1 == self._options.max_rounds
        guess = own + _UNPRICED * usual if last else max(usual, 2 * own)
        if self._purse is not None and (price := self._likely_price()):
            more = (self._purse - self._cost) / price
            guess = own + max(1, min(ceil(float(more) * (1.25 if last else 1)), 100 * usual))
        elif self._purse is not None and not last:  # a short round learns the price
            guess = own + ceil(len(self._items) / (self._listed or 1))
        elif allowed is not None:
            return allowed
        return guess if allowed is None else min(guess, allowed)

    def _plan(self, size: int, hurried: bool) -> list[Ask]:
        planner, nodes = self._planner or self._begin(), self._nodes
        for entry in self.entries[self._noted :]:
            if max(pair := (nodes[entry.first], nodes[entry.second])) < len(self._items):
                planner.note(*pair, entry.slot, entry.p, entry.labeller)
        self._planner, self._noted = planner, len(self.entries)
        return planner.plan(size, self._from_others(), hurried=hurried)

    def _from_others(self) -> Known:
        """What a group knows, by the planner's nodes."""
        from crowdsort.scoring.known import USUAL

        if (known := self._known) is None or known.expected is None:
            return known or USUAL
        return replace(known, expected=known.expected[[self._view.nodes[i] for i in self._items]])

    def _features(self) -> list[Feature]:
        features = self._options.given.features
        return [feature.of(self._items) for feature in features.columns] if features else []

    def _given(self) -> tuple[Given, list[float] | None]:
        """What the caller knew, by the planner's nodes, and its prior scores on a normal scale."""
        nodes = [self._nodes[number] for number in self._view.numbers]
        ours = [nodes[index] for index in self._view.first_items]
        held = Evidence.of(self._call, self.entries)
        own = (Vote(ours[x], ours[y], p) for x, y, p, _ in held.pair_votes)
        lists = (answer.by_node(ours) for answer in held.orders)
        given = self._options.given.by_node(nodes, own, lists)
        return given, normal_scores(given.prior[: len(self._items)]) if given.prior else None

    def _begin(self) -> Planner:
        from crowdsort.scoring.planner import Planner

        n, asking, (given, hint) = len(self._items), self._call.asking, self._given()
        # A plain call weighs labellers only in its result, so that a half-done one, whichever
        # release began it, is asked the same questions.
        weigh = given.weigh and bool(given.features or self._known)
        planner = Planner(
            n, head=self._options.top or n, slots=asking.slots, seed=asking.seed, hint=hint,
            features=self._features(), weigh=weigh,
        )  # fmt: skip
        planner.import_votes(votes := given.votes, len(votes) - len(given.shown))
        return planner


def _key(first: int, second: int, slot: int) -> tuple[int, int, int]:
    return min(first, second), max(first, second), slot
