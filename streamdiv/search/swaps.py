"""Exhaustive looks at the neighbours of a basis: the steps of local search."""

import math

import numpy as np

from streamdiv.problem.arrays import Ints
from streamdiv.problem.jit import inline, search_kernel
from streamdiv.problem.sets import (
    INSIDE,
    OUTSIDE,
    Problem,
    Set,
    allows,
    fetch_row,
    figures,
    gain_of,
    is_built_in,
    members,
    move,
    probe_value,
    value,
)

# Relative to the terms of the value. Anything less is no improvement.
_ROUNDING = 1e-12


@inline
def _rounding(problem: Problem, one: Set) -> float:
    quality = figures(one)[0]
    return _ROUNDING * (abs(quality) + abs(value(problem, one) - quality))


@inline
def _may_exceed(problem: Problem, one: Set, member: int, floor: float) -> bool:
    """Whether any outsider might take a built-in value above `floor` in place of `member`. The loop vectorises."""
    needed = floor - _rounding(problem, one) / 2 - value(problem, one) + gain_of(problem, one, member)
    relevance, gain, inside, row, found = problem.relevance, one.gain, one.inside, problem.distance[member], 0
    for item in range(len(relevance)):
        found += (relevance[item] + problem.lambda_ * (gain[item] - row[item]) > needed) & (inside[item] == OUTSIDE)
    return found > 0


@search_kernel
def best_swap(
    problem: Problem, one: Set, rest: Set, outgoing: Ints, incoming: Ints, floor: float, budget: int
) -> tuple[float, int, int, int]:
    """The best value that one of `incoming` reaches in place of one of `outgoing`; both items; and the evaluations.

    The items are -1 if no swap exceeds `floor`.
    """
    best, leaving, entering, spent = floor, -1, -1, 0
    nothing, built_in, outsiders = incoming[:0], is_built_in(problem), 0
    for item in incoming:
        outsiders += one.inside[np.uint64(item)] == OUTSIDE
    for i in range(len(outgoing)):
        if one.inside[outgoing[i]] != INSIDE:
            continue
        if built_in and outsiders <= budget - spent and not _may_exceed(problem, one, outgoing[i], best):
            spent += outsiders
            continue
        # Adding to the rest is cheaper to score than a swap, for every part.
        move(problem, one, rest, outgoing[i : i + 1], nothing)
        base = value(problem, rest)
        for j in range(len(incoming)):
            if one.inside[np.uint64(incoming[j])] != OUTSIDE:
                continue
            if spent == budget:
                return best, leaving, entering, spent
            spent += 1
            if built_in and base + gain_of(problem, rest, incoming[j]) <= best:
                continue
            if allows(problem, rest, nothing, incoming[j : j + 1]):
                worth = probe_value(problem, rest, nothing, incoming[j : j + 1])
                if worth > best:
                    best, leaving, entering = worth, outgoing[i], incoming[j]
    return best, leaving, entering, spent


@search_kernel
def descend(problem: Problem, one: Set, rest: Set, items: Ints, budget: int) -> tuple[int, int]:
    """Make the best swap until none improves. Gives the evaluations spent, and those since the last swap."""
    spent = since = 0
    while spent < budget:
        floor = value(problem, one) + _rounding(problem, one)
        _, leaving, entering, since = best_swap(problem, one, rest, members(one), items, floor, budget - spent)
        spent += since
        if leaving < 0:
            break
        move(problem, one, one, items[leaving : leaving + 1], items[entering : entering + 1])
        since = 0
    return spent, since


@search_kernel
def best_double_swap(
    problem: Problem, one: Set, outgoing: Ints, item: int, others: Ints, moves: Ints, budget: int
) -> tuple[float, int]:
    """The best value that `item` and one of `others` reach in place of two of `outgoing`, and the evaluations.

    `moves` gets the two that leave and the two that enter, and has room for four more.
    """
    best, spent = -math.inf, 0
    leaving, entering = moves[4:6], moves[6:8]
    fetch_row(problem, item)
    for other in others:
        for i in range(len(outgoing)):
            for j in range(i):
                if spent == budget:
                    return best, spent
                spent += 1
                leaving[0], leaving[1], entering[0], entering[1] = outgoing[i], outgoing[j], item, other
                if allows(problem, one, leaving, entering):
                    worth = probe_value(problem, one, leaving, entering)
                    if worth > best:
                        best = worth
                        for at in range(4):
                            moves[at] = moves[4 + at]
    return best, spent
