"""Finds the header and the delimiter of a table, and reads its rows as text."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice

import msgspec

from streamdiv.lab.files.cells import DecimalMark, Numbers
from streamdiv.lab.files.records import LONGEST, Record, whole_lines
from streamdiv.schema.errors import show
from streamdiv.schema.text import Text, Unreadable

# The line on which it starts, and its cells.
Row = tuple[int, list[str]]

_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 50
_ROWS_SAMPLED = 1000
_decode_record = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


def column_key(name: str) -> str:
    """A column's name without its letter case and spacing."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts x2 before x10."""
    return [(len(part), part) if part.isdecimal() else (0, part) for part in re.split(r"0*(\d+)", name)]


@dataclass
class Sheet:
    """A header and the rows below it that hold anything."""

    text: Text
    header: list[str]
    header_line: int
    delimiter: str
    rows: Iterator[Row]

    def __post_init__(self) -> None:
        self.keys = [column_key(name) for name in self.header]
        self._columns: dict[str, list[int]] = {}
        for column, key in enumerate(self.keys):
            self._columns.setdefault(key, []).append(column)

    def find(self, name: str) -> int | None:
        """The column of that name. Its exact spelling decides between columns that differ only in case."""
        found = self._columns.get(column_key(name), [])
        if len(found) > 1:
            exact = [column for column in found if self.header[column].strip() == name]
            if len(exact) != 1:
                cause = f"columns {found[0] + 1} and {found[1] + 1} are both named {show(name)}"
                raise self.text.error(self.header_line, cause)
            return exact[0]
        return found[0] if found else None

    def numbers(self, columns: Iterable[int], mark: DecimalMark | None) -> Numbers:
        """A reader for the numbers in `columns`, which has looked ahead for their decimal mark."""
        sample, columns = list(islice(self.rows, _ROWS_SAMPLED)), list(columns)
        self.rows = chain(sample, self.rows)
        numbers = Numbers(mark, self.delimiter)
        numbers.learn(cells[column] for _, cells in sample for column in columns if column < len(cells))
        return numbers

    def width_fault(self, cells: list[str]) -> str | None:
        """Why a row's cells may have slipped out of their columns, if they may have."""
        width = len(self.header)
        if len(cells) < width or any(map(str.strip, cells[width:])):
            hint = f"; quote a cell that holds {show(self.delimiter)}" if len(cells) > width else ""
            return f"the row has {len(cells)} cells, but the header on line {self.header_line} has {width}{hint}"
        return None


def delimited_sheet(text: Text, pieces: Iterator[str], score: Callable[[list[str]], int]) -> Sheet:
    """The header is the first of the early lines whose cells `score` highest, and failing that the widest."""
    csv.field_size_limit(LONGEST)
    lines = whole_lines(pieces)
    head = list(islice(lines, _LINES_ABOVE_HEADER))
    if not any(map(str.strip, head)):
        raise Unreadable(f"{text.name} is empty")

    def merit(line: str, delimiter: str) -> tuple[int, int]:
        cells = next(csv.reader([line[:LONGEST]], delimiter=delimiter, skipinitialspace=True), [])
        return score(cells), _width(cells)

    delimiters = [max(_DELIMITERS, key=partial(merit, line)) for line in head]
    merits = list(map(merit, head, delimiters))
    best = max(merits)
    # A label above the table, such as "Item,all", may score 1 too, but is narrower than the header.
    start = next(at for at, found in enumerate(merits) if found == best or found[0] == best[0] > 1)
    delimiter = delimiters[start]
    rows = _rows(text, chain(head[start:], lines), delimiter, start)
    line, header = next(rows, (start + 1, [""]))
    if fault := text.fault(" ".join(header)):
        raise text.error(line, fault)
    # Files that were joined repeat their header.
    below = (row for row in rows if row[1] != header)
    if any(map(str.strip, head[:start])):
        text.note("header", line, "this is taken as the header, and the lines above it are ignored")
    return Sheet(text, header[: _width(header) or 1], line, delimiter, below)


def _width(cells: list[str]) -> int:
    """Up to the last cell that holds anything."""
    return max((column for column, cell in enumerate(cells, 1) if cell.strip()), default=0)


def _rows(text: Text, lines: Iterator[str], delimiter: str, above: int) -> Iterator[Row]:
    number = above + 1
    for line in lines:
        if '"' in line:
            reader = csv.reader(chain([line], lines), delimiter=delimiter, skipinitialspace=True, strict=True)
            try:
                cells, length = next(reader), reader.line_num
            except csv.Error as error:
                raise text.error(number, f"a quoted cell does not end where it should ({error})") from None
        else:
            # Faster than the csv module, and large tables of numbers have no quotes.
            cells, length = line.removesuffix("\n").split(delimiter), 1
        if any(map(str.strip, cells)) and not cells[0].startswith("```"):
            yield number, cells
        number += length


def record_sheet(text: Text, records: Iterator[Record]) -> Sheet:
    """JSON objects as rows, with a column for every key."""
    columns: dict[str, int] = {}
    by_key: dict[str, int] = {}
    rows = []
    for line, _, record in records:
        if fault := text.fault(record):
            raise text.error(line, fault)
        try:
            fields = {name: _cell(value) for name, value in _decode_record(record).items()}
        except (msgspec.DecodeError, RecursionError) as error:
            raise text.error(line, f"{show(record)} is not a JSON object: {error}") from None
        for name in fields:
            if name not in columns:
                columns[name] = by_key.setdefault(column_key(name), len(by_key))
        cells = {columns[name]: cell for name, cell in fields.items()}
        if len(cells) < len(fields):
            raise text.error(line, "two keys differ only in letter case or spacing")
        rows.append((line, cells))
    if not rows:
        raise Unreadable(f"{text.name} is empty")
    filled = ((line, [cells.get(column, "") for column in range(len(by_key))]) for line, cells in rows if cells)
    return Sheet(text, list(by_key), rows[0][0], ",", filled)


def _cell(value: msgspec.Raw) -> str:
    written = bytes(value)
    if written.startswith(b'"'):
        return msgspec.json.decode(written, type=str)
    return "" if written == b"null" else written.decode()
