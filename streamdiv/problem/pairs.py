"""The distances that were set, by slot."""

import math
from itertools import combinations

import numpy as np

from streamdiv.problem.arrays import NO_FLOATS, NOTHING, Floats, Ints, State, grown, room_for
from streamdiv.problem.jit import bulk_kernel

# What a pair costs in dictionaries, in cells of the triangle.
_CELLS_A_PAIR = 16


def _cells(slots: int) -> int:
    return slots * (slots - 1) // 2


class Pairs:
    """Pairs among the first `dense` slots lie in a triangle, NaN where unset, and the rest in dictionaries.

    The triangle takes in further slots whenever that is the smaller form, so memory follows the number of pairs.
    """

    def __init__(self) -> None:
        self.count = 0
        self.degree: Ints = NOTHING
        # For each slot, the largest distance that came or went since the bound last looked.
        self.peak: Floats = NO_FLOATS
        self._dense = 0
        self._triangle: Floats = NO_FLOATS
        self._sparse: dict[int, dict[int, float]] = {}
        self._sparse_count = self._sparse_span = 0

    @property
    def nbytes(self) -> int:
        return self._triangle.nbytes + self._sparse_count * _CELLS_A_PAIR * 8

    def reserve(self, slots: int) -> None:
        self.degree, self.peak = grown(self.degree, slots), grown(self.peak, slots, -math.inf)

    def set(self, a: int, b: int, distance: float | None) -> None:
        if a < b:
            a, b = b, a
        if a < self._dense:
            cell = a * (a - 1) // 2 + b
            old = self._triangle.item(cell)
            self._triangle[cell] = math.nan if distance is None else distance
        else:
            old = self._set_sparse(a, b, distance)
            if self._sparse_count * _CELLS_A_PAIR > _cells(self._sparse_span) - _cells(self._dense):
                self._widen(self._sparse_span)
        if change := (distance is not None) - (old == old):
            self.count += change
            self.degree[a] += change
            self.degree[b] += change
        peak, largest = self.peak, max(distance or 0.0, old if old == old else 0.0)
        if largest > peak.item(a):
            peak[a] = largest
        if largest > peak.item(b):
            peak[b] = largest

    def _set_sparse(self, a: int, b: int, distance: float | None) -> float:
        old = self._sparse.get(a, {}).get(b, math.nan)
        self._sparse_count += (distance is not None) - (old == old)
        for one, other in ((a, b), (b, a)):
            if distance is not None:
                self._sparse.setdefault(one, {})[other] = distance
            elif old == old:
                del self._sparse[one][other]
                if not self._sparse[one]:
                    del self._sparse[one]
        self._sparse_span = max(self._sparse_span, a + 1)
        return old

    def _widen(self, slots: int) -> None:
        """Let the triangle hold `slots` slots, among which are all pairs so far."""
        self._dense = slots
        self._triangle = grown(self._triangle, room_for(_cells(self._dense), len(self._triangle)), math.nan)
        for a, others in self._sparse.items():
            for b, distance in others.items():
                if b < a:
                    self._triangle[_cells(a) + b] = distance
        self._sparse, self._sparse_count = {}, 0

    def set_square(self, slots: Ints, square: Floats) -> None:
        """Set every pair among `slots`."""
        if (span := int(slots.max(initial=0)) + 1) > self._dense:
            span = max(span, self._sparse_span)
            if _cells(len(slots)) * _CELLS_A_PAIR < _cells(span) - _cells(self._dense):
                for i, j in combinations(range(len(slots)), 2):
                    self.set(int(slots[i]), int(slots[j]), float(square[j, i]))
                return
            self._widen(span)
        for i, slot in enumerate(slots.tolist()):
            cells = self._cells_of(slot, slots[:i])
            unset = np.isnan(self._triangle[cells])
            self._triangle[cells] = square[i, :i]
            self.degree[slots[:i]] += unset
            added = int(unset.sum())
            self.degree[slot] += added
            self.count += added
        self.peak[slots] = math.inf

    @staticmethod
    def _cells_of(slot: int, others: Ints) -> Ints:
        high = np.maximum(others, slot)
        cells: Ints = high * (high - 1) // 2 + np.minimum(others, slot)
        return cells

    def row(self, slot: int) -> tuple[Ints, Floats]:
        """The slots that `slot` has a set distance to, and those distances."""
        sparse = self._sparse.get(slot, {})
        others, distances = np.fromiter(sparse, np.int64), np.fromiter(sparse.values(), float)
        if slot >= self._dense:
            return others, distances
        line = np.full((self._dense, 1), math.nan)
        _overlay(self._triangle, self._dense, np.arange(self._dense), np.array([slot]), line)
        known = np.flatnonzero(line == line)
        return np.concatenate([known, others]), np.concatenate([line[known, 0], distances])

    def clear(self, slot: int) -> None:
        if not self.degree[slot]:
            return
        for other in list(self._sparse.get(slot, ())):
            self.set(slot, other, None)
        others, distances = self.row(slot)
        self._triangle[self._cells_of(slot, others)] = math.nan
        self.peak[others] = np.maximum(self.peak[others], distances)
        self.degree[others] -= 1
        self.count -= len(others)
        self.degree[slot], self.peak[slot] = 0, math.inf

    def overlay(self, rows: Ints, columns: Ints, block: Floats) -> None:
        """Write the set distances into `block`."""
        if self._dense:
            _overlay(self._triangle, self._dense, rows, columns, block)
        if self._sparse and len(rows):
            order = np.argsort(rows)
            for j, slot in enumerate(columns.tolist()):
                if sparse := self._sparse.get(slot):
                    others = np.fromiter(sparse, np.int64)
                    at = order[np.searchsorted(rows, others, sorter=order) % len(rows)]
                    found = rows[at] == others
                    block[at[found], j] = np.fromiter(sparse.values(), float)[found]

    def state(self) -> State | None:
        if not self.count and not self._dense:
            return None
        pairs = [(a, b) for a, others in self._sparse.items() for b in others if b < a]
        return {
            "dense": self._dense,
            "triangle": self._triangle[: _cells(self._dense)],
            "degree": self.degree,
            "pairs": np.array(pairs, np.int64).reshape(-1, 2),
            "distances": np.array([self._sparse[a][b] for a, b in pairs], float),
        }

    def restore(self, state: State | None) -> None:
        if state is None:
            return
        self._dense, self._triangle = state["dense"], state["triangle"]
        for (a, b), distance in zip(state["pairs"].tolist(), state["distances"].tolist(), strict=True):
            self._set_sparse(a, b, distance)
        self.degree = grown(state["degree"], len(self.degree))
        self.reserve(len(self.degree))
        self.count = int(self.degree.sum()) // 2


@bulk_kernel
def _overlay(triangle: Floats, dense: int, rows: Ints, columns: Ints, block: Floats) -> None:
    for i in range(len(rows)):
        for j in range(len(columns)):
            high, low = max(rows[i], columns[j]), min(rows[i], columns[j])
            if low < high < dense:
                distance = triangle[high * (high - 1) // 2 + low]
                if distance == distance:
                    block[i, j] = distance
