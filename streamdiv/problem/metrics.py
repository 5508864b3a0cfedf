"""Distances between vectors. All the metrics are of negative type, which the tangent bound relies on."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from streamdiv.problem.addresses import FLOATS, INTS, address_of, caller
from streamdiv.problem.arrays import Floats, Ints, Singles
from streamdiv.problem.dots import dots
from streamdiv.problem.jit import brief_vectorised_kernel, bulk_kernel, inline, kernel, vectorised_kernel

_COSINE, _ANGULAR, _EUCLIDEAN, _MANHATTAN, _JACCARD, _HAVERSINE = range(6)
_EARTH_RADIUS = 6371.0088
# The angles are taken to so many columns at a time, for as many rows as stay in the cache.
_COLUMNS, _ROWS_IN_CACHE = 3, 64
# A pass over more than this waits for memory, unless it asks for the next rows early.
_COORDINATES_IN_CACHE = 2**16
# With fewer products than this, handing over the GIL would take longer than they do.
_BULK = 2**19
_SIDE = types.float32[:, ::1], FLOATS, INTS
_FILLER = types.void(types.int64, *_SIDE, *_SIDE, FLOATS, FLOATS)
# Lets a kernel compute distances: `fill(address, (code, vectors, scale, rows, vectors, scale, columns, out, scratch))`.
fill = caller(_FILLER)


class Metric(NamedTuple):
    code: int
    # No distance is larger.
    diameter: float = math.inf
    # Only a vector's direction counts, so a zero vector has no distance.
    directional: bool = False
    non_negative: bool = False
    # Vectors are [latitude, longitude] in degrees.
    geographic: bool = False
    # A weighted sum of distances to many vectors follows from the distance to their mean direction.
    linear: bool = False

    @property
    def noise(self) -> float:
        """Rounding can put two vectors that are the same this far apart."""
        return 1e-7 if self.directional else 1e-30


METRICS = {
    "cosine": Metric(_COSINE, 2.0, directional=True, linear=True),
    "angular": Metric(_ANGULAR, 1.0, directional=True),
    "euclidean": Metric(_EUCLIDEAN),
    "manhattan": Metric(_MANHATTAN),
    "jaccard": Metric(_JACCARD, 1.0, non_negative=True),
    "haversine": Metric(_HAVERSINE, math.pi * _EARTH_RADIUS, geographic=True),
}
# What other libraries call them.
METRIC_ALIASES = {
    **dict.fromkeys(["l2", "euclid", "sqeuclidean"], "euclidean"),
    **dict.fromkeys(["l1", "cityblock", "taxicab", "hamming"], "manhattan"),
    **dict.fromkeys(["tanimoto", "ruzicka", "iou"], "jaccard"),
    **dict.fromkeys(["cos", "dot", "ip", "inner_product", "dot_product"], "cosine"),
    **dict.fromkeys(["geo", "geodesic", "great_circle", "great-circle", "km"], "haversine"),
}


class Points(NamedTuple):
    """Vectors, with the inverse of each one's length: 0 for a zero vector, and NaN for one that is not finite."""

    vectors: Singles
    scale: Floats


NO_POINTS = Points(np.zeros((0, 0), np.float32), np.zeros(0))


def points(vectors: Singles) -> Points:
    return Points(vectors, inverse_lengths(vectors))


def inverse_lengths(vectors: Singles) -> Floats:
    scale = np.empty(len(vectors))
    if vectors.size < _BULK:
        _inverse_lengths(vectors, scale)
    else:
        # In pieces, so that other threads get the GIL between them.
        step = _BULK // vectors.shape[1] + 1
        for start in range(0, len(vectors), step):
            _inverse_lengths(vectors[start : start + step], scale[start : start + step])
    return scale


def between(metric: Metric, these: Points, rows: Ints, those: Points, columns: Ints) -> Floats:
    """The distances as a matrix. Give the longer list as `rows`, so that its vectors are read once."""
    distances = np.empty((len(rows), len(columns)))
    arguments = metric.code, *these, rows, *those, columns, distances.ravel(), scratch_for(these)
    if distances.size * these.vectors.shape[1] < _BULK:
        _fill_briefly(filler_address(metric), *arguments)
    else:
        _filler(metric)(*arguments)
    return distances


def within(metric: Metric, these: Points, teams: Ints) -> Floats:
    """For each row of `teams`, the matrix of distances between its items."""
    blocks = np.empty((*teams.shape, teams.shape[1]))
    _within(filler_address(metric), metric.code, *these, teams, blocks.reshape(len(teams), -1), scratch_for(these))
    return blocks


def scratch_for(these: Points) -> Floats:
    """For `fill`."""
    return np.empty(_COLUMNS * these.vectors.shape[1] + 8)


@cache
def filler_address(metric: Metric) -> int:
    """For `fill`."""
    return address_of(_filler(metric), _FILLER)


def _filler(metric: Metric) -> Callable[..., None]:
    """The kernel that every distance of `metric` comes from, so that a pair has the same bits wherever it is used."""
    return _by_angle if metric.directional else _by_coordinates


@kernel
def _fill_briefly(address: int, *arguments: Any) -> None:
    fill(address, arguments)


@kernel
def _within(
    address: int, code: int, vectors: Singles, scale: Floats, teams: Ints, out: Floats, scratch: Floats
) -> None:
    for team in range(len(teams)):
        fill(address, (code, vectors, scale, teams[team], vectors, scale, teams[team], out[team], scratch))


