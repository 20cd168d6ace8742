"""What the owner of a server may choose."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal
from urllib.parse import urlsplit

from crowdsort import InputError


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """`embedded` is the server inside a job, which serves that job alone and ends with it."""

    host: str = "127.0.0.1"
    port: int | None = None
    public_url: str | None = None
    token: str | None = None
    price: Decimal | None = None
    lease_seconds: float = 300.0
    undo_seconds: float = 3.0
    patience_hours: float = 24.0
    gold_pass: float = 0.7
    gold_only: bool = False
    embedded: bool = False

    def __post_init__(self) -> None:
        for name, low, high in (
            ("port", 0, 65_535),
            ("lease_seconds", 0.1, 604_800),
            ("undo_seconds", 0, 60),
            ("patience_hours", 0, 8_760),
            ("gold_pass", 0, 1),
        ):
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise InputError(f"{name} must be from {low} to {high:,}, not {value}")
        if not self.host.strip():
            raise InputError("host is empty; 127.0.0.1 is this machine and 0.0.0.0 every network")
        if self.public_url is not None:
            base_url(self.public_url)


def base_url(url: str) -> str:
    """A server's address without its last slash, or InputError."""
    try:
        parts = urlsplit(url.strip())
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise InputError("a labelling server's address looks like http://HOST:PORT")
    if parts.fragment or parts.query or parts.username is not None:
        raise InputError(
            "give the labelling server's address alone, such as http://HOST:PORT, and not a "
            "person's link; the token goes in CROWDSORT_TOKEN"
        )
    return parts.geturl().rstrip("/")


def clean_token(token: str | None) -> str | None:
    """A job's token as it can be sent in a header. Blank counts as unset."""
    token = (token or "").strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError("CROWDSORT_TOKEN may hold only printable ASCII characters")
    return token or None
