"""The items that a search sees, each at a place in a dense matrix that is kept between rounds."""

import weakref

import numpy as np

from streamdiv.problem.arrays import NOTHING, Bools, Bytes, Floats, Ints, grown, room_for
from streamdiv.problem.distances import Distances
from streamdiv.problem.ground import GONE, LINKED, MOVED, Changed, Ground
from streamdiv.search import matrices

_ROWS_A_BLOCK = 64


class WorkingSet:
    def __init__(self, slots: Ints = NOTHING) -> None:
        self.slots = slots
        # No distance in the matrix is larger.
        self.diameter = 0.0
        # By slot, what has happened since the matrix was last brought up to date.
        self._stale: Bytes = np.zeros(0, np.uint8)
        weakref.finalize(self, matrices.take, id(self))

    def note(self, ground: Ground, changed: Changed) -> None:
        self._stale = grown(self._stale, len(ground.alive))
        self._stale[changed.slots] |= changed.flags

    def forget_distances(self) -> None:
        matrices.take(id(self))

    def hold(self, ground: Ground, wanted: Ints) -> Floats:
        """Hold exactly the `wanted` slots, moving as few as can be, and give their matrix."""
        before, self._stale = self.slots, grown(self._stale, len(ground.alive))
        self.slots = slots = _arranged(before, wanted, ground.span)
        flags, kept = self._stale[slots], min(len(before), len(slots))
        outdated = (flags & (MOVED | GONE)) != 0
        outdated[kept:] = True
        outdated[:kept] |= before[:kept] != slots[:kept]
        matrix = matrices.take(id(self))
        if matrix is None or not len(slots) <= len(matrix) <= 2 * len(slots) + 16:
            old, room = matrix, len(slots) if matrix is None else room_for(len(slots) + 1, len(slots))
            matrix = np.empty((room, room))
            if old is None:
                outdated[:] = True
            else:
                matrix[:kept, :kept] = old[:kept, :kept]
        self.diameter = max(0.0 if outdated.all() else self.diameter, _fill(matrix, ground.distances, slots, outdated))
        if len(linked := np.flatnonzero(flags & LINKED * ~outdated)):
            matrix[linked[:, None], linked] = block = ground.distances.block(slots[linked], slots[linked])
            self.diameter = max(self.diameter, float(block.max()))
        self._stale[:] = 0
        matrices.keep(id(self), matrix)
        return matrix


def _arranged(before: Ints, wanted: Ints, span: int) -> Ints:
    """Those that stay keep their place. Newcomers fill the gaps, and then the last ones do."""
    marks = np.zeros(span, bool)
    marks[wanted] = True
    staying = marks[before]
    marks[before] = False
    new = np.flatnonzero(marks)
    slots = np.concatenate([before, new])
    held = np.concatenate([staying, np.ones(len(new), bool)])
    size = len(wanted)
    slots[:size][~held[:size]] = slots[size:][held[size:]]
    return slots[:size]


def _fill(matrix: Floats, distances: Distances, slots: Ints, outdated: Bools) -> float:
    """Gives the largest distance written."""
    places, largest = np.flatnonzero(outdated), 0.0
    from_scratch = len(places) == len(slots)
    for first in range(0, len(places), _ROWS_A_BLOCK):
        these = places[first : first + _ROWS_A_BLOCK]
        # From scratch, one triangle is enough.
        end = these[-1] + 1 if from_scratch else len(slots)
        block = distances.block(slots[:end], slots[these])
        matrix[:end, these], matrix[these, :end] = block, block.T
        largest = max(largest, float(block.max()))
    return largest