@brief_vectorised_kernel
def _inverse_lengths(vectors: Singles, scale: Floats) -> None:
    for item in range(len(vectors)):
        total = 0.0
        for axis in range(vectors.shape[1]):
            total += np.float64(vectors[item, axis]) ** 2
        scale[item] = 0.0 if total == 0 else 1 / math.sqrt(total) if total < math.inf else math.nan


@inline
def _two_from(these: Singles, rows: Ints, first: int) -> tuple[np.int64, np.int64]:
    """The addresses of two rows' vectors. Past the end, it repeats the last."""
    vectors, size, last = np.int64(these.ctypes.data), 4 * these.shape[1], len(rows) - 1
    return vectors + size * rows[np.uint64(min(first, last))], vectors + size * rows[np.uint64(min(first + 1, last))]


@inline
def _products(these: Singles, rows: Ints, wide: Floats, count: int, out: Floats, width: int, cold: bool) -> None:
    """Of `rows` with the `count` vectors in `wide`. A tile that runs past the end repeats the last row or column."""
    length, last, step = these.shape[1], len(rows) - 1, 8 * width
    first, cell = np.int64(wide.ctypes.data), np.int64(out.ctypes.data)
    # These shapes keep all their sums in the registers of AVX2.
    for a in range(0, len(rows), 4 if count == 1 else 2):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        two = _two_from(these, rows, a)
        if count == 1:
            four = (*two, *_two_from(these, rows, a + 2))
            cells = cell + a * step, cell + b * step, cell + c * step, cell + d * step
            if cold:
                ahead = (*_two_from(these, rows, a + 4), *_two_from(these, rows, a + 6))
                dots(four, (first,), length, cells, (0,), ahead)
            else:
                dots(four, (first,), length, cells, (0,), ())
        else:
            three = first, first + 8 * length, first + 8 * length * (count - 1)
            offsets = np.int64(0), np.int64(8), 8 * (count - 1)
            if cold:
                dots(two, three, length, (cell + a * step, cell + b * step), offsets, _two_from(these, rows, a + 4))
            else:
                dots(two, three, length, (cell + a * step, cell + b * step), offsets, ())


@bulk_kernel
def _by_angle(
    code: int,
    these: Singles,
    mine: Floats,
    rows: Ints,
    those: Singles,
    theirs: Floats,
    columns: Ints,
    out: Floats,
    scratch: Floats,
) -> None:
    width, length = len(columns), these.shape[1]
    # Reads that straddle two cache lines are slower.
    wide = scratch[-(np.int64(scratch.ctypes.data) >> 3) & 7 :]
    # The distances within one list take only a triangle.
    square = width == len(rows) and rows.ctypes.data == columns.ctypes.data and these.ctypes.data == those.ctypes.data
    step = _ROWS_IN_CACHE if width > _COLUMNS else max(1, len(rows))
    for first in range(0, len(rows), step):
        end = min(first + step, len(rows))
        for column in range(0, end if square else width, _COLUMNS):
            start, count = max(first, column) if square else first, min(_COLUMNS, width - column)
            for j in range(count):
                vector, copy = those[columns[column + j]], wide[j * length :]
                for axis in range(length):
                    copy[axis] = vector[axis]
            cold = not column and len(rows) * length > _COORDINATES_IN_CACHE
            _products(these, rows[start:end], wide, count, out[start * width + column :], width, cold)
            for j in range(column, column + count):
                other = theirs[columns[j]]
                for i in range(start, end):
                    at, own = np.uint64(i * width + j), mine[np.uint64(rows[np.uint64(i)])]
                    # Ordered, so that (a, b) and (b, a) are rounded alike.
                    cosine = min(1.0, max(-1.0, out[at] * min(own, other) * max(own, other)))
                    out[at] = 1 - cosine if code == _COSINE else math.acos(cosine) / math.pi
    for i in range(width if square else 0):
        for j in range(i):
            out[np.uint64(j * width + i)] = out[np.uint64(i * width + j)]


@inline
def _great_circle(a: Singles, b: Singles) -> float:
    here, there = math.radians(np.float64(a[0])), math.radians(np.float64(b[0]))
    across = math.radians(abs(np.float64(a[1]) - np.float64(b[1])))
    chord = math.sin(abs(here - there) / 2) ** 2 + math.cos(here) * math.cos(there) * math.sin(across / 2) ** 2
    return 2 * _EARTH_RADIUS * math.asin(math.sqrt(min(1.0, max(0.0, chord))))


@vectorised_kernel
def _by_coordinates(
    code: int,
    these: Singles,
    mine: Floats,
    rows: Ints,
    those: Singles,
    theirs: Floats,
    columns: Ints,
    out: Floats,
    scratch: Floats,
) -> None:
    for i in range(len(rows)):
        a = these[rows[i]]
        for j in range(len(columns)):
            b, total = those[columns[j]], 0.0
            if code == _HAVERSINE:
                total = _great_circle(a, b)
            elif code == _EUCLIDEAN:
                for axis in range(len(a)):
                    total += (np.float64(a[axis]) - np.float64(b[axis])) ** 2
                total = math.sqrt(total)
            else:
                both = 0.0
                for axis in range(len(a)):
                    total += abs(np.float64(a[axis]) - np.float64(b[axis]))
                    both += np.float64(a[axis]) + np.float64(b[axis])
                if code == _JACCARD and total > 0:
                    total = 2 * total / (both + total)
            out[i * len(columns) + j] = total
