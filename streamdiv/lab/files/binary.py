"""Workbooks, Parquet and Arrow, through the libraries of the extra `tables`.

Their values are spelt as text, so that one reader checks the cells of every kind of table.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from importlib import import_module
from itertools import chain, islice
from typing import Any

import msgspec

from streamdiv.extras import needs_extra
from streamdiv.lab.files.sheets import LINES_ABOVE_HEADER, Row, Score, Sheet, header_index, width, without_repeats
from streamdiv.schema.errors import show, unknown
from streamdiv.schema.text import ARROW, PARQUET, WORKBOOK, Text, Unreadable

_BATCH_ROWS = 1024


def binary_sheet(
    text: Text, score: Score, name: str | None = None, is_wanted: Callable[[str], bool] = lambda _name: True
) -> Sheet:
    """`name` chooses a workbook's sheet. Columns that are not wanted may be left unread."""
    with needs_extra("tables", f"{text.name} is {text.binary}, and reading it", Unreadable):
        import_module("python_calamine" if text.binary == WORKBOOK else "pyarrow")
    return _workbook_sheet(text, score, name) if text.binary == WORKBOOK else _arrow_sheet(text, is_wanted)


def cell_text(value: Any) -> str:
    match value:
        case str():
            return value
        case None:
            return ""
        case float() if math.isnan(value):
            return ""
        # Workbooks have no integers, and pandas loses them in a column with gaps. The id 7 must not become "7.0".
        case float() if value.is_integer() and abs(value) <= 2**53:
            return str(int(value))
        case list() | dict() | bool():
            return msgspec.json.encode(value, enc_hook=str).decode()
        case bytes():
            return value.decode(errors="streamdiv.keep")
        case date():
            return value.isoformat()
        case timedelta():
            return str(value.total_seconds())
    return str(value)


def _workbook_sheet(text: Text, score: Score, name: str | None) -> Sheet:
    """Without a `name`, the one visible sheet that has the expected columns."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(text.seekable())
        if name is not None and name not in book.sheet_names:
            raise Unreadable(f"{text.name}: {unknown('sheet', name, book.sheet_names)}")
        usable = SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible
        names = [name] if name else [each.name for each in book.sheets_metadata if (each.typ, each.visible) == usable]
        pages = {each: book.get_sheet_by_name(each) for each in names}
    except CalamineError as error:
        cause = f"cannot be read as a workbook ({error}); if it is a zip archive, unpack it"
        raise Unreadable(f"{text.name} {cause}") from None
    sheets = {each: _below_header(text, _page_rows(page), score) for each, page in pages.items() if page.start}
    found = {each: sheet for each, sheet in sheets.items() if sheet}
    fitting = [each for each, sheet in found.items() if score(sheet.header)] or list(found)
    if not fitting:
        raise Unreadable(f"{text.name} is empty")
    if len(fitting) > 1:
        raise Unreadable(f"{text.name} has the sheets {', '.join(map(show, fitting))}; choose one with --sheet")
    if len(found) > 1:
        text.note("sheet", 0, f"reading the sheet {show(fitting[0])}")
    return found[fitting[0]]


def _page_rows(page: Any) -> Iterator[Row]:
    # The library gives the empty rows above the first cell too, so these are the numbers that a spreadsheet shows.
    for number, values in enumerate(page.iter_rows(), 1):
        if any(map(str.strip, cells := list(map(cell_text, values)))):
            yield number, cells


def _below_header(text: Text, rows: Iterator[Row], score: Score) -> Sheet | None:
    if not (head := list(islice(rows, LINES_ABOVE_HEADER))):
        return None
    start = header_index([(score(cells), width(cells)) for _, cells in head])
    line, header = head[start]
    # Cells cannot slip out of their columns here, so a note beside the table is only a column with no name.
    below = without_repeats(text, header, chain(head[start + 1 :], rows))
    return Sheet(text, header, line, ",", below, "point", head[:start])


def _arrow_sheet(text: Text, is_wanted: Callable[[str], bool]) -> Sheet:
    import pyarrow.ipc
    import pyarrow.parquet

    with _arrow_errors(text):
        if text.binary == PARQUET:
            file = pyarrow.parquet.ParquetFile(text.seekable())
            schema = file.schema_arrow
            batches = file.iter_batches(_BATCH_ROWS, columns=list(filter(is_wanted, schema.names)))
        elif text.binary == ARROW:
            file = pyarrow.ipc.open_file(text.seekable())
            schema, batches = file.schema, map(file.get_batch, range(file.num_record_batches))
        else:
            batches = pyarrow.ipc.open_stream(text.seekable())
            schema = batches.schema
        # pandas stores its index after the other columns, but the labels of a matrix's rows must come first.
        index = (schema.pandas_metadata or {}).get("index_columns", [])
    header = sorted(filter(is_wanted, schema.names), key=lambda name: name not in index)
    unread = [name for name in schema.names if not is_wanted(name)]
    return Sheet(text, header, 0, ",", _arrow_rows(text, batches, header), "point", unread=unread)


def _arrow_rows(text: Text, batches: Iterator[Any], header: list[str]) -> Iterator[Row]:
    number = 0
    with _arrow_errors(text):
        for batch in batches:
            for start in range(0, len(batch), _BATCH_ROWS):
                columns = [_values(batch.column(name).slice(start, _BATCH_ROWS)) for name in header]
                for values in zip(*columns, strict=True):
                    number += 1
                    yield number, list(map(cell_text, values))


def _values(column: Any) -> list[Any]:
    import pyarrow

    if pyarrow.types.is_timestamp(column.type):
        # Python's times have no nanoseconds.
        column = column.cast(pyarrow.timestamp("us", column.type.tz and "UTC"), safe=False)
    values: list[Any] = column.to_pylist(maps_as_pydicts="strict")
    return values


@contextmanager
def _arrow_errors(text: Text) -> Iterator[None]:
    import pyarrow

    try:
        yield
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, OverflowError) as error:
        raise Unreadable(f"{text.name} is {text.binary} that cannot be read: {' '.join(str(error).split())}") from None
