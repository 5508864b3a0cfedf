"""The least distance over all pairs."""

import math

import numpy as np

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.jit import inline, routine
from streamdiv.problem.measures.base import TO_NEAREST, Goal, Measure
from streamdiv.problem.measures.chain import nearest
from streamdiv.problem.parts import DISPERSION, Part, Table, neighbour

# The state is the least distance and the two items that have it. `limit[0]` is the value of a set with no pair.


@inline
def _or_limit(table: Table, least: float) -> float:
    return least if least < math.inf else float(table.limit[0])


@routine
def _load(table: Table, state: Floats, members: Ints) -> float:
    if not table.kept:
        state[0], state[1], state[2] = math.inf, -1, -1
    for at in range(table.kept, len(members)):
        for other in members[:at]:
            if table.distance[members[at], other] < state[0]:
                state[0], state[1], state[2] = table.distance[members[at], other], members[at], other
    return _or_limit(table, state[0])


@routine
def _probe(table: Table, state: Floats, members: Ints, leaving: Ints, entering: Ints) -> float:
    items = neighbour(members, leaving, entering, table.scratch)
    staying = len(items) - len(entering)
    least, known = state[0], staying
    for item in leaving:
        if item == state[1] or item == state[2]:
            least, known = math.inf, 0
    for at in range(known, staying):
        least = min(least, nearest(table.distance[items[at]], items[:at]))
    # Outsiders are tried one after another, so their columns in the members' rows are in the cache already.
    for at in range(staying, len(items)):
        least = min(least, nearest(table.distance[:, items[at]], items[:at]))
    return _or_limit(table, least)


def _least(rank: int, without_pairs: float = 0.0) -> Part:
    return Part(DISPERSION, _load, _probe, state_size=rank + 3, limit=np.array([without_pairs]))


def _least_or_infinite(rank: int) -> Part:
    return _least(rank, math.inf)


MIN = Measure(
    dispersion=_least,
    scale=float,
    share_of_sum=lambda size: 1 / math.comb(size, 2),
    reach=np.minimum,
    greedy=(Goal(None, weight=0.0), Goal(None, quality=0.0, weight=1.0)),
    populations={None: (Goal(_least, weight=0.0), Goal(_least_or_infinite, quality=0.0, weight=1.0, larger=True))},
    growth=TO_NEAREST,
)
