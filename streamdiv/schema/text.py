"""The one place where the bytes of a user's file become text.

In order: gzip is unpacked; a byte-order mark, or UTF-16's zero bytes, name the encoding; else the one the user named
does; else it is UTF-8. A file that has shown no UTF-8 may be Windows-1252, where that gives Western words. Every line
end becomes "\\n".
"""

import codecs
import gzip
import io
import logging
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath
from typing import Any, BinaryIO

from streamdiv.schema.errors import StreamdivError, show

PIECE_LETTERS = 2**20
# A spreadsheet may save a million empty rows below its table, which is less than this.
LONGEST_BLANK = 32 * 2**20

WORKBOOK = "a workbook or a zip archive"
PARQUET = "a Parquet file"
ARROW = "an Arrow file"
ARROW_STREAM = "an Arrow stream"

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BINARY_TABLES = {
    b"PK\x03\x04": WORKBOOK,
    b"\xd0\xcf\x11\xe0": WORKBOOK,
    b"PAR1\x15": PARQUET,
    b"ARROW1\0": ARROW,
    b"\xff\xff\xff\xff": ARROW_STREAM,
}
_NOT_TEXT = {
    b"\x93NUMPY": "a NumPy file, not text",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or use gzip",
    b"\xfd7zXZ": "packed with xz; unpack it, or use gzip",
    b"BZh91AY": "packed with bzip2; unpack it, or use gzip",
}
# A byte that could not be decoded stays in the text as a lone surrogate, which no real text holds.
_KEPT_BYTE = re.compile("[\udc00-\udcff]")
_DECODED_LETTER = re.compile("[^\0-\x7f\udc00-\udcff]")
# What other code pages look like when read as Windows-1252: runs of accents, or rare signs inside words.
_NOT_WESTERN = re.compile(
    rb"[\x81\x83\x88\x8d\x8f\x90\x98\x9d]|[\xc0-\xff]{3}|[\x80-\xff]{4}"
    rb"|[\xa1-\xaa\xac\xaf-\xb3\xb6\xb8-\xbe][\xc0-\xff]{2}|[A-Za-z][\xa3\xa5\xb3\xb9\xbf][a-z]"
)


