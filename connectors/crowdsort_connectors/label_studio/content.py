"""What annotators are shown for a question, and the key by which its task is found again."""

from __future__ import annotations

import base64
import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path

from crowdsort import JudgeError
from crowdsort.plugin import IMAGE_TYPES, Question, image_of, text_of

#: Images travel inside their tasks, so that the server needs no access to the job's files.
MAX_IMAGE = 5 << 20
#: PostgreSQL refuses NUL, UTF-8 has no lone surrogates, and one bad task rejects a whole import.
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")


def shown(item: object) -> tuple[str, Path | None]:
    """An item's text and image, or an error if it cannot be shown."""
    text, image = text_of(item), image_of(item)
    if image is not None:
        if image.suffix.lower() not in IMAGE_TYPES:
            raise ValueError(f"{image} is not an image of a known type: {', '.join(IMAGE_TYPES)}")
        if not image.is_file():
            raise ValueError(f"the image {image} does not exist")
        if image.stat().st_size > MAX_IMAGE:
            raise ValueError(f"the image {image} is larger than {MAX_IMAGE >> 20} MiB: shrink it")
    return text, image


@dataclass(frozen=True, slots=True)
class Card:
    """A question as a task shows it.

    `key` is shared by a panel's questions, in either order. `reversed` says which order this is.
    """

    question: Question
    brief: str
    key: str
    reversed: bool

    @classmethod
    def of(cls, question: Question, *, by: str, instructions: str) -> Card:
        query = "" if question.query is None else f"Query: {text_of(question.query)}"
        brief = "\n".join(filter(None, (by and f"Judge by: {by}", query, instructions)))
        a, b = _digest(_side(question.a)), _digest(_side(question.b))
        scope = question.panel or question.id
        return cls(question, brief, _digest([scope, brief, sorted((a, b))]), a > b)

    @property
    def seat(self) -> str:
        """The question's place on its task. Unlike its id, this does not depend on the seed."""
        return str(self.question.vote)

    def preview(self) -> str:
        """The task in plain text."""
        lines = ["Which is better, A or B?", self.brief]
        for label, item in ("A", self.question.a), ("B", self.question.b):
            image = image_of(item)
            lines.append(f"{label}: {f'[{image.name}] ' if image else ''}{text_of(item)}".rstrip())
        return "\n".join(filter(None, lines))

    def data(self) -> dict[str, str]:
        """The task's `data`."""
        (a, a_image), (b, b_image) = _side(self.question.a), _side(self.question.b)
        return {
            "a": a,
            "b": b,
            "brief": _storable(self.brief),
            "a_image": a_image,
            "b_image": b_image,
            "key": self.key,
        }


def _side(item: object) -> tuple[str, str]:
    """The text, unescaped since its tag shows markup literally, and the image as a URL."""
    text, image = _storable(text_of(item)), image_of(item)
    if image is None:
        return text, ""
    try:
        encoded = base64.b64encode(image.read_bytes()).decode()
    except OSError as error:
        raise JudgeError(f"the image {image} cannot be read: {error.strerror}") from None
    return text, f"data:{IMAGE_TYPES[image.suffix.lower()]};base64,{encoded}"


def _storable(text: str) -> str:
    return _UNSTORABLE.sub("\ufffd", text)


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:32]
