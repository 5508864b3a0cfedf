"""The part of any rule that counts selected items by label, with a maximum and a minimum for each.

A set is allowed when no label is above its maximum, and there is room within k for what the minimums still lack.
Only the labels of entering items are looked at, so pins may stand above a maximum.
"""

import numpy as np

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.jit import inline, routine
from streamdiv.problem.parts import CONSTRAINT, Part, Table

# `limit` is each label's maximum, then each label's minimum, then the sum of all minimums; `parameter` is k.
# The state is each label's count, then the number of items that the minimums lack.


@inline
def _count(table: Table, state: Floats, items: Ints, step: int) -> None:
    labels = len(state) - 1
    for item in items:
        for label in table.column[table.start[item] : table.start[item + 1]]:
            if min(state[label], state[label] + step) < table.limit[labels + label]:
                state[labels] -= step
            state[label] += step


@routine
def _load(table: Table, state: Floats, members: Ints) -> float:
    if not table.kept:
        for label in range(len(state) - 1):
            state[label] = 0.0
        state[-1] = table.limit[-1]
    _count(table, state, members[table.kept :], 1)
    return 0.0


@routine
def _probe(table: Table, state: Floats, members: Ints, leaving: Ints, entering: Ints) -> float:
    if len(leaving) == len(entering) == 1:
        # Most swaps that a search tries run into a full label, which can be seen without counting.
        for label in table.column[table.start[entering[0]] : table.start[entering[0] + 1]]:
            full = state[label] >= table.limit[label]
            for freed in table.column[table.start[leaving[0]] : table.start[leaving[0] + 1]]:
                full &= freed != label
            if full:
                return 1.0
    _count(table, state, leaving, -1)
    _count(table, state, entering, 1)
    broken = len(members) - len(leaving) + len(entering) + state[-1] > table.parameter
    for item in entering:
        for label in table.column[table.start[item] : table.start[item + 1]]:
            broken |= state[label] > table.limit[label]
    _count(table, state, entering, -1)
    _count(table, state, leaving, 1)
    return 1.0 if broken else 0.0


def counting(start: Ints, column: Ints, most: Floats, least: Floats, wanted: float, k: int) -> Part:
    """`wanted` is the sum of all minimums, also of those whose label none of these items has."""
    limit = np.concatenate([most, least, [wanted]])
    return Part(CONSTRAINT, _load, _probe, len(most) + 1, parameter=k, start=start, column=column, limit=limit)
