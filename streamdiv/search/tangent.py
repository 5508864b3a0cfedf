"""The tangent bound on the sum of distances, for metrics of negative type.

There (y - x)'D(y - x) <= 0 whenever x and y have the same total, so y'Dy / 2 <= y'Dx - x'Dx / 2 for every such x. The
points that x weighs need not be items, so one tangent holds through all later changes. It is tightest at the x that
maximises the relaxed objective.
"""

import numpy as np

from streamdiv.problem.arrays import Floats, Ints, Singles, State, distinct, grown, shallow
from streamdiv.problem.ground import Ground
from streamdiv.problem.largest import largest
from streamdiv.problem.objective import Objective
from streamdiv.problem.places import places_in
from streamdiv.search.greedy import best_basis
from streamdiv.search.relaxation import relaxed_optimum

# The relaxation is solved on a few candidates, and again if pricing the pool then finds better ones.
_PASSES = 3
# Covers vectors and anchors being float32: relative to each distance, and absolute for the metrics of direction.
_SLACK = 4e-7


class Tangent:
    def __init__(self, state: State | None = None) -> None:
        # x, scaled to a total of 1, in the form that `Distances.anchor` gives.
        self._vectors: Singles = state["vectors"] if state else np.zeros((0, 0), np.float32)
        self._weights: Floats = state["weights"] if state else np.zeros(0)
        self._offset: float = state["offset"] if state else 0.0
        # x'Dx, and Dx by slot.
        self._inner: float = state["inner"] if state else 0.0
        self._field: Floats = state["field"] if state else np.zeros(0)
        self._anchorings = 0

    def state(self) -> State:
        return {name: getattr(self, f"_{name}") for name in ("vectors", "weights", "offset", "inner", "field")}

    def fork(self) -> "Tangent":
        fork = shallow(self)
        fork._field = self._field.copy()
        return fork

    @property
    def taken(self) -> bool:
        return len(self._weights) > 0

    def note(self, ground: Ground, moved: Ints) -> None:
        if self.taken:
            self._field = grown(self._field, len(ground.eligible))
            self._field[moved] = ground.distances.field(moved, self._vectors, self._weights, self._offset)

    def plane(self, ground: Ground, rank: int) -> tuple[float, Floats, float, int]:
        """The constant, the weights, their factor, and a number that is new for each tangent."""
        self._field = grown(self._field, ground.span)
        slack = _SLACK * ground.distances.metric.directional
        return rank**2 * (slack - self._inner / 2), self._field[: ground.span], rank * (1 + _SLACK), self._anchorings

    def take(self, objective: Objective, basis: Ints, quality: Floats, share: float) -> None:
        """Move to near the maximum of `quality'x + share * x'Dx / 2`."""
        ground, rank = objective.ground, objective.rank
        if len(basis) < rank:
            basis = best_basis(objective.whole(), quality, basis)
        if not self.taken:
            self._anchor(ground, basis, np.ones(rank))
        slots = basis
        for _ in range(_PASSES):
            prices = quality + share * rank * self._field[: ground.span]
            best = best_basis(objective.whole(), prices)
            if slots is not basis and places_in(slots, best).min() >= 0:
                break
            slots = distinct(slots, best, largest(prices, min(4 * rank, rank + 128)))
            x = relaxed_optimum(objective, slots, quality[slots], share)
            heavy = largest(np.where(x > 0, x, -np.inf), len(x) if ground.distances.metric.linear else 3 * rank)
            self._anchor(ground, slots[heavy], x[heavy])

    def _anchor(self, ground: Ground, slots: Ints, weights: Floats) -> None:
        weights, self._anchorings = weights / weights.sum(), self._anchorings + 1
        self._vectors, self._weights, self._offset = ground.distances.anchor(slots, weights)
        self._field = ground.distances.field(ground.slots, self._vectors, self._weights, self._offset)
        self._inner = float((self._field[slots] * weights).sum())
