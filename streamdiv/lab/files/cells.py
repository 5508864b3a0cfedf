"""What the cells of a table hold: numbers, vectors, labels, truth values and JSON."""

import ast
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamdiv.schema.errors import Rejected, show

DecimalMark = Literal["point", "comma"]

_SIGNS: dict[DecimalMark, tuple[str, str]] = {"point": (".", ","), "comma": (",", ".")}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(([0-9]+|[1-9][0-9]{{0,2}}([ '{thousands}][0-9]{{3}})+)([{decimal}][0-9]*)?|[{decimal}][0-9]+)"
        r"([eE][-+]?[0-9]+)?"
    )
    for mark, (decimal, thousands) in _SIGNS.items()
}
_TYPOGRAPHY = str.maketrans({"\N{MINUS SIGN}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"})
_TRUTH = {"true": True, "yes": True, "y": True, "1": True, "false": False, "no": False, "n": False, "0": False}
# How pandas, R, Excel and databases write a missing value.
_MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "\\n"})
_BRACKETED = re.compile(r"\[.*\]|\(.*\)|\{.*\}", re.DOTALL)
_decode_vector = msgspec.json.Decoder(list[float]).decode


class Numbers:
    """Reads the numbers of one file, which has one decimal mark. `1,234` is read only once that mark is known."""

    def __init__(self, mark: DecimalMark | None, delimiter: str) -> None:
        self.mark = mark
        # Semicolons are what spreadsheets write where the decimal mark is a comma, so there 1.234 may be 1234.
        self._point_is_usual = delimiter != ";"

    def learn(self, cells: Iterable[str]) -> None:
        """Take the decimal mark from the first cell that can be read with only one."""
        if self.mark is None:
            self.mark = next((next(iter(found)) for found in map(_readings, cells) if len(found) == 1), None)

    def read(self, cell: str) -> float:
        readings = _readings(cell)
        if not readings:
            raise Rejected(f"{show(cell)} is not a finite number" if cell.strip() else "the cell is empty")
        if self.mark is None:
            if len(readings) == 2 and readings["point"] == readings["comma"]:
                return readings["point"]
            if len(readings) == 2 and not ("." in cell and self._point_is_usual):
                either = " or ".join(f"{value:g}" for value in sorted(readings.values()))
                raise Rejected(f"{show(cell)} may be {either}; give --decimal point or comma")
            self.mark = next(iter(readings))
        if self.mark not in readings:
            raise Rejected(f"{show(cell)} does not go with the decimal {self.mark} of the file's other numbers")
        return readings[self.mark]

    def read_count(self, cell: str) -> float:
        """An integer if it is whole. The change that takes it says what is wrong with any other number."""
        # A float would lose the last digits of a large seed.
        if re.fullmatch("[0-9]{1,19}", cell):
            return int(cell)
        number = self.read(cell)
        return int(number) if number.is_integer() else number

    def are_vectors(self, cells: Iterable[str], is_named_so: bool) -> bool:
        """Whether a lone column of coordinates holds whole vectors. `is_named_so` if its name says that it does."""
        for cell in cells:
            if cell.startswith(("[", "(", "{")):
                return True
            if not (readings := _readings(cell)) and len(_coordinates(cell)) > 1:
                return True
            if self.mark == "point" and "," in cell and (is_named_so or "point" not in readings):
                return True
            if is_named_so and " " in cell:
                return True
        return False

    def doubt(self, cell: str) -> str | None:
        """Why `cell` may be either a vector or a number, if it may."""
        if self.mark is None and "," in cell and cell[0] != "[" and _readings(cell):
            return (
                f"{show(cell)} may be a vector, or one number with a decimal comma; "
                "give --decimal point for a vector, or --decimal comma for a number"
            )
        return None

    def read_plain(self, cells: Sequence[str]) -> NDArray[np.float64] | None:
        """All of `cells` at array speed, or None if one of them needs `read`."""
        if self.mark == "comma":
            joined = "|".join(cells)
            if "." in joined:
                return None
            joined = joined.replace(",", ".").replace("|", ",")
        else:
            joined = ",".join(cells)
        if "_" in joined or (self.mark is None and "." in joined):
            return None
        try:
            # Several times faster than float(), though it takes no .5 or +1.
            values = np.fromiter(_decode_vector(f"[{joined}]"), float)
        except msgspec.DecodeError:
            try:
                values = np.array(joined.split(","), dtype=float)
            except ValueError:
                return None
        return values if len(values) == len(cells) and np.isfinite(values).all() else None


def _readings(cell: str) -> dict[DecimalMark, float]:
    """The cell's value under each decimal mark that gives it one."""
    if not cell.isascii():
        # Not NFKC, which would read a footnote's raised digit as part of the number.
        cell = "".join(" " if sign.isspace() else str(unicodedata.decimal(sign, sign)) for sign in cell)
        cell = cell.translate(_TYPOGRAPHY)
    cell = cell.strip()
    readings = {}
    for mark, (decimal, thousands) in _SIGNS.items():
        if _NUMBER[mark].fullmatch(cell):
            value = float(cell.replace(thousands, "").replace(" ", "").replace("'", "").replace(decimal, "."))
            if math.isfinite(value):
                readings[mark] = value
    return readings


def read_vector(cell: str) -> list[float]:
    """Numbers with commas or with spaces between them, in brackets of any kind or in none."""
    try:
        vector = _decode_vector(cell)
    except msgspec.DecodeError:
        if "..." in cell:
            raise Rejected(f"{show(cell)} was shortened with ... when it was saved") from None
        vector = _coordinates(cell.strip())
    if not vector:
        raise Rejected(f"{show(cell)} is not an array of finite numbers, such as [0.1, 0.7]")
    return vector


def _coordinates(cell: str) -> list[float]:
    inside = cell[1:-1] if _BRACKETED.fullmatch(cell) else cell
    try:
        vector = [float(word) for word in inside.split("," if "," in inside else None)]
    except ValueError:
        return []
    return vector if all(map(math.isfinite, vector)) and "_" not in cell else []


def is_number(cell: str) -> bool:
    return bool(_readings(cell))


def is_missing(cell: str) -> bool:
    """For a cell that should hold numbers. In a cell of text, NA is text."""
    return len(cell := cell.strip()) < 5 and cell.lower() in _MISSING


def read_values(cell: str) -> list[str]:
    """The values of a facet: one, several with | or ; between them, or a list as JSON or Python writes it."""
    if (cell := cell.strip()).startswith("["):
        for parse in (msgspec.json.decode, ast.literal_eval):
            with suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError, msgspec.DecodeError):
                if isinstance(values := parse(cell), list) and all(isinstance(value, str | int) for value in values):
                    return [label for value in values if (label := read_label(str(value)))]
    return [label for value in re.split("[|;]", cell) if (label := read_label(value))]


def read_label(cell: str) -> str:
    """An id or a name, which stays text whatever it looks like. `="007"` is how exports keep Excel off the zeros."""
    label = cell.strip().strip("\0")
    if label.startswith('="') and label.endswith('"'):
        label = label[2:-1]
    return label if label.isascii() else unicodedata.normalize("NFC", label)


def read_truth(cell: str) -> bool:
    try:
        return _TRUTH[cell.strip().lower().removesuffix(".0")]
    except KeyError:
        raise Rejected(f"{show(cell)} is not true or false") from None


def read_json(cell: str) -> Any:
    try:
        return msgspec.json.decode(cell)
    except (msgspec.DecodeError, RecursionError):
        raise Rejected(f"{show(cell)} is not valid JSON") from None
