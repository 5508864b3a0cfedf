"""Finds the header and the delimiter of CSV or TSV, and cuts its lines into cells."""

import csv
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import islice

from streamdiv.lab.files.records import FENCE, LONGEST, TOO_LONG
from streamdiv.lab.files.sheets import LINES_ABOVE_HEADER, Row, Score, Sheet, header_index, width, without_repeats
from streamdiv.schema.text import Text, Unreadable

_DELIMITERS = ",;\t|"
_BY_SUFFIX = {".tsv": "\t", ".tab": "\t", ".psv": "|"}
# Enough of a line to tell whether it is the header.
_LETTERS_JUDGED = 2**17


def delimited_sheet(text: Text, pieces: Iterator[str], score: Score) -> Sheet:
    csv.field_size_limit(LONGEST)
    lines = _lines(text, pieces)
    head = list(islice(lines, LINES_ABOVE_HEADER))
    if not any(map(str.strip, head)):
        raise Unreadable(f"{text.name} is empty")

    def cut(line: str, delimiter: str) -> list[str]:
        return next(csv.reader([line[:_LETTERS_JUDGED]], delimiter=delimiter, skipinitialspace=True), [])

    def merit(line: str, delimiter: str) -> tuple[int, int]:
        cells = cut(line, delimiter)
        return score(cells), width(cells)

    named = _BY_SUFFIX.get(text.suffix)
    candidates = named if named and any(named in line for line in head) else _DELIMITERS
    delimiters = [max(candidates, key=partial(merit, line)) for line in head]
    start = header_index(list(map(merit, head, delimiters)))
    delimiter = delimiters[start]
    rows = _Rows(text, head[start:], lines, delimiter).read(start + 1)
    line, header = next(rows, (start + 1, [""]))
    if fault := text.fault(" ".join(header)):
        raise text.error(line, fault)
    if any(map(FENCE.fullmatch, head[:start])):
        rows = (row for row in rows if width(row[1]) > 1 or row[1][0].strip() != "```")
    above = [(number, cut(line, delimiter)) for number, line in enumerate(head[:start], 1) if line.strip()]
    return Sheet(text, header[: width(header) or 1], line, delimiter, without_repeats(text, header, rows), above=above)


def _lines(text: Text, pieces: Iterator[str]) -> Iterator[str]:
    for number, piece in enumerate(pieces, 1):
        line = piece
        while not piece.endswith("\n") and (piece := next(pieces, "")):
            line += piece
            if len(line) > LONGEST:
                raise text.error(number, TOO_LONG)
        yield line


class _Rows:
    """Quotes mean what they do in CSV, except where the widths of the lines show that they are part of the text.

    Many programs write TSV with no quoting at all, so there a title may start with a quote that is never closed.
    """

    def __init__(self, text: Text, head: list[str], rest: Iterator[str], delimiter: str) -> None:
        self._text, self._ahead, self._rest, self._delimiter = text, deque(head), rest, delimiter
        self._width = 0

    def read(self, number: int) -> Iterator[Row]:
        while line := self._next_line():
            # Faster than the csv module, and large tables of numbers have no quotes.
            cells, length = self._quoted(number, line) if '"' in line else (self._split(line), 1)
            if any(map(str.strip, cells)):
                self._width = self._width or len(cells)
                yield number, cells
            number += length

    def _next_line(self) -> str:
        return self._ahead.popleft() if self._ahead else next(self._rest, "")

    def _split(self, line: str) -> list[str]:
        return line.removesuffix("\n").split(self._delimiter)

    def _is_row(self, line: str) -> bool:
        return line.count(self._delimiter) + 1 == self._width > 1

    def _quoted(self, number: int, line: str) -> tuple[list[str], int]:
        """The cells of the row that starts with `line`, and how many lines it has."""
        may_be_unquoted = self._delimiter == "\t" and self._is_row(line)
        further: list[str] = []

        def lines() -> Iterator[str]:
            yield line
            while more := self._next_line():
                further.append(more)
                if may_be_unquoted and self._is_row(more):
                    return
                yield more

        try:
            cells = next(csv.reader(lines(), delimiter=self._delimiter, skipinitialspace=True, strict=True))
        except csv.Error as error:
            cells = self._split(line)
            quotes_pair_up = self._is_row(line) and not any(cell.count('"') % 2 for cell in cells)
            if not (may_be_unquoted or quotes_pair_up):
                raise self._text.error(number, f"a quoted cell does not end where it should ({error})") from None
            self._ahead.extendleft(reversed(further))
            return cells, 1
        if may_be_unquoted and not further and len(cells) < self._width:
            return self._split(line), 1
        if further and all(map(self._is_row, (line, *further))):
            remark = f"a quoted cell runs on to line {number + len(further)}, over lines that look like rows"
            self._text.note("quotes", number, remark)
        return cells, 1 + len(further)
