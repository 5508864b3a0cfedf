"""Reads the items of a sheet. One bad cell stops it, since a selection from part of a table would mislead."""

import re
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from itertools import chain, islice
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np

from streamdiv.lab.files.cells import DecimalMark, is_missing, is_number, read_label, read_truth, read_vector
from streamdiv.lab.files.item_fields import FacetColumns, column_that_reads, read_topics
from streamdiv.lab.files.sheets import Row, Score, Sheet, column_key, natural_order
from streamdiv.lab.files.times import DateOrder, Times
from streamdiv.lab.tables.items import Columns, Floats, Items
from streamdiv.lab.tables.totals import without_totals
from streamdiv.schema.errors import Rejected, show, unknown

T = TypeVar("T")

# Few enough that a block's cells stay in the processor's cache.
_BLOCK_ROWS = 256
_VECTOR_NAME = re.compile(r"(vec|vector|emb|embedding)s?")
_FRACTION = re.compile(r"_?\d*[.,]\d+(e.\d+)?")
# What pandas calls its row numbers.
_UNNAMED = re.compile(r"|unnamed:_\d+")


def _pattern_key(pattern: str) -> str:
    """Like `column_key`, but the dash of a range such as [0-9] stays."""
    parts = re.split(r"(\[.+?\])", pattern)
    return "".join(part.casefold() if number % 2 else column_key(part) for number, part in enumerate(parts))


def header_score(columns: Columns) -> Score:
    """How many of the wanted columns a row names."""
    named = *(columns.name(field) for field in ("item", "relevance", "group", "title")), columns.text or ""
    names = set(map(column_key, named)) - {""}
    patterns = [_pattern_key(pattern) for pattern in columns.vector or ("vector",) if pattern.strip("*?")]

    def score(cells: list[str]) -> int:
        keys = set(map(column_key, cells))
        return 2 * len(names & keys) + any(fnmatchcase(key, pattern) for pattern in patterns for key in keys)

    return score


def wanted_columns(columns: Columns) -> Callable[[str], bool]:
    """Tells by its name whether a column may be read."""
    fields = "item", "relevance", "group", "title", "text", "hidden", "position", "published"
    names = {"pinned", "topics", "facets", *columns.facets, *map(columns.name, fields)}
    keys = set(map(column_key, (*names, *columns.vector)))
    patterns = list(map(_pattern_key, columns.vector or ("vector",)))
    return lambda name: (key := column_key(name)) in keys or any(fnmatchcase(key, pattern) for pattern in patterns)


