"""Checks against the vendors' own SDK types, which by themselves overlook unknown fields."""

from collections.abc import Iterator, Mapping
from functools import cache

from pydantic import TypeAdapter

_adapter = cache(TypeAdapter)


def checked(kind, data):
    """`data`, after asserting that it is a `kind` and has no field that a `kind` has not."""
    parsed = _adapter(kind).validate_python(data)
    if isinstance(parsed, Mapping):
        assert _whole(parsed) == data, f"not a {kind.__name__}: {data}"
    else:
        _assert_no_extras(parsed)
    return data


def _whole(value):
    """An SDK's `Iterable` fields are validated only as they are read."""
    if isinstance(value, Mapping):
        return {key: _whole(each) for key, each in value.items()}
    return [_whole(each) for each in value] if isinstance(value, list | Iterator) else value


def _assert_no_extras(value):
    assert not getattr(value, "model_extra", None), f"unknown fields in {value!r}"
    fields = getattr(type(value), "model_fields", ())
    for each in value if isinstance(value, list) else [getattr(value, name) for name in fields]:
        _assert_no_extras(each)
