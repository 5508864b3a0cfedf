"""A table as a header and rows of text, whatever kind of file it came from."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

from streamdiv.lab.files.cells import DecimalMark, Numbers
from streamdiv.schema.errors import show
from streamdiv.schema.text import Text

# The line on which it starts, and its cells.
Row = tuple[int, list[str]]
# How many of the expected columns some cells name.
Score = Callable[[list[str]], int]

LINES_ABOVE_HEADER = 50
_ROWS_SAMPLED = 1000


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
    # The decimal mark, where the format fixes it.
    mark: DecimalMark | None = None
    # What stands above the header, and the names of columns that were not loaded.
    above: Sequence[Row] = ()
    unread: Sequence[str] = ()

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

    def sample(self, columns: Iterable[int]) -> Iterator[str]:
        """The filled cells of `columns` in the first rows, which stay to be read."""
        rows, columns = list(islice(self.rows, _ROWS_SAMPLED)), list(columns)
        self.rows = chain(rows, self.rows)
        return filter(None, (cells[column].strip() for _, cells in rows for column in columns if column < len(cells)))

    def numbers(self, columns: Iterable[int], mark: DecimalMark | None) -> Numbers:
        """A reader for the numbers in `columns`, which has looked ahead for their decimal mark."""
        numbers = Numbers(self.mark or mark, self.delimiter)
        numbers.learn(self.sample(columns))
        return numbers

    def remark_on_header(self) -> None:
        if self.above:
            remark = f"this is taken as the header, and the {self.text.unit}s above it are ignored"
            self.text.note("header", self.header_line, remark)

    def width_fault(self, cells: list[str]) -> str | None:
        """Why a row's cells may have slipped out of their columns, if they may have."""
        width = len(self.header)
        if len(cells) < width or any(map(str.strip, cells[width:])):
            hint = f"; quote a cell that holds {show(self.delimiter)}" if len(cells) > width else ""
            header = f"the header on {self.text.unit} {self.header_line}"
            return f"the row has {len(cells)} cells, but {header} has {width}{hint}"
        return None


def width(cells: list[str]) -> int:
    """Up to the last cell that holds anything."""
    return next((column for column in range(len(cells), 0, -1) if cells[column - 1].strip()), 0)


def header_index(merits: list[tuple[int, int]]) -> int:
    """Given the score and the width of the first rows: the first that scores highest, and failing that the widest."""
    best = max(merits)
    # A label above the table, such as "Item,all", may score 1 too, but is narrower than the header.
    return next(at for at, found in enumerate(merits) if found == best or found[0] == best[0] > 1)


def without_repeats(text: Text, header: list[str], rows: Iterator[Row]) -> Iterator[Row]:
    """Files that were joined repeat their header."""
    for row in rows:
        if row[1] == header:
            text.note("repeat", row[0], "left out a repeat of the header")
        else:
            yield row
