"""Reads distances labelled with item ids: a matrix in any order, whole or one half, or a list of pairs."""

import numpy as np

from streamdiv.lab.files.binary import binary_sheet
from streamdiv.lab.files.cells import DecimalMark, Numbers, read_label
from streamdiv.lab.files.delimited import delimited_sheet
from streamdiv.lab.files.sheets import Sheet
from streamdiv.lab.tables.items import Floats
from streamdiv.lab.tables.pairs import read_pairs
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.text import Text, Unreadable

# Matrices computed in float32 are this far from symmetric, and from a zero diagonal.
_TOLERANCE = 1e-5
_FORMS = "give a matrix with the ids in its header and its first column, or three columns: two ids and their distance"


class _Labels:
    """Finds the item that a label names. Its letter case may differ, where only one item could be meant."""

    def __init__(self, ids: list[str]) -> None:
        self._exact = {item: place for place, item in enumerate(ids)}
        self._folded: dict[str, int | None] = {}
        for place, item in enumerate(ids):
            self._folded[item.casefold()] = None if item.casefold() in self._folded else place

    def find(self, cell: str) -> int | None:
        label = read_label(cell)
        return self._exact.get(label, self._folded.get(label.casefold()))

    def score(self, cells: list[str]) -> int:
        return len(set(map(self.find, cells)) - {None})


def read_matrix(text: Text, ids: list[str], mark: DecimalMark | None) -> Floats:
    """The distances between `ids`, in their order."""
    labels = _Labels(ids)
    sheet = binary_sheet(text, labels.score) if text.binary else delimited_sheet(text, text.pieces(), labels.score)
    rows, mark = list(sheet.rows), sheet.mark or mark
    as_written = [*sheet.above, (sheet.header_line, list(sheet.header)), *rows]
    # R writes no cell in the corner.
    corner = sheet.header[0]
    if labels.find(corner) is not None and any(any(map(str.strip, cells[len(sheet.header) :])) for _, cells in rows):
        sheet.header.insert(0, "")
    numbers = Numbers(mark, sheet.delimiter)
    is_matrix = labels.score(sheet.header[1:]) == len(ids) and labels.find(sheet.header[0]) is None
    if not is_matrix and (pairs := read_pairs(text, as_written, labels.find, len(ids), numbers)) is not None:
        return completed(pairs, ids, [text.name] * len(ids))
    sheet.remark_on_header()
    columns = _columns(sheet, labels, ids)
    numbers.learn(cell for _, cells in rows for cell in cells[1:])
    matrix = np.full((len(ids), len(ids)), np.nan)
    lines: dict[int, int] = {}
    for line, cells in rows:
        cells += [""] * (len(sheet.header) - len(cells))
        if fault := text.fault("".join(cells)) or sheet.width_fault(cells):
            raise text.error(line, fault)
        if (place := labels.find(cells[0])) is None:
            text.note("others", line, f"ignoring labels that are not among the items, such as {show(cells[0])}")
        elif lines.setdefault(place, line) != line:
            raise text.error(line, f"item {show(ids[place])} is on {text.unit} {lines[place]} too")
        else:
            try:
                matrix[place] = _distances([cells[column] for column in columns], ids, numbers)
            except Rejected as error:
                raise text.error(line, error) from None
    if len(lines) < len(ids):
        absent = next(item for place, item in enumerate(ids) if place not in lines)
        raise Unreadable(f"{text.name}: no row starts with item {show(absent)}")
    return completed(matrix, ids, [text.place(lines[place]) for place in range(len(ids))])


def _columns(sheet: Sheet, labels: _Labels, ids: list[str]) -> list[int]:
    """The column of each item."""
    if not labels.score(sheet.header):
        raise Unreadable(f"{sheet.text.name}: no {sheet.text.unit} names the items; {_FORMS}")
    columns: dict[int, int] = {}
    for column, cell in enumerate(sheet.header[1:], 1):
        if (place := labels.find(cell)) is not None and columns.setdefault(place, column) != column:
            raise sheet.text.error(sheet.header_line, f"item {show(ids[place])} has two columns")
    for place, item in enumerate(ids):
        if place not in columns:
            cause = f"no column is labelled {show(item)}; {_FORMS}"
            raise sheet.text.error(sheet.header_line, cause)
    return [columns[place] for place in range(len(ids))]


def _distances(cells: list[str], ids: list[str], numbers: Numbers) -> Floats:
    """One row, with NaN for what is left blank."""
    row = np.full(len(cells), np.nan)
    filled = [place for place, cell in enumerate(cells) if cell.strip() not in ("", "-")]
    if (values := numbers.read_plain([cells[place] for place in filled])) is not None:
        row[filled] = values
        return row
    for place in filled:
        try:
            row[place] = numbers.read(cells[place])
        except Rejected as error:
            raise Rejected(f"column {show(ids[place])}: {error}") from None
    return row


def completed(matrix: Floats, ids: list[str], places: list[str]) -> Floats:
    """Mirror what was given into what is NaN, and check that these are distances. `places` names each row."""
    if matrix.shape != (len(ids), len(ids)):
        raise Unreadable(f"{places[0]}: the distances have the shape {matrix.shape}, which is not square")
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    slack = _TOLERANCE * np.nanmax(np.abs(matrix), initial=0)
    diagonal = np.eye(len(ids), dtype=bool)
    faults = {
        "is {0:g}, not 0; is this a matrix of similarities?": diagonal & (np.abs(matrix) > slack),
        "is missing": ~diagonal & np.isnan(matrix),
        "is {0:g}, which is negative": matrix < -slack,
        "is {0:g}, but {1:g} the other way": np.abs(matrix - matrix.T) > slack,
    }
    for fault, where in faults.items():
        if where.any():
            a, b = np.argwhere(where)[0]
            cause = fault.format(matrix[a, b], matrix[b, a])
            raise Unreadable(f"{places[a]}: the distance from {show(ids[a])} to {show(ids[b])} {cause}")
    return np.where(diagonal, 0, np.maximum((matrix + matrix.T) / 2, 0))
