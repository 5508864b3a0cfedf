"""The tangent bound on the sum of distances, for metrics of negative type.

There (y - x)'D(y - x) <= 0 whenever x and y have the same total, so y'Dy / 2 <= y'Dx - x'Dx / 2 for every such x. The
points that x weighs need not be items, so one tangent holds through all later changes. It is tightest at the x that
maximises the relaxed objective.
"""

import math
from typing import NamedTuple

import numpy as np

from streamdiv.problem.arrays import NO_FLOATS, NOTHING, Floats, Ints, Singles, State, first_numbers, grown, shallow
from streamdiv.problem.ground import Ground
from streamdiv.problem.jit import direct_kernel
from streamdiv.problem.largest import largest
from streamdiv.problem.metrics import NO_POINTS
from streamdiv.problem.objective import Objective
from streamdiv.problem.places import distinct
from streamdiv.problem.sets import Problem
from streamdiv.problem.sweeps import combined
from streamdiv.search.greedy import best_basis
from streamdiv.search.relaxation import relaxed_optimum
from streamdiv.search.workspace import Workspace

_MOST_OTHERS = 128
# Covers vectors and anchors being float32: relative to each distance, and absolute for the metrics of direction.
_SLACK = 4e-7


class Effort(NamedTuple):
    """The relaxation is solved on a few candidates, and again if a pass over the pool then finds better ones."""

    passes: int
    # No further pass is made for less than this share of the bound.
    tolerance: float = 0.0
    # The last tangent is kept until its gap has grown by this share of the bound, at least.
    extra_gap: float = 0.002


class Tangent:
    def __init__(self, state: State | None) -> None:
        # x, scaled to a total of 1, in the form that `Distances.anchor` gives.
        self._vectors: Singles = state["vectors"] if state else NO_POINTS.vectors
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

    def plane(self, ground: Ground, rank: int) -> tuple[float, Floats, float, object]:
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

    def take(
        self, objective: Objective, basis: Ints, quality: Floats, share: float, effort: Effort, space: Workspace | None
    ) -> None:
        """Move to near the maximum of `quality'x + share * x'Dx / 2`.

        A `space` with that very objective, which holds `basis`, gives the first candidates and their distances.
        """
        ground, rank = objective.ground, objective.rank
        if len(basis) < rank:
            basis = best_basis(objective.whole(), quality, basis)
        slots, x, passes = basis, NO_FLOATS, effort.passes
        if space:
            x = relaxed_optimum(space.problem, space.places(basis), effort.tolerance / 2)
            self._anchor(objective, space.slots, x)
            slots, passes = space.slots, passes - 1 if len(x) < ground.count else 0
        for _ in range(passes):
            prices, count = quality, min(4 * rank, rank + _MOST_OTHERS)
            if self.taken:
                prices = combined(quality, share * rank, self._field)
            else:
                # With only quality to go by, it takes as many candidates as cost about three passes.
                count = min(max(3 * rank, math.isqrt(6 * ground.count)), rank + _MOST_OTHERS)
            # Without rules, the first candidates hold the best basis anyway.
            best = best_basis(objective.whole(), prices) if len(x) or objective.rules else NOTHING
            if len(x) and _is_settled(prices, best, slots, x, effort.tolerance):
                break
            slots = distinct(basis, slots[x > 0] if space else slots, best, largest(prices, count))
            matrix, scope = ground.distances.by_metric(slots, slots), objective.rules_over(slots)
            problem = Problem(quality[slots], matrix, True, share, rank, scope.pins, scope.packed(None, 0))
            x = relaxed_optimum(problem, first_numbers(rank), effort.tolerance / 2)
            self._anchor(objective, slots, x)

    def _anchor(self, objective: Objective, candidates: Ints, x: Floats) -> None:
        ground, distances, self._anchorings = objective.ground, objective.ground.distances, self._anchorings + 1
        heavy = x.nonzero()[0] if distances.metric.linear else largest(np.where(x > 0, x, -np.inf), 3 * objective.rank)
        slots, weights = candidates[heavy], x[heavy]
        _normalize(weights)
        self._vectors, self._weights, self._offset = anchor = distances.anchor(slots, weights)
        if distances.metric.linear:
            # Here x'Dx is 1 less the squared length of the mean direction. A field that is too high keeps the bound.
            self._field = distances.field_at_most(ground.slots, *anchor, sketched=False)
            self._inner = 1 - self._weights.item() ** 2
        else:
            self._field = distances.field(ground.slots, *anchor)
            self._inner = _weighted(self._field, slots, weights)


@direct_kernel
def _normalize(weights: Floats) -> None:
    total = 0.0
    for weight in weights:
        total += weight
    for at in range(len(weights)):
        weights[at] /= total


@direct_kernel
def _weighted(values: Floats, slots: Ints, weights: Floats) -> float:
    total = 0.0
    for at in range(len(slots)):
        total += values[slots[at]] * weights[at]
    return total


@direct_kernel
def _is_settled(prices: Floats, best: Ints, slots: Ints, x: Floats, tolerance: float) -> bool:
    """Whether the `best` basis under `prices` is among `slots`, or is worth hardly more than x."""
    worth, among = 0.0, 0
    for slot in best:
        worth += prices[slot]
        for other in slots:
            among += slot == other
    return among == len(best) or worth - _weighted(prices, slots, x) < tolerance * abs(worth)
