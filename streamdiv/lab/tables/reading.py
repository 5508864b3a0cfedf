"""Gathers the items of a table and of the files beside it."""

from collections.abc import Callable
from dataclasses import replace

from streamdiv.lab.files.cells import DecimalMark
from streamdiv.lab.files.records import read_records, sniff
from streamdiv.lab.files.sheets import delimited_sheet, record_sheet
from streamdiv.lab.tables.arrays import is_numpy, read_array, read_arrays
from streamdiv.lab.tables.items import Columns, Items
from streamdiv.lab.tables.matrix import completed, read_matrix
from streamdiv.lab.tables.rows import ItemRows, header_score
from streamdiv.schema.text import open_text


def read_items(
    path: str,
    columns: Columns,
    distances: str | None = None,
    *,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    report: Callable[[float | None, str], None] = lambda _share, _detail: None,
) -> Items:
    """Where `columns` names a .npy file for the relevance or the vector, its rows go with the table's, in order."""
    relevance_file = columns.relevance if is_numpy(columns.relevance or "") else None
    vector_file = columns.vector[0] if len(columns.vector) == 1 and is_numpy(columns.vector[0]) else None
    columns = replace(
        columns, relevance="" if relevance_file else columns.relevance, vector=() if vector_file else columns.vector
    )
    if is_numpy(path):
        items = read_arrays(path, columns)
    else:
        with open_text(path, encoding) as text:
            layout, pieces = sniff(text)
            if layout == "delimited":
                sheet, mark = delimited_sheet(text, pieces, header_score(columns)), decimal
            else:
                sheet, mark = record_sheet(text, read_records(text, layout, pieces)), "point"
            items = ItemRows(sheet, columns, mark).read(lambda rows: report(text.share_read(), f"{rows:,} rows"))
    rows = len(items.ids)
    if relevance_file:
        items.relevance = read_array(relevance_file, 1, rows)
    if vector_file:
        items.vectors = read_array(vector_file, 2, rows)
    if distances and not is_numpy(distances):
        with open_text(distances, encoding) as text:
            items.distances = read_matrix(text, items.ids, decimal)
    elif (square := read_array(distances, 2, rows) if distances else items.distances) is not None:
        items.distances = completed(square, items.ids, [f"{distances or path}, row {row}" for row in range(rows)])
    return items
