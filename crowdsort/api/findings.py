"""Checking every result in a ledger against the answers that it holds."""

from __future__ import annotations

import os
import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from crowdsort.algorithms.methods import Goal, guarantee
from crowdsort.api.evidence import Evidence
from crowdsort.errors import LedgerError
from crowdsort.ledger.lists import Lists, lists_in
from crowdsort.ledger.opening import open_reader
from crowdsort.ledger.places import Address, place_of
from crowdsort.ledger.records import CallRecord, Entry, History, Topic, slot_key
from crowdsort.ledger.voids import STAMP, stamp
from crowdsort.money import ZERO
from crowdsort.scoring.certificate import placed_position, result_error

Status = Literal["verified", "failed", "no promise", "partial", "unfinished", "voided"]

_DAMAGE = ValueError, TypeError, LookupError, ArithmeticError, AttributeError, struct.error


class Finding(NamedTuple):
    """One call: the `error` that its answers prove, beside the one that its method `promised`."""

    status: Status
    goal: str
    items: int
    answers: int
    error: int | None
    promised: int | None
    judge: str
    query: str | None
    set_aside: int
    reason: str | None  # why the first of those was
    unplaced: int


def findings(place: str | os.PathLike[str] | Address) -> Iterator[Finding]:
    """A finding for each result on record. No judge is asked and no algorithm is run."""
    with open_reader(path := place_of(place)) as ledger:
        for topic in ledger.each_topic():
            try:
                calls = ledger.calls(topic)  # first: a running job writes a call after its answers
                history = ledger.history(topic) if calls else History()
                answers = {slot_key(e.first, e.second, e.slot): e for e in history.entries}
                lists = lists_in(history.listings)
                ordering = (call for call in calls if call.goal["kind"] != "audit")
                found = [
                    _examine(topic, call, answers, lists, current)
                    for call, current in _since_voids(topic, list(ordering), history)
                ]
            except _DAMAGE as error:
                raise LedgerError(f"the ledger {path} holds a damaged record: {error}") from error
            yield from found


def _since_voids(
    topic: Topic, calls: Sequence[CallRecord], history: History
) -> list[tuple[CallRecord, bool]]:
    """Each call, and whether it was made under the voids that now stand. Of one that was made
    again after a void, only one record is given."""
    now = stamp(history.voided, history.moved)
    chosen: dict[object, tuple[CallRecord, bool]] = {}
    for call in calls:
        goal = {key: value for key, value in call.goal.items() if key != STAMP}
        name = repr(sorted(goal.items())), tuple(call.items)
        current = not topic.paid or call.goal.get(STAMP, 0) == now
        if current or not chosen.get(name, (call, False))[1]:
            chosen[name] = call, current
    return list(chosen.values())


def _examine(
    topic: Topic, call: CallRecord, answers: Mapping[int, Entry], lists: Lists, current: bool
) -> Finding:
    kind, n = call.goal["kind"], len(call.items)
    count, position = call.goal.get("count"), call.goal.get("position")
    promised = None
    if kind in ("sort", "top", "max", "select"):
        promised = guarantee(Goal(kind, call.goal["k"], call.goal["method"]))
    used = [answers[key] for key in call.used if key in answers]
    evidence = Evidence(
        call.items, call.items, used, cost=ZERO, unconfirmed=ZERO, rounds=0, lists=lists
    )
    order, unplaced = evidence.adopt(call), evidence.unplaced
    error: int | None = None
    status: Status
    if call.order is None:
        status = "unfinished"
    elif not current:
        status = "voided"
    elif sorted(call.order) != list(range(n)):
        status = "failed"
    else:
        selects = call.complete and kind in ("max", "select")
        at = placed_position(position or 0, n - len(unplaced)) if selects else None
        head = count if call.complete else None
        error = result_error(order, unplaced, evidence.nodes, evidence.wins, head, position=at)
        if not call.complete:
            status = "partial"
        elif promised is None or len(unplaced) == n > 0:
            status = "no promise"
        else:
            status = "verified" if error is not None and error <= promised else "failed"
    goal = kind if count is None else f"top {count}"
    goal = f"position {position}" if kind == "select" else goal
    why = evidence.set_aside[0].reason if evidence.set_aside else None
    about = topic.judge_name, topic.query, len(evidence.set_aside), why, len(unplaced)
    return Finding(status, goal, n, evidence.comparisons, error, promised, *about)
