"""A file appears whole or not at all."""

from __future__ import annotations

import io
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TextIO, cast

from crowdsort.errors import CrowdsortError, InputError


def check_writable(path: Path) -> None:
    """Raise `InputError` now, before anything is spent, if a result could not go here."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file to write")
    if path.exists() and not path.is_file():
        return
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot be written, as {folder} is not a writable folder")


@contextmanager
def _whole_file(path: Path) -> Iterator[IO[bytes]]:
    try:
        if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
            with path.open("wb") as file:
                yield file
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{target.name[:100]}.{os.urandom(4).hex()}.part")
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise CrowdsortError(f"{path}: cannot be written: {error.strerror or error}") from None


@contextmanager
def binary_file(path: Path) -> Iterator[IO[bytes]]:
    """Gzipped if the name ends in `.gz`, so write it from start to end."""
    with _whole_file(path) as file, ExitStack() as stack:
        if path.suffix.lower() == ".gz":
            import gzip

            file = cast("IO[bytes]", stack.enter_context(gzip.GzipFile("", "wb", 6, file, 0)))
        yield file


@contextmanager
def text_file(path: Path | None) -> Iterator[TextIO]:
    """UTF-8, gzipped if the name ends in `.gz`. None is stdout."""
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors="replace")
        yield sys.stdout
        sys.stdout.flush()
        return
    with binary_file(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "replace", newline="")
        try:
            yield text
        finally:
            text.detach()
