"""The unit that distances are divided by. "auto" follows the mean distance between eligible items."""

from functools import lru_cache

import numpy as np

from streamdiv.problem.arrays import Floats, Ints, State
from streamdiv.problem.ground import GONE, LINKED, MOVED, Changed, Ground
from streamdiv.schema.settings import SMALLEST_UNIT

# The mean is measured again when changes may have moved it by the first share, and becomes the unit when it is off by
# the second. With the sample's own error, that keeps the unit within a fifth of the mean.
_MOST_DRIFT, _MOST_ERROR = 0.06, 0.08
# Up to this many items, every pair is measured. A larger pool is cut into random teams, and each pair within a team is.
_FEW, _TEAM = 40, 4
_LEAST_PAIRS, _SAMPLE = 250, 2000


class AutoUnit:
    def __init__(self, state: State | None = None) -> None:
        # 0 until measured.
        self.unit: float = state["unit"] if state else 0.0
        # The greatest mean distance from one item to others, which bounds what its coming or going does to the mean.
        self._farthest: float = state["farthest"] if state else 0.0
        # How far the mean may have moved since it was measured.
        self._drift: float = state["drift"] if state else 0.0
        self._final = False

    def state(self) -> State:
        return {"unit": self.unit, "farthest": self._farthest, "drift": self._drift}

    def follow(self, ground: Ground, changed: Changed, others: Ints) -> float:
        """The unit after `changed`. `others` are any few items, or -1, to tell how far out a new one lies."""
        moved = changed.having(MOVED | LINKED | GONE)
        if self.unit and (self._final or not len(moved)):
            return self.unit
        others = others[others >= 0]
        if self.unit and len(others) and ground.count > max(_FEW, len(moved) / _MOST_DRIFT):
            if len(here := moved[ground.eligible[moved]]):
                self._farthest = max(self._farthest, float(ground.distances.block(here, others).mean(axis=1).max()))
            self._drift += 2 * self._farthest * len(moved) / ground.count
            if 0 < self._drift < _MOST_DRIFT * self.unit:
                return self.unit
        return self.measure(ground)

    def measure(self, ground: Ground, final: bool = False) -> float:
        """After a `final` one, changes are not followed."""
        self._final = final
        means = mean_distances(ground)
        mean, self._farthest, self._drift = float(means.sum()) / len(means), float(means.max()), 0.0
        if mean <= max(SMALLEST_UNIT, ground.distances.metric.noise if ground.distances.dimensions else 0):
            self.unit, self._farthest = 1.0, 0.0
        elif abs(self.unit - mean) > _MOST_ERROR * mean:
            self.unit = mean
        return self.unit


def mean_distances(ground: Ground) -> Floats:
    """Each eligible item's mean distance to some others. Every item counts alike, so no outlier is missed."""
    slots = ground.eligible.nonzero()[0]
    if len(slots) < 2:
        return np.zeros(1)
    if ground.distances.metric.directional and ground.distances.by_vectors_alone:
        # No angle is large enough to outweigh the rest, so a sample of the items will do.
        slots = slots[:: len(slots) // _SAMPLE + 1]
    if len(slots) <= _FEW:
        return ground.distances.block(slots, slots).sum(axis=1) / (len(slots) - 1)  # type: ignore[no-any-return]
    teams = slots[(_teams if len(slots) < 10_000 else _teams.__wrapped__)(len(slots))]
    return ground.distances.within(teams).sum(axis=2).ravel() / (_TEAM - 1)  # type: ignore[no-any-return]


@lru_cache(maxsize=16)
def _teams(count: int) -> Ints:
    # The legacy generator, since its draws are the same in every release of NumPy.
    order, pairs = np.random.RandomState(0).permutation, count * (_TEAM - 1) // 2
    shuffles = [np.resize(order(count), count + -count % _TEAM) for _ in range(_LEAST_PAIRS // pairs + 1)]
    return np.concatenate(shuffles).reshape(-1, _TEAM)
