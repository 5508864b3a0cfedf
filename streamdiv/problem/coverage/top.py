"""The sum of each topic's p largest weights."""

import numpy as np

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.context import Context
from streamdiv.problem.coverage.base import TopicTerm
from streamdiv.problem.jit import inline, merged, routine
from streamdiv.problem.parts import QUALITY, Part, Table, neighbour
from streamdiv.schema.settings import Positive

# `parameter` is p. For each topic the state has p + 2 cells: its p + 1 largest weights, falling, and a mark that only
# the copy in `scratch` uses. Then come room for a list of items, from `limit[0]` on, and the term's value.


@inline
def _insert(largest: Floats, p: int, weight: float) -> float:
    """Put `weight` in its place, and give what the first p gain by it."""
    gain: float = max(0.0, weight - largest[p - 1])
    if weight > largest[p]:
        at = p
        while at and largest[at - 1] < weight:
            largest[at] = largest[at - 1]
            at -= 1
        largest[at] = weight
    return gain


@routine
def _load(table: Table, state: Floats, members: Ints) -> float:
    p, total = table.parameter, 0.0
    state[: int(table.limit[0])] = 0.0
    for item in members:
        for entry in range(table.start[item], table.start[item + 1]):
            total += _insert(state[table.column[entry] * (p + 2) :], p, table.amount[entry])
    state[-1] = total
    return total


@merged
def _copy(table: Table, state: Floats, first: int) -> Floats:
    p, copy = table.parameter, table.scratch[first:]
    if not copy[p + 1]:
        for at in range(p + 1):
            copy[at] = state[first + at]
        copy[p + 1] = 1.0
    return copy


@routine
def _probe(table: Table, state: Floats, members: Ints, leaving: Ints, entering: Ints) -> float:
    p, scratch = table.parameter, table.scratch
    if len(leaving) > 1:
        # One spare weight a topic covers one removal only.
        return _load(table, scratch, neighbour(members, leaving, entering, scratch[int(table.limit[0]) :]))
    total: float = state[-1]
    if not len(leaving) and len(entering) == 1:
        for entry in range(table.start[entering[0]], table.start[entering[0] + 1]):
            total += max(0.0, table.amount[entry] - state[table.column[entry] * (p + 2) + p - 1])
        return total
    for item in leaving:
        for entry in range(table.start[item], table.start[item + 1]):
            first, weight = table.column[entry] * (p + 2), table.amount[entry]
            if weight > state[first + p]:
                total -= weight - state[first + p]
                copy = _copy(table, state, first)
                for at in range(p):
                    if copy[at] <= weight:
                        copy[at] = copy[at + 1]
    for item in entering:
        for entry in range(table.start[item], table.start[item + 1]):
            first, weight = table.column[entry] * (p + 2), table.amount[entry]
            if weight > state[first + p]:
                total += _insert(_copy(table, state, first), p, weight)
    for items in (leaving, entering):
        for item in items:
            for topic in table.column[table.start[item] : table.start[item + 1]]:
                scratch[topic * (p + 2) + p + 1] = 0.0
    return total


class Top(TopicTerm, tag="top", frozen=True, kw_only=True):
    p: Positive

    def part(self, context: Context, slots: Ints, rank: int, targets: Ints) -> Part:
        rows = context.ground.topics.rows(slots, self.prefix)
        p = min(self.p, rank + 1, int(np.bincount(rows.column).max(initial=1)))
        lists = len(rows.topics) * (p + 2)
        return Part(
            QUALITY,
            _load,
            _probe,
            lists + rank + 2,
            parameter=p,
            start=rows.start,
            column=rows.column,
            amount=rows.amount,
            limit=np.array([float(lists)]),
        )
