"""A value for each slot, with the least of them kept up to date at a cost that hardly grows with their number."""

import math

import numpy as np

from streamdiv.problem.arrays import NO_FLOATS, NOTHING, Floats, Ints, grown
from streamdiv.problem.jit import inline, kernel

_WIDTH = 64
_OFFSETS = np.arange(_WIDTH)


class MinTree:
    """Three levels: the values, the least of each block of 64, and the least of each 64 blocks. Unset is infinite."""

    def __init__(self) -> None:
        self.least = math.inf
        # The first slot that has the least value.
        self.first = 0
        self._values, self._blocks, self._top = NO_FLOATS, NO_FLOATS, NO_FLOATS

    def set(self, slots: Ints, values: Floats, span: int) -> None:
        """No slot is `span` or more. Ascending slots are fastest."""
        if span > len(self._values) or not len(self._values):
            blocks = (span + span // 4) // _WIDTH + 1
            self._top = grown(self._top, blocks // _WIDTH + 1, math.inf)
            self._blocks = grown(self._blocks, len(self._top) * _WIDTH, math.inf)
            self._values = grown(self._values, blocks * _WIDTH, math.inf)
        self.first, self.least = _set(self._values, self._blocks, self._top, slots, values)

    def at_most(self, limit: float) -> Ints:
        """The slots whose value is at most `limit`, which is finite, in ascending order."""
        if self.least > limit:
            return NOTHING
        found = (self._top <= limit).nonzero()[0]
        for level in (self._blocks, self._values):
            below = (found[:, None] * _WIDTH + _OFFSETS).ravel()
            found = below[level[below] <= limit]
        return found


@inline
def _first_least(values: Floats, start: int, end: int) -> int:
    first, least = start, values[start]
    for at in range(start + 1, end):
        if values[at] < least:
            first, least = at, values[at]
    return first


@kernel
def _set(values: Floats, blocks: Floats, top: Floats, slots: Ints, new: Floats) -> tuple[int, float]:
    for at in range(len(slots)):
        values[slots[at]] = new[at]
        block, following = slots[at] // _WIDTH, slots[at + 1] // _WIDTH if at + 1 < len(slots) else -1
        if following != block:
            blocks[block] = values[_first_least(values, block * _WIDTH, (block + 1) * _WIDTH)]
            above = block // _WIDTH
            if following // _WIDTH != above:
                top[above] = blocks[_first_least(blocks, above * _WIDTH, (above + 1) * _WIDTH)]
    group = _first_least(top, 0, len(top))
    block = _first_least(blocks, group * _WIDTH, (group + 1) * _WIDTH)
    first = _first_least(values, block * _WIDTH, (block + 1) * _WIDTH)
    return first, float(values[first])
