"""Items that come from files, and how any item is shown to a judge."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Number
from pathlib import Path, PurePath
from typing import Any

IMAGE_TYPES = {
    ".gif": "image/gif",
    ".jpeg": "image/jpeg",
    ".jpg": "image/jpeg",
    ".png": "image/png",
    ".webp": "image/webp",
}


@dataclass(frozen=True, slots=True)
class Item:
    """A row of a file: judges are shown `text` and `image`; `fields` are the row's columns."""

    id: str
    text: str = ""
    image: Path | None = None
    fields: Mapping[str, Any] = field(default_factory=dict, hash=False, repr=False)


def text_of(item: object) -> str:
    """The text to show for an item: itself, its `text`, its JSON, or its own `__str__`."""
    if isinstance(item, str):
        return item
    if isinstance(item, PurePath) and image_of(item):
        return ""
    text = item.get("text") if isinstance(item, Mapping) else getattr(item, "text", None)
    if isinstance(text, str):
        return text
    if isinstance(item, dict | list | tuple):
        return json.dumps(item, ensure_ascii=False, default=text_of)
    if isinstance(item, Number) or type(item).__str__ is not object.__str__:
        return str(item)
    if hasattr(item, "__dataclass_fields__"):
        return repr(item)
    raise TypeError(
        f"this judge is shown text, and a {type(item).__name__} has none: "
        "pass strings, or give the items a `text` attribute or a `__str__`"
    )


def image_of(item: object) -> Path | None:
    """The image file to show: an `Item`'s, or the item itself if it is a `Path` to an image."""
    if isinstance(item, Item):
        return item.image
    if isinstance(item, PurePath) and item.suffix.lower() in IMAGE_TYPES:
        return Path(item)
    return None


def label_of(item: object) -> str:
    """A short name for an item, for messages and for the ledger."""
    if isinstance(item, Item):
        return item.id
    label = item if isinstance(item, str) else repr(item)
    return label if len(label) <= 60 else label[:59] + "…"


def mention(item: object) -> str:
    """An item in a message. An id that may be a mere row number gets the start of its text."""
    if isinstance(item, Item) and item.id.isdecimal() and item.text not in ("", item.id):
        return f"{item.id!r} ({label_of(item.text)!r})"
    return repr(label_of(item))
