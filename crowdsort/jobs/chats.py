"""Candidates that are whole conversations: the turns that they share are their query."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

from crowdsort.formats.reading.mapping import FieldMapping
from crowdsort.formats.reading.table import Row, Table
from crowdsort.jobs.queries import Query
from crowdsort.judging.chat import Chat, Message, as_chat, said_in
from crowdsort.spool import Groups, Spool

_PROMPT = "prompt"


def _last_turn(turns: list[Message]) -> int:
    return len(turns) - 1


def _first_reply(turns: list[Message]) -> int:
    return next((n for n, turn in enumerate(turns) if turn["role"] == "assistant"), len(turns))


def with_prompts(table: Table, mapping: FieldMapping) -> tuple[Table, FieldMapping]:
    """Conversations with no column for their query are grouped by all that comes before their
    last turn, or else before their first reply. If most share neither, they are one list."""
    column = mapping.text[0] if len(mapping.text) == 1 else ""
    if _PROMPT in table.columns or any(as_chat(row.get(column)) is None for row in table.sample):
        return table, mapping
    rows: Groups[str, tuple[int, Row]] = Groups()
    for row in table.rows:
        rows.add(column, row)

    def prompt(row: Row, end: Callable[[list[Message]], int]) -> str:
        chat = as_chat(row.get(column))
        return Chat(chat.messages[: end(chat.messages)]) if chat else ""

    for end in (_last_turn, _first_reply):
        if _mostly_shared(prompt(row, end) for _, row in rows.of(column)):
            prompted = ((n, row | {_PROMPT: prompt(row, end)}) for n, row in rows.of(column))
            return table.with_rows(prompted), replace(mapping, query=_PROMPT)
    return table.with_rows(rows.of(column)), mapping


def _mostly_shared(prompts: Iterable[str]) -> bool:
    """Whether none is empty, and at least half are the same as another."""
    counts: Spool[int, int] = Spool()
    shared = total = 0
    for prompt in prompts:
        if not prompt:
            return False
        count = counts[hash(prompt)] = counts.get(hash(prompt), 0) + 1
        shared, total = shared + (count > 1) + (count == 2), total + 1
    return 2 * shared >= total


def share_prompt(query: Query) -> bool:
    """Move the turns that all the candidates begin with into the query, unless it is about
    something else. Returns whether there were any."""
    candidates = query.candidates
    if not all(isinstance(candidate[1], Chat) for candidate in candidates):
        return False
    chats: list[list[Message]] = [candidate[1].messages for candidate in candidates]
    first, size = chats[0], 0
    most = min(map(len, chats)) - 1
    while size < most and all(turns[size] == first[size] for turns in chats):
        size += 1
    while size and first[size - 1]["role"] == "assistant":
        size -= 1
    prompt = Chat(first[:size])
    said = {said_in(turn).strip() for turn in prompt.messages}
    own = query.text.messages if isinstance(query.text, Chat) else [{"content": query.text or ""}]
    if not all(Chat(turns[size:]).strip() for turns in chats):
        return False
    if not size or not {said_in(turn).strip() for turn in own} <= {"", *said}:
        return False
    query.text = prompt
    query.candidates = [
        (candidate[0], Chat(turns[size:]), *candidate[2:])
        for candidate, turns in zip(candidates, chats, strict=True)
    ]
    return True
