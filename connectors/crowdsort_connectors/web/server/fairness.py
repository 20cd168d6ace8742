"""Keeps one person from weighing more on two items than the others who judged them.

A job's votes on a pair go to different people, but it may want several sets of votes on the same
two items: one for each order, or another in a later round. If enough people are at work, every
answer comes from a different one. If not, each set goes to the same people. Nobody who has left is
waited for, so the weights can differ if somebody leaves or skips half way.
"""

from __future__ import annotations

import sqlite3
from collections import Counter
from collections.abc import Set

from crowdsort_connectors.web.server.database import Database
from crowdsort_connectors.web.server.questions import SAME_ITEMS, items_of


def may_take(db: Database, labeller: int, question: sqlite3.Row, at_work: Set[int]) -> bool:
    """Whether this person, who has no task of the question's `pair`, is one to answer it."""
    weights: Counter[int] = Counter()
    queued: Counter[str] = Counter()
    seen, in_this_set, votes = set(), set(), 0
    for pair, person, counts in db.rows(
        f"""SELECT q.pair, labeller, t.state != 'voided' AND choice IS NOT 'skip'
            FROM questions q JOIN tasks t ON question = q.id AND t.state != 'lapsed'
            WHERE {SAME_ITEMS} AND q.pair LIKE 'pair %'""",
        *items_of(question),
    ):
        seen.add(person)
        weights.update([person] * counts)
        if pair == question["pair"]:
            in_this_set.add(person)
            votes += counts
    for (pair,) in db.rows(
        f"""SELECT pair FROM questions q
            WHERE {SAME_ITEMS} AND +state = 'queued' AND pair LIKE 'pair %'""",
        *items_of(question),
    ):
        queued[pair] += 1
    places, people = queued[question["pair"]], at_work | {labeller}
    if max(weights.values(), default=0) <= 1 and len(people - seen) >= queued.total():
        return labeller not in seen
    able = people - in_this_set
    if len(weights) <= votes + places:
        return labeller in weights or places > len(able & weights.keys())
    return places > sum(weights[each] < weights[labeller] for each in able)
