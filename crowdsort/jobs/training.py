"""A query's answers and order as labels: grades, votes, pairs and triples."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, Self

from crowdsort.api.evidence import Evidence
from crowdsort.jobs.config import Config
from crowdsort.jobs.queries import Query
from crowdsort.jobs.work import Outcome
from crowdsort.judging.chat import Chat, Message, said_in
from crowdsort.judging.items import Item
from crowdsort.scoring.grades import by_quantiles
from crowdsort.scoring.votes import combine, once_each

Row = dict[str, Any]
VOTE_COLUMNS = ("group", "worker", "left", "right", "label", "winner", "p", "cost")
PAIR_COLUMNS = (
    "query_id", "prompt", "chosen", "rejected", "chosen_id", "rejected_id", "p", "votes",
)  # fmt: skip
TRIPLE_COLUMNS = ("query_id", "query", "positive", "negative", "positive_id", "negative_id")
ANCHORED_COLUMNS = ("anchor", "positive", "negative")


@dataclass(frozen=True, slots=True)
class Form:
    """What all of a job's rows must have in common, since a trainer goes by the first one."""

    chat: bool  # a query or a candidate was given as messages
    lone: bool  # there is only one query

    @classmethod
    def of(cls, queries: Sequence[Query]) -> Self:
        texts = (candidate[1] for query in queries for candidate in query.candidates)
        chat = any(isinstance(text, Chat) for text in chain((q.text for q in queries), texts))
        return cls(chat, len(queries) == 1)

    def prompt(self, query: Query) -> str:
        """What a model is to be trained to answer. An instruction that many queries share is
        meant for the judge, and says nothing of any one of them."""
        return _prompt(query) if self.lone else query.text or ""


def grades(
    query: Query, outcome: Outcome, evidence: Evidence[Item], config: Config
) -> list[tuple[int, int]]:
    """Each candidate of a finished query that has a grade, and that grade, in order.

    Many candidates are often equally useless, and the order among those is chance. So one that
    beat nothing, and is tied to nothing that did, gets 0 wherever it stands. But where all are
    known to be relevant, none gets less than 1.
    """
    tied: dict[int, list[int]] = defaultdict(list)
    earned = set()
    for winner, loser, p, _ in _verdicts(evidence):
        if p > 0.5:
            earned.add(winner)
        else:
            tied[winner].append(loser)
            tied[loser].append(winner)
    unvisited = list(earned)
    while unvisited:
        fresh = set(tied[unvisited.pop()]) - earned
        earned |= fresh
        unvisited += fresh
    placed, least = _graded(outcome, evidence, config), int(query.all_relevant)
    return [(at, max(least, grade * (evidence.nodes[at] in earned))) for at, grade in placed]


def _graded(outcome: Outcome, evidence: Evidence[Item], config: Config) -> list[tuple[int, int]]:
    """Each candidate and its grade, in order, less the unplaced and any that was never judged.
    Those that the judge cannot tell apart, such as two ids with one text, share the first's."""
    order, nodes, unplaced = outcome.order, evidence.nodes, set(outcome.unplaced)
    places = [
        place
        for place, index in enumerate(order)
        if index not in unplaced and nodes[index] in evidence.judged
    ]
    kept = bisect_left(places, 1 if config.goal.kind == "max" else config.goal.n or len(order))
    scores = [outcome.scores[place] if outcome.scores else -place for place in places[:kept]]
    first: dict[int, int] = {}
    graded = zip(places, _by_place(scores, len(places), config.output.quantiles), strict=True)
    return [(order[at], first.setdefault(nodes[order[at]], grade)) for at, grade in graded]


def _by_place(scores: Sequence[float], size: int, cuts: Sequence[float]) -> list[int]:
    """If only the best few of `size` are in order, they share the grades above 0 in the quantiles'
    proportions, and the rest get 0."""
    kept = len(scores)
    if kept == size:
        return list(by_quantiles(scores, cuts))
    upper = [(cut - cuts[0]) / (1 - cuts[0]) for cut in cuts[1:]]
    best = by_quantiles(scores, upper) if upper and kept > 1 else [len(upper)] * kept
    return [grade + 1 for grade in best] + [0] * (size - kept)


def votes(query: Query, evidence: Evidence[Item], judge: str) -> Iterator[Row]:
    """crowd-kit reads `worker`, `left`, `right` and `label`; evalica `left`, `right`, `winner`."""
    for vote in evidence.judgments:
        winner = "tie" if vote.p == 0.5 else "left" if vote.p > 0.5 else "right"
        label = {"left": vote.a.id, "right": vote.b.id}.get(winner)
        values = query.id, vote.labeller or judge, vote.a.id, vote.b.id, label, winner, vote.p
        yield dict(zip(VOTE_COLUMNS, (*values, f"{vote.cost:f}"), strict=True))


def _verdicts(evidence: Evidence[Item]) -> Iterator[tuple[int, int, float, int]]:
    """For each pair of nodes: the winner, the loser, the winner's chance, and the votes."""
    shown: dict[tuple[int, int], tuple[list[float], list[float]]] = defaultdict(lambda: ([], []))
    for first, second, p, _ in once_each(evidence.votes):
        shown[min(first, second), max(first, second)][first > second].append(p)
    for (low, high), (forward, backward) in sorted(shown.items()):
        p, count = combine(forward, backward), len(forward) + len(backward)
        yield (low, high, p, count) if p >= 0.5 else (high, low, 1 - p, count)


