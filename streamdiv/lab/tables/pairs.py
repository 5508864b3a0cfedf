"""Reads distances from rows of two ids and a number, with or without a header."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from streamdiv.lab.files.cells import Numbers, is_number
from streamdiv.lab.files.sheets import Row, column_key
from streamdiv.lab.tables.items import Floats
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.text import Text

# The place of the item that a cell names.
Find = Callable[[str], int | None]

_ROWS_SAMPLED = 1000


def read_pairs(text: Text, rows: list[Row], find: Find, count: int, numbers: Numbers) -> Floats | None:
    """A matrix with NaN for the pairs that are not given, or None if the rows are not pairs."""
    start = next((at for at, (_, cells) in enumerate(rows) if sum(find(cell) is not None for cell in cells) > 1), None)
    if start is None:
        return None
    header_line, header = rows[start - 1] if start else (0, [])
    rows, keys = rows[start:], dict(enumerate(map(column_key, header)))
    if not (columns := _columns(rows[:_ROWS_SAMPLED], keys, find)):
        return None
    if "similar" in keys.get(columns[2], ""):
        raise text.error(header_line, f"the column {show(header[columns[2]])} holds similarities, not distances")
    triples = [(line, [cells[column] if column < len(cells) else "" for column in columns]) for line, cells in rows]
    numbers.learn(cell for _, (_, _, cell) in triples)
    matrix = np.full((count, count), np.nan)
    for (line, (a, b, cell)), (_, cells) in zip(triples, rows, strict=True):
        if fault := text.fault(a + b + cell):
            raise text.error(line, fault)
        if any(map(str.strip, cells[len(rows[0][1]) :])):
            raise text.error(line, f"the row has {len(cells)} cells, but the first pair has {len(rows[0][1])}")
        if None in (pair := (find(a), find(b))):
            text.note("others", line, f"ignoring pairs that are not among the items, such as {show([a, b])}")
            continue
        try:
            distance = numbers.read(cell)
        except Rejected as error:
            raise text.error(line, f"the distance from {show(a)} to {show(b)}: {error}") from None
        if not np.isnan(matrix[pair]) and matrix[pair] != distance:
            raise text.error(line, f"the pair {show([a, b])} has the distance {matrix[pair]:g} further up")
        matrix[pair] = distance
    return matrix


def _columns(rows: list[Row], keys: dict[int, str], find: Find) -> list[int]:
    """Those of the two ids and of the distance, or none if that is in doubt."""
    # A column with an empty name holds the row numbers that pandas writes.
    cells = [(column, cell) for _, row in rows for column, cell in enumerate(row) if keys.get(column) != ""]
    named = [column for column, key in keys.items() if key.startswith("dist")]
    with_ids = Counter(column for column, cell in cells if find(cell) is not None and column not in named)
    # Where ids are numbers, a distance may look like one too, so the first two columns win.
    ends = sorted(column for column, found in with_ids.items() if 2 * found >= max(with_ids.values()))[:2]
    values = named or list({column for column, cell in cells if column not in ends and is_number(cell)})
    first = rows[0][1]
    starts_with_pair = len(ends) == 2 and all(end < len(first) and find(first[end]) is not None for end in ends)
    return [*ends, *values] if starts_with_pair and len(values) == 1 else []
