"""What a change to a job will have it buy again, over all its queries, before it spends."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence

from crowdsort.api import changes
from crowdsort.api.changes import Unused
from crowdsort.jobs.outcomes import Outcomes
from crowdsort.jobs.standing import Setup, query_key, text_key
from crowdsort.judging.functions import FunctionJudge
from crowdsort.ledger.opening import open_reader
from crowdsort.ledger.reader import Reader
from crowdsort.ledger.records import Topic
from crowdsort.spool import Spool

_HOMES = 20  # of the queries that had a candidate, the last so many are looked at
_DROPPED = 20_000  # and of those that the job no longer has
_ALL_FIELDS = (
    " A function is taken to read a candidate's id and every column. Undoing the edit is free. "
    'Naming what it reads, as in judge.fields = ["text"], buys again once, and then lets the '
    "other columns change at no cost."
)
_NEW_FIELDS = " Setting or changing judge.fields changes every candidate."


def notices(setup: Setup, outcomes: Outcomes) -> list[str]:
    """One for each kind of change: to the judge, to the queries' text, and to the candidates."""
    waiting = [setup.queries[index] for index in outcomes.unfinished()]
    if not waiting or not setup.has_ledger:
        return []
    current, wanted = set(map(query_key, setup.queries)), set(map(query_key, waiting))
    topics: Spool[int, Topic] = Spool()
    dropped: deque[Topic] = deque(maxlen=_DROPPED)
    for topic in setup.topics():
        if (key := text_key(topic.query)) in wanted:
            topics[key] = topic
        elif key not in current:
            dropped.append(topic)
    judge, known = setup.config.judge, set(topics)
    begun = [query for query in waiting if query_key(query) in known]
    new = [query for query in waiting if query_key(query) not in known]
    with setup.archive() as archive, open_reader(setup.ledger) as reader:
        found = [archive.changed_judge()]
        if new and dropped and (reworded := _reworded(reader, dropped, map(archive.digests, new))):
            found.append(changes.about_query(Unused.total(reworded)))
        if edited := list(filter(None, map(archive.changed_items, begun))):
            count, unused = sum(n for n, _ in edited), Unused.total([each for _, each in edited])
            hint = (
                _NEW_FIELDS
                if judge.fields
                else _ALL_FIELDS * isinstance(setup.judge, FunctionJudge)
            )
            found.append(changes.about_items(count, unused) + hint)
        if judge.set_aside and setup.config.goal.kind != "rank":
            tied = list(_took_for_ties(reader, (topics[query_key(query)] for query in begun)))
            found.append(changes.about_ties(len(tied), Unused.total(tied)) if tied else None)
    return list(filter(None, found))


def _reworded(
    reader: Reader, dropped: Sequence[Topic], new: Iterable[Sequence[bytes]]
) -> list[Unused]:
    """For each new query's candidates: their answers under the last dropped query to have most."""
    homes: defaultdict[bytes, list[int]] = defaultdict(list)
    for age, topic in enumerate(dropped):
        for _, digest, _ in reader.rows("items", topic):
            homes[digest] = [*homes[digest][-_HOMES:], age]
    unused = []
    for digests in new:
        shared = Counter(age for digest in digests for age in homes.get(digest, ()))
        for age in sorted((a for a, n in shared.items() if 2 * n > len(digests)), reverse=True):
            if answers := changes.under(reader.history(dropped[age]), digests):
                unused.append(answers)
                break
    return unused


def _took_for_ties(reader: Reader, topics: Iterable[Topic]) -> Iterator[Unused]:
    """The answers of each topic that a job on a ledger of format 1 finished despite refusals."""
    for topic in topics:
        if (calls := reader.calls(topic)) and calls[-1].complete and calls[-1].unplaced is None:
            entries = reader.history(topic).entries
            if any(entry.p is None for entry in entries):
                yield Unused.of(entries)
