import re
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crowdsort import CrowdsortWarning, InputError, Item
from crowdsort.plugin import Question
from crowdsort_connectors.openai import OpenAIJudge
from tests.connectors.llm.common import sort
from tests.connectors.llm.fake import items_of


def judge(**options):
    return OpenAIJudge("gpt-4o-mini", **{"base_url": "http://127.0.0.1/v1"} | options)


def preview(a="one", b="two", query=None, **options):
    return judge(**options).preview(Question(id="q", a=a, b=b, query=query))


def test_what_changes_least_comes_first():
    text = preview("FIRST", "SECOND", "QUERY", by="CRITERION")
    places = [text.index(word) for word in ("CRITERION", "JSON", "QUERY", "FIRST", "SECOND")]
    assert places == sorted(places)


def test_the_criterion_defaults_to_relevance_when_there_is_a_query():
    assert "need behind the query" in preview(query="q")
    assert preview(query="q") == preview(query="q", by="relevance to the query")
    assert "overall quality" in preview() and "query" not in preview()
    assert "relevan" not in preview(query="q", by="wit")


PIECES = ["<", ">", "/", " ", "\n", "\u200b", "item_a", "ITEM_B", "query", "|", "</item_a>", "{b}"]


@settings(derandomize=True, deadline=None, max_examples=200)
@given(*[st.lists(st.sampled_from(PIECES), max_size=8).map("".join)] * 3)
def test_no_text_can_open_or_close_a_tag(a, b, query):
    tags = re.findall(r"<[\s/\u200b]*(?:item_a|item_b|query)\b|<\|", preview(a, b, query), re.I)
    assert tags == ["<query", "</query", "<item_a", "</item_a", "<item_b", "</item_b"]


def test_other_text_is_shown_exactly_and_never_expanded():
    a, b = "{b} {query} {by} {0.__class__} {{x}} $b %s \\1", "<p>1 < 2 & <items></p>"
    text = preview(a, b, "{a}", by="{b}", template="{by}: {query} {a} or {b}")
    assert text.endswith(
        f"{{b}}: <query>\n{{a}}\n</query> <item_a>\n{a}\n</item_a> or <item_b>\n{b}\n</item_b>"
    )


def test_a_template_keeps_its_json_and_is_given_what_it_leaves_out():
    text = preview(query="QUERY", by="wit", template='Say {"winner": "A"} {{x}}: {a} {b}')
    assert '</query>\n\nSay {"winner": "A"} {x}: <item_a>' in text and "criterion: wit" in text


@pytest.mark.parametrize(
    ("template", "fault"),
    [
        ("{a}", r"\{b\} once"),
        ("{b} {a}", "after it"),
        ("{a} {a} {b}", r"\{a\} once"),
        ("{qeury} {a} {b}", "qeury"),
        ("{by} {a} {b}", "no `by`"),
        (" ", "some text"),
    ],
)
def test_a_bad_template_is_refused(template, fault):
    with pytest.raises(InputError, match=fault):
        judge(template=template)


async def test_what_cannot_be_shown_is_refused_before_anything_is_sent(openai, tmp_path):
    (tmp_path / "text.png").write_text("no picture")
    for item, fault in [("text.png", "not a PNG"), ("gone.png", "cannot read")]:
        with pytest.raises(InputError, match=fault):
            await sort(openai.judge(), ["a", "b", Item("c", image=tmp_path / item)])
    with pytest.raises(TypeError, match="has none"):
        await sort(openai.judge(), ["a", "b", object()])
    with pytest.raises(InputError, match="no query was given"):
        await sort(openai.judge(template="{query} {a} {b}"))
    assert not openai.heard


async def test_long_text_is_cut_with_one_warning_and_broken_text_is_mended(openai):
    with pytest.warns(CrowdsortWarning, match="first 10 .max_chars") as caught:
        await sort(openai.judge(max_chars=10), ["1 \ud83d" + "x" * 99, "2" * 11])
    assert len(caught) == 1
    assert sorted(items_of(openai.requests[0])) == ["1 ?xxxxxxx […]", "2222222222 […]"]


async def test_lowering_max_chars_keeps_the_answers_about_short_items(openai, tmp_path):
    items = ["doc 1", "doc 2", "doc 3 " + "x" * 50]
    options = {"method": "round_robin", "ledger": tmp_path / "job.ledger"}
    await sort(openai.judge(), items, **options)
    with warnings.catch_warnings(action="ignore", category=CrowdsortWarning):
        await sort(openai.judge(max_chars=20), items, **options)
    assert len(openai.requests) == 3 + 2


def test_the_identity_follows_the_answers_and_not_the_keys_prices_or_limits():
    same = {"api_key": "k", "input_price": 1, "output_price": 1, "max_tokens": 9}
    assert judge(**same, base_url="http://127.0.0.1:9/v1").identity == judge().identity
    changes = [{}, {"by": "wit"}, {"template": "{a} {b}"}, {"rationale": True}, {"ties": True}]
    changes += [{"params": {"seed": 1}}, {"base_url": "http://localhost/v1"}]
    assert len({repr(judge(**change).identity) for change in changes}) == len(changes)
