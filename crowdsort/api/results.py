"""What the ranking functions return."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Generic, TypeVar, overload

from crowdsort.api.evidence import Evidence, Judgment, SetAside
from crowdsort.api.given import Finder
from crowdsort.api.values import Values, values_of
from crowdsort.judging.items import label_of
from crowdsort.scoring import certificate
from crowdsort.scoring.diagnostics import Diagnostics
from crowdsort.scoring.forecast import Forecast
from crowdsort.scoring.grades import QUANTILES, by_anchors, by_quantiles

T = TypeVar("T")
V = TypeVar("V")


class _Result(Generic[T]):
    """An order of all the items, with the answers behind it and their price."""

    def __init__(
        self,
        evidence: Evidence[T],
        order: Sequence[int],
        *,
        complete: bool = True,
        guarantee: int | None = None,
    ) -> None:
        self._evidence = evidence
        self._order = order
        self._complete = complete
        self._guarantee = guarantee

    @property
    def complete(self) -> bool:
        """False if the job stopped early, and this is the best that its answers give."""
        return self._complete

    @property
    def comparisons(self) -> int:
        """Answers used, replayed ones included. Each vote and each order counts."""
        return self._evidence.comparisons

    @property
    def cost(self) -> Decimal:
        """What those answers cost, with any billed failures and calls in doubt."""
        return self._evidence.cost

    @property
    def unconfirmed(self) -> Decimal:
        """The part of `cost` for calls in doubt, each at the most that it can have been billed."""
        return self._evidence.unconfirmed

    @property
    def rounds(self) -> int:
        """The longest chain of questions that had to wait for one another."""
        return self._evidence.rounds

    @property
    def judgments(self) -> Sequence[Judgment[T]]:
        """The answers used."""
        return self._evidence.judgments

    @property
    def set_aside(self) -> Sequence[SetAside[T]]:
        """The questions that got no answer, under `set_aside=True`."""
        return self._evidence.set_aside

    @property
    def unplaced(self) -> Sequence[T]:
        """The items that those questions left without a place. `error` does not speak of them. One
        that was never judged comes last; any other stands where its answers suggest."""
        return tuple(self._evidence.items[index] for index in self._evidence.unplaced)

    @property
    def error(self) -> int | None:
        """The smallest k that the answers prove, or None if they prove none.

        Nothing is then placed above an item more than kδ better, where δ is the widest gap at
        which the judge erred. A complete result on more than 20,000 items reports the bound that
        its construction guarantees.
        """
        return self._error

    @cached_property
    def _error(self) -> int | None:
        large = len(self._order) > certificate.EXACT_LIMIT
        if large and self._guarantee is not None and not self.set_aside:
            return self._guarantee
        return self._certify()

    def _certify(self) -> int | None:
        raise NotImplementedError

    @property
    def diagnostics(self) -> Diagnostics:
        """What the answers say about the judge. Print it."""
        return self._evidence.diagnostics

    def diagnose(self, gold: Values) -> Diagnostics:
        """`diagnostics`, with the judge's accuracy by gap and an estimate of δ.

        `gold` gives true values, higher for better, for some or all of the items: a mapping, a
        function of an item, or a list in the order in which the items were passed in.
        """
        return self._evidence.diagnose(values_of(self._evidence.items, gold, "gold"))

    def why(self, a: T, b: T) -> list[Judgment[T]] | None:
        """The answers along a shortest chain of wins from `a` to `b`, or None if there is none."""
        evidence = self._evidence
        chain = certificate.chain(evidence.wins, evidence.node(a), evidence.node(b))
        if chain is None:
            return None
        steps = {frozenset(chain[i : i + 2]): i for i in range(len(chain) - 1)}
        found = [
            (steps[pair], judgment)
            for vote, judgment in zip(evidence.votes, evidence.judgments, strict=False)
            if (pair := frozenset(vote[:2])) in steps
        ]
        return [judgment for _, judgment in sorted(found, key=lambda step: step[0])]


class Ranking(_Result[T], Sequence[T]):
    """A read-only sequence of the items, best first."""

    def __init__(
        self,
        evidence: Evidence[T],
        order: Sequence[int],
        *,
        head: int | None = None,
        complete: bool = True,
        guarantee: int | None = None,
    ) -> None:
        super().__init__(evidence, order, complete=complete, guarantee=guarantee)
        self._items = [evidence.items[index] for index in order[:head]]

    def _certify(self) -> int | None:
        evidence = self._evidence
        return certificate.result_error(
            self._order, evidence.unplaced, evidence.nodes, evidence.wins, len(self)
        )

    @property
    def _reasons(self) -> list[str | None]:
        """In ranking order: why an item is unplaced, or None."""
        return list(map(self._evidence.reasons.get, self._order[: len(self)]))

    def _by_rank(self, values: Sequence[V]) -> tuple[V, ...]:
        nodes = self._evidence.nodes
        return tuple(values[nodes[index]] for index in self._order[: len(self)])

    @cached_property
    def scores(self) -> Sequence[float]:
        """Bradley-Terry scores (log-odds), in ranking order."""
        return self._by_rank(self._evidence.scores)

    @cached_property
    def stderr(self) -> Sequence[float]:
        """The scores' standard errors, in ranking order."""
        return self._by_rank(self._evidence.fit.stderr.tolist())

    @cached_property
    def _forecast(self) -> Forecast | None:
        evidence = self._evidence
        return evidence.forecast(self._order, len(self)) if evidence.scored else None

    @property
    def expected_tau(self) -> float | None:
        """Kendall's tau that these items' order is expected to have with the order that endless
        answers would give: 1 is the same, and 0 is unrelated. None unless this is a result of
        `rank` with some answers behind it."""
        return None if self._forecast is None else self._forecast.tau

    @property
    def expected_tau_doubled(self) -> float | None:
        """What `expected_tau` is forecast to be with twice the answers."""
        return None if self._forecast is None else self._forecast.doubled

    def grades(
        self,
        *,
        quantiles: Iterable[float] | None = None,
        anchors: Mapping[T, int] | Iterable[tuple[T, int]] | None = None,
    ) -> tuple[int | None, ...]:
        """A graded label for each item, in ranking order, from the scores. It is None for one
        that is unplaced, or that has neither an answer nor a prior to go by.

        Args:
            quantiles: rising cut points, as shares of all the items counted from the bottom. The
                default, (0.5, 0.75, 0.9), grades the bottom half 0 and the top tenth 3.
            anchors: items of known grade among those ranked, in place of quantiles. Each other
                item gets the grade whose anchors score most like it.
        """
        if quantiles is not None and anchors is not None:
            raise ValueError("give quantiles or anchors, not both")
        evidence = self._evidence
        by_node, placed = evidence.scores, evidence.placed(self._order)
        if not evidence.given.prior:
            placed = [index for index in placed if evidence.nodes[index] in evidence.judged]
        if anchors is None:
            scores = [by_node[evidence.nodes[index]] for index in placed]
            cuts = QUANTILES if quantiles is None else quantiles
            grades = dict(zip(placed, by_quantiles(scores, cuts), strict=True))
            return tuple(map(grades.get, self._order[: len(self)]))
        find, known = Finder(evidence.items), []
        for item, grade in anchors.items() if hasattr(anchors, "items") else anchors:
            index = find(item)
            if index is None:
                raise ValueError(f"the anchor {label_of(item)!r} is not among the items ranked")
            if index in evidence.reasons:
                raise ValueError(f"the anchor {label_of(item)!r} is unplaced, so it has no score")
            known.append((evidence.nodes[index], grade))
        of_node = by_anchors(by_node, known)
        grades = {index: of_node[evidence.nodes[index]] for index in placed}
        return tuple(map(grades.get, self._order[: len(self)]))

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[T]:
        return iter(self._items)

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> list[T]: ...
    def __getitem__(self, index: int | slice) -> T | list[T]:
        return self._items[index]

    def __repr__(self) -> str:
        shown = [f"{item!r:.60}" for item in self._items[:10]] + ["..."] * (len(self) > 10)
        state = "" if self.complete else ", complete=False"
        return f"Ranking([{', '.join(shown)}], comparisons={self.comparisons}{state})"


class Selection(_Result[T]):
    """One item, chosen for its position."""

    def __init__(
        self, evidence: Evidence[T], order: Sequence[int], position: int, guarantee: int | None
    ) -> None:
        super().__init__(evidence, order, guarantee=guarantee)
        self._position = certificate.placed_position(position, len(order) - len(evidence.unplaced))

    @property
    def item(self) -> T:
        """The item chosen."""
        return self._evidence.items[self._order[self._position]]

    def _certify(self) -> int | None:
        evidence = self._evidence
        return certificate.result_error(
            self._order, evidence.unplaced, evidence.nodes, evidence.wins, position=self._position
        )

    def __repr__(self) -> str:
        return f"Selection({self.item!r:.60}, comparisons={self.comparisons})"
