"""A proven upper bound on the value of any set that keeps the rules and is as large as the selection.

Quality and the sum of distances are each bounded by a linear function, a plane: a constant, plus a weight for each item
of the basis. The best basis under weights is found exactly, so every pair of planes gives a bound. The other measures
are at most a share of the sum. Rules that are not a matroid are left out, which only admits more sets.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamdiv.problem.arrays import NOTHING, Floats, Ints, State, shallow
from streamdiv.problem.ground import Changed, Ground
from streamdiv.problem.jit import kernel
from streamdiv.problem.largest import largest
from streamdiv.problem.objective import Objective
from streamdiv.problem.sweeps import combined
from streamdiv.search.greedy import marginal_quality
from streamdiv.search.pricing import Prices
from streamdiv.search.row_bound import Rows, rows_of_all
from streamdiv.search.shortlist import Shortlist, heaviest_basis
from streamdiv.search.tangent import Effort, Tangent
from streamdiv.search.workspace import Scored, Workspace

# Covers rounding in float64 sums, relative to the size of their terms.
_SLACK = 1e-9
# The tangent is taken anew when the gap to the incumbent, as a share of the bound's terms, has grown by this factor.
_GAP_FACTOR = 1.25
# A tangent that is younger than so many rounds is allowed twice the gap.
_YOUNG = 8
# Up to this size, sorting every row is cheap. It beats the tangent where k is very small.
_TINY_POOL = 48
_FOR_MANY_ROUNDS, _FOR_ONE_ROUND = Effort(3), Effort(3, tolerance=0.002)
# A reader is waiting, and a new tangent would take a quarter of the time.
_FOR_A_REQUEST = Effort(1, extra_gap=0.02)


class Plane(NamedTuple):
    constant: float
    # By slot.
    weights: Floats
    # What the weights are still to be multiplied by, which spares a pass over a large pool.
    factor: float = 1.0
    # It differs whenever the weights of unchanged items may.
    source: Any = None


# One round's bound, but for the plane of distances: the objective; what the sum of distances counts for in the value,
# at most; the planes of quality, or None where that is the sum of relevances; and the changes.
_Question = tuple[Objective, float, list[Plane] | None, Changed]


class Bound:
    def __init__(self, state: State | None = None, persistent: bool = True) -> None:
        self._rows, self._shortlist = Rows(), Shortlist(persistent)
        self._tangent = Tangent(state["tangent"] if state else None)
        self._effort = _FOR_MANY_ROUNDS if persistent else _FOR_ONE_ROUND
        # The least gap seen since the tangent was taken, and the rounds since.
        self._gap: float = state["gap"] if state else 0.0
        self._age: int = state["age"] if state else 0
        # The planes that rows give, by kind and rank, until a distance changes.
        self._planes: dict[Any, Plane] = {}
        # The shortlist's last basis, with its bound and size.
        self._summed: tuple[Ints | None, tuple[float, float]] = None, (0.0, 0.0)

    def state(self) -> State:
        return {"tangent": self._tangent.state(), "gap": self._gap, "age": self._age}

    def fork(self) -> "Bound":
        """A copy for one request."""
        fork = shallow(self)
        fork._effort = _FOR_A_REQUEST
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

    def forget_distances(self) -> None:
        self._rows, self._tangent, self._planes, self._gap, self._age = Rows(), Tangent(None), {}, 0.0, 0
        self._shortlist.forget()

    def skip_round(self) -> None:
        self._shortlist.forget()

    def heaviest(self, objective: Objective, count: int) -> Ints:
        """The items that weigh most under the tangent. Good bases draw on them, however unlike the incumbent."""
        if not self._tangent.taken:
            return NOTHING
        plane = Plane(*self._tangent.plane(objective.ground, objective.rank))
        factor = _share(objective, objective.rank) * plane.factor
        return largest(combined(objective.relevance, factor, plane.weights), count)

    def of(
        self, objective: Objective, incumbent: Scored, changed: Changed, prices: Prices, space: Workspace | None
    ) -> float:
        """`space` is the search's last, if it holds the incumbent and has no pins and no steering."""
        ground, size, objective = objective.ground, len(incumbent.slots), objective.relaxed()
        qualities = None if objective.modular else _quality_planes(objective, incumbent.slots)
        question = objective, (share := _share(objective, size)), qualities, changed
        if not share or not ground.distances.dimensions:
            bound = self._best(question, *self._by_rows(ground, objective.rank if share else 0))[0]
        else:
            bound = self._by_tangent(question, incumbent, prices, space)
            if ground.count <= _TINY_POOL:
                if (key := ("all", objective.rank)) not in self._planes:
                    self._planes[key] = Plane(0.0, rows_of_all(ground, objective.rank))
                bound = min(bound, self._best(question, *self._planes[key])[0])
        if size < objective.rank:
            # A smaller set is worth no more than a basis that holds it, but for the negative relevances that it avoids.
            least = objective.scale.of(ground.relevances.extremes(ground.eligible)[0])
            bound += (objective.rank - size) * max(0.0, -least) * (1 + _SLACK)
        return bound

    def _by_rows(self, ground: Ground, rank: int) -> Plane:
        if (plane := self._planes.get(rank)) is None or len(plane.weights) != ground.span:
            weights = self._rows.half_sums(ground, rank) if rank else np.zeros(ground.span)
            plane = self._planes[rank] = Plane(0.0, weights, source=object() if rank else "none")
        return plane

    def _by_tangent(self, question: _Question, incumbent: Scored, prices: Prices, space: Workspace | None) -> float:
        (objective, share, qualities, _), tangent = question, self._tangent
        bound, gap = self._measure(question, incumbent) if tangent.taken else (math.inf, math.inf)
        # Where the pool turns over so fast that every tangent is soon stale, a wider gap is put up with for a while.
        self._age += 1
        if gap <= (_GAP_FACTOR * self._gap + self._effort.extra_gap) * (2 if self._age < _YOUNG else 1):
            self._gap = min(self._gap, gap)
            return bound
        quality = qualities[-1].weights if qualities else objective.relevance
        if self._effort is _FOR_A_REQUEST and (reach := prices.sketched_reach(objective)) is not None:
            # A pass over a very large pool would take long for a few per cent of the bound.
            tangent.take_from(objective, prices.members, reach)
        else:
            tangent.take(
                objective,
                incumbent.slots,
                quality,
                share,
                self._effort,
                space if space and _spares_distances(space) else None,
            )
        self._age, (fresh, self._gap) = 0, self._measure(question, incumbent)
        return min(bound, fresh)

    def _measure(self, question: _Question, incumbent: Scored) -> tuple[float, float]:
        """The bound under the tangent as it is, and its gap."""
        ground, rank = question[0].ground, question[0].rank
        constant, weights, factor, source = self._tangent.plane(ground, rank)
        if ground.distances.pairs.count:
            rows = self._by_rows(ground, rank)
            weights, factor, source = factor * weights + rows.weights, 1.0, (source, rows.source)
        bound, size = self._best(question, constant, weights, factor, source)
        return bound, (bound - incumbent.value) / (size or 1.0)

    def _best(
        self, question: _Question, constant: float, weights: Floats, factor: float, source: Any
    ) -> tuple[float, float]:
        """The least bound under one plane of distances, and the size of its terms."""
        objective, share, qualities, changed = question
        factor, constant = share * factor, share * constant
        if qualities is None:
            basis = self._shortlist.best(objective, weights, factor, source, changed)
            if basis is not self._summed[0]:
                self._summed = basis, _total(objective.relevance_of(basis), weights, basis, factor, 0.0, constant)
            return self._summed[1]
        bases = ((plane, heaviest_basis(objective, plane.weights, weights, factor)[0]) for plane in qualities)
        return min(
            _total(plane.weights[basis], weights, basis, factor, plane.constant, constant) for plane, basis in bases
        )


@kernel
def _total(
    linear: Floats, weights: Floats, basis: Ints, factor: float, quality: float, constant: float
) -> tuple[float, float]:
    total, size = quality, abs(quality)
    for at in range(len(basis)):
        total += linear[at] + factor * weights[basis[at]]
        size += abs(linear[at]) + factor * weights[basis[at]]
    return total + constant + _SLACK * size, size


def _spares_distances(space: Workspace) -> bool:
    """Whether the tangent's problem is the search's own, which has computed all its distances."""
    objective, complete = space.objective, not len(space.problem.source.known)
    return complete and objective.is_quadratic and not objective.rules and objective.ground.distances.by_vectors_alone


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
