"""Exhaustive looks at the neighbours of a basis: the steps of local search."""

import math

from streamdiv.problem.arrays import Ints
from streamdiv.problem.jit import kernel
from streamdiv.problem.sets import INSIDE, OUTSIDE, Problem, Set, allows, move, probe_value


@kernel
def best_swap(
    problem: Problem, one: Set, rest: Set, outgoing: Ints, incoming: Ints, budget: int
) -> tuple[float, int, int, int]:
    """The best value that one of `incoming` reaches in place of one of `outgoing`; both items; and the evaluations."""
    best, leaving, entering, spent = -math.inf, -1, -1, 0
    nothing = incoming[:0]
    for i in range(len(outgoing)):
        if one.inside[outgoing[i]] != INSIDE:
            continue
        # Adding to the rest is cheaper to score than a swap, for every part.
        move(problem, one, rest, outgoing[i : i + 1], nothing)
        for j in range(len(incoming)):
            if one.inside[incoming[j]] == OUTSIDE:
                if spent == budget:
                    return best, leaving, entering, spent
                spent += 1
                if allows(problem, rest, nothing, incoming[j : j + 1]):
                    worth = probe_value(problem, rest, nothing, incoming[j : j + 1])
                    if worth > best:
                        best, leaving, entering = worth, outgoing[i], incoming[j]
    return best, leaving, entering, spent


@kernel
def best_double_swap(
    problem: Problem, one: Set, outgoing: Ints, incoming: Ints, last: int, moves: Ints, budget: int
) -> tuple[float, int]:
    """The best value that `incoming[last]` and an earlier one reach in place of two of `outgoing`, and the evaluations.

    `moves` gets the two that leave and the two that enter, and has room for four more.
    """
    best, spent = -math.inf, 0
    leaving, entering = moves[4:6], moves[6:8]
    for other in incoming[:last]:
        for i in range(len(outgoing)):
            for j in range(i):
                if spent == budget:
                    return best, spent
                spent += 1
                leaving[0], leaving[1], entering[0], entering[1] = outgoing[i], outgoing[j], incoming[last], other
                if allows(problem, one, leaving, entering):
                    worth = probe_value(problem, one, leaving, entering)
                    if worth > best:
                        best = worth
                        for at in range(4):
                            moves[at] = moves[4 + at]
    return best, spent
