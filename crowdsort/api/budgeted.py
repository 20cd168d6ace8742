"""The body of `rank`: plan a round off the event loop, buy it, and repeat."""

from __future__ import annotations

import asyncio
import os
import warnings
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import accumulate, pairwise
from math import ceil
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from crowdsort.api.evidence import Evidence, Judgment
from crowdsort.api.given import Finder, Given, Values, normal_scores, values_of
from crowdsort.api.results import Ranking, Selection
from crowdsort.api.run import Run
from crowdsort.checks import whole
from crowdsort.engine.budget import Budget
from crowdsort.errors import CrowdsortWarning
from crowdsort.judging.verdict import Answer, as_verdict
from crowdsort.money import ZERO, dollars
from crowdsort.scoring.schedule import default_budget, round_size
from crowdsort.scoring.votes import Vote

if TYPE_CHECKING:
    from crowdsort.scoring.planner import Ask, Planner

T = TypeVar("T")

#: An earlier result, or its judgments, or `(a, b, answer)` triples.
Answers = Ranking[Any] | Selection[Any] | Iterable[Judgment[Any] | tuple[Any, Any, Answer]]

_UNPRICED = 5  # default budgets to plan for when rounds are capped and the price is not yet known


@dataclass(frozen=True, slots=True)
class Wish:
    """A call's arguments, checked."""

    top: int | None
    max_rounds: int | None
    given: Given

    @classmethod
    def of(
        cls,
        items: Sequence[Any],
        top: int | None,
        max_rounds: int | None,
        prior: Values | None,
        answers: Answers | None,
    ) -> Wish:
        """Raises ValueError or TypeError."""
        top = None if top is None else whole(top, "top", least=1)
        max_rounds = None if max_rounds is None else whole(max_rounds, "max_rounds", least=1)
        scores = None if prior is None else values_of(items, prior, "prior")
        if scores is not None and len(set(scores) - {None}) < 2:
            scores = None
        votes = ((), ()) if answers is None else _imported(items, answers)
        return cls(top, max_rounds, Given(scores, *votes))

    def goal(self, budgets: Iterable[Budget]) -> dict[str, Any]:
        """As the ledger keeps it. Plans depend on the budget, so another one is another call."""
        caps = [(b.comparisons, None if b.cost is None else f"{b.cost.normalize():f}", b.seconds)
                for b in budgets if b != Budget()]  # fmt: skip
        given = self.given.digest() if self.given else None
        return {"kind": "rank", "count": self.top, "max_rounds": self.max_rounds,
                "budgets": caps, "given": given}  # fmt: skip


def _imported(items: Sequence[Any], answers: Answers) -> tuple[list[Vote], list[Vote]]:
    """The answers about these items: those with no order shown, and those with one."""
    if isinstance(answers, str | os.PathLike):
        raise TypeError("for a file of votes, pass crowdsort.jobs.read_answers(path, items)")
    if not isinstance(answers, Iterable | Selection):
        raise TypeError(f"answers must be an earlier result or a list, not {answers!r:.40}")
    listed = answers._evidence.everything() if isinstance(answers, Ranking | Selection) else answers
    find, count = Finder(items), 0
    unordered: list[Vote] = []
    shown: list[Vote] = []
    for answer in listed:
        count += 1
        if isinstance(answer, Judgment):
            a, b, said, into = answer.a, answer.b, answer.p, shown
        elif isinstance(answer, tuple | list) and len(answer) == 3:
            (a, b, said), into = answer, unordered  # type: ignore[assignment]
        else:
            raise TypeError(
                f"each of answers must be a Judgment or (a, b, answer), not {answer!r:.60}"
            )
        try:
            p = as_verdict(said).p
        except (TypeError, ValueError) as error:
            raise type(error)(f"answer {count:,} of answers: {error}") from None
        i, j = find(a), find(b)
        if i is not None and j is not None:
            into.append(Vote(i, j, p))
    if count and not unordered and not shown:
        raise ValueError(f"none of the {count:,} answers is about two of the items")
    return unordered, shown


