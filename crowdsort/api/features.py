"""What `features=` was given, checked, and turned into columns when they are first needed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from hashlib import sha256
from typing import Any

import numpy as np

from crowdsort.api.values import FeatureValues, by_item
from crowdsort.judging.items import label_of, text_of
from crowdsort.judging.names import is_missing
from crowdsort.scoring.features import Feature, of_texts, of_vectors
from crowdsort.scoring.gaussian import Floats

_WIDTH = 100  # the most columns that one feature is narrowed to
_SHARED_WIDTH = 200  # the same, for one that many lists share
_APART = 3  # so few numbers an item are weighed, and reported, one by one


class Features:
    """Each item's text, if that is to be used, and named matrices with a row for each item."""

    def __init__(self, texts: Sequence[str] | None, vectors: Mapping[str, Floats]) -> None:
        self._texts, self._vectors = texts, vectors

    @classmethod
    def of(cls, items: Sequence[Any], given: FeatureValues | Features) -> Features:
        """Raises ValueError or TypeError."""
        if isinstance(given, Features):
            return given
        if isinstance(given, str) and given == "text":
            return cls(texts_of(items), {})
        if isinstance(given, str | bool):
            raise ValueError(f'features must be "text" or vectors, not {given!r:.40}')
        matrix = matrix_of(items, _rows(items, given), "features")
        if (width := matrix.shape[1]) > _APART:
            return cls(None, {"vectors": matrix})
        names = [*map(str, getattr(given, "columns", ()))]
        names = names if len(set(names)) == width else [f"feature {n + 1}" for n in range(width)]
        return cls(None, {name: matrix[:, [at]] for at, name in enumerate(names)})

    def digest(self) -> str:
        """Tells these from any others."""
        found = sha256(ascii([self._texts, [*self._vectors]]).encode())
        for matrix in self._vectors.values():
            found.update(matrix.astype("<f8").tobytes())
        return found.hexdigest()

    @cached_property
    def columns(self) -> list[Feature]:
        """By item."""
        return _columns([self], _WIDTH)[0]

    @staticmethod
    def shared(lists: Sequence[Features]) -> list[list[Feature]]:
        """By list and item, in columns that mean the same in every list."""
        return _columns(lists, _SHARED_WIDTH)

    def _rows(self) -> list[tuple[object, ...]]:
        parts = [[row.tobytes() for row in matrix] for matrix in self._vectors.values()]
        return list(zip(*parts, *([] if self._texts is None else [self._texts]), strict=True))


def _columns(lists: Sequence[Features], width: int) -> list[list[Feature]]:
    """Rows are sorted for the work, so that the items' order changes not even a last digit."""
    orders = [sorted(range(len(rows)), key=rows.__getitem__) for rows in map(Features._rows, lists)]
    sizes, pairs, found = list(map(len, orders)), list(zip(lists, orders, strict=True)), []
    if not sum(sizes):
        return [[] for _ in lists]
    if lists[0]._texts is not None:
        found += of_texts(
            [(own._texts or ())[n] for own, order in pairs for n in order], sizes, width
        )
    for name in lists[0]._vectors:
        parts = [own._vectors[name][order] for own, order in pairs]
        most = max(part.shape[1] for part in parts)  # a list with no value at all has one column
        wide = [np.pad(part, ((0, 0), (0, most - part.shape[1])), "edge") for part in parts]
        found.append(of_vectors(name, np.concatenate(wide), sizes, width))
    starts = np.cumsum([0, *sizes])
    return [
        [feature.of((start + np.argsort(order).astype(int)).tolist()) for feature in found]
        for start, order in zip(starts, orders, strict=False)
    ]


def texts_of(items: Sequence[Any]) -> list[str]:
    """As a judge of text would be shown them."""
    try:
        return list(map(text_of, items))
    except TypeError:
        raise TypeError(
            'features="text" needs strings, or items with a `text` attribute or a `__str__`'
        ) from None


def _rows(items: Sequence[Any], given: Any) -> list[Any]:
    if hasattr(given, "iloc") and hasattr(given, "columns") and len(given.columns):
        numbers = type(given.iloc[:, 0])(range(len(given)), index=given.index)
        rows = given.astype(object).where(given.notna(), None).to_numpy()
        return [
            None if n is None else rows[n] for n in by_item(items, numbers, "features", "vector")
        ]
    if hasattr(given, "toarray"):  # SciPy's
        given = given.toarray()
    elif hasattr(given, "columns") and hasattr(given, "to_numpy"):  # Polars'
        given = given.to_numpy()
    return by_item(items, given, "features", "vector")


def matrix_of(items: Sequence[Any], rows: Sequence[Any], name: str) -> Floats:
    """From a number, a vector or None for each item. What is not known is NaN."""
    vectors: dict[int, Floats] = {}
    for index, (item, row) in enumerate(zip(items, rows, strict=True)):
        if not hasattr(row, "__len__") and is_missing(row):
            continue
        try:
            if (
                np.asarray(row).dtype.kind in "USc"
                or (vector := np.array(row, float, ndmin=1)).ndim > 1
            ):
                raise TypeError
        except (TypeError, ValueError):
            cause = f"must be a number or a flat list of numbers, not {row!r:.40}"
            raise TypeError(f"{name} for {label_of(item)!r} {cause}") from None
        first = next(iter(vectors.values()), vector)
        if np.isinf(vector).any():
            raise ValueError(f"{name} for {label_of(item)!r} must be finite")
        if len(vector) != len(first) or not len(vector):
            others = f", where the items before it have {len(first):,}" * bool(vectors)
            raise ValueError(f"{name} for {label_of(item)!r} has {len(vector):,} numbers{others}")
        vectors[index] = vector
    matrix = np.full((len(items), max(map(len, vectors.values()), default=1)), np.nan)
    for index, vector in vectors.items():
        matrix[index] = vector
    return matrix
