"""Frank-Wolfe steps toward the maximum of `relevance'x + lambda * x'Dx / 2`, where x is a mixture of bases."""

import math

import numpy as np

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.jit import direct_kernel
from streamdiv.problem.largest import fill_largest
from streamdiv.problem.sets import OUTSIDE, Problem, Set, adopt, new_set

_STEPS = 24


def relaxed_optimum(problem: Problem, start: Ints, tolerance: float) -> Floats:
    """Starts from the basis `start`. Gives the point met whose tangent is lowest.

    It stops early when it is within `tolerance` of the maximum, as a share.
    """
    items = len(problem.relevance)
    best, order = np.empty(items), np.empty(items if problem.parts.constraints else problem.rank, np.int64)
    _steps(problem, new_set(problem), start, order, np.empty((3, items)), best, tolerance)
    return best


@direct_kernel
def _steps(
    problem: Problem, vertex: Set, start: Ints, order: Ints, scratch: Floats, best: Floats, tolerance: float
) -> None:
    """`field` is Dx. `vertex` is the best basis under the slope, and `vertex.gain` the same product for it."""
    x, field, slope, lowest = scratch[0], scratch[1], scratch[2], math.inf
    adopt(problem, vertex, start)
    for item in range(len(x)):
        x[item] = best[item] = vertex.inside[item] != OUTSIDE
        field[item] = vertex.gain[item]
    for _ in range(_STEPS):
        for item in range(len(x)):
            slope[item] = problem.relevance[item] + problem.lambda_ * field[item]
        adopt(problem, vertex, order[: fill_largest(slope, order)])
        bound = gap = curvature = 0.0
        for item in range(len(x)):
            chosen = vertex.inside[item] != OUTSIDE
            bound += slope[item] * chosen - problem.lambda_ * x[item] * field[item] / 2
            gap += slope[item] * (chosen - x[item])
            curvature -= problem.lambda_ * (chosen - x[item]) * (vertex.gain[item] - field[item])
        if bound < lowest:
            lowest = bound
            for item in range(len(x)):
                best[item] = x[item]
        if gap <= tolerance * abs(bound):
            return
        step = 1.0 if curvature <= gap else gap / curvature
        for item in range(len(x)):
            x[item] += step * ((vertex.inside[item] != OUTSIDE) - x[item])
            field[item] += step * (vertex.gain[item] - field[item])
