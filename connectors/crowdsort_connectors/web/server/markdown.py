"""The Markdown that the page formats: only what plain text is unlikely to hold by accident.

A labeller judges what they are shown, so `2*3*4`, `__init__`, `> 5 mg`, `&amp;` and `C:\\*` must
stay as they were written. This narrows markdown-it's rules to that end.
"""

from __future__ import annotations

import re
import time
from collections.abc import Callable

from markdown_it import MarkdownIt, rules_block, rules_inline
from markdown_it.rules_block import StateBlock
from markdown_it.rules_inline import StateInline
from markdown_it.token import Token

BlockRule = Callable[[StateBlock, int, int, bool], bool]

#: The processor time that one text may take.
SECONDS = 1.0
# Without `newline`, a paragraph keeps its line breaks and the indentation after them.
_RULES = ["table", "fence", "blockquote", "hr", "list", "heading"]
_RULES += ["escape", "backticks", "emphasis", "link", "image"]
_ADDRESS = re.compile(r"https?://|mailto:", re.I)
# What may stand outside and inside a run of asterisks. Chinese has no spaces between its words.
_OPENS = re.compile(r"""[\s(\["'\x80-\U0010ffff]\*+[\w"'`(\[$\x80-\U0010ffff]""")
_CLOSES = re.compile(r"""[^\s/\\^_(\[]\*+[\s.,;:!?)\]"'\-\x80-\U0010ffff]""")
_STARS = re.compile(r"\*+")


class TooComplex(Exception):
    """The text takes too long to parse, or nests too deeply."""


class _Parser(MarkdownIt):
    """Takes only web and mail addresses as links, so that `calls[0](x)` is none."""

    def validateLink(self, url: str) -> bool:
        return bool(_ADDRESS.match(url))

    def normalizeLink(self, url: str) -> str:
        return url


def _pace(state: StateBlock | StateInline, *_: object) -> bool:
    """Matches nothing. It ends a slow parse, and lets the threads that deal out pairs run."""
    state.env["steps"] += 1
    if not state.env["steps"] % 64:
        if time.thread_time() > state.env["deadline"]:
            raise TooComplex
        time.sleep(0)
    return False


def _only(rule: BlockRule, pattern: str) -> BlockRule:
    """The rule, for lines that begin with the pattern."""
    begins = re.compile(pattern)

    def narrowed(state: StateBlock, line: int, end: int, silent: bool) -> bool:
        start = state.bMarks[line] + state.tShift[line]
        return bool(begins.match(state.src, start)) and rule(state, line, end, silent)

    return narrowed


def _backslash(state: StateInline, silent: bool) -> bool:
    """Disarms the mark after it, and stays in the text."""
    pair = state.src[state.pos : min(state.pos + 2, state.posMax)]
    if pair not in ("\\*", "\\`", "\\[", "\\]", "\\\\"):
        return False
    if not silent:
        state.pending += pair
    state.pos += 2
    return True


def _emphasis(state: StateInline, silent: bool) -> bool:
    """Asterisks around whole words. Underscores are always text."""
    run = _STARS.match(state.src, state.pos)
    if run is None or not rules_inline.emphasis.tokenize(state, silent):
        return False
    start, end = run.span()
    around = f"{state.src[start - 1] if start else ' '}*{state.src[end : end + 1] or ' '}"
    for delimiter in state.delimiters[start - end :]:
        delimiter.open = delimiter.open and bool(_OPENS.match(around))
        delimiter.close = delimiter.close and bool(_CLOSES.match(around))
    return True


def _parser(*, blocks: bool) -> MarkdownIt:
    parser = _Parser("zero").enable(_RULES)
    block, inline = parser.block.ruler, parser.inline.ruler
    ends = ["paragraph", "blockquote"]
    heading = r"#{2,6} +\S|# +[^a-z\d\s][^\n]*\n *\n"  # "# of rooms" and comments are none
    block.at("heading", _only(rules_block.heading, heading), {"alt": ends})
    block.at("hr", _only(rules_block.hr, "---"), {"alt": [*ends, "list"]})
    quote = r"""> (?:[^\W\d]|["“*\[])"""  # nor are "> 5 mg" and ">>> x" quotations
    block.at("blockquote", _only(rules_block.blockquote, quote), {"alt": [*ends, "list"]})
    block.before("table", "pace", _pace)
    inline.at("escape", _backslash)
    inline.at("emphasis", _emphasis)
    inline.before("text", "pace", _pace)
    return parser if blocks else parser.disable(_RULES[:6])


_LINES, _ONE_LINE = _parser(blocks=True), _parser(blocks=False)


def parse(text: str, deadline: float) -> list[Token]:
    """Raises TooComplex once `time.thread_time()` has passed the deadline."""
    parser = _LINES if "\n" in text.strip() else _ONE_LINE
    return parser.parse(text, {"steps": 0, "deadline": deadline})
