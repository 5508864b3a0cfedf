"""Gathers the items of a table and of the files beside it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from streamdiv.lab.files.binary import binary_sheet
from streamdiv.lab.files.cells import DecimalMark
from streamdiv.lab.files.delimited import delimited_sheet
from streamdiv.lab.files.objects import object_sheet
from streamdiv.lab.files.records import read_records, sniff
from streamdiv.lab.files.sheets import Sheet, column_key
from streamdiv.lab.files.times import DateOrder
from streamdiv.lab.tables.arrays import is_numpy, read_array, read_arrays
from streamdiv.lab.tables.items import Columns, Floats, Items
from streamdiv.lab.tables.matrix import completed, read_matrix
from streamdiv.lab.tables.rows import ItemRows, header_score, wanted_columns
from streamdiv.schema.text import Text, open_text


def read_items(
    path: str,
    columns: Columns,
    distances: str | None = None,
    *,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    dates: DateOrder | None = None,
    sheet: str | None = None,
    skip_empty: bool = False,
    report: Callable[[float | None, str], None] = lambda _share, _detail: None,
) -> Items:
    """Where `columns` names a .npy file for the relevance or the vector, its rows go with the table's, in order."""
    relevance_file = columns.relevance if is_numpy(columns.relevance or "") else None
    vector_file = columns.vector[0] if len(columns.vector) == 1 and is_numpy(columns.vector[0]) else None
    columns = replace(
        columns, relevance="" if relevance_file else columns.relevance, vector=("",) if vector_file else columns.vector
    )
    if is_numpy(path):
        items = read_arrays(path, columns)
    else:
        with open_text(path, encoding) as text:
            rows = ItemRows(_open_sheet(text, columns, sheet), columns, decimal, dates, skip_empty)
            items = rows.read(lambda count: report(text.share_read(), f"{count:,} rows"))
    if relevance_file:
        items.relevance = _beside(items, relevance_file, 1)
    if vector_file:
        items.vectors = _beside(items, vector_file, 2)
    if distances and not is_numpy(distances):
        with open_text(distances, encoding) as text:
            items.distances = read_matrix(text, items.ids, decimal)
    elif (square := _beside(items, distances, 2) if distances else items.distances) is not None:
        if square.shape[1] == len(items.ids) + len(items.skipped):
            square = np.delete(square, items.skipped, axis=1)
        places = [f"{distances or path}, row {row}" for row in range(len(items.ids))]
        items.distances = completed(square, items.ids, places)
    return items


def _open_sheet(text: Text, columns: Columns, name: str | None) -> Sheet:
    if text.binary:
        return binary_sheet(text, header_score(columns), name, wanted_columns(columns))
    layout, pieces = sniff(text)
    if layout == "delimited":
        return delimited_sheet(text, pieces, header_score(columns))
    needed = {column_key(columns.name(field)) for field in ("item", "relevance")}
    records = read_records(text, layout, pieces, lambda key: column_key(key) in needed)
    return object_sheet(text, records, wanted_columns(columns))


def _beside(items: Items, path: str, axes: int) -> Floats:
    """An array with a row for each row of the table, without those that were skipped."""
    array = read_array(path, axes, len(items.ids) + len(items.skipped))
    return np.delete(array, items.skipped, axis=0) if items.skipped else array
