"""The sum of each item's distance to the nearest one before it: the paper's stand-in for a spanning tree."""

import math

import numpy as np

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.jit import inline, routine
from streamdiv.problem.parts import DISPERSION, Part, Table, neighbour


@inline
def nearest(distances: Floats, others: Ints) -> float:
    least = math.inf
    for other in others:
        least = min(least, distances[np.uint64(other)])
    return least


@inline
def _links(distance: Floats, items: Ints, first: int) -> float:
    total = 0.0
    for at in range(max(1, first), len(items)):
        total += nearest(distance[items[at]], items[:at])
    return total


@routine
def _load(table: Table, state: Floats, members: Ints) -> float:
    total: float = (state[0] if table.kept else 0.0) + _links(table.distance, members, table.kept)
    state[0] = total
    return total


@routine
def _probe(table: Table, state: Floats, members: Ints, leaving: Ints, entering: Ints) -> float:
    items = neighbour(members, leaving, entering, table.scratch)
    kept, total = (0, 0.0) if len(leaving) else (len(members), state[0])
    return total + _links(table.distance, items, kept)


def chain(rank: int) -> Part:
    return Part(DISPERSION, _load, _probe, state_size=rank + 1)
