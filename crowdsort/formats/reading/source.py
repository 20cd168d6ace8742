"""A file, a gzipped file or a pipe, as lines of text that can be read more than once."""

from __future__ import annotations

import codecs
import gzip
import io
import re
import sys
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, cast

from crowdsort.errors import CrowdsortWarning, InputError
from crowdsort.formats.reading import limits
from crowdsort.formats.reading.encodings import code_pages, marked_encoding
from crowdsort.formats.reading.limits import MIB, fault, too_large

_UNDECODED = re.compile("[\udc80-\udcff]")
_NOT_TEXT = "holds a zero byte, so this is not a text file"
_SAMPLE_BYTES = 1 << 16


class Source:
    """`streamed` is for a caller that keeps few of the rows in memory: only a file that unpacks
    like a decompression bomb is then too large. `lenient` is for one that keeps few of them at all,
    and checks those itself, with `check`."""

    def __init__(
        self,
        path: str | Path,
        *,
        encoding: str | None = None,
        streamed: bool = False,
        lenient: bool = False,
    ) -> None:
        self.path = Path(path)
        self.name = "stdin" if str(path) == "-" else str(path)
        self.streamed, self.lenient = streamed, lenient
        self.suffix = Path(self.path.name.lower().removesuffix(".gz")).suffix
        self._given = encoding
        self._measured = lenient
        self._piped: bytes | None = None
        if str(path) == "-":
            self._piped = sys.stdin.buffer.read(limits.FILE_BYTES + 1)
        elif not self.path.is_file():
            with self.binary() as pipe:
                self._piped = pipe.read(limits.FILE_BYTES + 1)
        if self.size > limits.FILE_BYTES and not (streamed and self._piped is None):
            raise too_large(self.name, limits.FILE_BYTES)

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self._piped is None else len(self._piped)

    def check_size(self, size: int, rows: int, unit: str) -> None:
        """Refuse what unpacks to too many bytes or rows."""
        own = self.size * self.streamed
        if size > (most := max(limits.FILE_BYTES, limits.PACKING * own)):
            if not self.streamed:
                raise too_large(self.name, most)
            cause = f"unpacks to more than the limit of {limits.PACKING} times its size"
            raise fault(self.name, f"{cause}; if that is right, save it uncompressed")
        if rows > (most := max(limits.ROWS, own)):
            raise fault(self.name, f"has more than the limit of {most:,} {unit}")

    def at(self, line: int) -> str:
        return f"{self.name}, line {line}"

    @contextmanager
    def binary(self) -> Iterator[IO[bytes]]:
        """The bytes from the start, unpacked."""
        try:
            with ExitStack() as stack:
                if self._piped is None:
                    file = stack.enter_context(self.path.open("rb"))
                else:
                    file = io.BufferedReader(cast("io.RawIOBase", io.BytesIO(self._piped)))
                if file.peek(2).startswith(b"\x1f\x8b"):
                    yield cast("IO[bytes]", stack.enter_context(gzip.GzipFile(fileobj=file)))
                else:
                    yield file
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise fault(self.name, f"the gzip file is damaged or cut short ({error})") from None
        except OSError as error:
            raise fault(self.name, f"cannot be read: {error.strerror or error}") from None

    @cached_property
    def head(self) -> bytes:
        with self.binary() as file:
            return file.read(4096)

    def lines(self) -> Iterator[str]:
        """Every line, ending in a line feed whatever it ended in."""
        if not self._measured:
            self._measure()
        encoding = self.encoding
        with self.binary() as file:
            text = io.TextIOWrapper(file, encoding, "surrogateescape")
            number = 0
            try:
                while line := text.readline(limits.LINE_CHARACTERS + 1):
                    number += 1
                    if len(line) > limits.LINE_CHARACTERS:
                        most = limits.LINE_CHARACTERS
                        raise fault(
                            self.at(number), f"longer than the limit of {most:,} characters"
                        )
                    if not line.isascii():
                        if not self.lenient and _UNDECODED.search(line):
                            raise self._undecodable(number)
                        line = line.lstrip("\ufeff")  # files joined by `cat` hold several marks
                    if "\0" in line and not self.lenient:
                        raise fault(self.at(number), _NOT_TEXT)
                    if line and line != "\x1a":  # DOS's end of file
                        yield line
            except UnicodeError:
                raise self._undecodable(number + 1) from None

    def check(self, line: int, text: str) -> None:
        """Refuse text that a lenient `lines` let through."""
        if not text.isascii() and _UNDECODED.search(text):
            raise self._undecodable(line)
        if "\0" in text and self.suffix not in (".json", ".jsonl", ".parquet"):
            raise fault(self.at(line), _NOT_TEXT)

    def _measure(self) -> None:
        """Counting is far faster than parsing, so too much is refused quickly."""
        size = feeds = returns = unbroken = 0
        with self.binary() as file:
            harmless = self.streamed and not isinstance(file, gzip.GzipFile)
            while not harmless and (block := file.read(MIB)):
                size += len(block)
                feeds += block.count(b"\n")
                returns += block.count(b"\r") if b"\r" in block else 0
                unbroken = 0 if b"\n" in block or b"\r" in block else unbroken + len(block)
                if unbroken > 4 * limits.LINE_CHARACTERS:
                    break  # reading stops at this line, and names it
                self.check_size(size, max(feeds, returns), "lines")
        self._measured = True

    def document(self) -> str:
        """The whole text, for a format that cannot be read line by line."""
        data = self.whole()
        try:
            return data.decode(self.encoding).lstrip("\ufeff").replace("\r\n", "\n")
        except UnicodeDecodeError as error:
            raise self._undecodable(data.count(b"\n", 0, error.start) + 1) from None

    def whole(self) -> bytes:
        with self.binary() as file:
            data = file.read(limits.DOCUMENT_BYTES + 1)
        if len(data) > limits.DOCUMENT_BYTES:
            raise too_large(self.name, limits.DOCUMENT_BYTES)
        return data

    @cached_property
    def encoding(self) -> str:
        marked = marked_encoding(self.head)
        if self._given is not None:
            try:
                "".encode(self._given)
            except LookupError:
                raise InputError(f"unknown encoding {self._given!r}") from None
            return marked or self._given
        if marked:
            return marked
        if (zero := self.head.find(0)) >= 0:
            raise fault(self.at(self.head.count(b"\n", 0, zero) + 1), _NOT_TEXT)
        sample = self._beyond_ascii()
        text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(sample)
        bad = len(_UNDECODED.findall(text))
        if not bad or sum(c > "\x7f" for c in text) - bad >= bad:
            return "utf-8"  # if it is only mostly so, reading names the line that is not
        pages = code_pages(sample)
        if len(pages) != 1:
            raise fault(
                self.at(self._first_not_utf8()),
                "not UTF-8, and its code page is unclear; save it as UTF-8 or set the encoding"
                + (f" (perhaps {' or '.join(pages)})" if pages else ""),
            )
        warnings.warn(
            f"{self.name} is not UTF-8 and was read as {pages[0]}; if wrong, set the encoding",
            CrowdsortWarning,
            stacklevel=2,
        )
        return pages[0]

    def _beyond_ascii(self) -> bytes:
        """The first words that hold other bytes than ASCII, with some text around them."""
        sample = bytearray()
        with self.binary() as file:
            for _ in range(limits.DOCUMENT_BYTES // MIB):
                block = file.read(MIB) + file.readline(MIB)
                if not block.isascii():
                    words = (word for word in block.split() if not word.isascii())
                    sample += b" ".join(words) + b" "
                if not block or len(sample) > _SAMPLE_BYTES:
                    break
        end = sample.rfind(b" ", 0, _SAMPLE_BYTES)
        return bytes(sample[: end + 1 if end > 0 else _SAMPLE_BYTES])

    def _first_not_utf8(self) -> int:
        with self.binary() as file:
            lines = enumerate(io.TextIOWrapper(file, "utf-8", "surrogateescape"), 1)
            return next((number for number, line in lines if _UNDECODED.search(line)), 1)

    def _undecodable(self, line: int) -> InputError:
        name = self.encoding.removesuffix("-sig").upper()
        return fault(self.at(line), f"not valid {name}; save the file as UTF-8 or set the encoding")
