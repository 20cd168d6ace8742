"""A copy of the data folder, taken while the server runs."""

from __future__ import annotations

import sqlite3
import tarfile
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from typing import IO

from crowdsort_connectors.web.server.database import Refused, reading


def write_backup(database: Path, media: Path) -> IO[bytes]:
    """A tar file that is deleted when it is closed.

    The database is as of one moment. Images are copied after it, and are never changed or removed,
    so every one that it names is there.
    """
    try:
        with ExitStack() as on_failure, tempfile.TemporaryDirectory() as scratch:
            archive = on_failure.enter_context(tempfile.TemporaryFile())
            copy = Path(scratch, database.name)
            copy.touch(mode=0o600)
            with reading(database) as sql, closing(sqlite3.connect(copy)) as target:
                sql.backup(target)
            with tarfile.open(fileobj=archive, mode="w") as tar:
                tar.add(copy, copy.name)
                for image in sorted(media.glob("[0-9a-f]" * 64)):
                    tar.add(image, f"{media.name}/{image.name}")
            archive.seek(0)
            on_failure.pop_all()
    except OSError as error:
        raise Refused(503, f"the backup could not be written: {error.strerror}") from None
    return archive
