"""Other libraries' types, recognised without importing those libraries."""

from __future__ import annotations

import sys


def is_instance(value: object, module: str, *names: str) -> bool:
    """Whether `value` is one of the module's named types.

    No value can be if the module is not loaded, or if another thread is only halfway through
    loading it.
    """
    found = sys.modules.get(module)
    return isinstance(value, tuple(getattr(found, name, ()) for name in names))
