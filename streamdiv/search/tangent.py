"""The tangent bound on the sum of distances, for metrics of negative type.

There (y - x)'D(y - x) <= 0 whenever x and y have the same total, so y'Dy / 2 <= y'Dx - x'Dx / 2 for every such x. The
points that x weighs need not be items, so one tangent holds through all later changes. It is tightest at the x that
maximises the relaxed objective.
"""

import numpy as np

from streamdiv.problem.arrays import (
    NO_FLOATS,
    Floats,
    Ints,
    Singles,
    State,
    distinct,
    grown,
    shallow,
)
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
    def __init__(self, state: State | None) -> None:
        # x, scaled to a total of 1, in the form that `Distances.anchor` gives.
        self._vectors: Singles = state["vectors"] if state else np.zeros((0, 0), np.float32)
        self._weights: Floats = state["weights"] if state else NO_FLOATS
        self._offset: float = state["offset"] if state else 0.0
        # x'Dx, and Dx by slot.
        self._inner: float = state["inner"] if state else 0.0
        self._field: Floats = state["field"] if state else NO_FLOATS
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
        if len(self._field) < ground.span:
            self._field = grown(self._field, len(ground.eligible))
        slack = _SLACK * ground.distances.metric.directional
        return rank**2 * (slack - self._inner / 2), self._field[: ground.span], rank * (1 + _SLACK), self._anchorings

    def take_from(self, objective: Objective, members: Ints, reach: Floats) -> None:
        """At `members` themselves, given sums of distances to them, which may be too high. It takes no pass."""
        distances, count = objective.ground.distances, len(members)
        self._vectors, self._weights, self._offset = distances.anchor(members, np.full(count, 1 / count))
        self._field, self._inner = reach / count, float(distances.by_metric(members, members).sum()) / count**2
        self._anchorings += 1

    def take(self, objective: Objective, basis: Ints, quality: Floats, share: float, passes: int = _PASSES) -> None:
        """Move to near the maximum of `quality'x + share * x'Dx / 2`."""
        ground, rank, whole = objective.ground, objective.rank, objective.whole()
        if len(basis) < rank:
            basis = best_basis(whole, quality, basis)
        if not self.taken:
            self._anchor(ground, basis, np.ones(rank))
        slots = basis
        for _ in range(passes):
            prices = share * rank * self._field[: ground.span]
            prices += quality
            highest = largest(prices, min(4 * rank, rank + 128))
            best = best_basis(whole, prices) if objective.rules or len(objective.pins) else highest[:rank]
            if slots is not basis and places_in(slots, best).min() >= 0:
                break
            slots = distinct(slots, best, highest)
            x = relaxed_optimum(objective, slots, quality[slots], share)
            heavy = x.nonzero()[0] if ground.distances.metric.linear else largest(np.where(x > 0, x, -np.inf), 3 * rank)
            self._anchor(ground, slots[heavy], x[heavy])

    def _anchor(self, ground: Ground, slots: Ints, weights: Floats) -> None:
        distances, weights, self._anchorings = ground.distances, weights / weights.sum(), self._anchorings + 1
        self._vectors, self._weights, self._offset = anchor = distances.anchor(slots, weights)
        self._field = distances.field(ground.slots, *anchor)
        self._inner = float((self._field[slots] * weights).sum())
