"""The weight of a minimum spanning tree."""

import math

import numpy as np

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.jit import routine
from streamdiv.problem.measures.base import BY_NEAREST, Goal, Measure
from streamdiv.problem.measures.chain import chain
from streamdiv.problem.parts import DISPERSION, Part, Table, neighbour

# The state is three lists of `parameter` cells: the items, each after its parent in the tree; the position
# of each one's parent; and the length of the edge to it. It is longer than that, since `scratch` must be.


@routine
def _prim(table: Table, tree: Floats, items: Ints) -> float:
    room, size = table.parameter, len(items)
    order, parent, edge = tree[:room].view(np.int64), tree[room : 2 * room].view(np.int64), tree[2 * room :]
    for at in range(size):
        order[at], edge[at] = items[at], math.inf
    total = 0.0
    for joined in range(1, size):
        best, least, row = joined, math.inf, table.distance[order[joined - 1]]
        for at in range(joined, size):
            # Unsigned, to spare the checks for negative indices.
            cell = np.uint64(at)
            length = row[np.uint64(order[cell])]
            if length < edge[cell]:
                parent[cell], edge[cell] = joined - 1, length
            if edge[cell] < least:
                best, least = at, edge[cell]
        order[joined], order[best] = order[best], order[joined]
        parent[joined], parent[best] = parent[best], parent[joined]
        edge[joined], edge[best] = edge[best], edge[joined]
        total += edge[joined]
    return total


@routine
def _insert(table: Table, tree: Floats, size: int, item: int) -> float:
    """Add one item to a tree of `size`, in linear time: the steps of `_probe`, with a record of the edges that stay."""
    room, scratch = table.parameter, table.scratch
    order, parent, edge = tree[:room].view(np.int64), tree[room : 2 * room].view(np.int64), tree[2 * room : 3 * room]
    # For each item, the longest edge on its best way to the new one: its length, and which it is. Edge `at` leads to
    # the parent, and edge `room + at` to the new item.
    way, longest, stays = scratch[:room], scratch[room : 2 * room].view(np.int64), scratch[2 * room : 4 * room]
    for at in range(size):
        way[at], longest[at], stays[at], stays[room + at] = table.distance[item, order[at]], room + at, 0.0, 0.0
    for at in range(size - 1, 0, -1):
        short, long = (longest[at], at) if way[at] < edge[at] else (at, longest[at])
        stays[short] = 1.0
        if max(way[at], edge[at]) < way[parent[at]]:
            way[parent[at]], longest[parent[at]] = max(way[at], edge[at]), long
    stays[longest[0]] = 1.0
    # List the new tree from the new item outward. The old tree has fallen into pieces, each with one edge to the new
    # item. First come the paths from those edges up to the top of each piece, then the rest in their old order.
    place, new = longest, scratch[4 * room :]
    items, parents, edges = new[:room].view(np.int64), new[room : 2 * room].view(np.int64), new[2 * room :]
    for at in range(size):
        place[at] = 0
    items[0], parents[0], edges[0], count = item, 0, 0.0, 1
    for first in range(size):
        at, above, length, rising = first, 0, table.distance[order[first], item], stays[room + first] > 0
        while rising:
            items[count], parents[count], edges[count], place[at] = order[at], above, length, count
            at, above, length, rising, count = parent[at], count, edge[at], stays[at] > 0, count + 1
    for at in range(size):
        if not place[at]:
            items[count], parents[count], edges[count], place[at] = order[at], place[parent[at]], edge[at], count
            count += 1
    total = 0.0
    for at in range(count):
        order[at], parent[at], edge[at] = items[at], parents[at], edges[at]
        total += edges[at]
    return total


@routine
def _load(table: Table, state: Floats, members: Ints) -> float:
    if table.kept and table.kept + 1 == len(members):
        return _insert(table, state, table.kept, members[table.kept])
    return _prim(table, state, members)


@routine
def _probe(table: Table, state: Floats, members: Ints, leaving: Ints, entering: Ints) -> float:
    if len(leaving) or len(entering) != 1 or not len(members):
        return _prim(table, table.scratch, neighbour(members, leaving, entering, table.scratch))
    # One new item, in linear time. A leaf keeps the shorter of its edges to its parent and to the new item; the longer
    # one becomes a way from the parent to the new item.
    room, way = table.parameter, table.scratch
    order, parent, edge = state[:room].view(np.int64), state[room : 2 * room].view(np.int64), state[2 * room :]
    for at in range(len(members)):
        way[at] = table.distance[entering[0], order[at]]
    total = 0.0
    for at in range(len(members) - 1, 0, -1):
        total += min(way[at], edge[at])
        way[parent[at]] = min(way[parent[at]], max(way[at], edge[at]))
    return float(total + way[0])


def _tree(rank: int) -> Part:
    return Part(DISPERSION, _load, _probe, state_size=7 * (rank + 1), parameter=rank + 1)


MST = Measure(
    dispersion=_tree,
    scale=lambda k: k / (k - 1),
    share_of_sum=lambda size: 2 / size,
    reach=np.minimum,
    greedy=(Goal(None),),
    populations={None: (Goal(chain),)},
    growth=BY_NEAREST,
)
