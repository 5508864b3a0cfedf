"""Cuts a file into JSON records, whether one stands on each line, they fill an array, or they span several lines."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Literal

import msgspec

from streamdiv.schema.errors import show
from streamdiv.schema.limits import DEFAULT_LIMITS
from streamdiv.schema.text import PIECE_LETTERS, Text

Layout = Literal["lines", "spread", "delimited"]
# The line on which it starts; its place among those on that line, from 1, or 0 if it is alone; its text.
Record = tuple[int, int, str]

LONGEST = DEFAULT_LIMITS.message_bytes
TOO_LONG = f"one record or line is longer than the limit of {LONGEST:,} characters"
FENCE = re.compile(r"\s*```\w*\s*")

_LINES_SNIFFED = 50
_JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")
_TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".psv")
_JSON_START = re.compile(r"""\{\s*(["'}]|$)|\[\s*(\{|\]?$)""")
_WHOLE_RECORD = re.compile(r'\[?\{\s*"[^"][^\t]*\}[],]?')
_BETWEEN = re.compile(r"[\s,]*")
_ESCAPE = re.compile(r"\\(?:\\|ud[89ab]..\\ud[c-f]..|(ud[89a-f][0-9a-f]{2}))", re.IGNORECASE)
_scan = json.JSONDecoder().raw_decode


def sniff(text: Text) -> tuple[Layout, Iterator[str]]:
    """How the file is laid out, and all its pieces. The content decides only what the extension leaves open."""
    pieces, head = text.pieces(), []
    is_blank, has_quotes = True, False
    for piece in pieces:
        head.append(piece)
        if not (start := piece.strip()) or FENCE.fullmatch(start):
            continue
        # JSON may stand below a title. A table's quoted cell may hold JSON too, but there its quotes are doubled.
        opens = _JSON_START.match(start) if is_blank else not has_quotes and start in ("{", "[")
        if opens or _WHOLE_RECORD.fullmatch(start):
            layout: Layout = "spread" if start == "{" or start.startswith("[") else "lines"
            is_fenced = any(map(FENCE.fullmatch, head))
            return layout, _without_fence(chain(head, pieces)) if is_fenced else chain(head, pieces)
        is_blank, has_quotes = False, has_quotes or '"' in start
        if text.suffix in _TABLE_SUFFIXES or len(head) >= _LINES_SNIFFED:
            break
    return "lines" if is_blank or text.suffix in _JSON_SUFFIXES else "delimited", chain(head, pieces)


def _without_fence(pieces: Iterator[str]) -> Iterator[str]:
    return ("\n" if FENCE.fullmatch(piece) else piece for piece in pieces)


def whole_lines(pieces: Iterator[str]) -> Iterator[str]:
    """Join the pieces of long lines. A line far past the limit is cut just past it, so memory stays bounded."""
    for piece in pieces:
        line = piece
        while not piece.endswith("\n") and (piece := next(pieces, "")):
            if len(line) <= LONGEST:
                line += piece
        yield line


def read_records(
    text: Text, layout: Layout, pieces: Iterator[str], is_field: Callable[[str], bool]
) -> Iterator[Record]:
    """A file that is one object around one array of objects, as APIs answer, gives the objects in that array.

    `is_field` tells the keys that make an object a record, and so not such a wrapper.
    """
    records = _Spread(text, pieces).records() if layout == "spread" else _lines(pieces)
    if (first := next(records, None)) is None:
        return
    line, _, whole = first
    name, array = _wrapped_array(whole, is_field)
    if not array:
        yield first
    elif second := next(records, None):
        yield from (first, second)
    else:
        text.note("wrapped", line, f"reading the array under {show(name)}")
        yield from _Spread(text, iter([array]), line + whole.count("\n", 0, whole.index(array))).records()
    yield from records


def whole_characters(text: Text, line: int, record: str) -> str:
    """Text that was cut to a length in UTF-16 may end in half an emoji, which UTF-8 cannot hold."""
    mended = _ESCAPE.sub(lambda escape: r"\ufffd" if escape[1] else escape[0], record)
    if mended != record:
        text.note("surrogate", line, "half of a character (a lone surrogate) is read as U+FFFD")
    return mended


def _lines(pieces: Iterator[str]) -> Iterator[Record]:
    for number, line in enumerate(whole_lines(pieces), 1):
        if record := line.strip().removesuffix(","):
            yield number, 0, record


def _wrapped_array(record: str, is_field: Callable[[str], bool]) -> tuple[str, str]:
    """The key and the text of the object's only array of objects, or two empty strings."""
    try:
        fields = msgspec.json.decode(record, type=dict[str, msgspec.Raw])
    except (ValueError, msgspec.DecodeError, RecursionError):
        return "", ""
    arrays = [(name, bytes(value).decode()) for name, value in fields.items() if re.match(rb"\[\s*\{", bytes(value))]
    return arrays[0] if len(arrays) == 1 and not any(map(is_field, fields)) else ("", "")


class _Spread:
    """Records that ignore line ends. Past a broken one there is no telling where the next starts, so that is fatal."""

    def __init__(self, text: Text, pieces: Iterator[str], line: int = 1) -> None:
        self._text, self._pieces = text, pieces
        self._window, self._at, self._line = "", 0, line

    def records(self) -> Iterator[Record]:
        in_array, last_line, place = False, 0, 0
        while letter := self._next_letter():
            if letter == ("]" if in_array else "["):
                in_array = not in_array
                self._advance(self._at + 1)
                continue
            place = place + 1 if self._line == last_line else 1
            last_line = self._line
            yield last_line, place if place > 1 else 0, self._advance(self._record_end())
        if in_array:
            raise self._text.error(self._line, "the array is never closed, so the file may have been cut short")

    def _next_letter(self) -> str:
        while True:
            if between := _BETWEEN.match(self._window, self._at):
                self._advance(between.end())
            if self._at < len(self._window) or not self._read_more():
                return self._window[self._at : self._at + 1]

    def _record_end(self) -> int:
        while True:
            try:
                return _scan(self._window, self._at)[1]
            except json.JSONDecodeError as error:
                line = self._line + self._window.count("\n", self._at, error.pos)
                if len(self._window) - self._at > LONGEST and error.pos - self._at > LONGEST - PIECE_LETTERS:
                    raise self._text.error(self._line, TOO_LONG) from None
                if len(self._window) - self._at > LONGEST or not self._read_more():
                    raise self._text.error(line, f"not valid JSON: {error.msg} (column {error.colno})") from None
            except (RecursionError, ValueError) as error:
                raise self._text.error(self._line, f"not valid JSON: {error}") from None

    def _advance(self, end: int) -> str:
        passed, self._at = self._window[self._at : end], end
        self._line += passed.count("\n")
        return passed

    def _read_more(self) -> bool:
        more, size = [], 0
        while size < PIECE_LETTERS and (piece := next(self._pieces, "")):
            more.append(piece)
            size += len(piece)
        if more:
            self._window, self._at = self._window[self._at :] + "".join(more), 0
        return bool(more)