def _keep_bytes(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return "".join(chr(0xDC00 + byte) for byte in error.object[error.start : error.end]), error.end


codecs.register_error("streamdiv.keep", _keep_bytes)


class Unreadable(StreamdivError):
    """A file cannot be read, or could be read in two ways. The message has the file, the line and the cause."""


class _Unpacked(io.RawIOBase):
    """What a gzip file holds. A megabyte of it can hold a gigabyte of empty lines, which would take minutes to read."""

    _CHUNK = 2**16

    def __init__(self, name: str, file: Any) -> None:
        self._name, self._gzip, self._ahead = name, gzip.GzipFile(fileobj=file), io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if size := self._ahead.readinto(buffer):
            return size
        chunk = self._gzip.read1(self._CHUNK)
        ahead = bytearray(chunk)
        # A short blank chunk may be the end of a line, and the writer of a pipe may be waiting for the answer to it.
        if len(chunk) > 100:
            while chunk and not chunk.translate(None, b' \t\r\n\0,;|"'):
                if len(ahead) > LONGEST_BLANK:
                    cause = f"it unpacks to over {LONGEST_BLANK // 2**20} MiB of nothing but blanks and delimiters"
                    raise Unreadable(f"{self._name}: {cause}")
                ahead += (chunk := self._gzip.read1(self._CHUNK))
        self._ahead = io.BytesIO(ahead)
        return self._ahead.readinto(buffer)


class Text:
    """A file being read once, from its start. If `binary` names a format, it has a `seekable` file and no `pieces`."""

    def __init__(self, name: str, file: Any, encoding: str | None) -> None:
        self.name = name
        self.suffix = PurePath(name.lower().removesuffix(".gz")).suffix
        self._file = file
        self._noted: set[str] = set()
        stream: Any = io.BufferedReader(_Unpacked(name, file)) if file.peek(2).startswith(b"\x1f\x8b") else file
        self._stream = stream
        with self._unpacking():
            head = stream.peek(16)[:16]
        for start, what in _NOT_TEXT.items():
            if head.startswith(start):
                raise Unreadable(f"{name} is {what}")
        self.binary = next((what for start, what in _BINARY_TABLES.items() if head.startswith(start)), None)
        # What the numbers in messages count.
        self.unit = "row" if self.binary else "line"
        known = _marked_encoding(head) or encoding
        self._may_be_windows = known is None
        self._encoding = known or "UTF-8"
        try:
            self._reader = io.TextIOWrapper(stream, self._encoding, errors="streamdiv.keep")
        except LookupError:
            raise Unreadable(f"unknown encoding {show(encoding)}; try one such as utf-8, cp1251 or gbk") from None

    def pieces(self) -> Iterator[str]:
        """The lines with their ends, very long ones in several pieces. Pass any of them to `fault`."""
        if self.binary:
            raise Unreadable(f"{self.name} is {self.binary}, not text")
        line = 1
        with self._unpacking():
            while piece := self._reader.readline(PIECE_LETTERS):
                yield piece if piece.isascii() else self._mend(piece, line)
                line += piece.endswith("\n")

    def seekable(self) -> BinaryIO:
        """The bytes, for a library that reads them in its own order."""
        if self._stream.seekable():
            file: BinaryIO = self._stream
            return file
        with self._unpacking():
            return io.BytesIO(self._stream.read())

    def place(self, line: int) -> str:
        """The file and a line of it. Line 0 is the file as a whole."""
        return f"{self.name}, {self.unit} {line}" if line else self.name

    def fault(self, piece: str) -> str | None:
        """Why `piece` is not text, if it holds bytes that could not be decoded."""
        if piece.isascii() or not (kept := _KEPT_BYTE.search(piece)):
            return None
        before = piece[max(0, kept.start() - 20) : kept.start()]
        return (
            f"byte {ord(kept[0]) - 0xDC00:#04x} after {show(before)} is not valid {self._encoding.upper()}; "
            "save the file as UTF-8, or name its encoding (--encoding)"
        )

    def error(self, line: int, cause: object) -> Unreadable:
        return Unreadable(f"{self.place(line)}: {cause}")

    def note(self, kind: str, line: int, message: str) -> None:
        """Tell the user what was assumed, once for each `kind` in a file."""
        if kind not in self._noted:
            self._noted.add(kind)
            logging.getLogger(__name__).warning("%s: %s", self.place(line), message)

    def share_read(self) -> float | None:
        """How far the reading has come, from 0 to 1; None for a pipe."""
        if not self._file.seekable():
            return None
        return float(self._file.tell() / max(1, os.fstat(self._file.fileno()).st_size))

    def _mend(self, piece: str, line: int) -> str:
        # Files that were joined keep their marks, so any line may start with one.
        piece = piece.removeprefix("\ufeff")
        if self._may_be_windows and _DECODED_LETTER.search(piece):
            self._may_be_windows = False
        if not self._may_be_windows or piece.isascii():
            return piece
        raw = piece.encode(errors="surrogateescape")
        if _NOT_WESTERN.search(raw):
            return piece
        self.note("encoding", line, "not UTF-8, so read as Windows-1252")
        return raw.decode("cp1252")

    @contextmanager
    def _unpacking(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise Unreadable(f"{self.name}: the gzip data is cut short or damaged ({error})") from None
        except UnicodeError as error:
            raise Unreadable(f"{self.name}: {error}") from None


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){2}", head):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){2}", head) else None


@contextmanager
def open_text(path: str | os.PathLike[str], encoding: str | None = None) -> Iterator[Text]:
    """Open a file, or standard input for `-`."""
    name, source = ("standard input", 0) if path == "-" else (os.fspath(path), os.fspath(path))
    # A thread that waits on a silent pipe holds the buffer's lock. So the buffer is never closed, and is not
    # sys.stdin's, which the interpreter locks as it exits.
    with io.FileIO(source, closefd=path != "-") as raw:
        yield Text(name, io.BufferedReader(raw), encoding)


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The whole of a small file, such as a configuration."""
    with open_text(path, encoding) as text:
        whole = "".join(text.pieces())
        for number, line in enumerate(whole.split("\n"), 1):
            if fault := text.fault(line):
                raise text.error(number, fault)
    return whole
