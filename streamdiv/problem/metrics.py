"""Distances between vectors. All five metrics are of negative type, which the tangent bound relies on."""

import math
from typing import NamedTuple

import numpy as np

from streamdiv.problem.arrays import Floats, Ints, Singles
from streamdiv.problem.jit import vectorised_kernel

_COSINE, _ANGULAR, _EUCLIDEAN, _MANHATTAN, _JACCARD = range(5)


class Metric(NamedTuple):
    code: int
    # Only a vector's direction counts, so a zero vector has no distance.
    directional: bool = False
    non_negative: bool = False
    # A weighted sum of distances to many vectors follows from the distance to their mean direction.
    linear: bool = False


METRICS = {
    "cosine": Metric(_COSINE, directional=True, linear=True),
    "angular": Metric(_ANGULAR, directional=True),
    "euclidean": Metric(_EUCLIDEAN),
    "manhattan": Metric(_MANHATTAN),
    "jaccard": Metric(_JACCARD, non_negative=True),
}


class Points(NamedTuple):
    """Vectors, with the inverse of each one's length (0 for a zero vector)."""

    vectors: Singles
    scale: Floats


def points(vectors: Singles) -> Points:
    scale = np.empty(len(vectors))
    _inverse_lengths(vectors, scale)
    return Points(vectors, scale)


def between(metric: Metric, these: Points, rows: Ints, those: Points, columns: Ints) -> Floats:
    """The distances as a matrix. Give the longer list as `rows`, so that its vectors are read once."""
    distances = np.empty((len(rows), len(columns)))
    _between(metric.code, these, rows, those, columns, distances)
    return distances


@vectorised_kernel
def _inverse_lengths(vectors: Singles, scale: Floats) -> None:
    for item in range(len(vectors)):
        total = 0.0
        for axis in range(vectors.shape[1]):
            total += np.float64(vectors[item, axis]) ** 2
        scale[item] = 1 / math.sqrt(total) if total > 0 else 0.0


@vectorised_kernel
def _between(code: int, these: Points, rows: Ints, those: Points, columns: Ints, out: Floats) -> None:
    # Every distance comes from this one loop, in float64, so a pair gives the same bits wherever it is needed.
    for i in range(len(rows)):
        a = these.vectors[rows[i]]
        for j in range(len(columns)):
            b = those.vectors[columns[j]]
            total = 0.0
            if code <= _ANGULAR:
                for axis in range(len(a)):
                    total += np.float64(a[axis]) * np.float64(b[axis])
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
            out[i, j] = total
        if code <= _ANGULAR:
            for j in range(len(columns)):
                # Ordered, so that the product is the same for (a, b) and (b, a) however it is grouped.
                mine, theirs = these.scale[rows[i]], those.scale[columns[j]]
                cosine = min(1.0, max(-1.0, out[i, j] * min(mine, theirs) * max(mine, theirs)))
                out[i, j] = 1 - cosine if code == _COSINE else math.acos(cosine) / math.pi
