"""Digests of content: the same for equal data in any process, release or Python version.

Ledgers are keyed by these, so the encoding is part of the ledger format and must never change.
"""

from __future__ import annotations

import dataclasses
import datetime
import enum
from collections.abc import Mapping, Set
from decimal import Decimal
from fractions import Fraction
from hashlib import blake2b, file_digest
from pathlib import Path, PurePath
from typing import Any
from uuid import UUID

from crowdsort.loaded import is_instance

_PRINTABLE = (complex, Decimal, Fraction, UUID, datetime.date, datetime.time, datetime.timedelta)


class NoIdentity(TypeError):
    """The object's content cannot be read off it."""


def hashed(*parts: bytes) -> bytes:
    """Sixteen bytes that stand for these parts, joined."""
    return blake2b(b"".join(parts), digest_size=16).digest()


def digest(value: object) -> bytes:
    """Sixteen bytes that stand for the value's content, or `NoIdentity`."""
    try:
        return _digest(value)
    except RecursionError:
        raise NoIdentity(f"this {type(value).__name__} contains itself") from None


def _digest(value: Any) -> bytes:
    if isinstance(value, enum.Enum):
        return _tagged(b"enum", [type(value).__name__, value.name, repr(value.value)])
    if isinstance(value, str | bytes | bytearray | int | float | list | tuple | dict):
        plain = _builtin(value)
        extra = getattr(value, "__dict__", None)  # a subclass that carries attributes
        return hashed(b"with", plain, _digest(extra)) if extra and extra is not value else plain
    if value is None:
        return hashed(b"none")
    if isinstance(value, Mapping):
        return _builtin(dict(value))
    if isinstance(value, Set):
        return hashed(b"set", *sorted(map(_digest, value)))
    if isinstance(value, PurePath):
        return _path(value)
    if isinstance(value, _PRINTABLE):
        return _tagged(b"value", [type(value).__name__, str(value)])
    return _record(value)


def _builtin(value: Any) -> bytes:
    if isinstance(value, str):
        return hashed(b"str", value.encode("utf-8", "surrogatepass"))
    if isinstance(value, bytes | bytearray):
        return hashed(b"bytes", bytes(value))
    if isinstance(value, bool):
        return hashed(b"true" if value else b"false")
    if isinstance(value, int):
        return hashed(b"int", hex(value).encode())
    if isinstance(value, float):
        return hashed(b"float", value.hex().encode())
    if isinstance(value, dict):
        return hashed(b"map", *sorted(_digest(k) + _digest(v) for k, v in value.items()))
    return _tagged(b"list", value)


def _tagged(tag: bytes, values: Any) -> bytes:
    return hashed(tag, *map(_digest, values))


def _path(path: PurePath) -> bytes:
    if isinstance(path, Path) and path.is_file():
        with path.open("rb") as file:
            return hashed(b"file", _digest(path.name), file_digest(file, "sha256").digest())
    return _tagged(b"path", [path.as_posix()])


def _record(value: Any) -> bytes:
    if is_instance(value, "numpy", "ndarray", "generic"):
        return _digest(value.tolist())
    if is_instance(value, "pydantic.main", "BaseModel"):
        fields = dict(value) | (value.__pydantic_private__ or {})
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        named = {
            field.name: getattr(value, field.name, None) for field in dataclasses.fields(value)
        }
        fields = getattr(value, "__dict__", {}) | named
    else:
        raise NoIdentity(f"a {type(value).__name__} is not plain data")
    return _tagged(b"record", [type(value).__name__, fields])
