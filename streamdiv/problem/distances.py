"""d(a, b): the value set for the pair, else the metric on the two vectors, else the default."""

import math

import numpy as np

from streamdiv.problem.arrays import NOTHING, Floats, Ints, Singles, State, first_numbers, grown, shallow
from streamdiv.problem.jit import kernel
from streamdiv.problem.metrics import METRICS, NO_POINTS, Points, between, inverse_lengths, points, within
from streamdiv.problem.pairs import Pairs
from streamdiv.problem.single_precision import cosine_bounds
from streamdiv.problem.sketch import AT_MOST, Sketch
from streamdiv.problem.sweeps import rescale

# Blocks over the whole pool are taken this many cells at a time, to keep memory linear.
_BLOCK_CELLS = 2**18
# An exact pass over fewer takes no time worth saving.
_FEW_COORDINATES = 2**16


class Distances:
    def __init__(self) -> None:
        self.metric = METRICS["cosine"]
        self.default = 1.0
        self.pairs = Pairs()
        self.points, self.dimensions, self.sketch = NO_POINTS, 0, Sketch()

    def use(self, vectors: Points) -> None:
        self.points, self.dimensions = vectors, vectors.vectors.shape[1]
        self.sketch = Sketch()

    @property
    def costs_a_pass_each(self) -> bool:
        """Whether a sum of distances to several items costs more than the distances to one."""
        return not (self.dimensions and self.metric.linear) or self.pairs.count > 0

    @property
    def by_vectors_alone(self) -> bool:
        return bool(self.dimensions) and not self.pairs.count

    def diameter(self, slots: Ints) -> float:
        """No two of `slots` are further apart by the metric."""
        if self.metric.diameter < math.inf:
            return self.metric.diameter
        # Twice the longest vector, and no vector's coordinates sum to more than its length times this root.
        scale = self.points.scale[slots]
        return 2.001 * math.sqrt(self.dimensions) / float(scale.min(where=scale > 0, initial=math.inf))

    def view(self) -> "Distances":
        """One that can be read, and given another metric, without any effect on this one."""
        view = shallow(self)
        view.pairs = shallow(self.pairs)
        view.pairs.peak = self.pairs.peak.copy()
        return view

    def reserve(self, slots: int) -> None:
        if slots > len(self.points.scale):
            self.points = Points(grown(self.points.vectors, slots), grown(self.points.scale, slots))
        self.pairs.reserve(slots)

    def reshape(self, dimensions: int) -> None:
        """Forget all vectors, and hold ones of another length."""
        slots = len(self.points.scale)
        self.use(Points(np.zeros((slots, dimensions), np.float32), np.zeros(slots)))

    def set_vectors(self, slots: Ints | slice, vectors: Singles) -> None:
        self.points.vectors[slots], self.points.scale[slots] = vectors, inverse_lengths(vectors)
        self.sketch.update(self.points, slots)
        if self.pairs.count:
            # How far a set distance exceeds the metric has changed.
            for slot in np.r_[slots][self.pairs.degree[slots] > 0].tolist():
                self.pairs.peak[self.pairs.row(slot)[0]] = self.pairs.peak[slot] = math.inf

    def by_metric(self, rows: Ints, columns: Ints) -> Floats:
        return between(self.metric, self.points, rows, self.points, columns)

    def block(self, rows: Ints, columns: Ints) -> Floats:
        """The distances as a matrix. Give the longer list as `rows`."""
        # Another memory layout would compile the kernels again.
        rows, columns = np.ascontiguousarray(rows), np.ascontiguousarray(columns)
        if self.dimensions:
            block = between(self.metric, self.points, rows, self.points, columns)
        else:
            block = np.full((len(rows), len(columns)), self.default)
        if self.pairs.count:
            self.pairs.overlay(rows, columns, block)
        _zero_selves(rows, columns, block)
        return block

    def within(self, teams: Ints) -> Floats:
        """For each row of `teams`, the matrix of distances between its slots."""
        count, size = teams.shape
        blocks = (
            within(self.metric, self.points, teams) if self.dimensions else np.full((count, size, size), self.default)
        )
        for team in np.flatnonzero((self.pairs.degree[teams] > 0).sum(axis=1) > 1).tolist() if self.pairs.count else ():
            self.pairs.overlay(teams[team], teams[team], blocks[team])
        blocks.reshape(count, -1)[:, :: size + 1] = 0.0
        return blocks

    def fold(self, operation: np.ufunc, rows: Ints, columns: Ints) -> Floats:
        """For each of `rows`, the sum or the minimum of its distances to `columns`."""
        if not len(columns):
            return np.zeros(len(rows))
        if operation is np.add and not self.costs_a_pass_each:
            return self.field(rows, *self.anchor(columns, np.ones(len(columns))))
        if len(columns) == 1:
            return self.block(rows, columns).ravel()
        blocks = (self.block(chunk, columns) for chunk in _chunks(rows, len(columns)))
        return np.concatenate([operation.reduce(block, axis=1) for block in blocks])

    def anchor(self, slots: Ints, weights: Floats) -> tuple[Singles, Floats, float]:
        """Vectors, their weights and a constant that give the weighted sum of metric distances to `slots`.

        They are copies, so they stay true when those items move or leave.
        """
        if not self.metric.linear:
            return self.points.vectors[slots], weights, 0.0
        mean, length = np.empty((1, self.dimensions), np.float32), np.empty(1)
        constant = _mean_direction(*self.points, slots, weights, np.zeros(self.dimensions), mean[0], length)
        return mean, length, constant

    def bounds(self, rows: Ints, vectors: Singles, side: float, sketched: bool, counts: Ints = NOTHING) -> Floats:
        """On the cosine distances from `rows` to `vectors`. If `sketched`, they are off by about a hundredth."""
        if sketched:
            return self.sketch.distances(self.points, rows, points(vectors), side, counts)
        return cosine_bounds(self.points, rows, vectors, side, counts)

    def field_at_most(self, rows: Ints, vectors: Singles, weights: Floats, constant: float, sketched: bool) -> Floats:
        """`field`, or a little more where that is faster. The metric must be linear."""
        if len(rows) * self.dimensions < _FEW_COORDINATES:
            return self.field(rows, vectors, weights, constant)
        field = self.bounds(rows, vectors, AT_MOST, sketched).ravel()
        rescale(field, weights.item(), constant)
        return field

    def field(self, rows: Ints, vectors: Singles, weights: Floats, constant: float) -> Floats:
        """That sum, for each of `rows`."""
        anchors, every = points(vectors), first_numbers(len(weights))
        if len(weights) == 1:
            field = between(self.metric, self.points, rows, anchors, every).ravel()
            rescale(field, weights.item(), constant)
            return field
        blocks = (between(self.metric, self.points, chunk, anchors, every) for chunk in _chunks(rows, len(every)))
        return np.concatenate([(block * weights).sum(axis=1) + constant for block in blocks])

    def state(self, span: int) -> State:
        return {"vectors": self.points.vectors[:span], "pairs": self.pairs.state()}

    def restore(self, state: State) -> None:
        self.use(points(state["vectors"]))
        self.pairs.reserve(len(self.points.scale))
        self.pairs.restore(state["pairs"])


def _chunks(rows: Ints, columns: int) -> list[Ints]:
    step = _BLOCK_CELLS // max(1, columns) + 1
    return [rows[start : start + step] for start in range(0, max(1, len(rows)), step)]


@kernel
def _mean_direction(
    vectors: Singles, scale: Floats, slots: Ints, weights: Floats, total: Floats, mean: Singles, length: Floats
) -> float:
    """Writes the weighted sum of the unit vectors and its length, and gives what that lacks of the weights' sum."""
    weight = squares = 0.0
    for at in range(len(slots)):
        vector, factor = vectors[slots[at]], weights[at] * scale[slots[at]]
        weight += weights[at]
        for axis in range(len(total)):
            total[axis] += factor * vector[axis]
    for axis in range(len(total)):
        mean[axis] = total[axis]
        squares += total[axis] ** 2
    length[0] = math.sqrt(squares)
    return weight - math.sqrt(squares)


@kernel
def _zero_selves(rows: Ints, columns: Ints, block: Floats) -> None:
    for i in range(len(rows)):
        row, cells = rows[i], block[i]
        for j in range(len(columns)):
            cells[j] = 0.0 if row == columns[j] else cells[j]
