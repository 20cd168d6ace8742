"""What people are shown: a job's questions and gold pairs, checked against the server's limits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

from crowdsort import InputError, Item
from crowdsort.plugin import as_money, image_of, text_of
from crowdsort_connectors.web import limits


def _text(thing: object, what: str, limit: int) -> str:
    text = "" if thing is None else text_of(thing)
    if len(text) > limit:
        raise InputError(
            f"{what} that begins {text[:30]!r} has {len(text):,} characters; "
            f"the labelling page takes {limit:,} at most"
        )
    return text.encode(errors="replace").decode()


def shown(item: object) -> tuple[str, Path | None]:
    """An item's text and image, or InputError if the page could not show them."""
    image = image_of(item)
    if image is not None:
        try:
            with image.open("rb") as file:
                kind, size = limits.image_type(file.read(12)), image.stat().st_size
        except OSError as error:
            raise InputError(f"cannot read the image {image}: {error.strerror}") from None
        if kind is None:
            raise InputError(f"{image} is not a PNG, JPEG, GIF or WebP image")
        if size > limits.IMAGE_BYTES:
            raise InputError(f"{image} is over the page's {limits.IMAGE_BYTES >> 20} MiB an image")
    return _text(item, "the item", limits.TEXT_CHARS), image


@dataclass(frozen=True, slots=True)
class Wording:
    """What all of a job's questions share."""

    by: str
    instructions: str
    price: Decimal | None

    def __post_init__(self) -> None:
        self.brief(None)
        if self.price is not None:
            try:
                object.__setattr__(self, "price", as_money(self.price, "price"))
            except ValueError as error:
                raise InputError(str(error)) from None

    def brief(self, query: object) -> dict[str, str]:
        """What stands above the two items."""
        return {
            "by": _text(self.by, "the question", limits.INSTRUCTION_CHARS),
            "query": _text(query, "the query", limits.TEXT_CHARS),
            "instructions": _text(self.instructions, "the instruction", limits.INSTRUCTION_CHARS),
        }


@dataclass(frozen=True, slots=True)
class GoldPair:
    better: Item
    worse: Item
    query: str | None
    #: Shown to somebody who has answered it as a practice pair.
    why: str = ""


def read_gold(path: Path) -> list[GoldPair]:
    """Rows with `better` and `worse`, or `better_image` and `worse_image`, and perhaps `query`."""
    pairs: list[GoldPair] = []
    for better, worse in zip(_side(path, "better"), _side(path, "worse"), strict=True):
        if shown(better) == shown(worse):
            raise InputError(f"{path}: the two sides of gold pair {len(pairs) + 1} are the same")
        pairs.append(GoldPair(better, worse, _cell(better, "query") or None, _cell(better, "why")))
    if len(pairs) > limits.GOLD_PAIRS:
        raise InputError(
            f"{path} has {len(pairs):,} gold pairs; the limit is {limits.GOLD_PAIRS:,}"
        )
    return pairs


def _cell(row: Item, column: str) -> str:
    cells = (cell for name, cell in row.fields.items() if name.strip().lower() == column)
    return _text(next(cells, None), f"the gold {column}", limits.TEXT_CHARS)


def _side(path: Path, side: str) -> list[Item]:
    from crowdsort.jobs import read_items

    image = f"{side}_image"
    try:
        items = read_items(path, header=True, text_column=side)
    except InputError as error:
        try:
            return [
                replace(i, text=_cell(i, side))
                for i in read_items(path, header=True, image_column=image)
            ]
        except InputError as other:
            cause = other if "the image" in str(other) else error
            raise InputError(f"gold pairs (columns `better` and `worse`): {cause}") from None
    if any(_cell(item, image) for item in items):
        return read_items(path, header=True, text_column=side, image_column=image)
    return items
