"""What a change to a job will have it buy again, over all its queries, before it spends."""

from __future__ import annotations

from collections.abc import Sequence

from crowdsort.api import changes
from crowdsort.api.changes import Unused
from crowdsort.jobs.queries import Query
from crowdsort.jobs.standing import Setup, stored_text
from crowdsort.jobs.work import Outcome
from crowdsort.judging.functions import FunctionJudge
from crowdsort.ledger.sqlite.reader import LedgerReader

_FIELDS = (
    " A function is taken to read a candidate's id and every column: name those that it does read "
    'in judge.fields, such as ["text"], and the others may change at no cost.'
)


def notices(setup: Setup, outcomes: Sequence[Outcome]) -> list[str]:
    """One for each kind of change: to the judge, to the queries' text, and to the candidates."""
    waiting = [q for q, o in zip(setup.queries, outcomes, strict=True) if o.state != "done"]
    if not waiting or not setup.has_ledger:
        return []
    begun = setup.begun()
    with setup.archive() as archive:
        found = [archive.changed_judge()]
        edits = [archive.changed_items(query) for query in waiting if stored_text(query) in begun]
    if (unused := _reworded(setup, [q for q in waiting if stored_text(q) not in begun])).answers:
        found.append(changes.about_query(unused))
    if edited := list(filter(None, edits)):
        count, unused = sum(n for n, _ in edited), Unused.total([each for _, each in edited])
        hint = _FIELDS * (type(setup.judge) is FunctionJudge)
        found.append(changes.about_items(count, unused) + hint)
    return list(filter(None, found))


def _reworded(setup: Setup, new: Sequence[Query]) -> Unused:
    """The answers under queries that the job no longer has, on its new ones' candidates."""
    ids, current = {id_ for query in new for id_ in query.ids}, set(map(stored_text, setup.queries))
    unused = []
    with LedgerReader(setup.ledger) as reader:
        for text, topic in setup.begun().items() if new else ():
            labels = [] if text in current else [row[2] for row in reader.rows("items", topic)]
            if 2 * sum(label in ids for label in labels) > len(labels):
                unused.append(Unused.of(reader.history(topic).entries))
    return Unused.total(unused)
