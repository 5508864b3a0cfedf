"""Reads and checks the arrays that users give, whichever library they come from."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamdiv.pool.checks import check_facets, check_text, check_vectors
from streamdiv.pool.settings import check_limit
from streamdiv.problem.arrays import Ints
from streamdiv.problem.facets import Values
from streamdiv.problem.ground import Ground
from streamdiv.problem.metrics import METRICS, Points, points
from streamdiv.problem.sweeps import all_within
from streamdiv.schema.changes import LARGEST_COORDINATE
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.limits import Limits
from streamdiv.schema.settings import LARGEST_NUMBER

# A computed distance that is below 0 by no more than this is 0.
ROUNDING = 1e-5

Column = Sequence[Any]


def as_array(name: str, given: ArrayLike) -> NDArray[Any]:
    """Takes sparse matrices too, and tensors on any device, with a gradient or in bfloat16."""
    values: Any = given
    try:
        if type(values) is not np.ndarray:
            if hasattr(values, "detach"):
                values = values.detach().cpu()
                values = values.to_dense() if "sparse" in str(getattr(values, "layout", "")) else values
                values = values.float() if "bfloat" in str(values.dtype) else values
            values = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
        return values if values.dtype.kind in "fiub" else np.asarray(values.tolist(), float)
    except (TypeError, ValueError, OverflowError, RuntimeError) as error:
        raise Rejected(f"{name}: not an array of numbers ({error})") from None


def as_list(name: str, given: Any, count: int) -> list[Any]:
    if isinstance(given, str | Mapping) or not hasattr(given, "__iter__"):
        raise Rejected(f"{name}: {show(given)} is not a list with one entry for each item")
    method = next((method for method in ("tolist", "to_list", "to_pylist") if hasattr(given, method)), None)
    values = list(given) if method is None else getattr(given, method)()
    if len(values) != count:
        raise Rejected(f"{name}: there are {len(values):,} for {count:,} ids")
    return values


def _label(value: Any, name: str, row: int) -> str | int | None:
    """A column of integers with gaps comes as floats, with NaN or its library's own marker in each gap."""
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or type(value).__name__ in ("NAType", "NaTType") or (isinstance(value, float) and value != value):
        return None
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise Rejected(f"{name}[{row}]: {show(value)} is not a string or an integer")
    return value


