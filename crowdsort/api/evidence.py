"""The answers behind a result, and all that is worked out from them on demand."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from itertools import combinations, pairwise
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from crowdsort.api.given import Given, normal_scores
from crowdsort.engine.call import Call
from crowdsort.judging.items import mention
from crowdsort.judging.signed import Signed
from crowdsort.ledger.lists import Lists, list_of, ordered, pairs_in
from crowdsort.ledger.records import CallRecord, Entry
from crowdsort.money import ZERO
from crowdsort.scoring.consistency import losers, respecting
from crowdsort.scoring.diagnostics import Diagnostics
from crowdsort.scoring.forecast import Forecast
from crowdsort.scoring.measures import against_gold, measure, with_learnt
from crowdsort.scoring.rates import Rate
from crowdsort.scoring.votes import Ordered, Vote, once_each, wins

if TYPE_CHECKING:
    from crowdsort.scoring.bradley_terry import Fit
    from crowdsort.scoring.plackett_luce import ListFit
    from crowdsort.scoring.problem import Problem

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Judgment(Generic[T]):
    """One answer: `p` is the chance that `a`, which was shown first, is better than `b`.

    A list gives one for each of its pairs, and they have the same number in `list`.
    """

    a: T
    b: T
    p: float
    cost: Decimal = field(default=ZERO, kw_only=True)
    labeller: str | None = field(default=None, kw_only=True)
    details: Mapping[str, Any] | None = field(default=None, kw_only=True)
    list: int | None = field(default=None, kw_only=True, repr=False)


@dataclass(frozen=True, slots=True)
class SetAside(Generic[T]):
    """A question that got no answer, and why. It counts for nothing."""

    a: T
    b: T
    reason: str


class Evidence(Generic[T]):
    """Items and answers. Items that the judge cannot tell apart share a node; nodes count from 0.

    `numbers` are the items' numbers in the ledger, in which `entries` speak. An entry may be about
    one of the `lists`.
    """

    def __init__(
        self,
        items: Sequence[T],
        numbers: Sequence[int],
        entries: Sequence[Entry],
        *,
        cost: Decimal,
        unconfirmed: Decimal,
        rounds: int,
        lists: Lists,
    ) -> None:
        self.items = items
        self.numbers = numbers
        self.entries, self.lists = entries, lists
        self.cost, self.unconfirmed = cost, unconfirmed
        self.rounds = rounds
        #: What the caller knew beforehand. It shapes the scores, but proves nothing.
        self.given = Given()
        #: Whether pairs were asked even where earlier answers implied theirs.
        self.probing = False
        #: Whether the order comes from the scores, as that of `rank` does.
        self.scored = False
        #: The warnings about the judge that have been raised, or that a job is to raise.
        self.voiced: list[str] = []

    @classmethod
    def of(cls, call: Call, entries: Sequence[Entry] | None = None) -> Evidence[Any]:
        """A call's items with these answers; by default, with those that it has used."""
        entries = call.used() if entries is None else entries
        cost, doubt = call.cost(entries)
        return cls(
            call.items,
            call.numbers,
            entries,
            cost=cost,
            unconfirmed=doubt,
            rounds=call.rounds,
            lists=call.answers.lists,
        )

    @classmethod
    async def recalled(cls, call: Call) -> tuple[Evidence[Any], Sequence[int], bool] | None:
        """The call's result, if the ledger holds it complete, and whether its order can be trusted.
        In a ledger of format 1, a pair that was set aside had been taken for a tie."""
        if (found := await call.recall()) is None:
            return None
        evidence, record = cls.of(call, found[0]), found[1]
        evidence.rounds = record.rounds
        trusted = record.unplaced is not None or not evidence.set_aside
        return evidence, evidence.adopt(record), trusted

    def adopt(self, record: CallRecord) -> Sequence[int]:
        """Take a recorded result's unplaced items, and return its order."""
        if record.unplaced is None:  # format 1 did not say, and left them anywhere
            return [*self.placed(record.order or ()), *self.unplaced]
        self.unplaced = record.unplaced
        return record.order or ()

    def knowing(self, given: Given, *, scored: bool = True) -> Evidence[T]:
        """The same answers, as `rank`'s: with what its caller knew beforehand."""
        money = {"cost": self.cost, "unconfirmed": self.unconfirmed}
        evidence = Evidence(
            self.items, self.numbers, self.entries, rounds=self.rounds, lists=self.lists, **money
        )
        evidence.given, evidence.probing, evidence.scored = given, True, scored
        return evidence

    @cached_property
    def node_of_number(self) -> dict[int, int]:
        """From a ledger number to its node."""
        return {number: node for node, number in enumerate(dict.fromkeys(self.numbers))}

    @cached_property
    def nodes(self) -> list[int]:
        """Each item's node."""
        return [self.node_of_number[number] for number in self.numbers]

    @cached_property
    def first_items(self) -> list[int]:
        """For each node, the index of the first item that has it."""
        first: dict[int, int] = {}
        for index, node in enumerate(self.nodes):
            first.setdefault(node, index)
        return list(first.values())

    def item(self, number: int) -> T:
        """The first item with this ledger number."""
        return self.items[self.first_items[self.node_of_number[number]]]

    def node(self, item: T) -> int:
        """The node of this very object, or else of the first that equals it."""
        for index, candidate in enumerate(self.items):
            if candidate is item:
                return self.nodes[index]
        try:
            return self.nodes[self.items.index(item)]
        except ValueError:
            raise ValueError(f"{item!r:.60} is not among the items") from None

    def to_votes(self, entries: Sequence[Entry]) -> list[Vote]:
        """Answers in terms of nodes, less those set aside."""
        node = self.node_of_number
        if self.lists:
            entries = [pair for entry in entries for pair in pairs_in(entry, self.lists)]
        return [
            Vote(node[e.first], node[e.second], e.p, e.labeller) for e in entries if e.p is not None
        ]

    def wins_in(self, entries: Sequence[Entry]) -> list[tuple[int, int]]:
        """(winner, loser) by node. The answers about one list are combined as a pair's are, and
        each list gives its own wins, whatever another says."""
        by_list: defaultdict[int | None, list[Entry]] = defaultdict(list)
        for entry in entries:
            by_list[list_of(entry, self.lists)].append(entry)
        return [win for own in by_list.values() for win in wins(self.to_votes(own))]

    def to_order(self, entry: Entry) -> Ordered:
        """An answer about a list, or a plain choice of one of a pair, in terms of nodes."""
        number, pair = list_of(entry, self.lists), [entry.first, entry.second]
        both = (
            (pair, pair[:: 1 if entry.p else -1])
            if number is None
            else ordered(entry, self.lists[number])
        )
        return Ordered(*both).by_node(self.node_of_number)

    @cached_property
    def _pairs(self) -> Sequence[Entry]:
        """The entries that are about no list."""
        return (
            [e for e in self.entries if list_of(e, self.lists) is None]
            if self.lists
            else self.entries
        )

    @cached_property
    def orders(self) -> list[Ordered]:
        """The answers about lists."""
        answered = (entry for entry in self.entries if self.lists and entry.p is not None)
        return [
            self.to_order(entry) for entry in answered if list_of(entry, self.lists) is not None
        ]

    @cached_property
    def pair_votes(self) -> list[Vote]:
        """Those of `votes` that came from no list."""
        return self.to_votes(self._pairs) if self.orders else self.votes

    @cached_property
    def independent(self) -> list[Vote]:
        """`votes`, with only so many of each list's as can be counted as independent."""
        apart = [vote for answer in self.orders for vote in answer.apart()]
        return [*self.pair_votes, *apart] if apart else self.votes

    @cached_property
    def comparisons(self) -> int:
        """How many purchases the answers took."""
        return sum(entry.comparisons for entry in self.entries if entry.p is not None)

    @cached_property
    def votes(self) -> list[Vote]:
        """The answers, in terms of nodes."""
        return self.to_votes(self.entries)

    @cached_property
    def wins(self) -> list[tuple[int, int]]:
        """(winner, loser) by node."""
        return self.wins_in(self.entries) if self.lists else list(wins(self.votes))

    @cached_property
    def judgments(self) -> tuple[Judgment[T], ...]:
        """The answers, in terms of items."""
        item = self.item
        return tuple(
            Judgment(
                item(e.first), item(e.second), e.p,
                cost=e.cost, labeller=e.labeller, details=e.details,
                list=list_of(entry, self.lists),
            )
            for entry in self.entries
            for e in pairs_in(entry, self.lists)
            if e.p is not None
        )  # fmt: skip

    @cached_property
    def set_aside(self) -> tuple[SetAside[T], ...]:
        """The pairs that got no answer. A list that got none was asked again in parts."""
        return tuple(
            SetAside(self.item(e.first), self.item(e.second), e.reason)
            for e in self._pairs
            if e.p is None
        )

    @cached_property
    def unplaced(self) -> Sequence[int]:
        """The indices of the items whose place is a guess because questions were set aside. Unless
        an algorithm says otherwise, they are those that have no other question."""
        if not self.set_aside:
            return ()
        refused = {n for e in self._pairs if e.p is None for n in (e.first, e.second)}
        return [
            i
            for i, n in enumerate(self.numbers)
            if n in refused and self.nodes[i] not in self.judged
        ]

    @cached_property
    def judged(self) -> set[int]:
        """The nodes that have an answer."""
        votes = [*self.imported.votes, *self.votes]
        return {node for vote in votes for node in vote[:2]}

    def placed(self, order: Sequence[int]) -> Sequence[int]:
        """An order of item indices, less the unplaced."""
        unplaced = set(self.unplaced)
        return [index for index in order if index not in unplaced] if unplaced else order

    @cached_property
    def reasons(self) -> dict[int, str]:
        """For each unplaced index, why a question on it was set aside."""
        said = {
            number: entry.reason
            for entry in self._pairs
            if entry.p is None
            for number in (entry.first, entry.second)
        }
        return {index: said.get(self.numbers[index], "") for index in self.unplaced}

    def about_set_aside(self) -> str:
        """What was set aside and why, for a message."""
        first, count, lost = self.set_aside[0], len(self.set_aside), len(self.unplaced)
        names = ", ".join(mention(self.items[index]) for index in self.unplaced[:5])
        more = f" and {lost - 5:,} more" * (lost > 5)
        unplaced = f"{lost:,} of {len(self.items):,} items ({names}{more})"
        return (
            f"set aside {count:,} question{'s' * (count != 1)} that got no answer, such as "
            f"{mention(first.a)} and {mention(first.b)} ({first.reason})"
        ) + f". Unplaced, so that any place is a guess: {unplaced}" * bool(lost)

    @cached_property
    def problem(self) -> Problem:
        """All that the scores are fitted to, by node."""
        from crowdsort.scoring.problem import Problem

        given = self.imported
        return Problem(
            len(self.node_of_number),
            votes=[*given.unordered, *given.shown, *once_each(self.pair_votes)],
            lists=[*given.lists, *self.orders],
            unordered=len(given.unordered),
            hint=normal_scores(given.prior) if given.prior else None,
            features=[f.of(self.first_items) for f in given.features.columns]
            if given.features
            else [],
            weigh=given.weigh,
        )

    @cached_property
    def fit(self) -> Fit | ListFit:
        """Bradley-Terry scores by node. Lists that learn together are given theirs."""
        return self.problem.fit()

    @cached_property
    def scores(self) -> list[float]:
        """The fit's, by node."""
        return list(self.fit.scores.tolist())

    def hold_to(self, order: Sequence[int]) -> None:
        """Move the scores as little as makes them fall along this order of item indices."""
        nodes = list(dict.fromkeys(self.nodes[index] for index in self.placed(order)))
        if any(self.scores[high] < self.scores[low] for high, low in pairwise(nodes)):
            beaten = losers(len(self.scores), (Vote(*pair, 1.0) for pair in pairwise(nodes)))
            self.scores = respecting(self.scores, beaten, nodes)

    def forecast(self, order: Sequence[int], head: int | None) -> Forecast | None:
        """For the first `head` of this order of item indices. None if there is nothing to go by."""
        nodes = list(dict.fromkeys(self.nodes[index] for index in self.placed(order)))
        if len(nodes) < 2 or not self.judged:
            return None
        return self.problem.forecast(self.fit, nodes, head, self.comparisons)

    @cached_property
    def imported(self) -> Given:
        """`given`, in terms of nodes."""
        return self.given.by_node(self.nodes, self.pair_votes, self.orders)

    def everything(self) -> Iterator[Judgment[T] | tuple[T, T, float]]:
        """Every answer behind the scores, as `rank` takes them."""
        items = [self.items[index] for index in self.first_items]
        yield from (
            Signed.of(items[i], items[j], p, who) for i, j, p, who in self.imported.unordered
        )
        yield from (
            Judgment(items[i], items[j], p, labeller=who) for i, j, p, who in self.imported.shown
        )
        for number, (shown, order) in enumerate(self.imported.lists):
            for i, j in combinations(shown, 2):
                p = float(order.index(i) < order.index(j))
                yield Judgment(items[i], items[j], p, list=-1 - number)
        yield from self.judgments

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """What the answers say about the judge."""
        apart = self.given or self.orders or len(once_each(self.votes)) < len(self.votes)
        fit = None if apart else vars(self).get("fit")
        guided = self.scored and (self.given.prior or self.given.features)
        hint, features = (self.problem.hint, self.problem.features) if guided else (None, ())
        found = measure(
            len(self.node_of_number), self.independent, probing=self.probing, fit=fit,
            hint=hint, features=features,
        )  # fmt: skip
        named = self.given.weigh and any(vote.labeller for vote in self.problem.votes)
        if named or self.given.features:
            found = with_learnt(found, self.fit)
        if not self.orders:
            return found
        # A sort's lists close a few triples by chance, which are no fair sample.
        cycles = found.cycles if self.probing else Rate()
        return replace(found, answers=self.comparisons, cycles=cycles)

    def diagnose(self, gold: Sequence[float | None] | None) -> Diagnostics:
        """`diagnostics`, next to any gold values for the items."""
        if gold is None:
            return self.diagnostics
        return against_gold(self.diagnostics, self.votes, [gold[i] for i in self.first_items])

    def best_order(self) -> list[int]:
        """Item indices by score, best first, and then the unplaced. Where nothing is known it is
        the input's order."""
        order = list(self.placed(range(len(self.items))))
        if self.comparisons or self.given:
            scores = self.scores
            order.sort(key=lambda index: -scores[self.nodes[index]])
        return [*order, *self.unplaced]
