"""The distances between the items that a search sees. Each has a place in a matrix that is kept between rounds.

Where distances come from vectors alone, a row can be left until a kernel first needs it. Local search needs few.
"""

import weakref

import numpy as np

from streamdiv.problem.arrays import NO_BYTES, NOTHING, Bools, Bytes, Floats, Ints, grown, room_for
from streamdiv.problem.distances import Distances
from streamdiv.problem.ground import GONE, LINKED, MOVED, Changed, Ground
from streamdiv.problem.jit import direct_kernel, search_kernel
from streamdiv.problem.objective import SMALL_POOL
from streamdiv.problem.places import places_in
from streamdiv.problem.rows import COMPLETE, NO_DISTANCES, Source, source_of
from streamdiv.problem.sweeps import greatest_distance
from streamdiv.search import matrix_cache

_ROWS_A_BLOCK = 64
_MOVES = MOVED | LINKED | GONE


class Matrix:
    def __init__(self, slots: Ints = NOTHING, persistent: bool = True) -> None:
        self.slots, self.persistent = slots, persistent
        # By place: whether its row is there, and what has happened to its item since that was brought up to date.
        self._known: Bytes = grown(NO_BYTES, len(slots))
        self._stale: Bytes = grown(NO_BYTES, len(slots))
        # No distance in a row that `hold` computed is larger.
        self._largest = 0.0
        # For a request: the pool's own matrix, and the slots whose distances have changed without its knowing.
        self._lender: Matrix | None = None
        self._unlendable = NOTHING
        # Takes the cells out of the cache when this is collected.
        self._release: object = None

    def fork(self) -> "Matrix":
        """An empty one for a single request, which copies what distances it can from this one."""
        fork = Matrix(persistent=False)
        fork._lender = self
        return fork

    def note(self, changed: Changed) -> None:
        if self._lender and changed.kinds & _MOVES:
            self._unlendable = np.concatenate([self._unlendable, changed.having(_MOVES)])
        if len(self.slots):
            places = places_in(self.slots, changed.slots)
            self._stale[places[places >= 0]] |= changed.flags[places >= 0]

    def forget_distances(self) -> None:
        self._lender = None
        matrix_cache.take(id(self))

    def _lent(self, span: int, slots: Ints) -> tuple[Floats, Ints]:
        """The lender's cells, and the place of each of `slots` whose row in them is up to date, or -1."""
        if (lender := self._lender) is None or (cells := matrix_cache.peek(id(lender))) is None:
            return NO_DISTANCES, NOTHING
        by_slot = np.empty(span, np.int64)
        _current_places(lender.slots, lender._known, lender._stale, self._unlendable, by_slot)
        return cells, by_slot[slots]

    def hold(self, ground: Ground, wanted: Ints, complete: bool) -> tuple[Floats, float, Source]:
        """Hold exactly the `wanted` slots, moving as few as can be. Gives the distances, diameter and source."""
        distances, before = ground.distances, self.slots
        complete = complete or not distances.by_vectors_alone
        self.slots = slots = _arranged(before, wanted) if len(before) else wanted
        cells, known = matrix_cache.take(id(self)) if self.persistent else None, np.zeros(len(slots), np.uint8)
        kept, intact = min(len(before), len(slots)), np.zeros(len(slots), bool)
        if cells is not None:
            intact[:kept] = (before[:kept] == slots[:kept]) & (self._stale[:kept] & (MOVED | GONE) == 0)
        if cells is not None and 2 * np.count_nonzero(intact) >= len(slots):
            known[:kept] = self._known[:kept] & intact[:kept]
            cells = _resized(cells, known[:kept] > 0, len(slots))
            new, linked = NOTHING if complete else (~intact).nonzero()[0], (self._stale[:kept] & LINKED).nonzero()[0]
            self._patch(cells, distances, known, new, linked)
            if complete:
                self._fill(cells, distances, (known == 0).nonzero()[0])
        elif complete:
            cells = distances.block(slots, slots)
            self._largest = greatest_distance(cells.ravel())
        else:
            cells, self._largest = np.empty((len(slots), len(slots))), 0.0
        if complete:
            known.fill(1)
        self._known, self._stale = known, np.zeros(len(slots), np.uint8)
        if self.persistent:
            matrix_cache.keep(id(self), cells)
            self._release = self._release or weakref.finalize(self, matrix_cache.take, id(self))
        if not complete:
            self._largest = max(self._largest, distances.diameter(slots))
            return cells, self._largest, source_of(distances, slots, known, *self._lent(ground.span, slots))
        return cells, self._largest, COMPLETE

    def _patch(self, cells: Floats, distances: Distances, known: Bytes, new: Ints, linked: Ints) -> None:
        """Bring the known rows up to date in the `new` columns, and where distances were set."""
        for rows, columns in ((known.nonzero()[0], new), (linked[known[linked] > 0], linked)):
            if len(rows) and len(columns):
                cells[rows[:, None], columns] = block = distances.block(self.slots[rows], self.slots[columns])
                self._largest = max(self._largest, float(block.max()))

    def _fill(self, cells: Floats, distances: Distances, missing: Ints) -> None:
        slots = self.slots
        for first in range(0, len(missing), _ROWS_A_BLOCK):
            these = missing[first : first + _ROWS_A_BLOCK]
            _scatter(block := distances.block(slots, slots[these]), these, cells)
            self._largest = max(self._largest, greatest_distance(block.ravel()))


@direct_kernel
def _current_places(slots: Ints, known: Bytes, stale: Bytes, unlendable: Ints, by_slot: Ints) -> None:
    for slot in range(len(by_slot)):
        by_slot[slot] = -1
    for place in range(len(slots)):
        if known[place] and not stale[place] & _MOVES:
            by_slot[slots[place]] = place
    for slot in unlendable:
        by_slot[slot] = -1


@search_kernel
def _scatter(block: Floats, places: Ints, cells: Floats) -> None:
    """Write the columns of `block` at `places`, as columns and as rows."""
    for other in range(len(block)):
        for at in range(len(places)):
            cells[other, np.uint64(places[at])] = block[other, at]
    for at in range(len(places)):
        row = cells[places[at]]
        for other in range(len(block)):
            row[other] = block[other, at]


def _arranged(before: Ints, wanted: Ints) -> Ints:
    """Those that stay keep their place. Newcomers fill the gaps, and then the last ones do."""
    places = places_in(wanted, before)
    staying, new = places >= 0, np.ones(len(wanted), bool)
    new[places[staying]] = False
    slots = np.concatenate([before, np.sort(wanted[new])])
    held = np.concatenate([staying, np.ones(len(slots) - len(before), bool)])
    size = len(wanted)
    slots[:size][~held[:size]] = slots[size:][held[size:]]
    return slots[:size]


def _resized(cells: Floats, known: Bools, size: int) -> Floats:
    if size <= len(cells) <= 2 * size + 16:
        return cells
    # A pool that is filling fast gets room for several such rounds, as far as it will be searched whole.
    room = max(room_for(size + 1, size), min(size + 4 * (size - len(known)), 2 * size, SMALL_POOL + 8))
    _copy_rows(cells, known, resized := np.empty((room, room)))
    return resized


@search_kernel
def _copy_rows(cells: Floats, known: Bools, resized: Floats) -> None:
    for place in range(len(known)):
        old, new = cells[place], resized[place]
        for other in range(len(known) if known[place] else 0):
            new[other] = old[other]