class ItemRows:
    """With `skip_empty`, a row that lacks its id, relevance, vector or text is counted and left out."""

    def __init__(
        self, sheet: Sheet, columns: Columns, mark: DecimalMark | None, dates: DateOrder | None, skip_empty: bool
    ) -> None:
        sheet.remark_on_header()
        self._sheet, self._skip_empty = sheet, skip_empty
        self._item = self._column(columns, "item", required=True)
        self._relevance = self._column(columns, "relevance", required=True)
        self._group = self._column(columns, "group", required=columns.group is not None)
        self._title = self._column(columns, "title", required=columns.title is not None)
        self._text = self._column(columns, "text", required=True) if columns.text else None
        self._pinned, self._topics = sheet.find("pinned"), sheet.find("topics")
        self._hidden = self._column(columns, "hidden", required=True) if columns.hidden else None
        if columns.hidden is None:
            self._hidden = column_that_reads(sheet, "hidden", read_truth)
        self._position = self._column(columns, "position", required=columns.position is not None)
        self._published = self._column(columns, "published", required=True) if columns.published else None
        self._facets, self._times = FacetColumns(sheet, columns.facets), Times(sheet.text, dates)
        self._coordinates = self._vector_columns(columns.vector)
        self._numeric = self._coordinates if self._relevance is None else [self._relevance, *self._coordinates]
        self._numbers = sheet.numbers([] if self._relevance is None else [self._relevance], mark)
        self._holds_vectors = len(self._coordinates) == 1 and self._are_vectors(self._coordinates[0])
        if not self._holds_vectors:
            self._numbers.learn(sheet.sample(self._coordinates))
        self._lines: dict[str, int] = {}
        self._dimensions = self._first_skipped = 0

    def read(self, on_block: Callable[[int], None]) -> Items:
        items = Items([], groups=None if self._group is None else [], titles=None if self._title is None else [])
        items.texts = None if self._text is None else []
        relevances, vectors = [], []
        rows = self._sheet.rows
        if self._relevance is not None:
            rows = without_totals(self._sheet, self._numbers, self._item, self._relevance)
        rows = (row for row in rows if self._add(row, items))
        while block := list(islice(rows, _BLOCK_ROWS)):
            if self._relevance is not None:
                relevances.append(self._grid(block, [self._relevance])[:, 0])
            if self._coordinates:
                vectors.append(self._vectors(block))
            on_block(len(items.ids))
        if items.skipped:
            count = f"{len(items.skipped):,} of {len(items.skipped) + len(items.ids):,} rows"
            self._sheet.text.note("skipped", self._first_skipped, f"skipped {count} for an empty cell, this one first")
        if not items.ids:
            cause = "every row has an empty cell" if items.skipped else "there are no rows below the header"
            raise self._sheet.text.error(self._sheet.header_line, cause)
        self._remark_on_spellings(items)
        if hidden := sum("hidden" in extras for extras in items.extras.values()):
            self._sheet.text.note(
                "hidden", 0, f"{hidden:,} of {len(items.ids):,} items are hidden; --hidden '' shows all"
            )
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
            cause = f"{unknown('column', name, [*self._sheet.header, *self._sheet.unread])}; {advice}"
            raise self._sheet.text.error(self._sheet.header_line, cause)
        return column

    def _vector_columns(self, patterns: Sequence[str]) -> list[int]:
        sheet = self._sheet
        taken = {self._item, self._relevance, self._group, self._title, self._text, self._pinned, self._topics}
        taken |= {self._hidden, self._published, *self._facets.columns}
        taken |= set() if self._pinned is None else {self._position}
        free = [key for column, key in enumerate(sheet.keys) if column not in taken and not _UNNAMED.fullmatch(key)]
        names = []
        for pattern in filter(None, patterns or ("vector",)):
            key, wildcards = column_key(pattern), _pattern_key(pattern)
            matches = [key] if key in sheet.keys else [name for name in free if fnmatchcase(name, wildcards)]
            if patterns and not matches:
                cause = f"--vector {show(pattern)} matches none of {show([*free, *sheet.unread])}"
                raise sheet.text.error(sheet.header_line, cause)
            names += sorted(matches, key=natural_order)
        if number := next(filter(_FRACTION.fullmatch, names), None):
            raise sheet.text.error(sheet.header_line, f"{show(number)} is not a column's name; is the header missing?")
        return [column for name in dict.fromkeys(names) if (column := sheet.find(name)) is not None]

    def _are_vectors(self, column: int) -> bool:
        sheet, cells = self._sheet, list(self._sheet.sample([column]))
        is_named_so = bool(_VECTOR_NAME.fullmatch(sheet.keys[column]))
        if self._numbers.are_vectors(cells, is_named_so):
            return True
        doubt = next(filter(None, map(self._numbers.doubt, cells)), None)
        # Where semicolons part the cells, a comma is usually the decimal mark.
        if doubt and (is_named_so or sheet.delimiter != ";"):
            raise sheet.text.error(sheet.header_line, f"column {show(sheet.header[column].strip())}: {doubt}")
        return False

    def _is_incomplete(self, cells: list[str]) -> bool:
        if any(column is not None and not cells[column].strip() for column in (self._item, self._text)):
            return True
        return any(is_missing(cells[column]) for column in self._numeric)

    def _add(self, row: Row, items: Items) -> bool:
        """Take all of the row but its numbers. False if it is skipped."""
        (line, cells), text = row, self._sheet.text
        if fault := text.fault("".join(cells)) or self._sheet.width_fault(cells):
            raise text.error(line, fault)
        number = len(items.ids) + len(items.skipped)
        if self._skip_empty and self._is_incomplete(cells):
            self._first_skipped = self._first_skipped or line
            items.skipped.append(number)
            return False
        item = str(number) if self._item is None else self._cell(row, self._item, _read_filled)
        if item in self._lines:
            raise text.error(line, f"item {show(item)} is on {text.unit} {self._lines[item]} too")
        self._lines[item] = line
        items.ids.append(item)
        if items.groups is not None and self._group is not None:
            items.groups.append(read_label(cells[self._group]) or None)
        if items.titles is not None and self._title is not None:
            items.titles.append(read_label(cells[self._title]))
        if items.texts is not None and self._text is not None:
            items.texts.append(self._cell(row, self._text, _read_filled))
        if extras := self._extras(row):
            items.extras[item] = extras
        try:
            for name, values in self._facets.read(line, cells).items():
                items.facets.setdefault(name, {})[len(items.ids) - 1] = values
        except Rejected as error:
            raise text.error(line, error) from None
        return True

    def _extras(self, row: Row) -> dict[str, Any]:
        line, cells = row
        extras: dict[str, Any] = {}

        def take(name: str, column: int | None, read: Callable[[str], object]) -> None:
            if column is not None and cells[column].strip() and (value := self._cell(row, column, read)) is not False:
                extras[name] = value

        take("pinned", self._pinned, read_truth)
        take("hidden", self._hidden, read_truth)
        take("topics", self._topics, read_topics)
        take("published", self._published, lambda cell: self._time(cell, line))
        # A table of hits often has a position for every row, which is not meant as a pin's.
        if "pinned" in extras:
            take("position", self._position, self._numbers.read_count)
        return extras

    def _time(self, cell: str, line: int) -> float:
        return self._numbers.read(cell) if is_number(cell) else self._times.seconds(cell, line)

    def _vectors(self, block: list[Row]) -> Floats:
        if not self._holds_vectors:
            return self._grid(block, self._coordinates)
        return np.array([self._cell(row, self._coordinates[0], self._read_vector) for row in block])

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
            cause = f"column {show(self._sheet.header[column].strip())}: {error}"
            advice = "; --skip-empty leaves out such rows" if self._is_incomplete(cells) else ""
            raise self._sheet.text.error(line, cause + advice) from None


def _read_filled(cell: str) -> str:
    if not (label := read_label(cell)):
        raise Rejected("the cell is empty")
    return label
