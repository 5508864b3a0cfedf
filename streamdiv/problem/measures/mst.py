"""The weight of a minimum spanning tree."""

import math

import numpy as np

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.jit import routine
from streamdiv.problem.measures.base import Goal, Measure
from streamdiv.problem.measures.chain import chain
from streamdiv.problem.parts import DISPERSION, Part, Table, neighbour

# The state is three lists of `parameter` cells: the items in the order that Prim's algorithm joins them, the position
# of each one's parent, and the length of the edge to it.


@routine
def _prim(table: Table, tree: Floats, items: Ints) -> float:
    room, size = table.parameter, len(items)
    order, parent, edge = tree[:room].view(np.int64), tree[room : 2 * room].view(np.int64), tree[2 * room :]
    for at in range(size):
        order[at], edge[at] = items[at], math.inf
    total = 0.0
    for joined in range(1, size):
        best = joined
        for at in range(joined, size):
            length = table.distance[order[joined - 1], order[at]]
            if length < edge[at]:
                parent[at], edge[at] = joined - 1, length
            if edge[at] < edge[best]:
                best = at
        order[joined], order[best] = order[best], order[joined]
        parent[joined], parent[best] = parent[best], parent[joined]
        edge[joined], edge[best] = edge[best], edge[joined]
        total += edge[joined]
    return total


@routine
def _probe(table: Table, state: Floats, members: Ints, leaving: Ints, entering: Ints) -> float:
    if len(leaving) or len(entering) != 1 or not len(members):
        return _prim(table, table.scratch, neighbour(members, leaving, entering, table.scratch))
    # One new item, in linear time. A leaf keeps the shorter of its edges to its parent and to the new item; the longer
    # one becomes a way from the parent to the new item.
    room, way = table.parameter, table.scratch
    order, parent, edge = state[:room].view(np.int64), state[room : 2 * room].view(np.int64), state[2 * room :]
    for at in range(len(members)):
        way[at] = table.distance[order[at], entering[0]]
    total = 0.0
    for at in range(len(members) - 1, 0, -1):
        total += min(way[at], edge[at])
        way[parent[at]] = min(way[parent[at]], max(way[at], edge[at]))
    return float(total + way[0])


def _tree(rank: int) -> Part:
    return Part(DISPERSION, _prim, _probe, state_size=3 * (rank + 1), parameter=rank + 1)


MST = Measure(
    dispersion=_tree,
    scale=lambda k: k / (k - 1),
    share_of_sum=lambda size: 2 / size,
    reach=np.minimum,
    greedy=(Goal(chain),),
    populations={None: (Goal(chain),)},
)
