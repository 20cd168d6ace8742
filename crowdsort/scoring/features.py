"""What is known of the items apart from any answer, as columns that may predict their scores.

Wording is the TF-IDF of runs of one to four characters, so it needs no model and no notion of a
word. Rows are items. The same rows in the same order give the same columns.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from crowdsort.scoring.gaussian import DENSE, Floats, Ints
from crowdsort.scoring.threads import one_thread

LENGTH, WORDING = "length", "wording"
_LONGEST_RUN = 4
_BITS = 22  # of a run's hash
_MOST_RUNS = 1 << 15  # the commonest are kept
_CHARACTERS, _ALL_CHARACTERS = 4000, 6_000_000  # read of one text, and of all together
_CHUNK = 200_000  # characters counted at a time
_OUTLIER = 4.0  # deviations
_MIX = np.uint64(0x9E3779B97F4A7C15)


class Feature(NamedTuple):
    """Columns with a mean of 0, whose variances add up to 1 unless they never vary."""

    name: str
    columns: Floats

    def of(self, rows: Sequence[int] | slice) -> Feature:
        """For some of the items, or in another order."""
        return Feature(self.name, self.columns[rows])


@one_thread()
def of_texts(texts: Sequence[str], sizes: Sequence[int], width: int) -> list[Feature]:
    """Length and wording, the second in at most `width` columns. The rows are those of lists of
    these `sizes`, one after another, and only differences within a list count."""
    plain = [" ".join(unicodedata.normalize("NFKC", text).casefold().split()) for text in texts]
    lengths = _standard(np.log1p([[len(text)] for text in plain]), sizes)
    wording = _narrowed(_tf_idf(plain), sizes, width)
    return [Feature(LENGTH, _unit(lengths)), Feature(WORDING, _unit(wording))]


@one_thread()
def of_vectors(name: str, vectors: Floats, sizes: Sequence[int], width: int) -> Feature:
    """Each column counts alike, whatever its units. NaN is unknown, and taken to be average."""
    columns = _standard(vectors, sizes)
    return Feature(
        name, _unit(_narrowed(columns, sizes, width) if vectors.shape[1] > width else columns)
    )


def _centred(columns: Floats, sizes: Sequence[int]) -> Floats:
    parts = (columns[start:stop] for start, stop in pairwise(accumulate(sizes, initial=0)))
    return np.concatenate([part - part.sum(axis=0) / max(len(part), 1) for part in parts])


def _standard(values: Floats, sizes: Sequence[int]) -> Floats:
    parts = []
    for start, stop in pairwise(accumulate(sizes, initial=0)):
        known = ~np.isnan(values[start:stop])
        part = np.where(known, values[start:stop], 0)
        part /= np.abs(part).max(axis=0, initial=1e-300)  # so that no square overflows
        part = (part - part.sum(axis=0) / np.maximum(known.sum(axis=0), 1)) * known
        deviation = np.sqrt((part**2).sum(axis=0) / max(len(part), 1))
        part *= (deviation > 1e-12) / np.maximum(deviation, 1e-12)
        parts.append(part.clip(-_OUTLIER, _OUTLIER))
    return _centred(np.concatenate(parts), sizes)


def _unit(columns: Floats) -> Floats:
    variance = float(np.sum(columns**2)) / max(len(columns), 1)
    return columns / variance**0.5 if variance > 1e-9 else np.zeros((len(columns), 1))


def _runs(texts: Sequence[str]) -> tuple[Ints, Any, Any]:
    """How many different runs each text has; then, text by text, their hashes and counts."""
    codes = np.frombuffer("".join(texts).encode("utf-32-le", "surrogatepass"), np.uint32)
    owner = np.repeat(np.arange(len(texts), dtype=np.uint64), list(map(len, texts)))
    keys, hashes = [], np.zeros(len(codes), np.uint64)
    for more in range(min(_LONGEST_RUN, len(codes))):
        hashes = (hashes[: len(codes) - more] + codes[more:] + np.uint64(1)) * _MIX
        hashes ^= hashes >> np.uint64(29)
        key = owner[more:] << np.uint64(_BITS) | (hashes * _MIX) >> np.uint64(64 - _BITS)
        keys.append(key[owner[more:] == owner[: len(hashes)]])
    found, counts = np.unique(np.concatenate(keys), return_counts=True)
    rows, runs = np.divmod(found.astype(np.intp), 1 << _BITS)
    return np.bincount(rows, minlength=len(texts)), runs.astype(np.int32), counts.astype(np.float32)


def _tf_idf(texts: Sequence[str]) -> Any:
    """Rows of length 1, less the runs that only one text has: they liken it to no other."""
    n, most = len(texts), max(100, min(_CHARACTERS, _ALL_CHARACTERS // len(texts)))
    cut = [f" {text[:most]} " for text in texts]
    step = max(1, _CHUNK * n // sum(map(len, cut)))
    chunks = (_runs(cut[start : start + step]) for start in range(0, n, step))
    widths, runs, counts = map(np.concatenate, zip(*chunks, strict=True))
    if n <= DENSE:  # far fewer runs than hashes
        runs = np.unique(runs, return_inverse=True)[1]
    holders = np.bincount(runs)
    rarity = 1 + np.log((1 + n) / (1 + holders), dtype=np.float32)
    values = (1 + np.log(counts)) * rarity[runs]
    starts = np.cumsum(widths) - widths
    values /= np.repeat(np.sqrt(np.add.reduceat(values**2, starts)), widths)
    shared = np.flatnonzero(holders > 1)
    shared = shared[np.argsort(-holders[shared], kind="stable")[:_MOST_RUNS]]
    column = np.full(len(holders), -1, np.int32)
    column[shared] = np.arange(len(shared))
    kept = (columns := column[runs]) >= 0
    widths = np.add.reduceat(kept, starts, dtype=np.intp)
    if n <= DENSE:
        matrix = np.zeros((n, len(shared)))
        matrix[np.repeat(np.arange(n), widths), columns[kept]] = values[kept]
        return matrix
    from scipy.sparse import csr_array

    ends = np.concatenate([[0], np.cumsum(widths)]).astype(np.int32)
    return csr_array((values[kept], columns[kept], ends), shape=(n, len(shared)))


def _narrowed(matrix: Any, sizes: Sequence[int], width: int) -> Floats:
    """At most `width` columns whose rows have nearly the products of the centred matrix's rows.
    Beyond a few rows they come from a random projection (Halko, Martinsson and Tropp, 2011)."""
    n = matrix.shape[0]
    thin: Any
    if n <= DENSE:
        basis, thin = np.eye(n), _centred(matrix, sizes).T
    else:
        shape = (matrix.shape[1], width)
        thin = np.random.default_rng(0).standard_normal(shape, np.float32)
        for _ in range(2):
            basis = _centred(np.linalg.qr(_centred(matrix @ thin, sizes))[0], sizes)
            thin = matrix.T @ basis
    variances, axes = np.linalg.eigh((thin.T @ thin).astype(np.float64))
    kept = np.flatnonzero(variances > 1e-6 * max(variances[-1], 1e-3))[-width:]
    return np.asarray(basis @ (axes[:, kept] * np.sqrt(variances[kept])))
