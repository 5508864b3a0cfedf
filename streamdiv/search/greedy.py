"""Growing a set by what adds most."""

import math

import numpy as np

from streamdiv.problem.arrays import NOTHING, Floats, Ints
from streamdiv.problem.jit import inline, search_kernel
from streamdiv.problem.largest import largest
from streamdiv.problem.sets import (
    OUTSIDE,
    Problem,
    Set,
    adopt,
    allows,
    fetch_row,
    figures,
    is_built_in,
    members,
    members_of,
    move,
    new_set,
    probe_quality,
    probe_value,
)

_BARRED = -1.0


@inline
def update_nearest(problem: Problem, nearest: Floats, member: int) -> None:
    """Count `member` in each item's distance to the nearest member."""
    row = problem.distance[member]
    for item in range(len(nearest)):
        nearest[item] = row[item] if row[item] < nearest[item] else nearest[item]


@search_kernel
def grow(problem: Problem, one: Set, items: Ints, nearest: Floats, quality_share: float, weight: float) -> None:
    """Add the best item that fits, until none does. Of equals, the more relevant is taken, and then the earlier.

    An item counts `weight` times the dispersion that it adds; or, where that is not the sum, its least distance to the
    members. `items` counts from 0, and `nearest` is scratch.
    """
    nothing, relevance, built_in = items[:0], problem.relevance, is_built_in(problem)
    for item in range(len(items)):
        nearest[item] = math.inf
    for member in members(one) if not problem.pairwise else nothing:
        update_nearest(problem, nearest, member)
    while one.size[0] < problem.rank:
        best, chosen = -math.inf, -1
        for item in range(len(items)):
            if built_in:
                score = quality_share * relevance[item] + weight * one.gain[item]
                if score < best:
                    continue
            if one.inside[item] != OUTSIDE or nearest[item] == _BARRED:
                continue
            if not built_in:
                quality, dispersion = probe_quality(problem, one, items[item : item + 1])
                reach = dispersion if problem.pairwise or not one.size[0] else nearest[item]
                score = quality_share * quality + weight * reach
            if score > best or (score == best and relevance[item] > relevance[chosen]):
                if allows(problem, one, nothing, items[item : item + 1]):
                    best, chosen = score, item
                else:
                    # A set that only grows will never have room for it.
                    nearest[item] = _BARRED
        if chosen < 0:
            return
        move(problem, one, one, nothing, items[chosen : chosen + 1])
        if not problem.pairwise:
            update_nearest(problem, nearest, chosen)


@search_kernel
def best_pair(problem: Problem, one: Set, pair: Ints, best: Ints) -> bool:
    """Write the two items that add most to `one` into `best`, if any two fit."""
    most = -math.inf
    for first in range(len(problem.relevance) if one.size[0] + 2 <= problem.rank else 0):
        fetch_row(problem, first)
        for second in range(first):
            pair[0], pair[1] = first, second
            outside = one.inside[first] == OUTSIDE and one.inside[second] == OUTSIDE
            if outside and allows(problem, one, pair[:0], pair):
                worth = probe_value(problem, one, pair[:0], pair)
                if worth > most:
                    most, best[0], best[1] = worth, first, second
    return most > -math.inf


def best_basis(problem: Problem, weights: Floats, start: Ints = NOTHING) -> Ints:
    """The pins and `start`, completed to the basis of greatest weight. On a matroid the greedy choice is exact."""
    count = problem.rank
    if not (problem.parts.constraints or len(problem.pins) or len(start)):
        return largest(weights, count)
    one = new_set(problem)
    while True:
        count *= 4
        heaviest = largest(weights, count)
        adopt(problem, one, np.concatenate([start, heaviest]) if len(start) else heaviest)
        if one.size[0] == problem.rank or len(heaviest) < count:
            return members_of(one)


def marginal_quality(problem: Problem, items: Ints) -> tuple[float, Floats]:
    """The quality of the pins and `items`, and what each other item would add to it (0 for themselves)."""
    one, gains = new_set(problem), np.empty(len(problem.relevance))
    adopt(problem, one, items)
    return _marginal_quality(problem, one, np.empty(1, np.int64), gains), gains


@search_kernel
def _marginal_quality(problem: Problem, one: Set, entering: Ints, gains: Floats) -> float:
    quality = figures(one)[0]
    for item in range(len(gains)):
        entering[0] = item
        if problem.relevance[item] == -math.inf:
            gains[item] = -math.inf
        elif one.inside[item] == OUTSIDE:
            gains[item] = probe_quality(problem, one, entering)[0] - quality
        else:
            gains[item] = 0.0
    return quality
