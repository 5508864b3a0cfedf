"""What the two tabu walks share: their memory, tenures and kicks."""

from typing import NamedTuple

import numpy as np

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.jit import inline, routine
from streamdiv.problem.sets import INSIDE, OUTSIDE, Problem, Set, allows, members, move, value
from streamdiv.search.random import Generator, below

STEP, IDLE, RECORD_STEP = range(3)
# A record is a set better than any before it. After so many steps without one, the walk is kicked.
_PATIENCE = 500
# An item that left stays out for 8 to 20 steps.
_LEAST_TENURE, _TENURES = 8, 13
# Relative to the value. Anything less is rounding.
_IMPROVEMENT = 1e-12


class Walker(NamedTuple):
    generator: Generator
    # The steps taken in all, those since the last record or kick, and the step of the last record.
    clock: Ints
    # The step up to which each item must stay in, or out.
    until: Ints
    # The best basis of this walk, and the value that a basis must exceed to replace it.
    best: Ints
    record: Floats
    swap: Ints


def new_walker(generator: Generator, clock: Ints, until: Ints, best: Ints, worth: float) -> Walker:
    record = np.array([worth + _IMPROVEMENT * abs(worth)])
    return Walker(generator, clock, until, best.copy(), record, np.empty(2, np.int64))


@inline
def is_tabu(walker: Walker, item: int) -> bool:
    return bool(walker.until[np.uint64(item)] > walker.clock[STEP])


@inline
def is_stuck(problem: Problem, walker: Walker) -> bool:
    return bool(walker.clock[IDLE] >= min(_PATIENCE, len(problem.relevance)))


@inline
def give_up(walker: Walker) -> None:
    """No swap is allowed from here, so the next step is a kick."""
    walker.clock[IDLE] = _PATIENCE


@routine
def stepped(problem: Problem, walker: Walker, one: Set) -> None:
    """Note that `walker.swap` was made: forbid undoing it for a while, and keep the set if it is the best."""
    walker.clock[STEP] += 1
    walker.clock[IDLE] += 1
    free, outsiders = problem.rank - len(problem.pins), len(problem.relevance) - problem.rank
    away = _LEAST_TENURE + below(walker.generator, _TENURES)
    if away > outsiders // 2:
        away = min(1 + below(walker.generator, outsiders // 2 + 1), outsiders - 1)
    walker.until[walker.swap[0]] = walker.clock[STEP] + away
    walker.until[walker.swap[1]] = walker.clock[STEP] + min(below(walker.generator, free // 4 + 2), free - 1)
    worth = value(problem, one)
    if worth > walker.record[0]:
        walker.record[0], walker.clock[IDLE] = worth + _IMPROVEMENT * abs(worth), 0
        walker.clock[RECORD_STEP] = walker.clock[STEP]
        for at in range(problem.rank):
            walker.best[at] = one.members[at]


@routine
def kick(problem: Problem, walker: Walker, one: Set, budget: int) -> int:
    """Swap about half the members at random. Gives the evaluations spent."""
    leaving, entering = walker.swap[:1], walker.swap[1:]
    wanted, spent = (problem.rank + 1) // 2, 0
    while wanted and spent < min(budget, 4 * problem.rank):
        spent += 1
        leaving[0] = members(one)[below(walker.generator, problem.rank)]
        entering[0] = below(walker.generator, len(problem.relevance))
        movable = one.inside[leaving[0]] == INSIDE and one.inside[entering[0]] == OUTSIDE
        if movable and allows(problem, one, leaving, entering):
            move(problem, one, one, leaving, entering)
            stepped(problem, walker, one)
            wanted -= 1
    walker.clock[IDLE] = 0
    return spent
