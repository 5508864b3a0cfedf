"""Growing a set by what adds most."""

import math

import numpy as np

from streamdiv.problem.arrays import NOTHING, Floats, Ints
from streamdiv.problem.jit import kernel
from streamdiv.problem.sets import (
    OUTSIDE,
    Problem,
    Set,
    adopt,
    allows,
    figures,
    members_of,
    move,
    new_set,
    probe,
    probe_value,
)
from streamdiv.search.largest import largest


@kernel
def grow(problem: Problem, one: Set, candidates: Ints, quality_share: float, dispersion_share: float) -> None:
    """Add the best candidate that fits, the earlier of equals, until none does."""
    nothing = candidates[:0]
    while one.size[0] < problem.rank:
        best, chosen = -math.inf, -1
        for at in range(len(candidates)):
            entering = candidates[at : at + 1]
            if one.inside[entering[0]] == OUTSIDE and allows(problem, one, nothing, entering):
                quality, dispersion = probe(problem, one, nothing, entering)
                score = quality_share * quality + dispersion_share * dispersion
                if score > best:
                    best, chosen = score, at
        if chosen < 0:
            return
        move(problem, one, one, nothing, candidates[chosen : chosen + 1])


@kernel
def best_pair(problem: Problem, one: Set, pair: Ints, best: Ints) -> bool:
    """Write the two items that add most to `one` into `best`, if any two fit."""
    most = -math.inf
    for first in range(len(problem.relevance) if one.size[0] + 2 <= problem.rank else 0):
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
        adopt(problem, one, np.concatenate([start, largest(weights, count)]))
        if one.size[0] == problem.rank or count >= len(weights):
            return members_of(one)


def marginal_quality(problem: Problem, items: Ints) -> tuple[float, Floats]:
    """The quality of the pins and `items`, and what each other item would add to it (0 for themselves)."""
    one, gains = new_set(problem), np.empty(len(problem.relevance))
    adopt(problem, one, items)
    return _marginal_quality(problem, one, np.empty(1, np.int64), gains), gains


@kernel
def _marginal_quality(problem: Problem, one: Set, entering: Ints, gains: Floats) -> float:
    quality = figures(one)[0]
    for item in range(len(gains)):
        entering[0] = item
        if problem.relevance[item] == -math.inf:
            gains[item] = -math.inf
        elif one.inside[item] == OUTSIDE:
            gains[item] = probe(problem, one, entering[:0], entering)[0] - quality
        else:
            gains[item] = 0.0
    return quality
