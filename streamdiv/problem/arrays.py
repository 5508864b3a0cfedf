"""Array types, and the few array operations that several stores share."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Bools = NDArray[np.bool_]
# What a store puts in a snapshot: arrays and JSON values by name, or further such dictionaries.
State = dict[str, Any]

T = TypeVar("T")
A = TypeVar("A", bound=NDArray[Any])

NOTHING: Ints = np.empty(0, np.int64)
NO_FLOATS: Floats = np.empty(0)
NO_BYTES: Bytes = np.empty(0, np.uint8)
_NUMBERS: Ints = np.arange(4096)


def room_for(count: int, now: int) -> int:
    """A capacity for `count`. Growing by a quarter keeps appends cheap and the slack small."""
    return now if count <= now else max(count, now + now // 4 + 8)


def grown(array: A, length: int, fill: float = 0) -> A:
    """`array` with at least `length` rows."""
    if len(array) >= length:
        return array
    larger = np.zeros((length, *array.shape[1:]) if array.ndim > 1 else length, array.dtype)
    if fill:
        larger.fill(fill)
    if len(array):
        larger[: len(array)] = array
    return larger  # type: ignore[return-value]  # same dtype as `array`


def first_numbers(count: int) -> Ints:
    """As `np.arange`, but a short one is shared, so never write to it."""
    return _NUMBERS[:count] if count <= len(_NUMBERS) else np.arange(count)


def filled(length: int, value: Any, dtype: Any) -> NDArray[Any]:
    """As `np.full`, at a third of the cost."""
    array = np.empty(length, dtype)
    array.fill(value)
    return array


def renumbered(columns: Ints, count: int) -> tuple[Ints, Ints]:
    """The columns in use, of `count`, and `columns` as positions among those."""
    if count > 64 * len(columns) + 4096:
        return np.unique(columns, return_inverse=True)
    used = np.zeros(count, bool)
    used[columns] = True
    return used.nonzero()[0], (used.cumsum() - 1)[columns]


def shallow(original: T) -> T:
    """As `copy.copy`, at a fifth of the cost."""
    twin = object.__new__(type(original))
    twin.__dict__.update(original.__dict__)
    return twin
