"""The algorithms, by their name in the `algorithm` setting. Each leaves its result in `run.incumbent`.

All search within `run.budget` but greedy, which starts afresh and is not charged.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamdiv.problem.arrays import NOTHING, first_numbers
from streamdiv.problem.places import without
from streamdiv.problem.sets import OUTSIDE, members_of, new_set
from streamdiv.search import swaps
from streamdiv.search.greedy import marginal_quality
from streamdiv.search.random import draw_below
from streamdiv.search.reinsertion import reinsert
from streamdiv.search.run import Run
from streamdiv.search.workspace import Workspace, best_of

# At least one evaluation in so many goes to bit-wise mutation, which keeps the paper's theorems.
_MUTATION_ONE_IN = 10
# A budget of so many passes over all swaps is enough to begin with local search.
_AMPLE_PASSES = 40
# Under a measure other than the sum, a removal costs k squared to score, so a slice has this / k**2 mutations.
_MUTATION_WORK = 2**27


def gsemo(run: Run) -> None:
    # From the empty set, the greedy incumbent only stands in until the population has a set of its own.
    discard = run.objective.settings.start == "empty" and not run.memory.population.members
    for space, evaluations in run.slices():
        _evolve(run, space, min(evaluations, _most_mutations(run)), discard)
        discard = False


def memetic(run: Run) -> None:
    """Each slice goes to reinsertion (where the rules are not a matroid), to the tabu walk, and a tenth to GSEMO."""
    if not run.memory.population.members and not run.objective.is_quadratic:
        _descend_first(run)
    previous = None
    for space, evaluations in run.slices(rough_first=not run.budget.spent):
        basis = run.incumbent.slots
        if run.objective.is_large and space is not previous:
            swap = space.best_swap(basis, space.swap_candidates(basis, NOTHING), space.slots)
            if swap.value > run.incumbent.value:
                run.memory.walk.move_to(basis)
        previous, evaluations = space, min(evaluations, _MUTATION_ONE_IN * _most_mutations(run))
        end = run.budget.spent + evaluations
        walking_ends = end - math.ceil(evaluations / _MUTATION_ONE_IN)
        if not run.objective.matroid:
            _reinsert(run, space, evaluations // (2 if len(basis) < run.objective.rank else 4))
        _walk(run, space, walking_ends - run.budget.spent)
        _evolve(run, space, end - run.budget.spent)


def greedy(run: Run) -> None:
    run.incumbent = run.candidates.complete(NOTHING)


def local_search(run: Run) -> None:
    if not _descend(run, run.budget.total):
        _match_greedy(run)


def local_search_2(run: Run) -> None:
    while (descended := _descend(run, run.budget.total)) and _swap_two(run):
        pass
    if not descended:
        _match_greedy(run)


class Algorithm(NamedTuple):
    search: Callable[[Run], None]
    # It skips rounds in which a settled pool has not really changed.
    rests: bool = False
    # It puts most items into some set, and so needs most distances.
    roams: bool = False


ALGORITHMS = {
    "memetic": Algorithm(memetic, rests=True, roams=True),
    "gsemo": Algorithm(gsemo, roams=True),
    "local-search": Algorithm(local_search),
    "local-search-2": Algorithm(local_search_2),
    "greedy": Algorithm(greedy),
}


def _match_greedy(run: Run) -> None:
    """A quick start has no proven ratio until it has become a local optimum, so the greedy set stands in."""
    if run.candidates.start and not run.budget.halted:
        run.offer(run.candidates.complete(NOTHING))


def _most_mutations(run: Run) -> int:
    return run.budget.total if run.objective.measure.dispersion is None else _MUTATION_WORK // run.objective.rank**2


def _evolve(run: Run, space: Workspace, evaluations: int, discard_incumbent: bool = False) -> None:
    memory = run.memory
    found = memory.population.evolve(space, run.incumbent, memory.generator, evaluations)
    run.budget.spent += evaluations
    if discard_incumbent:
        run.incumbent = run.candidates.complete(best_of(found).slots)
    elif run.offer(best_of(found)):
        memory.walk.move_to(run.incumbent.slots)


def _walk(run: Run, space: Workspace, evaluations: int) -> None:
    # An incumbent that was completed from the whole of a large pool waits for the next workspace.
    if run.candidates.holding(run.incumbent.slots):
        walked = run.memory.walk.go_on(space, run.incumbent, run.memory.generator, evaluations)
        run.budget.spent += walked.evaluations
        run.offer(walked.best, walked.evaluations - walked.found_after)
        run.memory.population.offer(run.incumbent.slots)


def _reinsert(run: Run, space: Workspace, evaluations: int) -> None:
    best, spent = reinsert(space.problem, space.places(run.incumbent.slots), run.memory.generator, evaluations)
    run.budget.spent += spent
    if run.offer(space.score(space.slots[best])):
        run.memory.walk.move_to(run.incumbent.slots)


def _descend_first(run: Run) -> None:
    """Where the budget is ample, begin as local search does. The drop-add walk alone can end below it."""
    if run.budget.total >= _AMPLE_PASSES * run.objective.rank * run.objective.ground.count:
        _descend(run, run.budget.total * 3 // 4)
        run.memory.walk.move_to(run.incumbent.slots)
        due = math.ceil(run.budget.spent / (_MUTATION_ONE_IN - 1))
        for space, evaluations in run.slices():
            _evolve(run, space, spent := min(due, evaluations, _most_mutations(run)))
            if not (due := due - spent):
                break


def _descend(run: Run, limit: int) -> bool:
    """Make the best swap until none improves, or `limit` evaluations are spent in all. Gives whether none improves."""
    # The members, in turn, that have had no improving swap since the last one was made.
    tried, turn = 0, -1
    for number, (space, evaluations) in enumerate(run.slices(rough_first=True)):
        basis, pins = run.incumbent.slots, len(space.problem.pins)
        outsiders, evaluations = len(space.slots) - len(basis), min(evaluations, limit - run.budget.spent)
        if not outsiders or len(basis) == pins or evaluations <= 0:
            return evaluations > 0
        if evaluations < outsiders * (len(basis) - pins):
            # Rotated, so that slices and budgets too small for a whole pass still come to every member in time.
            turn = draw_below(run.memory.generator, len(basis)) if turn < 0 else turn
            basis = np.concatenate([basis[:pins], np.roll(basis[pins:], -(turn + tried))])
        one, items = space.load(basis), first_numbers(len(space.slots))
        spent, since = swaps.descend(space.problem, one, new_set(space.problem), items, evaluations)
        run.budget.spent += spent
        found = space.scored(one) if spent > since else run.incumbent
        improved = run.offer(found, since)
        # Whether this slice's failed swaps still count. In a large pool they do not after a gain, nor in the rough
        # first slice. In a small one they do not once the set has grown.
        still_valid = not improved and number if run.objective.is_large else not improved or run.incumbent is found
        tried = since // outsiders + (0 if improved else tried)
        if tried >= len(basis) - pins and (
            still_valid or ((not improved or run.incumbent is found) and run.candidates.rules_out_swaps(run.incumbent))
        ):
            return True
        tried = tried if still_valid and not improved else 0
    return False


def _swap_two(run: Run) -> bool:
    """Make the first improving swap of two, trying the outsiders that add most first."""
    space = run.candidates.workspace(run.incumbent, NOTHING)
    problem, basis = space.problem, run.incumbent.slots
    one, moves = space.load(basis), np.empty(8, np.int64)
    outgoing = members_of(one)[len(problem.pins) :]
    reach = run.objective.ground.distances.fold(run.objective.measure.reach, space.slots, basis)
    order = np.argsort(-(marginal_quality(problem, members_of(one))[1] + problem.lambda_ * reach), kind="stable")
    incoming = order[one.inside[order] == OUTSIDE]
    # One call scores so many pairs of outsiders, each against every pair of members.
    step = max(1, _most_mutations(run) // max(1, len(outgoing) ** 2))
    for last in range(1, len(incoming)):
        for first in range(0, last, step):
            if not (left := run.budget.left()):
                return False
            others, most = incoming[first : min(last, first + step)], min(left, _most_mutations(run))
            worth, spent = swaps.best_double_swap(problem, one, outgoing, incoming[last], others, moves, most)
            run.budget.spent += spent
            if worth > run.incumbent.value:
                swapped = np.concatenate([without(basis, space.slots[moves[:2]]), space.slots[moves[2:4]]])
                if run.offer(space.score(swapped)):
                    return True
    return False
