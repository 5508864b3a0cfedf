"""Turns the rows of a change log kept as CSV into changes. An empty cell is a field left out."""

import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from typing import Any

from streamdiv.lab.files.cells import DecimalMark, read_json, read_label, read_truth, read_vector
from streamdiv.lab.files.sheets import Sheet, column_key, natural_order
from streamdiv.lab.files.times import Times
from streamdiv.schema.errors import Rejected, show, unknown

_LABELS = ("pool", "id", "item", "a", "b", "group", "title")
_WORDS = ("type", "measure", "metric", "algorithm", "formulation", "start")
_NUMBERS = ("relevance", "value", "delta", "lambda", "diversity", "default_distance", "min_gain", "ttl", "half_life")
COUNTS = ("k", "budget", "seed")
_TRUTHS = ("pinned", "normalize")
_JSON = ("distances", "topics", "meta", "events", "coverage", "quotas")
FIELDS = frozenset((*_LABELS, *_WORDS, *_NUMBERS, *COUNTS, *_TRUTHS, *_JSON, "time", "vector"))

_COORDINATE = re.compile(r"(x|v|vec|vector|dim|emb|embedding)[_.\[]?\d+\]?")
_ROUNDED_BY_EXCEL = re.compile(r"\d[.,]\d{1,5}E\+1\d")
_DAY_NUMBER = re.compile(r"[45]\d{4}([.,]\d+)?|(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
_TYPOS_FROM = 0.8


def header_score(cells: list[str]) -> int:
    names = FIELDS.intersection(map(column_key, cells))
    return len(names) if names & {"type", "item"} else 0


class ChangeRows:
    def __init__(self, sheet: Sheet, times: Times, mark: DecimalMark | None, facets: Sequence[str]) -> None:
        sheet.remark_on_header()
        self._sheet, self._times = sheet, times
        self._columns = {key: column for key in sheet.keys if key in FIELDS and (column := sheet.find(key)) is not None}
        names = sorted(filter(_COORDINATE.fullmatch, sheet.keys), key=natural_order)
        self._coordinates = [column for name in names if (column := sheet.find(name)) is not None]
        self._check_header()
        numeric = [column for name, column in self._columns.items() if name in (*_NUMBERS, "time")]
        self._numbers = sheet.numbers(numeric + self._coordinates, mark)
        self._has_read_time = False
        self._readers: dict[str, Callable[[str], Any]] = {
            **dict.fromkeys(_LABELS, read_label),
            **dict.fromkeys(_WORDS, lambda cell: cell.lower()),
            **dict.fromkeys(_NUMBERS, self._numbers.read),
            **dict.fromkeys(COUNTS, self._count),
            **dict.fromkeys(_TRUTHS, read_truth),
            **dict.fromkeys(_JSON, read_json),
            "vector": self._vector,
        }

    def change(self, line: int, cells: list[str]) -> dict[str, Any]:
        """The row as the JSON object that it stands for. Raises Rejected."""
        cells = cells + [""] * (len(self._sheet.header) - len(cells))
        if fault := self._sheet.text.fault(" ".join(cells)) or self._sheet.width_fault(cells):
            raise Rejected(fault)
        change: dict[str, Any] = {} if "type" in self._columns else {"type": "upsert"}
        for name, column in self._columns.items():
            if cell := cells[column].strip():
                change[name] = self._time(cell, line) if name == "time" else self._field(name, cell)
        if any(cells[column].strip() for column in self._coordinates):
            if "vector" in change:
                raise Rejected("the row has both a vector and coordinates")
            change["vector"] = [self._coordinate(column, cells[column]) for column in self._coordinates]
        if change.get("type") == "relevance" and "relevance" in change and "value" not in change:
            change["value"] = change.pop("relevance")
        if "title" in change and isinstance(change.get("meta", {}), dict):
            change["meta"] = change.get("meta", {}) | {"title": change.pop("title")}
        return change

    def _check_header(self) -> None:
        sheet, line = self._sheet, self._sheet.header_line
        if "type" not in self._columns and "item" not in self._columns:
            cause = f"a log is JSON Lines, or a table with a type or an item column, but here is {show(sheet.header)}"
            raise sheet.text.error(line, cause)
        used = {*self._columns.values(), *self._coordinates}
        others = [name.strip() for column, name in enumerate(sheet.header) if column not in used and name.strip()]
        absent = FIELDS - self._columns.keys()
        for name in others:
            if get_close_matches(column_key(name), absent, cutoff=_TYPOS_FROM):
                raise sheet.text.error(line, unknown("column", name, absent))
        if others:
            sheet.text.note("columns", line, f"ignoring the columns {', '.join(map(show, others))}")
        if "type" not in self._columns:
            sheet.text.note("type", line, "there is no type column, so every row is an upsert")

    def _field(self, name: str, cell: str) -> Any:
        try:
            return None if name not in _LABELS and cell == "null" else self._readers[name](cell)
        except Rejected as error:
            raise Rejected(f"{name}: {error}") from None

    def _vector(self, cell: str) -> list[float]:
        if doubt := self._numbers.doubt(cell):
            raise Rejected(doubt)
        return read_vector(cell) if self._numbers.are_vectors([cell], True) else [self._numbers.read(cell)]

    def _coordinate(self, column: int, cell: str) -> float:
        try:
            return self._numbers.read(cell)
        except Rejected as error:
            raise Rejected(f"{self._sheet.header[column].strip()}: {error}") from None

    def _count(self, cell: str) -> float:
        # A float would lose the last digits of a large seed.
        if re.fullmatch("[0-9]{1,19}", cell):
            return int(cell)
        number = self._numbers.read(cell)
        return int(number) if number.is_integer() else number

    def _time(self, cell: str, line: int) -> float:
        is_first, self._has_read_time = not self._has_read_time, True
        try:
            number = self._numbers.read(cell)
        except Rejected:
            return self._times.seconds(cell, line)
        if _ROUNDED_BY_EXCEL.fullmatch(cell):
            self._sheet.text.note("rounded", line, f"time {show(cell)} looks rounded by a spreadsheet")
        if is_first and _DAY_NUMBER.fullmatch(cell):
            self._sheet.text.note("days", line, f"time {show(cell)} may be a date, but numbers are epoch seconds")
        return number
