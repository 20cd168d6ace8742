"""A value for each item, from a list, a mapping, a Series or a function."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal, SupportsFloat

from crowdsort.errors import CrowdsortWarning
from crowdsort.judging.items import Item, id_of, label_of
from crowdsort.judging.labelled import Labelled
from crowdsort.judging.names import is_missing
from crowdsort.judging.objects import is_series

#: A number for each item, higher for better: in the items' order, by item, or from a function.
Values = Iterable[SupportsFloat | None] | Mapping[Any, Any] | Callable[[Any], SupportsFloat | None]
#: "text", or a vector for each item in the same ways.
FeatureValues = Literal["text"] | Iterable[Any] | Mapping[Any, Any] | Callable[[Any], Any]


def values_of(items: Sequence[Any], given: Values, name: str) -> list[float | None]:
    """One value for each item; None where it is not known (None, NaN or not in the mapping)."""
    raw = by_item(items, given, name, "number")
    return [_number(value, item, name) for value, item in zip(raw, items, strict=True)]


def by_item(items: Sequence[Any], given: Values, name: str, kind: str) -> list[Any]:
    """What is given for each item, or None. `kind` says what that should be, for a message."""
    raw: list[object]
    given = _by_label(items, given, name) if is_series(given) else given
    if isinstance(given, Mapping):
        raw = [_looked_up(given, item) for item in items]
        if given and items and all(value is None for value in raw):
            raise ValueError(f"{name} has a value for none of the items; are its keys the items?")
    elif callable(given):
        raw = [given(item) for item in items]
    elif isinstance(given, Iterable) and not isinstance(given, str | bytes | set | frozenset):
        raw = list(given)
        if len(raw) != len(items):
            raise ValueError(f"{name} has {len(raw):,} values for {len(items):,} items")
    else:
        raise TypeError(
            f"{name} must be a list of {kind}s in the items' order, a mapping from item to "
            f"{kind}, or a function of an item, not {given!r:.40}"
        )
    return raw


def _looked_up(given: Mapping[Any, Any], item: Any) -> object:
    """By the item, or else by its id, or else by its text."""
    id_, text = (
        item.get(name) if isinstance(item, Mapping) else getattr(item, name, None)
        for name in ("id", "text")
    )
    for key in (item, id_, id_of(item), text):
        with suppress(TypeError):
            if key is not None and key in given:
                return given[key]
    return None


def _by_label(items: Sequence[Any], series: Any, name: str) -> Values:
    """A pandas Series gives each item the value under its label: its own label if the items are a
    Series too, or else the item or its id. Labels that are only row numbers name no item."""
    labels, values = list(series.index), list(series)
    by_label, same_size = dict(zip(labels, values, strict=True)), len(labels) == len(items)
    numbers = series.index.name is None and all(isinstance(label, int) for label in labels)
    own = items.labels if isinstance(items, Labelled) else []
    a_list = numbers and labels == list(range(len(labels))) and (series.name is None or not own)
    if same_size and (own == labels or a_list):
        return values
    shared = by_label.keys() & set(own)
    if shared and (len(shared) == len(set(own)) or not (numbers and same_size)):
        found = [by_label.get(label) for label in own]
    elif numbers and not _are_ids(items, by_label):
        if labels != sorted(labels) and same_size:
            _warn(f"{name} is read in the items' order, since its labels are only row numbers")
        return values
    else:
        known = {str(label): value for label, value in by_label.items()} | by_label
        named = (i.text if isinstance(i, Item) and id_of(i) is None else i for i in items)
        found = [_looked_up(known, item) for item in named]
    if all(value is None for value in found):
        unknown = f"the labels of {name}, such as {labels[:1]!r:.40}, name none of the items"
        if not same_size:
            raise ValueError(unknown)
        _warn(f"{unknown}, so it is read in their order")
        return values
    if len(by_label) < len(labels):
        twice = Counter(labels).most_common(1)[0][0]
        raise ValueError(f"{name} has the label {twice!r:.40} more than once")
    return found


def _are_ids(items: Sequence[Any], labels: Collection[int]) -> bool:
    known = set(map(str, labels))
    return all((str(item) if isinstance(item, int) else id_of(item)) in known for item in items)


def _warn(message: str) -> None:
    warnings.warn(message, CrowdsortWarning, stacklevel=3)


def _number(value: object, item: object, name: str) -> float | None:
    if not isinstance(value, str) and is_missing(value):
        return None
    number = None
    if isinstance(value, SupportsFloat) and not isinstance(value, str):
        with suppress(TypeError, ValueError):  # as for a row of an array
            number = float(value)
    if number is None:
        raise TypeError(f"{name} for {label_of(item)!r} must be a number, not {value!r:.40}")
    if math.isinf(number):
        raise ValueError(f"{name} for {label_of(item)!r} must be finite, not {number}")
    return None if math.isnan(number) else number
