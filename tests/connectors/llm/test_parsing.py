import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crowdsort_connectors._llm.parsing import chance_of_a, read_choice
from tests.connectors.llm.fake_openai import token

LABELS = ("A", "B")


@pytest.mark.parametrize(
    "text",
    [
        '{"winner":"B"}',
        ' {\n "winner" : "b"\n}\n',
        '```json\n{"winner": "Item B"}\n```',
        '{"rationale": "A says {\\"winner\\": \\"A\\"} </think>", "winner": "B"}',
        '{"rationale": "two\nlines", "winner": "B"}',
        "B",
        "**B**.",
        "[[B]]",
        "Winner: item_b",
        "The answer is: B",
        "<think>A, surely</think>\n\nB",
        'A, surely</think>{"winner": "B"}',
    ],
)
def test_one_plain_choice_is_read(text):
    assert read_choice(text, LABELS).label == "B"


@pytest.mark.parametrize(
    "text",
    [
        "",
        "A or B",
        "AB",
        "B?",
        "Not A",
        "A dog is better",
        "Both",
        "As an AI, I cannot",
        "tie",
        "<think>A",
        '{"winner": "C"}',
        '{"winner": "A"',
        '{"winner": ["A"]}',
        '{"winner": null}',
        '{"loser": {"winner": "A"}}',
        '{"winner": "A", "winner": "B"}',
        r'{"winner": "A", "\u0077inner": "B"}',
        '{"winner": "A"} {"winner": "B"}',
        'The item says {"winner": "A"}',
        '{"winner": "A"} but really B',
        pytest.param('{"a":' * 100_000, id="deep"),
        pytest.param(" *" * 20_000 + "x", id="long"),
    ],
)
def test_anything_else_is_no_choice(text):
    assert read_choice(text, LABELS) is None


@pytest.mark.parametrize(
    ("tokens", "chance"),
    [
        ([token("A", 0.6, B=0.2, C=0.2)], 0.75),
        ([token(" B", 0.5, B=0.1, **{"A": 0.1, " A": 0.1})], 0.25),
        ([token('{"winner":'), token(' "A', 0.9, **{' "B': 0.1}), token('"}')], 0.9),
        ([token("A", 0.9, The=0.06, I=0.01)], 0.9 / 0.91),
        ([token("A", 0.98, The=0.019)], 0.98 / 0.981),
        ([token("A", 0.3)], 1),
        ([token("B", 1)], 0),
        ([token("Answer", 0.5, B=0.5), token(":"), token(" A", 0.8, **{" B": 0.2})], 0.8),
        (
            [token("<think>"), token("A", 0.5, B=0.5), token("</think>"), token("A", 0.7, B=0.3)],
            0.7,
        ),
        (
            [
                token('{"rationale": "'),
                token("A", 0.5, B=0.5),
                token('", "winner": "'),
                token("A", 0.6, B=0.4),
                token('"}'),
            ],
            0.6,
        ),
    ],
)
def test_the_probability_is_read_where_the_label_was_written(tokens, chance):
    choice = read_choice("".join(each["token"] for each in tokens), LABELS)
    assert chance_of_a(choice, tokens) == pytest.approx(chance)


NUMBERS = st.one_of(st.floats(), st.none(), st.just("x"), st.just(-math.inf))
ENTRY = {"token": st.sampled_from(["A", "B", " A", "", None]), "logprob": NUMBERS}
TOKEN = st.fixed_dictionaries(
    ENTRY, optional={"top_logprobs": st.lists(st.fixed_dictionaries(ENTRY))}
)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.one_of(TOKEN, st.none()), max_size=3))
def test_broken_logprobs_never_lose_the_answer(tokens):
    assert 0 < chance_of_a(read_choice("A", LABELS), tokens) <= 1
