"""Image files as the APIs take them."""

from __future__ import annotations

import base64
import re
from pathlib import Path

from crowdsort import InputError

MAX_BYTES = 20_000_000

# By content, not by suffix: a server refuses a JPEG that is declared a PNG.
_SIGNATURE = re.compile(
    rb"(?P<png>\x89PNG)|(?P<jpeg>\xff\xd8\xff)|(?P<gif>GIF8)|(?P<webp>RIFF....WEBP)", re.DOTALL
)


def media_type(path: Path) -> str:
    """The file's type, or `InputError` if no model could be shown it."""
    try:
        with path.open("rb") as file:
            found = _SIGNATURE.match(file.read(12))
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"cannot read the image {path}: {error.strerror}") from None
    if found is None:
        raise InputError(f"{path} is not a PNG, JPEG, GIF or WebP image")
    if size > MAX_BYTES:
        raise InputError(f"{path} has {size:,} bytes; scale it down to {MAX_BYTES:,} at most")
    return f"image/{found.lastgroup}"


def encoded(path: Path) -> tuple[str, str]:
    """The file's type and its bytes in base 64."""
    return media_type(path), base64.b64encode(path.read_bytes()).decode()