async def rank(run: Run[T], wish: Wish) -> Ranking[T]:
    """Spend the run's budget and order its items."""
    recalled, unspent = run.recall(), []
    if recalled is None:
        run.start()
        spending = _Spending(run, wish)
        await spending.spend()
        unspent = spending.unspent()
        # Answers that no plan of this run asked for were paid for too.
        evidence = run.evidence(list(dict.fromkeys([*spending.entries, *run.known()])))
    else:
        evidence = recalled[0]
    evidence.given, evidence.probing = wish.given, True
    order, complaints = await run.compute(_conclude, evidence, wish, run.budgets)
    if recalled is None:
        # Seconds are counted afresh on each run, so a job that they ended can go on.
        timed = any(budget.seconds is not None for budget in run.budgets)
        run.finish(evidence, order, complete=not (run.spent and timed))
    for complaint in complaints + unspent:
        warnings.warn(complaint, CrowdsortWarning, stacklevel=4)
    return Ranking(evidence, order if recalled is None else recalled[1], head=wish.top)


async def informed(partial: Ranking[T], wish: Wish) -> Ranking[T]:
    """A stopped call's partial result, with what the caller gave taken into account."""
    old = partial._evidence
    old.probing = True
    if not wish.given:
        return partial
    evidence = Evidence(old.items, old.numbers, old.entries, cost=old.cost, rounds=old.rounds)
    evidence.given, evidence.probing = wish.given, True
    return Ranking(evidence, await asyncio.to_thread(evidence.best_order), complete=False)


