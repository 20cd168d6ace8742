"""A change that means buying again is told of, with its amount, before the first call."""

import warnings

import pytest

import crowdsort
from crowdsort import Item
from crowdsort_connectors.panel import Panel
from tests.judges import Spy

WORDS = ["fig", "pear", "lime", "plum", "kiwi"]
ITEMS = [Item(str(n), word) for n, word in enumerate(WORDS)]


def judge(identity="spy", heard=None):
    def script(number, question):
        if heard is not None and number == 1:
            heard.append("first call")
        return str(question.a) > str(question.b)

    return Spy(script, price="0.1", identity=identity)


async def told(ledger, before, after, *, then=judge, now=judge, query=None):
    """The warnings that come before the second sort's first call."""
    heard = []
    await crowdsort.k_sort(before, then(), ledger=ledger, method="round_robin")
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = lambda message, *_, **__: heard.append(str(message))
        await crowdsort.k_sort(after, now(heard=heard), ledger=ledger, query=query)
    return " ".join(heard).partition("first call")[0]


@pytest.mark.parametrize(
    ("before", "after", "said"),
    [
        (
            WORDS,
            [*WORDS[:4], "yuzu"],
            "1 item has changed or been replaced since the last run, so 4 answers ($0.40)",
        ),
        (WORDS, [word.upper() for word in WORDS], "so 10 answers ($1.00)"),
        (WORDS, [*(f"Fruit: {word}" for word in WORDS), "yuzu"], "5 items have changed"),
        (ITEMS, [Item(item.id, f"A {item.text}") for item in ITEMS[:3]], "so 3 answers ($0.30)"),
    ],
    ids=["one edited", "all edited", "all edited, and one more", "fewer, with the same ids"],
)
async def test_changed_items(tmp_path, before, after, said):
    assert said in await told(tmp_path / "l", before, after)


@pytest.mark.parametrize(
    "after",
    [
        WORDS,
        WORDS[::-1],
        WORDS[:3],
        [*WORDS, "yuzu"],
        ["oak", "elm"],
        ["oak", "elm", "ash", "yew", "fig"],
    ],
    ids=str,
)
async def test_nothing_is_said_where_nothing_is_bought_again(tmp_path, after):
    assert await told(tmp_path / "l", WORDS, after) == ""


async def test_another_query_is_told_of_only_if_it_is_on_the_same_items(tmp_path):
    said = await told(tmp_path / "a", WORDS, WORDS, query="sour")
    assert "10 answers ($1.00) on the same items under another query" in said
    assert await told(tmp_path / "b", WORDS, [*WORDS[:2], "oak", "elm"], query="tall") == ""
    await crowdsort.k_sort("xyz", judge(), ledger=tmp_path / "a", query="a later job")
    assert "another query" in await told(tmp_path / "a", WORDS, [*WORDS, "yuzu"], query="ripe")


async def test_a_changed_judge_or_member(tmp_path):
    said = await told(tmp_path / "a", WORDS, WORDS, now=lambda heard: judge("new", heard))
    assert "10 answers ($1.00) from another prompt" in said
    said = await told(
        tmp_path / "b", WORDS, WORDS,
        then=lambda: Panel([judge("one"), judge("two")]),
        now=lambda heard: Panel([judge("one"), judge("three", heard)]),
    )  # fmt: skip
    assert "10 answers ($1.00) from another prompt" in said
