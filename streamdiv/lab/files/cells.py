"""What the cells of a table hold: numbers, vectors, labels, truth values and JSON."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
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
_decode_vector = msgspec.json.Decoder(list[float]).decode


class Numbers:
    """Reads the numbers of one file, which has one decimal mark. `1,234` is read only once that mark is known."""

    def __init__(self, mark: DecimalMark | None, delimiter: str) -> None:
        self._mark = mark
        # Semicolons are what spreadsheets write where the decimal mark is a comma, so there 1.234 may be 1234.
        self._point_is_usual = delimiter != ";"

    def learn(self, cells: Iterable[str]) -> None:
        """Take the decimal mark from the first cell that can be read with only one."""
        if self._mark is None:
            self._mark = next((next(iter(found)) for found in map(_readings, cells) if len(found) == 1), None)

    def read(self, cell: str) -> float:
        readings = _readings(cell)
        if not readings:
            raise Rejected(f"{show(cell)} is not a finite number" if cell.strip() else "the cell is empty")
        if self._mark is None:
            if len(readings) == 2 and readings["point"] == readings["comma"]:
                return readings["point"]
            if len(readings) == 2 and not ("." in cell and self._point_is_usual):
                either = " or ".join(f"{value:g}" for value in sorted(readings.values()))
                raise Rejected(f"{show(cell)} may be {either}; give --decimal point or comma")
            self._mark = next(iter(readings))
        if self._mark not in readings:
            raise Rejected(f"{show(cell)} does not go with the decimal {self._mark} of the file's other numbers")
        return readings[self._mark]

    def read_plain(self, cells: Sequence[str]) -> NDArray[np.float64] | None:
        """All of `cells` at array speed, or None if one of them needs `read`."""
        if self._mark == "comma":
            joined = "|".join(cells)
            if "." in joined:
                return None
            joined = joined.replace(",", ".").replace("|", ",")
        else:
            joined = ",".join(cells)
        if "_" in joined or (self._mark is None and "." in joined):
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
    """A JSON array, or an array as NumPy prints it."""
    try:
        vector = _decode_vector(cell)
    except msgspec.DecodeError:
        if "..." in cell:
            raise Rejected(f"{show(cell)} was shortened with ... when it was saved") from None
        inside = re.fullmatch(r"\s*\[([^_]*)\]\s*", cell)
        try:
            vector = [float(word) for word in inside[1].split()] if inside else []
        except ValueError:
            vector = []
        if not all(map(math.isfinite, vector)):
            vector = []
    if not vector:
        raise Rejected(f"{show(cell)} is not an array of finite numbers, such as [0.1, 0.7]")
    return vector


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
