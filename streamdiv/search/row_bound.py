"""A bound for any distances: in a set of r, an item's distances to the others add up to at most its r - 1 largest.

With vectors, `tangent` bounds the metric, and this bounds only the excess of set distances over it.
"""

import math

import numpy as np

from streamdiv.problem.arrays import NO_FLOATS, NOTHING, Floats, Ints, grown, shallow
from streamdiv.problem.ground import Ground


def rows_of_all(ground: Ground, rank: int) -> Floats:
    """By slot, half the sum of the largest distances, from scratch."""
    slots, halves = np.flatnonzero(ground.eligible), np.zeros(ground.span)
    halves[slots] = np.sort(ground.distances.block(slots, slots))[:, -(rank - 1) :].sum(axis=1) / 2
    # The margin covers vectors being float32.
    return halves * (1 + 1e-6)


class Rows:
    """A row is read again only when a distance that came or went could be among its largest.

    Rows take in the items that are not eligible too, so that they serve every request.
    """

    def __init__(self) -> None:
        self._key: tuple[int, float] | None = None
        self._sums: Floats = NO_FLOATS
        # The least of the distances in each sum, and the number of unset pairs that it could draw on.
        self._least: Floats = NO_FLOATS
        self._unset: Ints = NOTHING

    def fork(self) -> "Rows":
        fork = shallow(self)
        fork._sums, fork._least = self._sums.copy(), self._least.copy()
        return fork

    def half_sums(self, ground: Ground, rank: int) -> Floats:
        distances, pairs, span = ground.distances, ground.distances.pairs, ground.span
        others, default = rank - 1, 0.0 if distances.dimensions else distances.default
        degree, peak = pairs.degree[:span], pairs.peak[:span]
        unset = np.clip(ground.stored - 1 - degree, 0, others)
        self._sums, self._least = grown(self._sums, len(pairs.peak)), grown(self._least, len(pairs.peak))
        stale = (
            (peak >= self._least[:span]) | (unset != grown(self._unset, span, -1)) | (self._key != (others, default))
        )
        self._key, self._unset = (others, default), unset
        # The distances that came or went are now accounted for.
        peak[:] = -math.inf
        bare = np.flatnonzero(stale & (degree == 0))
        self._sums[bare], self._least[bare] = others * default, 0.0
        for slot in np.flatnonzero(stale & (degree > 0)).tolist():
            neighbours, values = pairs.row(slot)
            if distances.dimensions:
                values = np.maximum(0, values - distances.by_metric(neighbours, np.array([slot]))[:, 0])
            top = np.sort(np.concatenate([values, np.full(unset[slot], default)]))[-others:]
            self._sums[slot], self._least[slot] = top.sum(), 0.0 if distances.dimensions else top[0]
        return self._sums[:span] / 2
