"""A judge's address and headers, with the secrets in them kept apart."""

from __future__ import annotations

import base64
import os
import re
from collections.abc import Mapping
from urllib.parse import quote

from yarl import URL

from crowdsort import InputError

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_SECRET_PARAMETER = re.compile(
    r"key|auth|authorization|sig|code|pwd|.*(token|secret|password|signature|credentials?)"
    r"|.*(api|access|subscription|license)[-_]?key",
    re.IGNORECASE,
)
_SECRET_VARIABLE = re.compile(
    r"\$\{(\w*_)?(API)?(KEY|TOKEN|SECRET|PASSWORD)(_\w*)?\}", re.IGNORECASE
)
_HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)


class Endpoint:
    """`${NAME}` in the URL or in a header stands for that environment variable."""

    def __init__(self, url: str, headers: Mapping[str, str]) -> None:
        self._headers = dict(headers)
        for name in self._headers:
            if not _HEADER_NAME.fullmatch(name):
                raise InputError("headers: a name holds a character that HTTP does not allow")
        address, mark, query = url.partition("?")
        self._address, self._query = address, mark + query
        parsed = _parse(_expand(address, []) + self._query)
        kept = [
            (name, _expand(value, []))
            for name, value in parsed.query.items()
            if not _SECRET_PARAMETER.fullmatch(name) and not _SECRET_VARIABLE.search(value)
        ]
        #: The address less its credentials, so that a new key is not a new judge.
        self.identity = str(parsed.with_user(None).with_query(kept).with_fragment(None))
        #: Safe to show: a path may hold a secret too, so only the host is named.
        self.name = str(parsed.origin())

    def resolve(self) -> tuple[URL, dict[str, str], list[str]]:
        """The URL and headers to send, and every secret in them."""
        secrets: list[str] = []
        url = _parse(_expand(self._address, secrets) + _expand(self._query, secrets, escape=True))
        secrets += [value for name, value in url.query.items() if _SECRET_PARAMETER.fullmatch(name)]
        secrets += [part for part in url.parts if len(part) >= 16]  # as in a webhook's address
        headers = {name: _expand(value, secrets) for name, value in self._headers.items()}
        if "authorization" not in map(str.lower, headers):
            if url.user is not None or url.password is not None:
                login = f"{url.user or ''}:{url.password or ''}".encode()
                headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
            elif token := os.environ.get("CROWDSORT_TOKEN", "").strip():
                headers["Authorization"] = f"Bearer {token}"
        for name, value in headers.items():
            if not value.isprintable():
                raise InputError(f"the header {name} holds a line break or a control character")
            if name.lower() not in ("accept", "content-type", "user-agent"):
                secrets += [value, value.rpartition(" ")[2]]
        return url.with_user(None), headers, [*secrets, url.password or ""]


def _parse(url: str) -> URL:
    try:
        parsed = URL(url)
        if parsed.scheme in ("http", "https") and parsed.host and parsed.port:
            return parsed
    except ValueError:
        pass
    raise InputError("an HTTP judge's URL must look like https://HOST/PATH")


def _expand(template: str, secrets: list[str], *, escape: bool = False) -> str:
    def value(match: re.Match[str]) -> str:
        found = os.environ.get(match[1], "").strip()
        if not found:
            raise InputError(f"the HTTP judge needs the environment variable {match[1]}")
        secrets.append(found)
        return quote(found, safe="") if escape else found

    return _VARIABLE.sub(value, template)
