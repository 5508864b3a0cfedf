"""Leaves out the totals at the foot of a table. A name is not evidence enough, since an item may be called Mean."""

import math
import re
from collections import deque
from collections.abc import Iterator

from streamdiv.lab.files.cells import Numbers, is_missing
from streamdiv.lab.files.sheets import Row, Sheet
from streamdiv.schema.errors import Rejected, show

_LABEL = re.compile(r"((grand |sub)?totals?|summe|sum|gesamt|average|mean):?")
_DECIMALS = {"point": re.compile(r"\.(\d+)"), "comma": re.compile(r",(\d+)")}
_TEXT = re.compile(r"\[|[^\W\d]{2}")
_MOST_ROWS = 3


def without_totals(sheet: Sheet, numbers: Numbers, item: int | None, relevance: int) -> Iterator[Row]:
    """The sheet's rows, but for last ones that are called a total and hold the sum or the mean of the relevances."""
    above: list[str] = []
    last: deque[tuple[Row, str]] = deque()
    for row in sheet.rows:
        cells = row[1]
        label = (cells[item].strip() if item is not None and item < len(cells) else "") or _first_filled(cells)
        last.append((row, label))
        held = _MOST_ROWS if relevance < len(cells) and _may_be_total(label, cells) else 0
        while len(last) > held:
            kept, label = last.popleft()
            above += kept[1][relevance : relevance + 1]
            yield _as_item(sheet, kept, label)
    while last and not all(_sums_up(cells[relevance], above, numbers) for (_, cells), _ in last):
        kept, label = last.popleft()
        above.append(kept[1][relevance])
        yield _as_item(sheet, kept, label)
    for (line, _), label in last:
        sheet.text.note(f"total {line}", line, f"left out the row {show(label)}, which sums up the others")


def _may_be_total(label: str, cells: list[str]) -> bool:
    """A row with a title, a group or a vector of its own is an item."""
    if not _LABEL.fullmatch(label.lower()):
        return False
    return not any(_TEXT.search(cell) for cell in cells if not _LABEL.fullmatch(cell.strip().lower()))


def _first_filled(cells: list[str]) -> str:
    return next(filter(None, map(str.strip, cells)), "")


def _as_item(sheet: Sheet, row: Row, label: str) -> Row:
    if "total" in label.lower() and _LABEL.fullmatch(label.lower()):
        sheet.text.note("not a total", row[0], f"the row {show(label)} is read as an item")
    return row


def _sums_up(cell: str, above: list[str], numbers: Numbers) -> bool:
    try:
        figure, values = numbers.read(cell), [numbers.read(each) for each in above if not is_missing(each)]
    except Rejected:
        return False
    if len(values) < 2:
        return False
    # The figure may have been rounded to the decimals that it shows.
    decimals = _DECIMALS[numbers.mark or "point"].search(cell)
    rounding = min(10.0 ** -len(decimals[1]) if decimals else 0.5, 0.02 * abs(figure))
    total = sum(values)
    return any(math.isclose(figure, whole, abs_tol=rounding) for whole in (total, total / len(values)))
