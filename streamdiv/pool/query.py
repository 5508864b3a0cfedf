"""A request's `query`: each item gains `weight` times its cosine to a vector."""

import numpy as np

from streamdiv.problem.arrays import Bools, Floats, Ints
from streamdiv.problem.distances import Distances
from streamdiv.problem.metrics import METRICS, between, points
from streamdiv.problem.sketch import AT_LEAST, AT_MOST, is_worthwhile
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.requests import Query

# In a very large pool, so many of the best items get their true cosine: by the sum, and by relevance alone.
_EXACT = 4096
_FIRST = np.zeros(1, np.int64)


class Queried:
    """Relevance with the query added. In a very large pool most items get only an upper bound, from the sketch."""

    def __init__(self, distances: Distances, relevance: Floats, eligible: Bools, query: Query, exact: bool) -> None:
        if query.vector is None:
            raise Rejected(f"query.text: {show(query.text)} cannot become a vector, as no embedding model is set")
        slots, length = eligible.nonzero()[0], distances.dimensions
        if len(query.vector) != length and len(slots):
            others = f"vectors of length {length}" if length else "no vectors"
            raise Rejected(f"query.vector: it has length {len(query.vector)}, but the pool's items have {others}")
        self._distances, self._before, self._weight = distances, relevance, query.weight
        self._wanted = points(np.array([query.vector], np.float32))
        if not self._wanted.scale[0]:
            raise Rejected(f"query.vector: {show(query.vector)} is a zero vector, which has no cosine")
        self.relevance, self._bounded = relevance.copy(), eligible.copy()
        if not exact and is_worthwhile(len(slots), length):
            side = AT_LEAST if query.weight > 0 else AT_MOST
            apart = distances.bounds(slots, self._wanted.vectors, side, sketched=True).ravel()
            self.relevance[slots] += query.weight * (1 - apart)
            best = (values >= _threshold(values[slots]) for values in (self.relevance, relevance))
            slots = (eligible & np.logical_or(*best)).nonzero()[0]
        self._make_exact(slots)

    def is_exact_for(self, slots: Ints) -> bool:
        return not self._bounded[slots].any()

    def make_exact(self) -> None:
        self._make_exact(self._bounded.nonzero()[0])

    def _make_exact(self, slots: Ints) -> None:
        apart = between(METRICS["cosine"], self._distances.points, slots, self._wanted, _FIRST).ravel()
        self.relevance[slots], self._bounded[slots] = self._before[slots] + self._weight * (1 - apart), False


def _threshold(values: Floats) -> float:
    """About `_EXACT` of the values exceed this. A sample will do, as the count only affects speed."""
    step = len(values) // (2 * _EXACT) + 1
    sample = values[::step]
    at = max(0, len(sample) - 1 - _EXACT // step)
    return float(np.nextafter(np.partition(sample, at)[at], np.inf))
