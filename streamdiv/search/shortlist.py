"""For the bound: the best basis under the weights `relevance + factor * offsets`, without a pass over the pool.

One pass lists the heaviest items. Beside them it puts stand-ins for all the others: their best basis. On a matroid, no
set of the others can do more for a basis than its stand-ins can. So while the best basis of the list uses no stand-in,
it is the best of the pool. A changed item joins the list if it outweighs the lightest stand-in, and when decay or
`normalize` moves all relevances, the stand-ins get the most that any item can have gained.

It is a cache: it gives what the pass would give.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamdiv.problem.arrays import NOTHING, Bools, Floats, Ints
from streamdiv.problem.ground import LOWERED, RESHAPED, Changed
from streamdiv.problem.jit import direct_kernel
from streamdiv.problem.largest import largest
from streamdiv.problem.objective import Objective, Scope
from streamdiv.problem.relevance import Scale, greatest_rise, scaled
from streamdiv.problem.sets import Problem, Set, adopt, members, new_set
from streamdiv.problem.sweeps import combined
from streamdiv.search.greedy import best_basis

_LISTED = 64
# The list is rebuilt after so many half-lives.
_LONGEST = 4


def heaviest_basis(objective: Objective, quality: Floats, offsets: Floats, factor: float) -> tuple[Ints, Floats]:
    """By a pass over the pool. Gives all the weights too."""
    weights = combined(quality, factor, offsets)
    return best_basis(objective.whole(), weights), weights


class _List(NamedTuple):
    # In the order of slots, so that ties fall as they do in a pass.
    slots: Ints
    # By place: a stand-in's weight at the pass, and NaN for any other item.
    floors: Floats
    # The places, heaviest first as of the last round.
    order: Ints
    # The slots of the best basis.
    basis: Ints


class Shortlist:
    def __init__(self, persistent: bool) -> None:
        self._persistent = persistent
        # What the list is good for, or None. Within that, only changed items may have other offsets.
        self._key: Any = None
        self._listed: set[int] = set()
        # As of the pass: the scale, each stand-in's weight by slot, and the weight that an item must reach to join.
        self._scale, self._threshold = Scale(), 0.0
        self._stand_ins: dict[int, float] = {}
        self._packed: tuple[Scope, Problem, Set, _List] | None = None
        # The last answer, and the scale that it was for.
        self._basis, self._answered = NOTHING, Scale()

    def forget(self) -> None:
        self._key = None

    def best(self, objective: Objective, offsets: Floats, factor: float, source: Any, changed: Changed) -> Ints:
        """Call it, or `forget`, in every round. `source` changes whenever the offsets of unchanged items do.

        It gives the very same array again when no weight in it has changed.
        """
        size, key = _LISTED + 4 * objective.rank, (source, factor, objective.rank, objective.rules_key)
        few = len(changed.slots) + len(self._listed) < 3 * size
        if key != self._key or not few or not self._update(objective, offsets, factor, changed):
            self._basis, weights = heaviest_basis(objective, objective.relevance, offsets, factor)
            self._key = None
            if self._persistent and objective.ground.count > 2 * size > 2 * len(changed.slots):
                self._rebuild(objective, np.concatenate([self._basis, largest(weights, size)]), weights)
                self._key = key
        self._answered = objective.scale
        return self._basis

    def _rebuild(self, objective: Objective, heaviest: Ints, weights: Floats) -> None:
        weights[heaviest] = -math.inf
        stand_ins = best_basis(objective.whole(), weights)[len(objective.pins) :]
        self._stand_ins = dict(zip(stand_ins.tolist(), weights[stand_ins].tolist(), strict=True))
        spanning = len(objective.pins) + len(stand_ins) == objective.rank
        self._threshold = min(self._stand_ins.values(), default=math.inf) if spanning else -math.inf
        self._listed, self._scale, self._packed = {*heaviest.tolist(), *self._stand_ins}, objective.scale, None

    def _update(self, objective: Objective, offsets: Floats, factor: float, changed: Changed) -> bool:
        """Find the best basis on the list. False if that may not be the pool's."""
        ground, then, now, touched = objective.ground, self._scale, objective.scale, changed.slots.tolist()
        if then.half_life != now.half_life or not 0 <= (now.clock - then.clock) / now.half_life < _LONGEST:
            return False
        relevances = ground.relevances.stored, ground.relevances.since, ground.eligible
        if changed.kinds & ~LOWERED:
            joining = changed.slots.copy()
            count = _joining(*relevances, joining, then, offsets, factor, self._threshold)
            if count and not self._listed.issuperset(new := joining[:count].tolist()):
                self._listed.update(new)
                self._packed = None
        if self._listed.isdisjoint(touched):
            if now == self._answered:
                return True
        elif not self._stand_ins.keys().isdisjoint(touched):
            return False
        elif not self._listed.isdisjoint(changed.having(RESHAPED).tolist()):
            self._packed = None
        _, problem, one, listed = self._packed or self._pack(objective)
        least, greatest = (math.nan, math.nan) if now == then else ground.relevances.extremes(ground.eligible)
        if not _choose(problem, one, listed, *relevances, then, now, least, greatest, offsets, factor):
            return False
        self._basis = listed.basis.copy()
        return True

    def _pack(self, objective: Objective) -> tuple[Scope, Problem, Set, _List]:
        slots = np.array(sorted(self._listed))
        floors, scope = np.full(len(slots), math.nan), objective.rules_over(slots)
        floors[slots.searchsorted(np.array(list(self._stand_ins), np.int64))] = list(self._stand_ins.values())
        problem = scope.weighted(np.empty(len(slots)), objective.rank)
        listed = _List(slots, floors, np.arange(len(slots)), np.empty(objective.rank, np.int64))
        self._packed = scope, problem, new_set(problem), listed
        return self._packed


@direct_kernel
def _joining(
    stored: Floats,
    since: Floats,
    eligible: Bools,
    slots: Ints,
    then: Scale,
    offsets: Floats,
    factor: float,
    least: float,
) -> int:
    """Move those that weigh `least` or more to the front, and count them.

    They are weighed as of the pass, as if their new relevance had decayed since then like all the others.
    """
    count = 0
    for slot in slots:
        slots[count] = slot
        count += eligible[slot] and factor * offsets[slot] + scaled(stored, since, eligible, slot, then) >= least
    return count


@direct_kernel
def _choose(
    problem: Problem,
    one: Set,
    listed: _List,
    stored: Floats,
    since: Floats,
    eligible: Bools,
    then: Scale,
    now: Scale,
    least: float,
    greatest: float,
    offsets: Floats,
    factor: float,
) -> bool:
    """`least` and `greatest` are the pool's relevances now, or NaN if the scale has not moved."""
    slots, floors, order, basis = listed
    weights, count = problem.relevance, 0
    rise = greatest_rise(then, now, least, greatest) if least == least else 0.0
    for at in range(len(slots)):
        own = factor * offsets[slots[at]] + scaled(stored, since, eligible, slots[at], now)
        weights[at] = floors[at] + rise if floors[at] == floors[at] else own
        count += weights[at] > -math.inf
    # The order hardly changes from one round to the next, so sorting by insertion takes one pass.
    for end in range(1, len(order)):
        at, item = end, order[end]
        while at and (weights[order[at - 1]], -order[at - 1]) < (weights[item], -item):
            order[at], at = order[at - 1], at - 1
        order[at] = item
    adopt(problem, one, order[:count])
    exact = one.size[0] == problem.rank
    for at, place in enumerate(members(one)):
        basis[at] = slots[place]
        exact &= floors[place] != floors[place]
    return bool(exact)