class Arrays:
    """One row for each of `ids`. All is checked here but the vectors' coordinates, which `points` checks."""

    def __init__(
        self,
        ids: Sequence[str],
        relevance: ArrayLike | None,
        vectors: ArrayLike | None,
        distances: ArrayLike | None,
        groups: Column | None,
        facets: Mapping[str, Column] | None,
        limits: Limits,
    ) -> None:
        self.ids, count = ids, len(ids)
        # Likely mistakes, by kind.
        self.noticed: dict[str, str] = {}
        shape: Sequence[int] = getattr(vectors, "shape", ())
        if len(shape) == 2:
            # Before a sparse matrix is made dense.
            check_limit("dimensions", shape[1], limits, "vectors", " coordinates")
        self.relevance = self._shaped("relevance", relevance, (count,))
        self.vectors = self._shaped("vectors", vectors, (count, None))
        self.distances = self._shaped("distances", distances, (count, count))
        if self.relevance is not None:
            self.relevance = self.relevance.astype(float)
            if not all_within(self.relevance, -LARGEST_NUMBER, LARGEST_NUMBER):
                self._check_range("relevance", self.relevance, -LARGEST_NUMBER, LARGEST_NUMBER)
        if self.vectors is not None:
            check_limit("dimensions", self.vectors.shape[1], limits, "vectors", " coordinates")
        if self.distances is not None:
            self.distances = self._checked_square(self.distances)
        self.groups = None if groups is None else self._groups(groups, limits)
        self.facets = None if facets is None else self._facets(facets, limits)

    def _shaped(self, name: str, given: ArrayLike | None, shape: tuple[int | None, ...]) -> NDArray[Any] | None:
        if given is None or not len(self.ids):
            return None
        array = as_array(name, given)
        if array.ndim != len(shape) or not array.size or array.shape != (*shape[:-1], shape[-1] or array.shape[-1]):
            wanted = " x ".join(str(length or "d") for length in shape)
            raise Rejected(f"{name}: the shape is {array.shape}, but {len(self.ids):,} ids need {wanted}")
        return array

    def _check_range(self, name: str, array: NDArray[Any], low: float, high: float, slack: float = 0.0) -> None:
        if low - slack <= float(array.min()) <= float(array.max()) <= high:
            return
        faulty = ~((array >= np.float64(low - slack)) & (array <= np.float64(high)))
        if name == "distances":
            # The diagonal is not read.
            np.fill_diagonal(faulty, False)
        if faulty.any():
            at = tuple(map(int, np.unravel_index(faulty.argmax(), array.shape)))
            fault = f"{show(float(array[at]))} is not a finite number from {low:g} to {high:g}"
            raise Rejected(f"{name}{list(at)}: {fault} (item {show(self.ids[at[0]])})")

    def _checked_square(self, square: NDArray[Any]) -> NDArray[Any]:
        slack = max(ROUNDING, 4 * float(np.finfo(square.dtype).eps)) if square.dtype.kind == "f" else 0.0
        self._check_range("distances", square, 0, LARGEST_NUMBER, slack)
        for first in range(0, len(square), 256):
            here, there = square[first : first + 256], square[:, first : first + 256].T
            if len(unequal := np.argwhere(~np.isclose(here, there, rtol=1e-5, atol=1e-6, equal_nan=True))):
                i, j = first + unequal[0, 0], unequal[0, 1]
                pair = f"{show(self.ids[i])} and {show(self.ids[j])}"
                raise Rejected(f"distances: {pair} are {square[i, j]} apart one way and {square[j, i]} the other")
        diagonal = square.diagonal()
        if len(square) > 1 and diagonal.min() > slack and (diagonal + slack >= square.max(axis=1)).all():
            fact = f"distances: each item is furthest from itself, as in {float(diagonal[0]):.3g} for the first"
            self.noticed["similarities"] = f"{fact}; if these are similarities, give 1 - similarity"
        return square if square.min() >= 0 else np.maximum(square, 0)

    def _groups(self, given: Column, limits: Limits) -> list[str | None]:
        groups = as_list("groups", given, len(self.ids))
        if not set(map(type, groups)) <= {str, type(None)}:
            labels = (_label(group, "groups", row) for row, group in enumerate(groups))
            groups = [None if label is None else str(label) for label in labels]
        for group in set(groups):
            check_text(group or "", "groups", limits)
        return groups

    def _facets(self, given: Mapping[str, Column], limits: Limits) -> list[dict[str, Values]]:
        """From a column for each facet, or a data frame of them; or from a dictionary for each item."""
        count = len(self.ids)
        if isinstance(given, list | tuple) and all(isinstance(row, Mapping | None) for row in given):
            listed = as_list("facets", given, count)
            given = {
                name: [(row or {}).get(name) for row in listed]
                for name in dict.fromkeys(name for row in listed for name in row or ())
            }
        if not isinstance(given, Mapping) and not hasattr(given, "columns"):
            raise Rejected(f"facets: {show(given)} is not a dictionary with a list for each facet")
        rows: list[dict[str, Values]] = [{} for _ in range(count)]
        for facet in getattr(given, "columns", given):
            name = f"facets[{show(facet)}]"
            for row, cell in enumerate(as_list(name, given[facet], count)):
                cells = (
                    cell
                    if isinstance(cell, list | tuple | np.ndarray)
                    else sorted(cell, key=str)
                    if isinstance(cell, set)
                    else [cell]
                )
                rows[row][str(facet)] = [label for each in cells if (label := _label(each, name, row)) is not None]
        for facets in rows:
            check_facets(facets, limits)
        return rows

    def points(self, rows: slice, metric: str) -> Points:
        """Some of the vectors, as they are stored. They share the caller's memory where that is already float32."""
        assert self.vectors is not None
        vectors = self.vectors[rows]
        if vectors.dtype != np.float32 or not (vectors.flags.c_contiguous and vectors.flags.writeable):
            with np.errstate(over="ignore"):
                vectors = np.array(vectors, np.float32, order="C")
        these = points(vectors)
        # Their lengths show at once that most sets of vectors are fine.
        plain = all_within(these.scale, 1.001 / LARGEST_COORDINATE, math.inf)
        if not plain:
            self._check_range("vectors", self.vectors[: rows.stop], -LARGEST_COORDINATE, LARGEST_COORDINATE)
        if not (plain and METRICS[metric].directional):
            check_vectors(vectors, metric, self.ids[rows])
        return these

    def write_labels(self, ground: Ground, slots: Ints) -> None:
        """Set the distances, groups and facets."""
        if self.distances is not None:
            ground.distances.pairs.set_square(slots, self.distances)
        if self.groups:
            ground.groups.set_many(slots, self.groups, ground.eligible)
        for slot, facets in zip(slots.tolist() if self.facets else (), self.facets or (), strict=True):
            ground.facets.set_values(slot, facets)