def _decided(evidence: Evidence[Item]) -> Iterator[tuple[Item, Item, float, int]]:
    """The verdicts, as items. Ties teach nothing, and are left out."""
    for winner, loser, p, count in _verdicts(evidence):
        if p > 0.5:
            chosen, rejected = (evidence.items[evidence.first_items[n]] for n in (winner, loser))
            yield chosen, rejected, p, count


def pairs(query: Query, evidence: Evidence[Item], form: Form) -> Iterator[Row]:
    """Each pair that the judge decided, as it was given."""

    def cell(text: str, role: str) -> str | list[Message]:
        return _turns(text, role) if form.chat else text

    prompt = cell(_prompt(query), "user")
    for chosen, rejected, p, count in _decided(evidence):
        sides = cell(_content(chosen), "assistant"), cell(_content(rejected), "assistant")
        values = query.id, prompt, *sides, chosen.id, rejected.id, round(p, 6), count
        yield dict(zip(PAIR_COLUMNS, values, strict=True))


def preferences(
    query: Query, evidence: Evidence[Item], form: Form, *, explicit: bool
) -> Iterator[Row]:
    """The pairs for TRL, which trains on `prompt + chosen` against `prompt + rejected`.

    Unless `explicit`, there is no `prompt`: each side holds the whole, and TRL takes what they
    share for the prompt.
    """
    prompt = form.prompt(query)
    for chosen, rejected, _, _ in _decided(evidence):
        head, good = _joinable(prompt, chosen.text, form)
        _, bad = _joinable(prompt, rejected.text, form)
        if explicit:
            yield {"prompt": head, "chosen": good, "rejected": bad}
        else:
            yield {"chosen": head + good, "rejected": head + bad}


def _joinable(prompt: str, reply: str, form: Form) -> tuple[Any, Any]:
    """Two lists of messages, or two strings, that can be added together.

    A tokeniser joins a space to the word after it, and some join a line break to the punctuation
    before it. So the prompt's tokens stay the same only if it ends with no white space, and the
    reply starts with a space.
    """
    if form.chat:
        return [*map(_flat, _turns(prompt, "user"))], [*map(_flat, _turns(reply, "assistant"))]
    head = prompt.rstrip()
    if not head:
        # If two sides differ from the start and `chosen` ends with a space, TRL takes all the rest
        # of `chosen` for their prompt.
        return "", reply.rstrip(" ")
    tail = prompt[len(head) :] + reply
    return head, tail if tail.startswith(" ") else f" {tail}"


def _turns(text: str, role: str) -> list[Message]:
    if isinstance(text, Chat):
        return text.messages
    return [{"role": role, "content": text}] if text else []


def _flat(turn: Message) -> Message:
    """Parts that are all text, as one string: a text model's chat template expects no list."""
    parts = turn["content"]
    if isinstance(parts, str) or any(part.get("type") != "text" for part in parts):
        return turn
    return turn | {"content": said_in({"content": parts})}


def triples(query: Query, outcome: Outcome, evidence: Evidence[Item], config: Config) -> list[Row]:
    """Items of the highest grade against those of grade 0, the highest placed first.

    A triple is kept only if the judge preferred the positive, directly or by way of one other
    item, and did not tie or reverse the two.
    """
    if query.all_relevant:
        return []
    beats: dict[int, set[int]] = defaultdict(set)
    holds: dict[int, set[int]] = defaultdict(set)  # beats or ties
    for winner, loser, p, _ in _verdicts(evidence):
        holds[winner].add(loser)
        (beats[winner] if p > 0.5 else holds[loser]).add(loser if p > 0.5 else winner)

    def supported(x: int, y: int) -> bool:
        by_way_of = any(y in (holds if z in beats[x] else beats)[z] for z in holds[x])
        return x != y and x not in holds[y] and (y in beats[x] or by_way_of)

    graded = _graded(outcome, evidence, config)
    top, nodes = graded[0][1] if graded else 0, evidence.nodes
    positives = [index for index, grade in graded if grade == top > 0]
    candidates = ((x, y) for y, grade in graded if not grade for x in positives)
    kept = ((x, y) for x, y in candidates if supported(nodes[x], nodes[y]))
    rows = []
    for x, y in islice(kept, config.output.per_query):
        good, bad = evidence.items[x], evidence.items[y]
        values = query.id, _prompt(query), _content(good), _content(bad), good.id, bad.id
        rows.append(dict(zip(TRIPLE_COLUMNS, values, strict=True)))
    return rows


def anchored(triple: Row) -> Row:
    """A triple for sentence-transformers, which takes every column as text, by its place."""
    texts = triple["query"], triple["positive"], triple["negative"]
    return dict(zip(ANCHORED_COLUMNS, texts, strict=True))


def _prompt(query: Query) -> str:
    return query.text or query.asked or ""


def _content(item: Item) -> str:
    return item.text or str(item.image)
