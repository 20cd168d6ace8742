"""The ledger that an argument names.

Passwords are taken out of the arguments before those are parsed, so that no message can repeat
one, even about an address that stands in the wrong place.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from crowdsort.errors import InputError
from crowdsort.ledger.opening import exists
from crowdsort.ledger.places import Address, Place, place_of

if TYPE_CHECKING:
    from crowdsort.jobs import Job

_ADDRESS = re.compile(r"(--[\w-]+=|-\w|)(\s*postgres[\w+]*:/.*)", re.IGNORECASE | re.DOTALL)
_FOR_THE_JUDGE = ("--query", "--by")

_given: dict[str, Address] = {}  # by the text that stands for each


def without_passwords(arguments: Sequence[str]) -> list[str]:
    """The arguments, with each address as it is shown. `place` puts its password back."""
    safe = list(arguments)
    for at, argument in enumerate(arguments):
        found = _ADDRESS.fullmatch(argument)
        if not found or (found[1].rstrip("=") or arguments[max(at - 1, 0)]) in _FOR_THE_JUDGE:
            continue
        if isinstance(address := place_of(found[2]), Address) and address.secrets:
            _given[str(address)] = address
            safe[at] = f"{found[1]}{address}"
    return safe


def place(argument: str) -> Place:
    """A file, or an address."""
    return _given.get(argument) or place_of(argument)


def job_and_ledger(argument: str) -> tuple[Job | None, Place]:
    """A job file and its ledger, or else a ledger. The job's input is not read, and may be gone."""
    if not is_job_file(argument):
        return None, place(argument)
    from crowdsort.jobs import Job

    job = Job.load(argument)
    return job, job._config.ledger or Path(argument)


def is_job_file(argument: str) -> bool:
    """Whether it names one, and not a ledger."""
    return isinstance(named := place(argument), Path) and named.suffix.lower() == ".toml"


def existing(ledger: Place) -> Place:
    """The ledger, if it is there."""
    if not exists(ledger):
        raise InputError(f"there is no ledger at {ledger}")
    return ledger
