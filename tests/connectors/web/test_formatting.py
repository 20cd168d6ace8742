"""What the page is given to show for a text."""

import random
import re

import pytest

from crowdsort.judging.chat import as_chat
from crowdsort_connectors.web import limits
from crowdsort_connectors.web.server import format_route, markdown
from crowdsort_connectors.web.server.formatting import formatted
from tests.connectors.web.rig import TOKEN


def words(children):
    return "".join(each if isinstance(each, str) else words(each[2:]) for each in children)


def find(children, name):
    """The text of each element with this tag or class."""
    found = []
    for each in children:
        if not isinstance(each, str):
            found += [words(each[2:])] * (name in [each[0], *each[1].split()])
            found += find(each[2:], name)
    return found


LOOKS_LIKE_MARKDOWN = [
    "2*3*4 = 24, and x**2 + y**2",
    "(a)*b*(c) and $x^*$ or $y^*$",
    "call __init__ on _private_ with *args, **kwargs",
    "rm *.txt and foo.* or **/*.py and src/**",
    r"C:\Users\*\_temp \\server\share \(x\) \*a\* ends in \ ",
    "&amp; &lt; &#35; <b>bold</b> <!-- note --> <https://example.com>",
    "calls[0](x) and [x](javascript:alert(1)) and ![y](data:image/png;base64,AA)",
    "[1]: https://example.com/source",
    "~~5~~ or ~6",
    "> 5 mg",
    ">= 5",
    "# of rooms: 3",
    "#1 in sales",
    "***",
    "f**k this s**t",
    "Total\n=====",
    "    indented by four\n      and by six",
]


@pytest.mark.parametrize("text", LOOKS_LIKE_MARKDOWN)
def test_text_that_only_looks_like_markdown_keeps_every_character(text):
    assert formatted(text) is None
    among_markdown = formatted(f"A **bold** start\n\n{text}\n\nand an end")
    assert find(among_markdown, "p") == ["A bold start", text.rstrip(), "and an end"]


@pytest.mark.parametrize("text", ["- 5", "1984. A novel", "## Sale", "> Next", "---"])
def test_one_line_is_never_a_list_heading_or_quotation(text):
    assert formatted(text) is None


def test_markdown_is_formatted():
    elements = formatted(
        "# Title\r\n\r\n## Part\nSome **bold**, *slanted*, ***both*** and `a*b*c`. 这是**重点**内容"
        "\n\n> Quoted\n\n---\n\n```python\n# note\n  x = '**'\n```\n\n| | n |\n|-|-:|\n| a | 1 |"
    )
    assert find(elements, "heading") == ["Title", "Part"]
    assert find(elements, "strong") == ["bold", "both", "重点"]
    assert find(elements, "em") == ["slanted", "both"]
    assert find(elements, "code")[0] == "a*b*c"
    assert (find(elements, "blockquote"), find(elements, "hr")) == (["Quoted"], [""])
    assert find(elements, "language") == ["python"]
    assert find(elements, "pre") == ["# note\n  x = '**'"]
    assert (find(elements, "th"), find(elements, "right")) == (["n"], ["n", "1"])


def test_lists_keep_their_own_numbers_and_signs():
    elements = formatted("3. c\n1. a\n1. b\n\n07) d\n\n- old\n+ new\n* other")
    assert find(elements, "marker") == ["3.", "1.", "1.", "07)", "-", "+", "•"]


def test_links_and_images_are_text_with_their_addresses():
    elements = formatted('[bank](https://é.example/a_b "tip") ![cat](https://example.com/c.png)')
    assert find(elements, "link") == [
        'bank (https://é.example/a_b "tip")',
        "cat (https://example.com/c.png)",
    ]


@pytest.mark.parametrize(
    "code",
    [
        "# Add them up\n\ndef total(*args):\n    return sum(args)",
        "int main() {\n  /* a *b* c */\n  return 0;\n}",
        '{\n  "title": "**x**",\n  "n": 1\n}',
        ">>> 2 * 3\n6",
        "@@ -1 +1 @@\n- x = 1;\n+ x = 2;",
        "#!/bin/sh\necho `date`",
    ],
)
def test_code_without_a_fence_is_shown_whole(code):
    assert formatted(code) == [["pre", "", code]]


def test_a_text_that_would_lose_a_word_is_left_as_it_is():
    table = "| a | b |\n|---|---|\n| 1 | 2 |"
    assert find(formatted(table), "td") == ["1", "2"]
    assert formatted(table + " 3 |") is None
    assert formatted("\n".join("  " * depth + "- deep" for depth in range(30))) is None


def test_a_chat_is_shown_as_its_turns():
    said = ["Be brief.", "```\nlog\n\nUser: root\n```", "**Yes**", ""]
    roles = ["system", "human", "gpt", "tool"]
    chat = as_chat([{"role": role, "content": s} for role, s in zip(roles, said, strict=True)])
    elements = formatted(chat)
    assert find(elements, "role") == ["System", "User", "Assistant", "Tool"]
    assert (find(elements, "pre"), find(elements, "strong")) == (["log\n\nUser: root"], ["Yes"])
    assert find(formatted("\n\nHuman: ```\nx\n\nAssistant: Hm"), "role") == ["Human", "Assistant"]
    assert formatted("User: root\nPassword: none") is None


def test_any_text_keeps_its_letters_and_digits_in_order():
    pieces = [*"*_`#>|-+[]()!\\&<1 \t", "\n", "\n\n", "**", "```", "a", "bc ", "2. ", "- ", "\0"]
    pieces += ["|-|-|\n", "](http://x)", "\n\nUser: ", "## ", "> q", "\r"]
    draw, changed = random.Random(0), 0
    for _ in range(1500):
        text = "".join(draw.choices(pieces, k=draw.randrange(30)))
        if elements := formatted(text):
            changed += 1
            assert re.findall(r"[^\W_]", words(elements)) == re.findall(r"[^\W_]", text)
    assert changed > 300


def test_a_text_that_takes_too_long_or_nests_too_deeply_is_left_as_it_is(monkeypatch):
    assert formatted("*a " * 500 + "b* " * 500) is None
    assert formatted("**a** " * 500)
    monkeypatch.setattr(markdown, "SECONDS", -1)
    assert formatted("**a** " * 500) is None


async def test_the_route_serves_labellers_only_and_takes_the_longest_text(rig, monkeypatch):
    monkeypatch.setattr(format_route, "_KEPT_BYTES", 500)
    person = await rig.person()
    for text in "abcdaa":
        reply = await person.call("format", text=f"`{text}`")
        assert reply["elements"] == [["p", "", ["code", "", text]]]
    longest = "😀" * limits.TEXT_CHARS
    assert await person.call("format", text=longest) == {"status": 200, "elements": None}
    assert (await person.call("format", text=longest + "x"))["status"] == 413
    assert (await person.call("format", text=1))["status"] == 400
    await rig.revoke(person)
    for token in None, TOKEN, person.token:
        reply = await rig.request("POST", "/page/format", token=token, json={"text": "x"})
        assert reply.status == 401
