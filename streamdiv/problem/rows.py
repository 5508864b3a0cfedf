"""The rows of a matrix of distances that are left until a kernel first needs them."""

from typing import NamedTuple

import numpy as np

from streamdiv.problem.arrays import NO_BYTES, NO_FLOATS, NOTHING, Bytes, Floats, Ints
from streamdiv.problem.distances import Distances
from streamdiv.problem.jit import routine
from streamdiv.problem.metrics import NO_POINTS, Points, fill, filler_address, scratch_for

NO_DISTANCES = np.zeros((0, 0))


class Source(NamedTuple):
    # By item, whether its row is there. Empty when all are.
    known: Bytes
    # Each item's number among `points`.
    slots: Ints
    points: Points
    metric: int
    filler: int
    scratch: Floats
    # Another matrix to copy from; each item's place in it, or -1; and the slots of those that have none.
    lent: Floats = NO_DISTANCES
    places: Ints = NOTHING
    unlent: Ints = NOTHING


COMPLETE = Source(NO_BYTES, NOTHING, NO_POINTS, 0, 0, NO_FLOATS)


def source_of(distances: Distances, slots: Ints, known: Bytes, lent: Floats, places: Ints) -> Source:
    metric, points, unlent = distances.metric, distances.points, slots[places < 0] if len(places) else NOTHING
    return Source(known, slots, points, metric.code, filler_address(metric), scratch_for(points), lent, places, unlent)


@routine
def fill_row(source: Source, item: int, row: Floats) -> None:
    known, slots, (vectors, scale), metric, filler, scratch, lent, places, unlent = source
    copied = len(places) > 0 and places[item] >= 0
    computed = unlent if copied else slots
    fill(filler, (metric, vectors, scale, computed, vectors, scale, slots[item : item + 1], row, scratch))
    if copied:
        # From the end, so that each computed distance moves to its own cell before that is written over.
        left, copy = len(unlent), lent[places[item]]
        for other in range(len(slots) - 1, -1, -1):
            left -= places[other] < 0
            row[other] = row[left] if places[other] < 0 else copy[np.uint64(places[other])]
    row[item], known[item] = 0.0, 1
