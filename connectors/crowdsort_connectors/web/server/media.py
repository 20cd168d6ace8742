"""Images that jobs have uploaded, each named by its SHA-256. No other file is ever served."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable
from hashlib import sha256
from pathlib import Path

from crowdsort_connectors.web.limits import image_type
from crowdsort_connectors.web.server.database import Refused
from crowdsort_connectors.web.server.wire import Shown


class Media:
    """A folder of images. Callers have checked that a digest is 64 hex digits."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def put(self, digest: str, image: bytes) -> None:
        if image_type(image) is None:
            raise Refused(415, "an image must be a PNG, JPEG, GIF or WebP file")
        if sha256(image).hexdigest() != digest:
            raise Refused(400, "an image's address must be the SHA-256 of its bytes")
        try:
            self.folder.mkdir(mode=0o700, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=self.folder, delete=False) as file:
                file.write(image)
                file.flush()
                os.fsync(file.fileno())
            os.replace(file.name, self.folder / digest)
            if os.name == "posix":
                folder = os.open(self.folder, os.O_RDONLY)
                try:
                    os.fsync(folder)
                finally:
                    os.close(folder)
        except OSError as error:
            raise Refused(503, f"the server cannot use its disk: {error.strerror}") from None

    def get(self, digest: str) -> tuple[Path, str]:
        """The file and its media type."""
        path = self.folder / digest
        try:
            with path.open("rb") as file:
                return path, image_type(file.read(12)) or "application/octet-stream"
        except FileNotFoundError:
            raise Refused(404, "no such image") from None

    def require(self, pairs: Iterable[Shown]) -> None:
        for digest in {digest for pair in pairs for digest in (pair.a_image, pair.b_image)}:
            if digest and not (self.folder / digest).is_file():
                raise Refused(424, f"there is no image {digest}; upload it first")
