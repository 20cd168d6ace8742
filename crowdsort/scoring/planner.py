"""The rounds of `rank`: what to ask next, and when nothing is left to learn.

A plan depends only on the seed and the answers given to it, in the order given. So a job that is
run again asks the same questions, and resumes from its ledger by replay.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from crowdsort.scoring.bradley_terry import Fit
from crowdsort.scoring.consistency import confirmations, links
from crowdsort.scoring.features import Feature
from crowdsort.scoring.known import USUAL, Known
from crowdsort.scoring.pairs import Chooser, Pair
from crowdsort.scoring.threads import one_thread
from crowdsort.scoring.votes import Vote

Ask = tuple[int, int, int]

_LEAST_SCATTER = 0.02  # part of every plan, so that a change would alter half-done jobs' questions
_MOST_SLOTS = 2000
_PROOF = 16  # repeats that must all come out the same before a judge is taken to never vary
_CHECKS = 0.1  # the most of a round that goes to checks on the judge
_SHARPNESS_ERROR = 0.12  # in its log, at which they end
_SURE = 0.001  # expected neighbours in the wrong order, at which the order is known


class Planner:
    """Plans for n nodes, of which the first `head` places matter, `slots` answers to an asking."""

    def __init__(
        self,
        n: int,
        *,
        head: int,
        slots: int = 1,
        seed: int = 0,
        hint: Sequence[float] | None = None,
        features: Sequence[Feature] = (),
        weigh: bool = False,
    ) -> None:
        self._features, self._weigh = features, weigh
        self._n, self._head, self._slots, self._hint = n, min(head, n), slots, hint
        self._rng = np.random.default_rng([abs(seed), seed < 0])
        self._votes: list[Vote] = []
        self._unordered = 0
        self._checks_due = 0.0
        self._fit: Fit | None = None
        self._used: dict[int, int] = {}  # each pair's next slot, or -1 if it gets no answer
        self._asked, self._answered = np.ones(n), np.ones(n)
        self._said: dict[Pair, float] = {}
        self._repeats = {"same": 0, "swapped": 0}
        self._varied = {"same": False, "swapped": False}

    def import_votes(self, votes: Sequence[Vote], unordered: int) -> None:
        """Take answers from elsewhere, as `Fit` does. Call it before `note`."""
        self._votes += votes
        self._unordered = unordered
        for first, second, _, _ in votes:
            key = self._key(first, second)
            self._used[key] = min(self._used.get(key, 0) + 1, _MOST_SLOTS // 2)

    def note(
        self, first: int, second: int, slot: int, p: float | None, labeller: str | None = None
    ) -> None:
        """Take one of the judge's answers; None if it gave none."""
        key = self._key(first, second)
        used = self._used.get(key, 0)
        self._used[key] = -1 if p is None or used < 0 else max(used, slot + 1)
        for node in (first, second):
            self._asked[node] += 1
            self._answered[node] += p is not None
        if p is None:
            return
        self._votes.append(Vote(first, second, p, labeller))
        if (first, second) in self._said:
            self._compare("same", self._said[first, second], p)
        elif (second, first) in self._said:
            self._compare("swapped", 1 - self._said[second, first], p)
        self._said[first, second] = p

    def _compare(self, kind: str, before: float, now: float) -> None:
        self._repeats[kind] += 1
        self._varied[kind] |= abs(before - now) > 1e-3

    @one_thread()
    def plan(self, size: int, known: Known = USUAL, *, hurried: bool = False) -> list[Ask]:
        """(i, j, slot) for up to `size` askings, the most useful first; none if the job is done.

        `hurried` says that rounds are scarce, so that none may be spent on a trial.
        """
        if self._n < 2 or self._indifferent():
            return []
        self._fit = fit = Fit(
            self._n, self._votes, unordered=self._unordered, hint=self._hint,
            features=self._features, known=known, weigh=self._weigh, least_scatter=_LEAST_SCATTER,
            start=self._fit, sweeps=4 if self._fit else 20,
        )  # fmt: skip
        most = self._most_slots(fit)
        chooser = Chooser(fit, self._head, self._worth(fit, most), self._rng)
        pairs = self._unconfirmed(fit, most)
        if pairs is None:
            pairs = [] if chooser.misorders() < _SURE else self._chosen(chooser, size)
        asks = self._slotted(pairs[: max(size, 8)])
        if hurried or self._varied["same"] or self._slots > 1:
            return asks
        # Until the judge is seen to vary, put only a few questions to it a second time.
        again = [ask for ask in asks if ask[2] > 1]
        spare = set(again[_PROOF:])
        return [ask for ask in asks if ask not in spare]

    def _chosen(self, chooser: Chooser, size: int) -> list[Pair]:
        """Useful pairs, with a few checks on the judge while its sharpness is in doubt."""
        fit, checks = chooser.fit, []
        lacking = 1 - (_SHARPNESS_ERROR / fit.sharpness_error) ** 2
        if lacking > 0 and len(self._votes) >= self._n and not fit.flawless:
            # A short list soon runs out of even pairs, and so needs fewer.
            share = _CHECKS * min(1.0, self._n / 128)
            self._checks_due += min(share * size, lacking / _SHARPNESS_ERROR**2)
            checks = chooser.checks(min(int(self._checks_due), size - 1))
            self._checks_due %= 1
        pairs = chooser.choose(size - len(checks))
        return pairs and pairs + [pair for pair in checks if pair not in pairs]

    def _key(self, i: int, j: int) -> int:
        return i * self._n + j if i < j else j * self._n + i

    def _indifferent(self) -> bool:
        """Whether the judge has given one and the same answer to everything, on every item."""
        said = self._votes[self._unordered :]
        enough = len(said) >= 24 and self._answered.min() > 4
        return bool(enough) and all(vote.p == said[0].p for vote in said)

    def _most_slots(self, fit: Fit) -> int:
        """How many answers about a pair can differ."""
        # Agreement on clear pairs proves little, so it takes more of it unless the fit expected
        # disagreement.
        needed = _PROOF if fit.echo.same > 0.85 else 3 * _PROOF
        if self._varied["same"] or self._repeats["same"] < needed:
            return _MOST_SLOTS
        return 2 if self._varied["swapped"] or self._repeats["swapped"] < needed else 1

    def _worth(self, fit: Fit, most: int) -> Any:
        keys = np.fromiter(self._used, np.int64, len(self._used))
        by_key = np.argsort(keys)
        keys = np.append(keys[by_key], self._n**2)
        used = np.append(np.fromiter(self._used.values(), np.int64, len(by_key))[by_key], 0)
        answers = (self._answered / self._asked) ** 2  # an item that is often refused is worth less
        counts = np.arange(_MOST_SLOTS + 1.0)
        added = np.maximum(fit.echo.worth(counts + self._slots) - fit.echo.worth(counts), 1e-6)
        added[most:] = 0

        def worth(i: Any, j: Any, extra: int) -> Any:
            key = i * self._n + j
            at = np.searchsorted(keys, key)
            count = used[at] * (keys[at] == key)
            slot = np.minimum(count + extra * self._slots, _MOST_SLOTS)
            return added[slot] * (count >= 0) * answers[i] * answers[j]

        return worth

    def _unconfirmed(self, fit: Fit, most: int) -> list[Pair] | None:
        """If the answers force the order, the pairs to ask again before believing them."""
        if len(self._votes) < self._n - 1:
            return None
        forcing = links(np.argsort(-fit.at_peak, kind="stable").tolist(), self._votes, self._head)
        if forcing is None:
            return None
        needed = min(confirmations(self._n), most)
        used = {pair: self._used[self._key(*pair)] for pair in forcing}
        laps = range(0, needed, self._slots)
        return [pair for lap in laps for pair in forcing if 0 <= used[pair] < needed - lap]

    def _slotted(self, pairs: Sequence[Pair]) -> list[Ask]:
        following: dict[int, int] = {}
        asks: list[Ask] = []
        for i, j in pairs:
            key = self._key(i, j)
            start = following.get(key, self._used.get(key, 0))
            following[key] = stop = (start // self._slots + 1) * self._slots
            asks += [(i, j, slot) for slot in range(start, stop)]
        return asks
