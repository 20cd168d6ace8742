"""Which encoding a file is in. What the bytes do not settle is asked for, not guessed."""

from __future__ import annotations

import codecs
import re
import unicodedata

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Statistical detectors confuse the Latin code pages on short files, so those are told apart by
# whether the accented letters make up one language's alphabet.
_ALPHABETS = {
    "cp1252": ("àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíñóúü", "áâãàçéêíóôõúü", "àèéìíòóù", "æøåäöé"),
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýžäĺľôŕ", "áéíóöőúüű", "ăâîşţ", "čćđšž"),
    "cp1254": ("çğıİöşüâîû",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž"),
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_NOT_LATIN = re.compile(
    r"[À-ÖØ-öø-ž]{5}"  # a whole word of accented letters
    r"|[^\W\d_][¡-¬¯±¶¸¹³¼-¿ƒ†‡ˆ‰‹˜÷][^\W\d_]"  # a symbol inside a word  # noqa: RUF001
    r"|[a-z][À-ÖØ-ÞŠŒŽŸ]"  # a capital inside a word
    r"|[a-z][‚„][a-z]"  # noqa: RUF001
)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that the zero bytes of UTF-16 betray."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 50 and min(even, odd) <= max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def code_pages(sample: bytes) -> list[str]:
    """The Windows code pages in which the sample reads as language. One means that it is clear."""
    latin = {page: text for page in _ALPHABETS if (text := _latin(sample, page)) is not None}
    fitting = {text: page for page, text in reversed(latin.items()) if _one_language(text, page)}
    if "cp1252" in fitting.values() or ("cp1252" in latin and not fitting):
        return ["cp1252"]
    return sorted(fitting.values()) or _other_script(sample)


def _latin(sample: bytes, page: str) -> str | None:
    try:
        text = sample.decode(page)
    except UnicodeDecodeError:
        return None
    words = re.findall(r"[^\x00-@\[-`{-\x7f]{2,}", text)
    accented = [word for word in words if any(c.isalpha() and not c.isascii() for c in word)]
    foreign = sum(not re.search("[A-Za-z]", word) for word in accented)
    return None if _NOT_LATIN.search(text) or foreign > len(accented) / 3 else text


def _one_language(text: str, page: str) -> bool:
    letters = {c for c in set(text) - {"µ"} if c > "\x7f" and unicodedata.category(c) in "LlLu"}
    return any(letters <= set(alphabet + alphabet.upper()) for alphabet in _ALPHABETS[page])


def _other_script(sample: bytes) -> list[str]:
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", sample))
    matches = list(from_bytes(words, cp_isolation=_OTHER_SCRIPTS))
    if len(words) >= 60 and matches and matches[0].coherence >= 0.3:
        best = matches[0]
        rivals = [
            match
            for match in matches[1:]
            if match.coherence > best.coherence - 0.1 and match.chaos < best.chaos + 0.05
        ]
        return [match.encoding for match in (best, *rivals)]
    return [*(match.encoding for match in matches[:3]), "cp1252", "mac_roman"]
