"""A search for rules that are not a matroid, where one item can block several and swaps alone get stuck.

A step forces an outsider in, drops whatever cannot stand beside it, and fills the set again greedily.
"""

import numpy as np

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.jit import search_kernel
from streamdiv.problem.sets import OUTSIDE, Problem, Set, adopt, members, members_of, move, new_set, row, value
from streamdiv.search.greedy import grow
from streamdiv.search.random import Generator, below


def reinsert(problem: Problem, start: Ints, generator: Generator, budget: int) -> tuple[Ints, int]:
    """The best set met, by size and then by value; and the evaluations spent."""
    sets, items = new_set(problem, 3), np.arange(len(problem.relevance))
    wanted, nearest = np.empty(problem.rank + 1, np.int64), np.empty(len(items))
    spent = _reinsert(problem, sets, start, generator, items, wanted, nearest, budget)
    return members_of(Set(*(field[0] for field in sets))), spent


@search_kernel
def _reinsert(
    problem: Problem,
    sets: Set,
    start: Ints,
    generator: Generator,
    items: Ints,
    wanted: Ints,
    nearest: Floats,
    budget: int,
) -> int:
    best, current, trial, nothing = row(sets, 0), row(sets, 1), row(sets, 2), items[:0]
    adopt(problem, best, start)
    move(problem, best, current, nothing, nothing)
    spent, outsider = 0, below(generator, len(items))
    while spent + len(items) <= budget and current.size[0] < len(items):
        outsider = (outsider + 1) % len(items)
        if current.inside[outsider] != OUTSIDE:
            continue
        # When no rule drops a member, the last one in this list goes for want of room.
        size, turn = current.size[0], below(generator, max(1, current.size[0]))
        wanted[0] = outsider
        for at in range(size):
            wanted[1 + at] = members(current)[(at + turn) % size]
        adopt(problem, trial, wanted[: size + 1])
        kept = trial.size[0]
        grow(problem, trial, items, nearest, 1.0, problem.lambda_)
        spent = min(budget, spent + len(items) * max(1, trial.size[0] - kept))
        # A short set wanders among those of its size, since one of them may have room for more.
        wanders = size < problem.rank and below(generator, 2) == 0
        if trial.size[0] > size or (
            trial.size[0] == size and (wanders or value(problem, trial) > value(problem, current))
        ):
            move(problem, trial, current, nothing, nothing)
            if (current.size[0], value(problem, current)) > (best.size[0], value(problem, best)):
                move(problem, current, best, nothing, nothing)
    return spent
