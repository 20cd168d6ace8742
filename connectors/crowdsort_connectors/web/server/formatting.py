"""Turns a text into the elements that the page shows for it: chat turns, code and Markdown.

An element is `[tag, class, *children]`, and a child is an element or a string. There is no HTML and
there are no attributes, so nothing in a text can become a script, a link or a request.
"""

from __future__ import annotations

import re
import time
from bisect import bisect
from collections.abc import Iterable, Iterator
from typing import Any

from markdown_it.token import Token

from crowdsort_connectors.web.server import markdown

Element = list[Any]

# As `Chat` writes its turns, and as data sets of transcripts do.
_TURN = re.compile(
    r"(?:\A\s*|\n\n)(System|Developer|User|Human|Assistant|Tool|Function|Observation):(?: |$)", re.M
)
_FENCE = re.compile(r"^(?:[A-Z][a-z]+:)? *(?:```|~~~)", re.M)
_CODE_LINE = re.compile(
    r"""[{}]$ | [)\]\w"'];$ | ^[)\]],?$ | ^"[^"]*":\s | ^</?\w[^>]*>
    | ^(?:def|class|if|elif|else|for|while|with|try|except)\b.*:$
    | ^(?:import\s[\w.]+$|from\s[\w.]+\simport\s|return\b|\#include|\#!|>>>\s|\$\s|@@\s)
    | ^[\w.\[\]]+\s[-+*/]?=\s\S | ^[\w.]+\(.*\)$ | ^(?:SELECT|FROM|WHERE)\s""",
    re.X,
)
_MARKDOWN_LINE = re.compile(r"(?:[-*]|\d+\.|#{2,}) .*(?:`|\*\*|[a-z]+ [a-z]+ [a-z]+)")
_LONGEST_CODE_LINE = 200
#: What formatting may take from a text or add to it.
_MARKS = re.compile(r"""[\s*`~#>|:\-_!\[\]()"'<\\•]+""")
_MOST_ELEMENTS = 20_000
_DEEPEST = 40


def formatted(text: str) -> list[Element] | None:
    """None if the text is best shown as it is: it has no formatting, or would lose by it."""
    deadline = time.thread_time() + markdown.SECONDS
    lines = re.sub(r"\r\n?", "\n", text)
    try:
        elements = [
            ["div", f"turn {role.lower()}", ["p", "role", role], *_body(said, deadline)]
            for role, said in _turns(lines)
        ] or _body(lines, deadline)
    except markdown.TooComplex:
        return None
    parts = list(_walk(elements))
    inner = [part for part in parts if not isinstance(part, str)]
    if len(inner) > _MOST_ELEMENTS or all(part[:2] == ["p", ""] for part in inner):
        return None
    shown = "".join(part for part in parts if isinstance(part, str))
    return elements if _MARKS.sub("", shown) == _MARKS.sub("", text) else None


def _walk(children: Iterable[Element | str]) -> Iterator[Element | str]:
    waiting = list(children)[::-1]
    while waiting:
        yield (child := waiting.pop())
        if not isinstance(child, str):
            waiting += child[:1:-1]


def _turns(text: str) -> list[tuple[str, str]]:
    """Each role and what it said, if the text is a chat. A role inside fenced code is code."""
    if not _TURN.match(text):
        return []
    fences = [fence.start() for fence in _FENCE.finditer(text)]
    del fences[len(fences) // 2 * 2 :]  # the last may never be closed
    starts = [turn for turn in _TURN.finditer(text) if not bisect(fences, turn.start()) % 2]
    ends = [turn.start() for turn in starts[1:]] + [len(text)]
    turns = [(turn[1], text[turn.end() : end]) for turn, end in zip(starts, ends, strict=True)]
    return turns if len(turns) > 1 else []


def _is_code(text: str) -> bool:
    """Whether it is source without a fence, in which `#`, `*` and indentation have a meaning."""
    lines = [line.strip()[:_LONGEST_CODE_LINE] for line in text.split("\n") if line.strip()]
    if len(lines) < 2 or _FENCE.search(text):
        return False
    lines = [line for line in lines if not line.startswith(("# ", "// "))]
    code = sum(bool(_CODE_LINE.search(line)) and not _MARKDOWN_LINE.match(line) for line in lines)
    return code > 0 and code >= 0.4 * len(lines)


def _body(text: str, deadline: float) -> list[Element]:
    if time.thread_time() > deadline:
        raise markdown.TooComplex
    if _is_code(text):
        return [["pre", "", text.strip("\n")]]
    return _elements(markdown.parse(text, deadline), text.split("\n"))


def _elements(tokens: list[Token], lines: list[str]) -> list[Any]:
    open_: list[tuple[Token | None, list[Any]]] = [(None, [])]
    for token in tokens:
        if token.nesting > 0:
            if len(open_) > _DEEPEST:
                raise markdown.TooComplex
            open_.append((token, []))
        elif token.nesting < 0:
            opening, children = open_.pop()
            assert opening is not None
            open_[-1][1].append(_enclose(opening, children, lines))
        else:
            open_[-1][1].extend(_leaves(token, lines))
    return open_[0][1]


def _enclose(token: Token, children: list[Any], lines: list[str]) -> Element:
    match token.type.removesuffix("_open"):
        case "paragraph" if token.level == 0 and token.map:
            line = lines[token.map[0]]
            indent = line[: len(line) - len(line.lstrip())]
            return ["p", "", *filter(None, [indent]), *children]
        case "heading":  # no h1 to h6, which would mix with the page's own outline
            return ["p", f"heading {token.tag}", *children]
        case "list_item":  # its own number or sign, which a browser would replace
            marker = ["span", "marker", token.info + token.markup.replace("*", "•")]
            return ["li", "", marker, ["div", "", *children]]
        case "link":
            return ["span", "link", ["span", "label", *children], _address(token, "href")]
        case "table":
            return ["div", "table", ["table", "", *children]]
        case "th" | "td":
            alignment = str(token.attrs.get("style", "")).removeprefix("text-align:")
            return [token.tag if children else "td", alignment, *children]
    return [token.tag, "", *children]


def _leaves(token: Token, lines: list[str]) -> list[Any]:
    match token.type:
        case "inline":
            return _elements(token.children or [], lines)
        case "fence":
            language = [["p", "language", token.info.strip()]] if token.info.strip() else []
            return [["div", "code", *language, ["pre", "", token.content.removesuffix("\n")]]]
        case "code_inline":
            return [["code", "", token.content]]
        case "image":
            return [["span", "link image", token.content, _address(token, "src")]]
        case "hr":
            return [["hr", ""]]
    return [token.content] if token.content else []


def _address(token: Token, attribute: str) -> Element:
    title = f' "{token.attrs["title"]}"' if token.attrs.get("title") else ""
    return ["span", "address", f" ({token.attrs[attribute]}{title})"]
