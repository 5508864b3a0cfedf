"""The algorithms, by their name in the `algorithm` setting. Each improves `run.incumbent` within `run.budget`."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamdiv.problem.arrays import NOTHING, Ints, grown
from streamdiv.problem.sets import OUTSIDE, members_of
from streamdiv.search import drop_add, tabu
from streamdiv.search.greedy import marginal_quality
from streamdiv.search.gsemo import evolve
from streamdiv.search.run import Run
from streamdiv.search.swaps import best_double_swap
from streamdiv.search.walker import RECORD_STEP, STEP, new_walker

# At least one evaluation in so many goes to bit-wise mutation, which keeps the paper's theorems.
_MUTATION_ONE_IN = 10
_AMPLE_PASSES = 40


def gsemo(run: Run) -> None:
    run.provisional = run.objective.settings.start == "empty" and not run.memory.populations
    while evaluations := run.next_slice():
        _evolve(run, evaluations)


def memetic(run: Run) -> None:
    if not run.memory.populations and not _is_quadratic(run):
        _descend(run)
    run.roughly = not run.spent
    while evaluations := run.next_slice():
        walked = _walk(run, evaluations - math.ceil(evaluations / _MUTATION_ONE_IN))
        _evolve(run, evaluations - walked)


def greedy(run: Run) -> None:
    run.incumbent = run.complete(NOTHING)


def local_search(run: Run) -> None:
    while run.next_slice() and _swap(run):
        pass


def local_search_2(run: Run) -> None:
    while run.next_slice() and (_swap(run) or _swap_two(run)):
        pass


class Algorithm(NamedTuple):
    search: Callable[[Run], None]
    # It skips rounds in which a settled pool has not really changed.
    rests: bool = False


ALGORITHMS = {
    "memetic": Algorithm(memetic, rests=True),
    "gsemo": Algorithm(gsemo),
    "local-search": Algorithm(local_search),
    "local-search-2": Algorithm(local_search_2),
    "greedy": Algorithm(greedy),
}


def _evolve(run: Run, evaluations: int) -> None:
    space, memory, goals = run.space, run.memory, run.objective.populations
    stored = memory.populations
    if not stored:
        run.newcomers = [] if run.objective.settings.start == "empty" else [run.incumbent.slots]
    if len(stored) != len(goals):
        stored = [_stacked(NOTHING, *stored)] * len(goals)
    newcomers, run.newcomers, memory.populations = run.newcomers, [], []
    run.spent += evaluations
    for number, (goal, members) in enumerate(zip(goals, stored, strict=True)):
        # The theorems build up from the empty set. Where a formulation has no use for it, it is dominated.
        places = space.places(_stacked(members, NOTHING, *newcomers))
        iterations = (evaluations + number) // len(goals)
        places = evolve(space.problem_of(goal.dispersion), goal, places, memory.generator, iterations)
        memory.populations.append(members := np.where(places < 0, -1, space.slots[places]))
        if run.offer(space.complete(members[-1])):
            memory.walker = run.incumbent.slots


def _is_quadratic(run: Run) -> bool:
    return run.objective.measure.dispersion is None and run.objective.modular


def _descend(run: Run) -> None:
    """Where the budget is ample, begin as local search does. The drop-add walk alone can end below it."""
    a_pass = run.objective.rank * run.objective.ground.count
    if run.budget >= _AMPLE_PASSES * a_pass:
        while run.spent + a_pass <= run.budget * 3 // 4 and run.next_slice() and _swap(run):
            run.memory.walker = run.incumbent.slots
        _evolve(run, math.ceil(run.spent / (_MUTATION_ONE_IN - 1)))


def _stacked(*sets: Ints) -> Ints:
    """Sets, and arrays of sets, as the rows of one array padded with -1."""
    blocks = [np.atleast_2d(members) for members in sets]
    rows, at = np.full((sum(map(len, blocks)), max(block.shape[1] for block in blocks)), -1), 0
    for block in blocks:
        rows[at : at + len(block), : block.shape[1]] = block
        at += len(block)
    return rows


def _walk(run: Run, evaluations: int) -> int:
    space, memory, problem = run.space, run.memory, run.space.problem
    if not len(problem.pins) < problem.rank < len(space.slots):
        return 0
    one = space.load(np.concatenate([memory.walker, run.incumbent.slots]))
    memory.until = grown(memory.until, len(space.slots))
    run.offer(space.scored(one))
    best = run.incumbent
    walker = new_walker(memory.generator, memory.clock, memory.until, space.places(best.slots), best.value)
    walk = tabu.walk if _is_quadratic(run) else drop_add.walk
    first = int(memory.clock[STEP])
    spent = walk(problem, walker, one, evaluations)
    memory.walker = space.slots[members_of(one)]
    if memory.clock[RECORD_STEP] > first and run.offer(space.score(space.slots[walker.best])):
        run.improved_at += spent * int(memory.clock[RECORD_STEP] - first) // int(memory.clock[STEP] - first)
    run.spent += spent
    run.newcomers.append(run.incumbent.slots)
    return spent


def _swap(run: Run) -> bool:
    """Make the best swap that the budget reaches, if it improves."""
    basis = run.incumbent.slots
    # Rotated, so that a budget too small for a whole pass still comes to every member in time.
    run.memory.cursor += 1
    swap = run.space.best_swap(basis, np.roll(basis, run.memory.cursor), run.space.slots, run.budget - run.spent)
    run.spent += swap.evaluations
    return swap.value > run.incumbent.value and run.offer(run.space.score(swap.applied(basis)))


def _swap_two(run: Run) -> bool:
    """Make the first improving swap of two, trying the outsiders that add most first."""
    space, problem, basis = run.space, run.space.problem, run.incumbent.slots
    one, moves = space.load(basis), np.empty(8, np.int64)
    outgoing = members_of(one)[len(problem.pins) :]
    reach = run.objective.ground.distances.fold(run.objective.measure.reach, space.slots, basis)
    order = np.argsort(-(marginal_quality(problem, members_of(one))[1] + problem.lambda_ * reach), kind="stable")
    incoming = order[one.inside[order] == OUTSIDE]
    for last in range(1, len(incoming)):
        if not run.next_slice():
            break
        worth, spent = best_double_swap(problem, one, outgoing, incoming, last, moves, run.budget - run.spent)
        run.spent += spent
        if worth > run.incumbent.value:
            swapped = np.concatenate([np.setdiff1d(basis, space.slots[moves[:2]]), space.slots[moves[2:4]]])
            if run.offer(space.score(swapped)):
                return True
    return False
