"""Turns the rows of a change log kept as CSV into changes. An empty cell is a field left out."""

import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from typing import Any

from streamdiv.lab.files.cells import DecimalMark, is_number, read_json, read_label, read_truth, read_vector
from streamdiv.lab.files.item_fields import FacetColumns, column_that_reads, read_topics
from streamdiv.lab.files.sheets import Sheet, column_key, natural_order
from streamdiv.lab.files.times import Times
from streamdiv.schema.errors import Rejected, show, unknown

_LABELS = ("pool", "id", "item", "a", "b", "group", "title")
_WORDS = ("type", "preset", "measure", "metric", "algorithm", "formulation", "start")
_NUMBERS: tuple[str, ...] = ("relevance", "value", "delta", "lambda", "diversity", "default_distance", "min_gain")
_NUMBERS += ("min_distance", "min_relevance", "stickiness")
_NUMBERS_OR_WORDS = ("unit", "ttl", "half_life", "max_age", "lateness")
COUNTS = ("k", "budget", "seed", "position")
_TRUTHS = ("pinned", "hidden", "lead")
_JSON = ("distances", "meta", "events", "coverage", "quotas", "caps")
TIMES = ("time", "published")
FIELDS = frozenset(
    (
        *_LABELS,
        *_WORDS,
        *_NUMBERS,
        *_NUMBERS_OR_WORDS,
        *COUNTS,
        *_TRUTHS,
        *_JSON,
        *TIMES,
        "normalize",
        "topics",
        "vector",
    )
)
# Logs of the first release may use these names for something else, such as the lead of an article. So each counts only
# in rows of its own type, and no other column is taken for a misspelling of it.
_OWN_TYPE = dict.fromkeys(("hidden", "published", "position"), "upsert") | dict.fromkeys(
    ("preset", "unit", "caps", "min_distance", "min_relevance", "lead", "stickiness", "max_age", "lateness"),
    "configure",
)

_COORDINATE = re.compile(r"(x|v|vec|vector|dim|emb|embedding)[_.\[]?\d+\]?")
_ROUNDED_BY_EXCEL = re.compile(r"\d[.,]\d{1,5}E\+1\d")
_DAY_NUMBER = re.compile(r"[45]\d{4}([.,]\d+)?|(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d")
_TYPOS_FROM = 0.8


def header_score(cells: list[str]) -> int:
    names = FIELDS.intersection(map(column_key, cells))
    return len(names) if names & {"type", "item"} else 0


def _has_year(cell: str) -> None:
    if not re.search(r"\d{4}", cell):
        raise Rejected(f"{show(cell)} is not a time")


class ChangeRows:
    def __init__(self, sheet: Sheet, times: Times, mark: DecimalMark | None, facets: Sequence[str]) -> None:
        sheet.remark_on_header()
        self._sheet, self._times = sheet, times
        self._columns = {key: column for key in sheet.keys if key in FIELDS and (column := sheet.find(key)) is not None}
        names = sorted(filter(_COORDINATE.fullmatch, sheet.keys), key=natural_order)
        self._coordinates = [column for name in names if (column := sheet.find(name)) is not None]
        self._facets = FacetColumns(sheet, facets)
        if "pinned" not in self._columns:
            self._columns.pop("position", None)
        self._check_header()
        numeric = [
            column
            for name, column in self._columns.items()
            if name in (*_NUMBERS, *_NUMBERS_OR_WORDS, "time") and name not in _OWN_TYPE
        ]
        self._numbers = sheet.numbers(numeric + self._coordinates, mark)
        self._times_read: set[str] = set()
        self._readers: dict[str, Callable[[str], Any]] = {
            **dict.fromkeys(_LABELS, read_label),
            **dict.fromkeys(_WORDS, lambda cell: cell.lower()),
            **dict.fromkeys(_NUMBERS, self._numbers.read),
            **dict.fromkeys(COUNTS, self._numbers.read_count),
            **dict.fromkeys(
                _NUMBERS_OR_WORDS, lambda cell: self._numbers.read(cell) if is_number(cell) else cell.lower()
            ),
            **dict.fromkeys(_TRUTHS, read_truth),
            **dict.fromkeys(_JSON, read_json),
            "vector": self._vector,
            "topics": read_topics,
            "normalize": lambda cell: "log" if cell.lower() == "log" else read_truth(cell),
        }
        for name, read in (("hidden", read_truth), ("published", _has_year)):
            if column_that_reads(sheet, name, read) is None:
                self._columns.pop(name, None)

    def change(self, line: int, cells: list[str]) -> dict[str, Any]:
        """The row as the JSON object that it stands for. Raises Rejected."""
        cells = cells + [""] * (len(self._sheet.header) - len(cells))
        if fault := self._sheet.text.fault(" ".join(cells)) or self._sheet.width_fault(cells):
            raise Rejected(fault)
        change: dict[str, Any] = {} if "type" in self._columns else {"type": "upsert"}
        kind = cells[self._columns["type"]].strip().lower() if "type" in self._columns else "upsert"
        for name, column in self._columns.items():
            if (cell := cells[column].strip()) and _OWN_TYPE.get(name, kind) == kind:
                change[name] = self._time(name, cell, line) if name in TIMES else self._field(name, cell)
        if kind == "upsert" and (facets := self._facets.read(line, cells)):
            change["facets"] = facets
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
        used = {*self._columns.values(), *self._coordinates, *self._facets.columns}
        others = [name.strip() for column, name in enumerate(sheet.header) if column not in used and name.strip()]
        absent = FIELDS - self._columns.keys() - _OWN_TYPE.keys()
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

    def _time(self, name: str, cell: str, line: int) -> float:
        is_first = name not in self._times_read
        self._times_read.add(name)
        try:
            number = self._numbers.read(cell)
        except Rejected:
            return self._times.seconds(cell, line, name)
        if _ROUNDED_BY_EXCEL.fullmatch(cell):
            self._sheet.text.note("rounded", line, f"{name} {show(cell)} looks rounded by a spreadsheet")
        if is_first and _DAY_NUMBER.fullmatch(cell):
            self._sheet.text.note("days", line, f"{name} {show(cell)} may be a date, but numbers are epoch seconds")
        return number
