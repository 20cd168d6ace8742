"""Where a ledger is: in a file, or at an address in PostgreSQL."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote, unquote

from crowdsort.errors import InputError

_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+):(//?)(.*)", re.DOTALL)
_POSTGRES = re.compile(r"postgres(ql)?(\+\w+)?", re.IGNORECASE)
# A password may hold any sign unescaped, so it ends at the last @. One in the query is no such end.
_USER = re.compile(r"([^:/?@#]*(?:@[^:/?@#]*)?):(?!\d*(?:[/,][^?@]*)?\?\w+=)(.*)@(.*)", re.DOTALL)
_UNCLEAR = re.compile(
    r"(^\d+|@.*)/.*(#|\?\w+=)", re.DOTALL
)  # as a password, or as what follows one
_SECRET = re.compile(r"(?<=[?&])((?:ssl)?password)=(.*?)(?:&(?=\w+=)|&?\Z)", re.I | re.DOTALL)
_HOSTS = re.compile(
    r"([^:/?]*@)?((\[[^]]*\]|[^:/?,@[]*)(:\d*)?(,|(?=[/?]|\Z)))+([/?].*)?", re.DOTALL
)
_NO_FILE = re.compile(r"\w\w://|^postgres(ql)?//|(^|\s)dbname=|\spassword=", re.IGNORECASE)
_FORM = "postgresql://USER@HOST:PORT/DATABASE#NAME"


@dataclass(frozen=True, slots=True)
class Address:
    """A ledger called `name` in a PostgreSQL database. `url` has no secret, and is safe to show."""

    url: str
    name: str
    secrets: tuple[tuple[str, str], ...] = field(default=(), repr=False, compare=False)

    def __str__(self) -> str:
        return f"{self.url}#{re.sub('[%#@]', lambda sign: quote(sign[0]), self.name)}"


Place = Path | Address


def place_of(ledger: str | os.PathLike[str] | Address) -> Place:
    """What a user's `ledger` names."""
    if isinstance(ledger, Address):
        return ledger
    text = os.fspath(ledger)
    if (url := _URL.fullmatch(text.strip())) and _POSTGRES.fullmatch(url[1]):
        if url[2] != "//":
            raise InputError(
                f"a ledger in PostgreSQL is named {_FORM}. Give that as text: a Path drops one of "
                "the slashes"
            )
        return _address(url[3])
    if _NO_FILE.search(text) and not os.path.exists(text):
        given = f", not {url[1]}://…" if url else ""
        raise InputError(f"a ledger is a file, or an address of the form {_FORM}{given}")
    return Path(os.path.expanduser(text))


def _address(rest: str) -> Address:
    secrets, user = [], ""
    if login := _USER.fullmatch(rest):
        if _UNCLEAR.search(login[2]):
            raise InputError(
                "it is unclear where the password ends in the ledger's address: write each @ but "
                "the one before the host as %40"
            )
        user, rest = login[1].replace("@", "%40") + "@", login[3]
        secrets.append(("password", unquote(login[2])))
    rest, name = rest.rsplit("#", 1) if "#" in rest else (rest, "")
    secrets += [(key.lower(), unquote(value)) for key, value in _SECRET.findall(rest)]
    rest = _SECRET.sub("", rest).rstrip("?&")
    if not _HOSTS.fullmatch(user + rest):  # what stands for the port may be a password
        raise InputError(f"the ledger's address has a bad host or port; its form is {_FORM}")
    return Address(f"postgresql://{user}{rest}", unquote(name) or "default", tuple(secrets))
