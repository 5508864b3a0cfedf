"""Bookkeeping for terms that are a concave function of each topic's sum.

The state is each topic's sum, then the term's value.
"""

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.jit import inline
from streamdiv.problem.parts import Table


@inline
def clear(state: Floats) -> None:
    for at in range(len(state)):
        state[at] = 0.0


@inline
def gather(table: Table, items: Ints, sign: float) -> None:
    """Add the items' weights to the shifts in `scratch`. Whoever reads a shift sets it back to 0."""
    for item in items:
        for entry in range(table.start[item], table.start[item + 1]):
            table.scratch[table.column[entry]] += sign * table.amount[entry]
