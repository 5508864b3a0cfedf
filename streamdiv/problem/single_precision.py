"""Bounds on cosine distances from float32 arithmetic, which is twice as fast as widening each coordinate.

In whatever order n products are added, rounding moves their sum by at most about n * 2**-24 times the product of the
two lengths (Higham, Accuracy and Stability of Numerical Algorithms, section 3.1). The bounds allow for that much.
"""

import math

import numpy as np

from streamdiv.problem.arrays import Floats, Ints, Singles
from streamdiv.problem.jit import vectorised_kernel
from streamdiv.problem.metrics import Points

# The relative error of one operation, and the most that one loses when its result is too small for float32.
_ROUNDING, _UNDERFLOW = 2.0**-24, 2.0**-126


def cosine_bounds(vectors: Points, rows: Ints, probes: Singles, side: float, counts: Ints) -> Floats:
    """As `Sketch.distances`, but off by no more than about a ten-millionth for each dimension."""
    units, bounds = np.empty_like(probes), np.empty((len(rows), len(probes)))
    _fill(*vectors, rows, probes, units, side, counts, bounds)
    return bounds


@vectorised_kernel
def _fill(
    vectors: Singles, scale: Floats, rows: Ints, probes: Singles, units: Singles, side: float, counts: Ints, out: Floats
) -> None:
    length = vectors.shape[1]
    for j in range(len(probes)):
        probe, unit, squares = probes[j], units[j], 0.0
        for axis in range(length):
            squares += np.float64(probe[axis]) ** 2
        factor = 1 / math.sqrt(squares) if squares else 0.0
        for axis in range(length):
            unit[axis] = probe[axis] * factor
    # Two more roundings cover that of the unit vectors and the float64 arithmetic.
    relative = math.expm1((length + 2) * _ROUNDING)
    for i in range(len(rows)):
        vector, own = vectors[np.uint64(rows[i])], scale[np.uint64(rows[i])]
        error = side * (relative + 2 * length * _UNDERFLOW * own)
        for j in range(counts[i] if len(counts) else len(probes)):
            unit, total = units[j], np.float32(0)
            for axis in range(length):
                total += vector[axis] * unit[axis]
            # A sum that overflows says nothing, and every distance lies between 0 and 2.
            out[i, j] = min(2.0, max(0.0, 1 - total * own + error)) if abs(total) < math.inf else 1 + side
