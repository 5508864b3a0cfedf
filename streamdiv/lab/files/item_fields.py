"""The columns that tables of items and tables of changes share: facets, `hidden`, `published` and `position`."""

from collections.abc import Callable, Iterable
from typing import Any

from streamdiv.lab.files.cells import read_json, read_values
from streamdiv.lab.files.sheets import Sheet
from streamdiv.schema.errors import Rejected, show, unknown


class FacetColumns:
    """A `facets` column of JSON objects, and the columns that the user names, each of which is one facet."""

    def __init__(self, sheet: Sheet, names: Iterable[str]) -> None:
        self._sheet = sheet
        self._object = column_that_reads(sheet, "facets", _read_object)
        self._named: dict[str, int] = {}
        for name in names:
            if (column := sheet.find(name)) is None:
                cause = unknown("column", name, [*sheet.header, *sheet.unread])
                raise sheet.text.error(sheet.header_line, f"--facet: {cause}")
            self._named[name] = column
        self.columns = {*self._named.values(), *([] if self._object is None else [self._object])}

    def read(self, line: int, cells: list[str]) -> dict[str, Any]:
        """Raises Rejected."""
        facets = {}
        if self._object is not None and (cell := cells[self._object].strip()):
            facets = _read_object(cell)
        for name, column in self._named.items():
            if values := read_values(cells[column]):
                facets[name] = values
                if "," in values[0] and not cells[column].lstrip().startswith("["):
                    remark = f"{show(values[0])} is one value of {show(name)}; put | between several"
                    self._sheet.text.note(f"facet {name}", line, remark)
        return facets


def column_that_reads(sheet: Sheet, name: str, read: Callable[[str], object]) -> int | None:
    """The column of that name, unless it plainly means something else, as `published` does with yes and no in it."""
    if (column := sheet.find(name)) is None:
        return None
    fault = None
    for cell in sheet.sample([column]):
        try:
            read(cell)
        except Rejected as error:
            fault = fault or error
        else:
            return column
    if fault is None:
        return column
    sheet.text.note(f"column {name}", sheet.header_line, f"ignoring the column {show(name)}, since {fault}")
    return None


def read_topics(cell: str) -> Any:
    """Weights as a JSON object, or names."""
    return read_json(cell) if cell.lstrip().startswith("{") else read_values(cell)


def _read_object(cell: str) -> dict[str, Any]:
    if not isinstance(facets := read_json(cell), dict):
        raise Rejected(f"facets: {show(cell)} is not a JSON object")
    # Parquet gives every row every key.
    return {name: values for name, values in facets.items() if values is not None}
