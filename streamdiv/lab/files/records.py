"""Cuts a file into JSON records, whether one stands on each line, they fill an array, or they span several lines."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Literal

from streamdiv.schema.limits import DEFAULT_LIMITS
from streamdiv.schema.text import PIECE_LETTERS, Text

Layout = Literal["lines", "spread", "delimited"]
# The line on which it starts; its place among those on that line, from 1, or 0 if it is alone; its text.
Record = tuple[int, int, str]

LONGEST = DEFAULT_LIMITS.message_bytes
_LINES_SNIFFED = 50
_OBJECT_START = re.compile(r'\{\s*"[^"]')
_ANY_START = re.compile(r"\{|\[\s*(\{|\]?$)")
_BETWEEN = re.compile(r"[\s,]*")
_scan = json.JSONDecoder().raw_decode


def sniff(text: Text) -> tuple[Layout, Iterator[str]]:
    """How the file is laid out, going by its content, and all its pieces."""
    pieces, head = text.pieces(), []
    is_blank, has_quotes = True, False
    for piece in pieces:
        head.append(piece)
        start = piece.strip()
        # A table's quoted cell may hold JSON over several lines, but there its quotes are doubled.
        if _OBJECT_START.match(start) or (not has_quotes and _ANY_START.match(start)):
            return "spread" if start == "{" or start.startswith("[") else "lines", chain(head, pieces)
        is_blank, has_quotes = is_blank and not start, has_quotes or '"' in start
        if len(head) >= _LINES_SNIFFED and not is_blank:
            break
    is_json = is_blank or text.name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson"))
    return "lines" if is_json else "delimited", chain(head, pieces)


def whole_lines(pieces: Iterator[str]) -> Iterator[str]:
    """Join the pieces of long lines. A line far past the limit is cut just past it, so memory stays bounded."""
    for piece in pieces:
        line = piece
        while not piece.endswith("\n") and (piece := next(pieces, "")):
            if len(line) <= LONGEST:
                line += piece
        yield line


def read_records(text: Text, layout: Layout, pieces: Iterator[str]) -> Iterator[Record]:
    if layout == "spread":
        yield from _Spread(text, pieces).records()
        return
    for number, line in enumerate(whole_lines(pieces), 1):
        if record := line.strip().removesuffix(","):
            yield number, 0, record


class _Spread:
    """Records that ignore line ends. Past a broken one there is no telling where the next starts, so that is fatal."""

    def __init__(self, text: Text, pieces: Iterator[str]) -> None:
        self._text, self._pieces = text, pieces
        self._window, self._at, self._line = "", 0, 1

    def records(self) -> Iterator[Record]:
        in_array, last_line, place = False, 0, 0
        while letter := self._next_letter():
            if letter == ("]" if in_array else "["):
                in_array = not in_array
                self._advance(self._at + 1)
                continue
            place = place + 1 if self._line == last_line else 1
            last_line = self._line
            yield last_line, place if place > 1 else 0, self._advance(self._record_end()).replace("\n", " ")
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
