"""The stated limits on input, and the form of every message about it."""

from __future__ import annotations

from collections.abc import Sequence

from crowdsort.errors import InputError

MIB = 1 << 20
FILE_BYTES = 1024 * MIB  # unpacked
DOCUMENT_BYTES = 256 * MIB  # one JSON document or one workbook, which must be parsed whole
LINE_CHARACTERS = 16 * MIB  # and one field
ROWS = 10_000_000  # and lines
PACKING = 200  # times its own size that a streamed file may unpack to, where that is more
COLUMNS = 16_384
NESTING = 64


class Unclear(InputError):
    """There are several readings. Setting the option `key` to one of `choices` settles it."""

    def __init__(self, message: str, key: str = "", choices: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.key, self.choices = key, choices


def fault(where: str, cause: str) -> InputError:
    """`where` is a file, and a line if there is one."""
    return InputError(f"{where}: {cause}")


def too_large(name: str, limit: int) -> InputError:
    return fault(name, f"larger than the limit of {limit // MIB:,} MiB; split it")


def refuse(faults: Sequence[str]) -> None:
    """Report a file's faults together, so that they can be mended in one go."""
    if len(faults) == 1:
        raise InputError(faults[0])
    if faults:
        more = [f"and {len(faults) - 10:,} more"] if len(faults) > 10 else []
        raise InputError(
            "\n  ".join([f"{len(faults):,} faults in the input:", *faults[:10], *more])
        )


def shown(value: object) -> str:
    """A value from a file, short and safe to print."""
    text = str(value)
    return repr(text if len(text) <= 50 else text[:49] + "…")


def listed(values: Sequence[object], most: int = 12) -> str:
    more = f" and {len(values) - most:,} more" if len(values) > most else ""
    return ", ".join(map(shown, values[:most])) + more
