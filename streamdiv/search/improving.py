"""The outsiders of a large pool that improve a set by a swap, given every item's price.

A price counts the distance to the member that leaves, so it underrates that member's twin. The highest prices alone
would miss some swaps.
"""

import math

import numpy as np

from streamdiv.problem.arrays import NOTHING, Floats, Ints
from streamdiv.problem.jit import direct_kernel
from streamdiv.problem.largest import largest
from streamdiv.problem.objective import Objective
from streamdiv.problem.sketch import AT_LEAST
from streamdiv.problem.sweeps import finite_range

_OUTSIDERS_A_BLOCK, _CELLS = 512, 2**18


def improving(objective: Objective, basis: Ints, prices: Floats, count: int) -> Ints:
    """The best `count`, for the sum of distances and with no regard to the rules. A sketch may add some that do not."""
    distances, lambda_ = objective.ground.distances, objective.lambda_
    worth = np.empty(len(basis))
    _worths(objective.relevance, basis, objective.pins, distances.block(basis, basis), lambda_, worth)
    # Most outsiders are priced above only the few cheapest members, and need not be measured against the others.
    order = worth.argsort(kind="stable")
    basis, worth = basis[order], worth[order]
    if not len(basis) or not len(possible := (prices > worth[0]).nonzero()[0]):
        return NOTHING
    counts, gains, step = worth.searchsorted(prices[possible]), np.empty(len(possible)), _CELLS // len(basis) + 1
    if not objective.is_sketched and len(possible) > _OUTSIDERS_A_BLOCK:
        order = counts.argsort(kind="stable")
        possible, counts, step = possible[order], counts[order], _OUTSIDERS_A_BLOCK
    for first in range(0, len(possible), step):
        these, needed = possible[first : first + step], counts[first : first + step]
        own = prices[these]
        members = basis[: worth.searchsorted(finite_range(own)[1])]
        if objective.is_sketched:
            apart = distances.sketched(these, distances.points.vectors[members], AT_LEAST, needed)
        else:
            apart = distances.block(these, members)
        _swap_gains(own, needed, worth, apart, lambda_, gains[first : first + step])
    best: Ints = possible[largest(gains, count)]
    return best


@direct_kernel
def _worths(relevance: Floats, basis: Ints, pins: Ints, within: Floats, lambda_: float, worth: Floats) -> None:
    """What each member adds to the others. A pin never leaves."""
    for member in range(len(basis)):
        reach = 0.0
        for distance in within[member]:
            reach += distance
        worth[member] = relevance[basis[member]] + lambda_ * reach
        for pin in pins:
            worth[member] = math.inf if pin == basis[member] else worth[member]


@direct_kernel
def _swap_gains(prices: Floats, counts: Ints, worth: Floats, apart: Floats, lambda_: float, gains: Floats) -> None:
    """What each outsider's best swap with one of the first `counts` members gains, or -inf if none does."""
    for outsider in range(len(prices)):
        lost = math.inf
        for member in range(counts[outsider]):
            lost = min(lost, worth[member] + lambda_ * apart[outsider, member])
        gains[outsider] = prices[outsider] - lost if prices[outsider] > lost else -math.inf
