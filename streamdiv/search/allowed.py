"""Which items can each be added to a set. It needs no matrix, so it serves for any number of them."""

import numpy as np

from streamdiv.problem.arrays import Bools, Ints
from streamdiv.problem.jit import direct_kernel
from streamdiv.problem.objective import Objective, Scope
from streamdiv.problem.sets import Problem, Set, adopt, allows, new_set


def allowed_beside(objective: Objective, members: Ints, outsiders: Ints) -> Bools:
    """`members` keep the rules, and include the pins. The size of the set is not looked at."""
    allowed = np.ones(len(outsiders), bool)
    if counted := [rule for rule in objective.rules if not rule.reads_distances]:
        slots = np.concatenate([members, outsiders])
        scope = Scope([rule.part(slots) for rule in counted], len(slots), np.arange(len(members)))
        problem, items = scope.weighted(np.zeros(len(slots)), len(members) + 1), np.arange(len(members), len(slots))
        adopt(problem, one := new_set(problem), items[:0])
        _each_allowed(problem, one, items, allowed)
    for rule in objective.rules:
        if rule.reads_distances:
            allowed[allowed] = ~rule.barred(members, outsiders[allowed])
    return allowed


@direct_kernel
def _each_allowed(problem: Problem, one: Set, items: Ints, allowed: Bools) -> None:
    for at in range(len(items)):
        allowed[at] = allows(problem, one, items[:0], items[at : at + 1])
