"""Items from NumPy files. Nothing is ever unpickled."""

import zipfile
import zlib
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamdiv.lab.files.cells import read_label, read_values
from streamdiv.lab.files.sheets import column_key
from streamdiv.lab.tables.items import Columns, Floats, Items
from streamdiv.schema.errors import show, unknown
from streamdiv.schema.text import Unreadable

# What an array may be called when no option names it.
_NAMES = {
    "item": ("item", "items", "id", "ids"),
    "relevance": ("relevance", "relevances"),
    "group": ("group", "groups"),
    "title": ("title", "titles"),
    "text": (),
    "vector": ("vector", "vectors"),
    "distances": ("distances", "distance"),
}


def is_numpy(path: str) -> bool:
    return Path(path).suffix.lower() in (".npy", ".npz")


def read_array(path: str, axes: int, rows: int) -> Floats:
    """A file of one array of numbers, with a row for each item."""
    arrays = _load(path)
    if len(arrays) != 1:
        raise Unreadable(f"{path} holds {len(arrays)} arrays, where one is needed")
    return _numbers(next(iter(arrays.values())), path, axes, rows)


def read_arrays(path: str, columns: Columns) -> Items:
    """Named arrays, the fields of a structured array, or a lone matrix of vectors. Row numbers serve as ids."""
    arrays = {column_key(name): array for name, array in _load(path).items()}
    given = {field: getattr(columns, field, None) for field in _NAMES} | {"vector": next(iter(columns.vector), None)}
    if len(columns.vector) > 1:
        raise Unreadable(f"{path}: --vector names one array here, not {len(columns.vector)}")
    if columns.hidden or columns.position or columns.published:
        raise Unreadable(f"{path}: --hidden, --position and --published are for tables, not NumPy files")
    found = {}
    for field, name in given.items():
        if key := next((key for key in (_NAMES[field] if name is None else [column_key(name)]) if key in arrays), None):
            found[field] = arrays[key], f"{path}, array {show(key)}"
        elif name or (name is None and field == "relevance"):
            advice = f"give --{field} an array's name or a .npy file, or '' to do without"
            raise Unreadable(f"{path}: {unknown('array', name or field, arrays)}; {advice}")
    if not found or not (first := next(iter(found.values()))[0]).ndim or not len(first):
        raise Unreadable(f"{path} holds no items")
    rows = len(first)
    labels = {field: _labels(*found[field], rows) for field in ("item", "group", "title", "text") if field in found}
    axes = {"relevance": 1, "vector": 2, "distances": 2}
    numbers = {field: _numbers(*found[field], axes[field], rows) for field in axes if field in found}
    ids = labels.get("item") or [str(row) for row in range(rows)]
    item, count = Counter(ids).most_common(1)[0]
    if count > 1:
        raise Unreadable(f"{found['item'][1]}: item {show(item)} is there {count} times")
    groups = [group or None for group in labels["group"]] if "group" in labels else None
    arrays_of_numbers = numbers.get("relevance"), numbers.get("vector"), numbers.get("distances")
    items = Items(ids, *arrays_of_numbers, groups, labels.get("title"), labels.get("text"))
    for name in columns.facets:
        if (array := arrays.get(column_key(name))) is None:
            raise Unreadable(f"{path}: --facet: {unknown('array', name, arrays)}")
        items.facets[name] = dict(enumerate(map(read_values, _labels(array, f"{path}, array {show(name)}", rows))))
    return items


def _load(path: str) -> Mapping[str, NDArray[Any]]:
    try:
        with Path(path).open("rb") as file:
            if not file.peek(6).startswith((b"\x93NUMPY", b"PK")):
                raise Unreadable(f"{path} is not a NumPy file")
            loaded = np.load(file, allow_pickle=False)
            if isinstance(loaded, np.ndarray):
                return {name: loaded[name] for name in loaded.dtype.names or ()} or {"vector": loaded}
            arrays = {name: array for name, array in loaded.items() if isinstance(array, np.ndarray)}
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        if "allow_pickle" in str(error):
            raise Unreadable(f"{path} holds Python objects, which are unsafe to load; use .astype(str)") from None
        raise Unreadable(f"{path} is cut short or damaged: {error}") from None
    if not arrays:
        raise Unreadable(f"{path} holds no arrays")
    return arrays


def _shaped(array: NDArray[Any], place: str, axes: int, rows: int) -> NDArray[Any]:
    if axes == 1 and array.shape == (rows, 1):
        return array[:, 0]
    if array.ndim != axes or len(array) != rows:
        needed = f"({rows},)" if axes == 1 else f"({rows}, ...)"
        raise Unreadable(f"{place} has the shape {array.shape}, where {rows:,} items need {needed}")
    return array


def _numbers(array: NDArray[Any], place: str, axes: int, rows: int) -> Floats:
    array = _shaped(array, place, axes, rows)
    if array.dtype.kind not in "fiub":
        raise Unreadable(f"{place} holds {array.dtype}, not real numbers")
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(array))[0])
        raise Unreadable(f"{place}, row {index[0]}: {array[index]} is not a finite number")
    return array if array.dtype == np.float32 else array.astype(np.float64, copy=False)


def _labels(array: NDArray[Any], place: str, rows: int) -> list[str]:
    array = _shaped(array, place, 1, rows)
    if array.dtype.kind not in "iuSU":
        raise Unreadable(f"{place} holds {array.dtype}, not text or whole numbers")
    try:
        return [read_label(label.decode() if isinstance(label, bytes) else str(label)) for label in array.tolist()]
    except UnicodeDecodeError as error:
        raise Unreadable(f"{place}: {error.object!r} is not UTF-8") from None
