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

_OUTSIDERS_A_BLOCK, _CELLS = 512, 2**18


def improving(objective: Objective, basis: Ints, prices: Floats, count: int) -> Ints:
    """The best `count`, for the sum of distances and with no regard to the rules. Under `cosine` a few may not gain."""
    distances, lambda_ = objective.ground.distances, objective.lambda_
    within, basis, worth = distances.block(basis, basis), basis.copy(), np.empty(len(basis))
    _sort_by_worth(objective.relevance, basis, objective.pins, within, lambda_, worth)
    # Most outsiders are priced above only the few cheapest members, and need not be measured against the others.
    possible, counts = np.empty(len(prices), np.int64), np.empty(len(prices), np.int64)
    if not (found := _priced_above(prices, worth, possible, counts)):
        return NOTHING
    possible, counts, gains, step = possible[:found], counts[:found], np.empty(found), _CELLS // len(basis) + 1
    if distances.costs_a_pass_each and len(possible) > _OUTSIDERS_A_BLOCK:
        order = counts.argsort(kind="stable")
        possible, counts, step = possible[order], counts[order], _OUTSIDERS_A_BLOCK
    for first in range(0, len(possible), step):
        these, needed = possible[first : first + step], counts[first : first + step]
        members = basis[: needed[needed.argmax()]]
        if distances.costs_a_pass_each:
            apart = distances.block(these, members)
        else:
            apart = distances.bounds(these, distances.points.vectors[members], AT_LEAST, objective.is_sketched, needed)
        _swap_gains(prices, these, needed, worth, apart, lambda_, gains[first : first + step])
    best: Ints = possible[largest(gains, count)]
    return best


@direct_kernel
def _sort_by_worth(relevance: Floats, basis: Ints, pins: Ints, within: Floats, lambda_: float, worth: Floats) -> None:
    """By what each member adds to the others, which goes in `worth`. A pin never leaves, so its worth is infinite."""
    for end in range(len(basis)):
        at, member, reach = end, basis[end], 0.0
        for distance in within[end]:
            reach += distance
        own = relevance[member] + lambda_ * reach
        for pin in pins:
            own = math.inf if pin == member else own
        while at and worth[at - 1] > own:
            basis[at], worth[at], at = basis[at - 1], worth[at - 1], at - 1
        basis[at], worth[at] = member, own


@direct_kernel
def _priced_above(prices: Floats, worth: Floats, possible: Ints, counts: Ints) -> int:
    """List the items that are priced above any member, with how many members each is above. Gives their number."""
    found = 0
    for item in range(len(prices) if len(worth) else 0):
        possible[np.uint64(found)] = item
        found += prices[item] > worth[0]
    for at in range(found):
        price, count = prices[possible[at]], 0
        for member in range(len(worth)):
            count += worth[member] < price
        counts[at] = count
    return found


@direct_kernel
def _swap_gains(
    prices: Floats, outsiders: Ints, counts: Ints, worth: Floats, apart: Floats, lambda_: float, gains: Floats
) -> None:
    """What each outsider's best swap with one of the first `counts` members gains, or -inf if none does."""
    for outsider in range(len(outsiders)):
        price, lost = prices[outsiders[outsider]], math.inf
        for member in range(counts[outsider]):
            lost = min(lost, worth[member] + lambda_ * apart[outsider, member])
        gains[outsider] = price - lost if price > lost else -math.inf
