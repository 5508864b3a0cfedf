"""Arithmetic over a whole array in one pass. Over a short one, NumPy takes longer to start than to compute."""

import math

import numpy as np

from streamdiv.problem.arrays import Floats
from streamdiv.problem.jit import kernel


def combined(values: Floats, factor: float, others: Floats) -> Floats:
    """`values + factor * others`."""
    total = np.empty(len(values))
    _combine(values, factor, others, total)
    return total


@kernel
def _combine(values: Floats, factor: float, others: Floats, total: Floats) -> None:
    for at in range(len(total)):
        total[at] = values[at] + factor * others[at]


@kernel
def rescale(values: Floats, factor: float, offset: float) -> None:
    for at in range(len(values)):
        values[at] = values[at] * factor + offset


@kernel
def all_within(values: Floats, low: float, high: float) -> bool:
    """False if any is NaN."""
    within = True
    for at in range(len(values)):
        within &= (low <= values[at]) & (values[at] <= high)
    return within


@kernel
def finite_range(values: Floats) -> tuple[float, float]:
    """The least and the greatest, with -inf left out."""
    least, greatest = math.inf, -math.inf
    for value in values:
        least, greatest = min(least, value if value > -math.inf else least), max(greatest, value)
    return least, greatest


@kernel
def greatest_distance(distances: Floats) -> float:
    """Distances are not negative, so their bits order as integers do, and that loop vectorises."""
    bits, greatest = distances.view(np.int64), np.int64(0)
    for at in range(len(bits)):
        greatest = max(greatest, bits[at])
    return float(np.int64(greatest).view(np.float64))