class _Spending(Generic[T]):
    """The rounds of one call. The planner numbers the nodes by their seeded hashes, so that the
    order in which the items came changes no question."""

    def __init__(self, run: Run[T], wish: Wish) -> None:
        self._run, self._wish = run, wish
        self.entries = run.inherited()
        self._view = view = run.evidence(self.entries[:])
        self._items = sorted(view.first_items, key=run.salts.__getitem__)
        self._seats = {view.numbers[index]: seat for seat, index in enumerate(self._items)}
        self._planner: Planner | None = None
        self._noted = 0
        self._inherited = len(self.entries)
        self._cost = sum((entry.cost for entry in self.entries), ZERO)
        self._purse = min((b.cost for b in run.budgets if b.cost is not None), default=None)
        self._held_back = False

    async def spend(self) -> None:
        run, n, most = self._run, len(self._items), self._wish.max_rounds
        slots, rounds = run.asking.slots, 0
        while n > 1 and rounds != most and not run.spent:
            own = len(self.entries) - self._inherited
            allowed = self._allowance(own)
            if allowed is not None and allowed <= own:
                break
            rounds_left = None if most is None else most - rounds
            expected = allowed if rounds_left is None else self._foreseen(own, allowed)
            done = own // slots
            budget = None if expected is None else done + ceil((expected - own) / slots)
            size = round_size(n, done, budget, rounds_left)
            asks = await run.compute(self._plan, size, most is not None)
            asks = asks[: None if allowed is None else allowed - own]
            wanted = [(self._items[i], self._items[j], slot) for i, j, slot in asks]
            asks = wanted if most is None else self._one_batch(wanted)
            self._held_back = len(asks) < len(wanted)
            if not asks:
                break
            for entry in filter(None, await run.sample(asks)):
                self.entries.append(entry)
                self._cost += entry.cost
            rounds += 1

    def _one_batch(self, asks: list[Ask]) -> list[Ask]:
        """As many as the money left can reserve at once. The rest would wait for batch after
        batch, as each one settled for less than it had reserved."""
        if self._purse is None or not (prices := self._run.batch_prices(asks)):
            return asks
        reserved = list(accumulate(quote for quote, _ in prices))
        return asks[: bisect_right(reserved, self._purse - self._cost)]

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
        prices = self._run.batch_prices([(i, j, 0) for i, j in pairwise(self._items[:50])])
        return sum((likely for _, likely in prices), ZERO) / max(len(prices), 1)

    def _allowance(self, own: int) -> int | None:
        """The most answers that this call may add, if a count limits them."""
        budgets = self._run.budgets
        counts = [budget.comparisons for budget in budgets if budget.comparisons is not None]
        if counts:
            return min(counts) - self._inherited
        priced = any(budget.cost is not None for budget in budgets) and (self._cost or not own)
        if priced or any(budget.seconds is not None for budget in budgets):
            return None
        return default_budget(len(self._items)) * self._run.asking.slots - self._inherited

    def _foreseen(self, own: int, allowed: int | None) -> int:
        """The answers to share among the rounds left. Too many does no harm in the last round,
        since the most useful are bought first."""
        usual = default_budget(len(self._items)) * self._run.asking.slots
        last = self._run.rounds + 1 == self._wish.max_rounds
        guess = own + _UNPRICED * usual if last else max(usual, 2 * own)
        if self._purse is not None and (price := self._likely_price()):
            more = (self._purse - self._cost) / price
            guess = own + max(1, min(ceil(float(more) * (1.25 if last else 1)), 100 * usual))
        elif self._purse is not None and not last:  # a short round learns the price
            guess = own + len(self._items)
        elif allowed is not None:
            return allowed
        return guess if allowed is None else min(guess, allowed)

    def _plan(self, size: int, hurried: bool) -> list[Ask]:
        planner, seats = self._planner or self._begin(), self._seats
        for entry in self.entries[self._noted :]:
            planner.note(seats[entry.first], seats[entry.second], entry.slot, entry.p)
        self._planner, self._noted = planner, len(self.entries)
        return planner.plan(size, hurried=hurried)

    def _begin(self) -> Planner:
        from crowdsort.scoring.planner import Planner

        seats, n, asking = self._seats, len(self._items), self._run.asking
        known = [e for e in self.entries if e.p is not None]
        own = (Vote(seats[e.first], seats[e.second], e.p or 0.0) for e in known)
        given = self._wish.given.by_node([seats[number] for number in self._view.numbers], own)
        hint = normal_scores(given.prior) if given.prior else None
        planner = Planner(
            n, head=self._wish.top or n, slots=asking.slots, seed=asking.seed, hint=hint
        )
        planner.import_votes([*given.unordered, *given.shown], len(given.unordered))
        return planner


def _conclude(
    evidence: Evidence[Any], wish: Wish, budgets: Sequence[Budget]
) -> tuple[list[int], list[str]]:
    """The order, and any warnings. What a caller is sure to read is worked out here too."""
    order, n = evidence.best_order(), len(evidence.first_items)
    _ = evidence.fit.stderr
    complaints = []
    if useless := evidence.diagnostics._useless():
        complaints.append(useless)
        evidence.voiced.append(useless)
    votes = [*evidence.imported.unordered, *evidence.imported.shown, *evidence.votes]
    unseen = n - len({node for vote in votes for node in vote[:2]})
    # With prior scores, `top` leaves hopeless items out on purpose.
    skipping = wish.top is not None and wish.given.prior is not None
    if n > 1 and (len(votes) < (wish.top or 0) if skipping else unseen or len(votes) < n - 1):
        cause = (
            "too many questions got no answer" if evidence.set_aside else "the budget is too small"
        )
        lack = f"{unseen:,} of {n:,} were never compared" if unseen else "they are not all linked"
        complaints.append(
            f"{cause} to reach every item: {lack}, so their places are guesses, as their "
            f"error bars show. A usable order takes about {3 * n:,} comparisons or more."
        )
    cap = min((b.comparisons for b in budgets if b.comparisons is not None), default=None)
    if cap is not None and evidence.comparisons > cap:
        complaints.append(
            f"the {evidence.comparisons:,} answers already bought on these items count against "
            f"the budget of {cap:,}, so no more were; to buy more, raise it above that"
        )
    return order, complaints
