"""A proven upper bound on the value of any set that keeps the rules and is as large as the selection.

Quality and the sum of distances are each bounded by a plane: a constant, plus a weight for each item of the basis. The
best basis under weights is found exactly, so every pair of planes gives a bound. The other measures are at most a share
of the sum. Rules that are not a matroid are left out, which only admits more sets.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamdiv.problem.arrays import NOTHING, Floats, Ints, State, shallow
from streamdiv.problem.ground import Changed, Ground
from streamdiv.problem.largest import largest
from streamdiv.problem.objective import Objective
from streamdiv.search.greedy import marginal_quality
from streamdiv.search.rows import Rows, rows_of_all
from streamdiv.search.shortlist import Shortlist, heaviest_basis
from streamdiv.search.tangent import Tangent
from streamdiv.search.workspace import Scored

# Covers rounding in float64 sums, relative to the size of their terms.
_SLACK = 1e-9
# The tangent is taken anew when the gap to the incumbent, as a share of the bound's terms, has grown by both of these.
_GAP_FACTOR, _GAP_STEP = 1.25, 0.002
# In rounds.
_YOUNG = 8
# Up to this size, sorting every row is cheap. It beats the tangent where k is very small.
_TINY_POOL = 48


class Plane(NamedTuple):
    constant: float
    # By slot.
    weights: Floats
    # What the weights are still to be multiplied by, which spares a pass over a large pool.
    factor: float = 1.0
    # It differs whenever the weights of unchanged items may.
    source: Any = None


class _Question(NamedTuple):
    """One round's bound, but for the plane of distances."""

    objective: Objective
    # What the sum of distances counts for in the value, at most.
    share: float
    # None where quality is the sum of relevances.
    qualities: list[Plane] | None
    changed: Changed


class Bound:
    def __init__(self, state: State | None = None, lasting: bool = True) -> None:
        self._rows, self._shortlist = Rows(), Shortlist(lasting)
        self._tangent = Tangent(state["tangent"] if state else None)
        # The least gap seen since the tangent was taken, and the rounds since.
        self._gap: float = state["gap"] if state else 0.0
        self._age: int = state["age"] if state else 0
        # The planes that rows give, by kind and rank, until a distance changes.
        self._planes: dict[Any, Plane] = {}

    def state(self) -> State:
        return {"tangent": self._tangent.state(), "gap": self._gap, "age": self._age}

    def fork(self) -> "Bound":
        """A copy for one request."""
        fork = shallow(self)
        fork._rows, fork._shortlist, fork._tangent, fork._planes = (
            self._rows.fork(),
            Shortlist(False),
            self._tangent.fork(),
            {},
        )
        return fork

    def note(self, ground: Ground, moved: Ints) -> None:
        self._tangent.note(ground, moved)
        self._planes = {}

    def skip_round(self) -> None:
        self._shortlist.forget()

    def favourites(self, objective: Objective, count: int) -> Ints:
        """The items that weigh most under the tangent. Good bases draw on them, however unlike the incumbent."""
        if not self._tangent.taken:
            return NOTHING
        plane = Plane(*self._tangent.plane(objective.ground, objective.rank))
        weights = _share(objective, objective.rank) * plane.factor * plane.weights
        weights += objective.relevance
        return largest(weights, count)

    def of(self, objective: Objective, incumbent: Scored, changed: Changed) -> float:
        ground, size, objective = objective.ground, len(incumbent.slots), objective.relaxed()
        qualities = None if objective.modular else _quality_planes(objective, incumbent.slots)
        question = _Question(objective, _share(objective, size), qualities, changed)
        # A smaller set is worth no more than a basis that holds it, but for the negative relevances that it spares.
        spared = 0.0
        if size < objective.rank:
            least = objective.scale.of(ground.relevances.extremes(ground.eligible)[0])
            spared = (objective.rank - size) * max(0.0, -least) * (1 + _SLACK)
        if not question.share or not ground.distances.dimensions:
            return self._best(question, self._by_rows(ground, objective.rank if question.share else 0))[0] + spared
        bound = self._by_tangent(question, incumbent)
        if ground.count <= _TINY_POOL:
            if (key := ("all", objective.rank)) not in self._planes:
                self._planes[key] = Plane(0.0, rows_of_all(ground, objective.rank))
            bound = min(bound, self._best(question, self._planes[key])[0])
        return bound + spared

    def _by_rows(self, ground: Ground, rank: int) -> Plane:
        if (plane := self._planes.get(rank)) is None or len(plane.weights) != ground.span:
            weights = self._rows.halves(ground, rank) if rank else np.zeros(ground.span)
            plane = self._planes[rank] = Plane(0.0, weights, source=object() if rank else "none")
        return plane

    def _by_tangent(self, question: _Question, incumbent: Scored) -> float:
        objective, share, qualities, _ = question
        ground, rank = objective.ground, objective.rank

        def measure() -> tuple[float, float]:
            plane = Plane(*self._tangent.plane(ground, rank))
            if ground.distances.pairs.count:
                rows = self._by_rows(ground, rank)
                plane = Plane(
                    plane.constant, plane.factor * plane.weights + rows.weights, 1.0, (plane.source, rows.source)
                )
            bound, size = self._best(question, plane)
            return bound, (bound - incumbent.value) / (size or 1.0)

        bound, gap = measure() if self._tangent.taken else (math.inf, math.inf)
        # Where the pool turns over so fast that every tangent is soon stale, a wider gap is put up with for a while.
        self._age += 1
        if gap > (_GAP_FACTOR * self._gap + _GAP_STEP) * (2 if self._age < _YOUNG else 1):
            self._age = 0
            self._tangent.take(
                objective, incumbent.slots, qualities[-1].weights if qualities else objective.relevance, share
            )
            fresh, self._gap = measure()
            return min(bound, fresh)
        self._gap = min(self._gap, gap)
        return bound

    def _best(self, question: _Question, distances: Plane) -> tuple[float, float]:
        """The least bound, and the size of its terms."""
        objective, share, qualities, changed = question
        bounds, factor = [], share * distances.factor
        for number in range(len(qualities) if qualities else 1):
            if qualities is None:
                basis = self._shortlist.best(objective, distances.weights, factor, distances.source, changed)
                constant, linear = 0.0, objective.relevance_of(basis).tolist()
            else:
                quality = qualities[number]
                basis = heaviest_basis(objective, quality.weights, distances.weights, factor)[0]
                constant, linear = quality.constant, quality.weights[basis].tolist()
            spread = factor * math.fsum(distances.weights[basis].tolist())
            size = abs(constant) + math.fsum(map(abs, linear)) + spread
            bounds.append((constant + math.fsum(linear) + spread + share * distances.constant + _SLACK * size, size))
        return min(bounds)


def _share(objective: Objective, size: int) -> float:
    """What the sum of distances counts for, at most, in the value of `size` items or more."""
    return objective.lambda_ * objective.measure.share_of_sum(max(2, size)) if objective.rank > 1 else 0.0


def _quality_planes(objective: Objective, basis: Ints) -> list[Plane]:
    """A monotone submodular term is at most its value on any set, plus what each other item alone adds to that set."""
    # Relevances are left out, because they are not monotone: dropping an item may gain.
    terms_alone = objective.whole()._replace(relevance=np.where(objective.relevance > -math.inf, 0.0, -math.inf))
    planes = []
    for base in (basis, NOTHING):
        worth, gains = marginal_quality(terms_alone, base)
        planes.append(Plane(worth + objective.left_out(), objective.relevance + gains))
    return planes
