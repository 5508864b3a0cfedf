"""A proven upper bound on the value of any basis.

Quality and the sum of distances are each bounded by a plane: a constant, plus a weight for each item of the basis. The
best basis under weights is found exactly, so every pair of planes gives a bound. The other measures are at most a share
of the sum.
"""

import math
from typing import NamedTuple

import numpy as np

from streamdiv.problem.arrays import NOTHING, Floats, Ints, State
from streamdiv.problem.ground import Ground
from streamdiv.problem.objective import Objective
from streamdiv.search.greedy import best_basis, marginal_quality
from streamdiv.search.largest import largest
from streamdiv.search.rows import Rows, rows_of_all
from streamdiv.search.tangent import Tangent
from streamdiv.search.workspace import Scored

# Covers rounding in float64 sums, relative to the size of their terms.
_SLACK = 1e-9
# The tangent is taken anew when the gap to the incumbent, as a share of the bound's terms, has grown by both of these.
_GAP_FACTOR, _GAP_STEP = 1.25, 0.002
# In rounds.
_YOUNG = 8
# Up to this size, sorting every row in each round is cheap. It beats the tangent where k is very small.
_TINY_POOL = 48


class Plane(NamedTuple):
    constant: float
    # By slot. A plane of quality has -inf in empty slots.
    weights: Floats
    # What the weights are still to be multiplied by, which spares a pass over a large pool.
    factor: float = 1.0


class Bound:
    def __init__(self, state: State | None = None) -> None:
        self._rows = Rows()
        self._tangent = Tangent(state["tangent"] if state else None)
        # The least gap seen since the tangent was taken, and the rounds since.
        self._gap: float = state["gap"] if state else 0.0
        self._age: int = state["age"] if state else 0

    def state(self) -> State:
        return {"tangent": self._tangent.state(), "gap": self._gap, "age": self._age}

    def note(self, ground: Ground, moved: Ints) -> None:
        self._tangent.note(ground, moved)

    def favourites(self, objective: Objective, count: int) -> Ints:
        """The items that weigh most under the tangent. Good bases draw on them, however unlike the incumbent."""
        if not self._tangent.taken:
            return NOTHING
        plane = Plane(*self._tangent.plane(objective.ground, objective.rank))
        return largest(objective.relevance + _share(objective) * plane.factor * plane.weights, count)

    def of(self, objective: Objective, incumbent: Scored) -> float:
        ground, rank = objective.ground, objective.rank
        qualities = _quality_planes(objective, incumbent.slots)
        share = _share(objective)
        if not share:
            return _best(objective, qualities, Plane(0.0, np.zeros(ground.span)), 0.0)[0]
        if not ground.distances.dimensions:
            return _best(objective, qualities, Plane(0.0, self._rows.halves(ground, rank)), share)[0]
        bound = self._by_tangent(objective, incumbent, qualities, share)
        if ground.count <= _TINY_POOL:
            bound = min(bound, _best(objective, qualities, Plane(0.0, rows_of_all(ground, rank)), share)[0])
        return bound

    def _by_tangent(self, objective: Objective, incumbent: Scored, qualities: list[Plane], share: float) -> float:
        ground, rank = objective.ground, objective.rank

        def measure() -> tuple[float, float]:
            plane = Plane(*self._tangent.plane(ground, rank))
            if ground.distances.pairs.count:
                plane = Plane(plane.constant, plane.factor * plane.weights + self._rows.halves(ground, rank))
            bound, size = _best(objective, qualities, plane, share)
            return bound, (bound - incumbent.value) / (size or 1.0)

        bound, gap = measure() if self._tangent.taken else (math.inf, math.inf)
        # Where the pool turns over so fast that every tangent is soon stale, a wider gap is put up with for a while.
        self._age += 1
        if gap > (_GAP_FACTOR * self._gap + _GAP_STEP) * (2 if self._age < _YOUNG else 1):
            self._age = 0
            self._tangent.take(objective, incumbent.slots, qualities[-1].weights, share)
            fresh, self._gap = measure()
            return min(bound, fresh)
        self._gap = min(self._gap, gap)
        return bound


def _share(objective: Objective) -> float:
    """What the sum of distances counts for in the value, at most."""
    return objective.lambda_ * objective.measure.share_of_sum(objective.rank) if objective.rank > 1 else 0.0


def _quality_planes(objective: Objective, basis: Ints) -> list[Plane]:
    """A monotone submodular term is at most its value on any set, plus what each other item alone adds to that set."""
    if objective.modular:
        return [Plane(0.0, objective.relevance)]
    planes = []
    for base in (basis, NOTHING):
        # Relevances are left out, because they are not monotone: dropping an item may gain.
        terms_alone = objective.whole()._replace(relevance=np.where(objective.relevance > -math.inf, 0.0, -math.inf))
        worth, gains = marginal_quality(terms_alone, base)
        planes.append(Plane(worth, objective.relevance + gains))
    return planes


def _best(objective: Objective, qualities: list[Plane], distances: Plane, share: float) -> tuple[float, float]:
    """The least bound, and the size of its terms."""
    bounds, factor = [], share * distances.factor
    for quality in qualities:
        weights = factor * distances.weights
        weights += quality.weights
        basis = best_basis(objective.whole(), weights)
        linear, spread = quality.weights[basis], factor * float(distances.weights[basis].sum())
        size = abs(quality.constant) + float(np.abs(linear).sum()) + spread
        total = quality.constant + float(linear.sum()) + spread + share * distances.constant
        bounds.append((total + _SLACK * size, size))
    return min(bounds)
