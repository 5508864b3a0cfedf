"""The best basis under the weights `relevance + factor * offsets`, round after round, without a pass over the pool.

One pass lists the heaviest items. Beside them it puts stand-ins: the best basis of all the others. On a matroid, no
set of the others can do more for a basis than its stand-ins can. So while the best basis of the list uses no stand-in,
it is the best of the pool. A changed item joins the list if it outweighs the lightest stand-in, and when decay or
`normalize` moves all relevances, the stand-ins get the most that any item can have gained.

It is a cache: it gives what the pass would give.
"""

import math
from typing import Any

import numpy as np

from streamdiv.problem.arrays import NOTHING, Floats, Ints
from streamdiv.problem.ground import RESHAPED, Changed
from streamdiv.problem.largest import largest
from streamdiv.problem.objective import Objective, Scope
from streamdiv.problem.relevance import Scale, greatest_rise
from streamdiv.search.greedy import best_basis

_LISTED = 128
# In half-lives since the pass.
_LONGEST = 4


def heaviest_basis(objective: Objective, quality: Floats, offsets: Floats, factor: float) -> tuple[Ints, Floats]:
    """By a pass over the pool. Gives all the weights too."""
    weights = factor * offsets
    weights += quality
    return best_basis(objective.whole(), weights), weights


class Shortlist:
    def __init__(self, lasting: bool) -> None:
        self._lasting = lasting
        # What the list is good for, or None. Within that, only changed items may have other offsets.
        self._key: Any = None
        self._slots, self._scale = NOTHING, Scale()
        self._listed: set[int] = set()
        # Each stand-in's weight at the pass, by slot; their places on the list; and what an item must reach to join.
        self._stand_ins: dict[int, float] = {}
        self._places, self._floors, self._threshold = NOTHING, np.zeros(0), 0.0
        self._scope: Scope | None = None

    def forget(self) -> None:
        self._key = None

    def best(self, objective: Objective, offsets: Floats, factor: float, source: Any, changed: Changed) -> Ints:
        """Call it, or `forget`, in every round. `source` changes whenever the offsets of unchanged items do."""
        size = _LISTED + 4 * objective.rank
        key = source, factor, objective.rank, objective.pins.tolist(), objective.rules_key
        if key == self._key and len(changed.slots) + len(self._slots) < 3 * size:
            basis = self._from_list(objective, offsets, factor, changed)
            if basis is not None:
                return basis
        basis, weights = heaviest_basis(objective, objective.relevance, offsets, factor)
        worthwhile = self._lasting and objective.ground.count > 2 * size and len(changed.slots) < size
        self._key = key if worthwhile else None
        if worthwhile:
            self._draw_up(objective, np.concatenate([basis, largest(weights, size)]), weights)
        return basis

    def _draw_up(self, objective: Objective, heaviest: Ints, weights: Floats) -> None:
        weights[heaviest] = -math.inf
        stand_ins = best_basis(objective.whole(), weights)[len(objective.pins) :]
        self._stand_ins = dict(zip(stand_ins.tolist(), weights[stand_ins].tolist(), strict=True))
        spanning = len(objective.pins) + len(stand_ins) == objective.rank
        self._threshold = min(self._stand_ins.values(), default=math.inf) if spanning else -math.inf
        self._listed, self._scale, self._scope = {*heaviest.tolist(), *self._stand_ins}, objective.scale, None

    def _from_list(self, objective: Objective, offsets: Floats, factor: float, changed: Changed) -> Ints | None:
        ground, then, now, touched = objective.ground, self._scale, objective.scale, changed.slots
        aged = (now.clock - then.clock) / now.half_life
        if (
            not 0 <= aged < _LONGEST
            or then.half_life != now.half_life
            or not self._stand_ins.keys().isdisjoint(touched.tolist())
        ):
            return None
        # A changed item is weighed as if its new relevance had decayed since the pass, like all the others.
        weights = ground.relevances.scaled(touched, ground.eligible, then)
        weights += factor * offsets[touched]
        joining = touched[weights >= self._threshold].tolist()
        if not self._listed.issuperset(joining) or not self._listed.isdisjoint(changed.having(RESHAPED).tolist()):
            self._listed.update(joining)
            self._scope = None
        if self._scope is None:
            # In the order of slots, so that ties fall as they do in a pass.
            self._slots = np.array(sorted(self._listed))
            self._scope = objective.rules_over(self._slots)
            self._places = self._slots.searchsorted(np.array(list(self._stand_ins), np.int64))
            self._floors = np.array(list(self._stand_ins.values()))
        weights = factor * offsets[self._slots]
        weights += objective.relevance_of(self._slots)
        unmoved = now[1:] == then[1:] and not aged
        rise = 0.0 if unmoved else greatest_rise(then, now, *ground.relevances.extremes(ground.eligible))
        weights[self._places] = self._floors + rise
        basis: Ints = self._slots[best_basis(self._scope.weighted(weights, objective.rank), weights)]
        return basis if len(basis) == objective.rank and self._stand_ins.keys().isdisjoint(basis.tolist()) else None
