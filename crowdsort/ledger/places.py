"""Where a ledger is: in a file, or at an address in PostgreSQL."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from crowdsort.errors import InputError

_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+):(//?)(.*)", re.DOTALL)
_POSTGRES = re.compile(r"postgres(ql)?(\+\w+)?", re.IGNORECASE)
# A password may hold any sign unescaped, so it ends at the last @. One in the query is no such end.
_USER = re.compile(r"([^:/?@#]*(?:@[^:/?@#]*)?):(?!\d*(?:[/,][^?@]*)?\?\w+=)(.*)@(.*)", re.DOTALL)
_SECRET = re.compile(r"(?<=[?&])((?:ssl)?password)=([^&]*)&?")


@dataclass(frozen=True, slots=True)
class Address:
    """A ledger called `name` in a PostgreSQL database. `url` has no secret, and is safe to show."""

    url: str
    name: str
    secrets: tuple[tuple[str, str], ...] = field(default=(), repr=False, compare=False)

    def __str__(self) -> str:
        return f"{self.url}#{self.name}"


Place = Path | Address


def place_of(ledger: str | os.PathLike[str] | Address) -> Place:
    """What a user's `ledger` names."""
    if isinstance(ledger, Address):
        return ledger
    text = os.fspath(ledger)
    if (url := _URL.fullmatch(text.strip())) and _POSTGRES.fullmatch(url[1]):
        if url[2] != "//":
            raise InputError(
                "a ledger in PostgreSQL is named postgresql://HOST/DATABASE#NAME. Give that as "
                "text: a Path drops one of the slashes"
            )
        return _address(url[3])
    if url and url[2] == "//" and not os.path.exists(text):
        raise InputError(f"a ledger is a file or a postgresql:// address, not {url[1]}://…")
    return Path(os.path.expanduser(text))


def _address(rest: str) -> Address:
    secrets, user = [], ""
    if login := _USER.fullmatch(rest):
        user, rest = login[1].replace("@", "%40") + "@", login[3]
        secrets.append(("password", unquote(login[2])))
    rest, name = rest.rsplit("#", 1) if "#" in rest else (rest, "")
    secrets += [(key, unquote(value)) for key, value in _SECRET.findall(rest)]
    url = f"postgresql://{user}{_SECRET.sub('', rest).rstrip('?&')}"
    return Address(url, unquote(name) or "default", tuple(secrets))
