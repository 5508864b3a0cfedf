"""Reads the items of a sheet. One bad cell stops it, since a selection from part of a table would mislead."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatchcase
from itertools import chain, islice
from operator import itemgetter
from typing import TypeVar

import numpy as np

from streamdiv.lab.files.cells import DecimalMark, read_json, read_label, read_truth, read_vector
from streamdiv.lab.files.sheets import Row, Sheet, column_key, natural_order
from streamdiv.lab.tables.items import Columns, Floats, Items
from streamdiv.schema.errors import Rejected, show, unknown

T = TypeVar("T")

# Few enough that a block's cells stay in the processor's cache.
_BLOCK_ROWS = 256
_TOTALS = re.compile(r"(grand |sub)?totals?:?|summe|sum|gesamt|average|mean")
_FRACTION = re.compile(r"_?\d*[.,]\d+(e.\d+)?")
# What pandas calls its row numbers.
_UNNAMED = re.compile(r"|unnamed:_\d+")


def _pattern_key(pattern: str) -> str:
    """Like `column_key`, but the dash of a range such as [0-9] stays."""
    parts = re.split(r"(\[.+?\])", pattern)
    return "".join(part.casefold() if number % 2 else column_key(part) for number, part in enumerate(parts))


def header_score(columns: Columns) -> Callable[[list[str]], int]:
    """How many of the wanted columns a row names."""
    names = {column_key(columns.name(field)) for field in ("item", "relevance", "group", "title")} - {""}
    patterns = [_pattern_key(pattern) for pattern in columns.vector or ("vector",) if pattern.strip("*?")]

    def score(cells: list[str]) -> int:
        keys = set(map(column_key, cells))
        return 2 * len(names & keys) + any(fnmatchcase(key, pattern) for pattern in patterns for key in keys)

    return score


class ItemRows:
    def __init__(self, sheet: Sheet, columns: Columns, mark: DecimalMark | None) -> None:
        self._sheet = sheet
        self._item = self._column(columns, "item", required=True)
        self._relevance = self._column(columns, "relevance", required=True)
        self._group = self._column(columns, "group", required=columns.group is not None)
        self._title = self._column(columns, "title", required=columns.title is not None)
        self._pinned, self._topics = sheet.find("pinned"), sheet.find("topics")
        self._coordinates = self._vector_columns(columns.vector)
        numeric = self._coordinates if self._relevance is None else [self._relevance, *self._coordinates]
        self._numbers = sheet.numbers(numeric, mark)
        self._lines: dict[str, int] = {}
        self._dimensions = 0

    def read(self, on_block: Callable[[int], None]) -> Items:
        items = Items([], groups=None if self._group is None else [], titles=None if self._title is None else [])
        relevances, vectors = [], []
        rows = self._without_totals()
        while block := list(islice(rows, _BLOCK_ROWS)):
            for row in block:
                self._add(row, items)
            if self._relevance is not None:
                relevances.append(self._grid(block, [self._relevance])[:, 0])
            if self._coordinates:
                vectors.append(self._vectors(block))
            on_block(len(items.ids))
        if not items.ids:
            raise self._sheet.text.error(self._sheet.header_line, "there are no rows below the header")
        self._remark_on_spellings(items)
        items.relevance = np.concatenate(relevances) if relevances else None
        items.vectors = np.concatenate(vectors) if vectors else None
        return items

    def _remark_on_spellings(self, items: Items) -> None:
        spellings: dict[str, str] = {}
        for group, line in dict(zip(items.groups or (), self._lines.values(), strict=False)).items():
            if group and (first := spellings.setdefault(column_key(group).rstrip("."), group)) != group:
                self._sheet.text.note("groups", line, f"{show(group)} and {show(first)} count as two groups")

    def _column(self, columns: Columns, field: str, required: bool) -> int | None:
        if not (name := columns.name(field)):
            return None
        column = self._sheet.find(name)
        if column is None and required:
            advice = f"name it with --{field}, or give --{field} '' to do without"
            cause = f"{unknown('column', name, self._sheet.header)}; {advice}"
            raise self._sheet.text.error(self._sheet.header_line, cause)
        return column

    def _vector_columns(self, patterns: Sequence[str]) -> list[int]:
        sheet = self._sheet
        taken = {self._item, self._relevance, self._group, self._title, self._pinned, self._topics}
        free = [key for column, key in enumerate(sheet.keys) if column not in taken and not _UNNAMED.fullmatch(key)]
        names = []
        for pattern in patterns or ("vector",):
            key, wildcards = column_key(pattern), _pattern_key(pattern)
            matches = [key] if key in sheet.keys else [name for name in free if fnmatchcase(name, wildcards)]
            if patterns and not matches:
                raise sheet.text.error(sheet.header_line, f"--vector {show(pattern)} matches none of {show(free)}")
            names += sorted(matches, key=natural_order)
        if number := next(filter(_FRACTION.fullmatch, names), None):
            raise sheet.text.error(sheet.header_line, f"{show(number)} is not a column's name; is the header missing?")
        return [column for name in dict.fromkeys(names) if (column := sheet.find(name)) is not None]

    def _without_totals(self) -> Iterator[Row]:
        """Leaves out a row that is called a total and whose relevance is the sum or the mean of those above it."""
        above: list[str] = []
        for line, cells in self._sheet.rows:
            if self._relevance is not None and self._relevance < len(cells):
                label = next(filter(None, map(str.strip, cells)))
                if self._item is not None and self._item < len(cells):
                    label = cells[self._item].strip() or label
                if above and _TOTALS.fullmatch(label.lower()) and self._sums_up(cells[self._relevance], above):
                    self._sheet.text.note("totals", line, f"left out the row {show(label)}, which sums up the others")
                    continue
                above.append(cells[self._relevance])
            yield line, cells

    def _sums_up(self, cell: str, above: list[str]) -> bool:
        try:
            figure, total = self._numbers.read(cell), sum(map(self._numbers.read, above))
        except Rejected:
            return False
        return any(math.isclose(figure, whole, rel_tol=5e-3) for whole in (total, total / len(above)))

    def _add(self, row: Row, items: Items) -> None:
        (line, cells), text = row, self._sheet.text
        if fault := text.fault("".join(cells)) or self._sheet.width_fault(cells):
            raise text.error(line, fault)
        item = str(len(items.ids)) if self._item is None else self._cell(row, self._item, _read_id)
        if item in self._lines:
            raise text.error(line, f"item {show(item)} is on line {self._lines[item]} too")
        self._lines[item] = line
        items.ids.append(item)
        if items.groups is not None and self._group is not None:
            items.groups.append(read_label(cells[self._group]) or None)
        if items.titles is not None and self._title is not None:
            items.titles.append(read_label(cells[self._title]))
        for name, column, read in (("pinned", self._pinned, read_truth), ("topics", self._topics, read_json)):
            if column is not None and cells[column].strip() and (value := self._cell(row, column, read)):
                items.extras.setdefault(item, {})[name] = value

    def _vectors(self, block: list[Row]) -> Floats:
        column = self._coordinates[0]
        if len(self._coordinates) > 1 or not (self._dimensions or "[" in block[0][1][column]):
            return self._grid(block, self._coordinates)
        return np.array([self._cell(row, column, self._read_vector) for row in block])

    def _read_vector(self, cell: str) -> list[float]:
        vector = read_vector(cell)
        self._dimensions = self._dimensions or len(vector)
        if len(vector) != self._dimensions:
            raise Rejected(f"the vector has {len(vector)} coordinates, but the first one has {self._dimensions}")
        return vector

    def _grid(self, block: list[Row], columns: list[int]) -> Floats:
        picked = map(itemgetter(*columns), (cells for _, cells in block))
        values = self._numbers.read_plain(list(chain.from_iterable(picked) if len(columns) > 1 else picked))
        if values is None:
            values = np.array([self._cell(row, column, self._numbers.read) for row in block for column in columns])
        return values.reshape(len(block), len(columns))

    def _cell(self, row: Row, column: int, read: Callable[[str], T]) -> T:
        line, cells = row
        try:
            return read(cells[column])
        except Rejected as error:
            raise self._sheet.text.error(line, f"column {show(self._sheet.header[column].strip())}: {error}") from None


def _read_id(cell: str) -> str:
    if not (item := read_label(cell)):
        raise Rejected("the cell is empty")
    return item
