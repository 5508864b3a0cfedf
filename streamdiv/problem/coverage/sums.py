"""The routines of any term that is a concave `curve(table, topic, total)` of each topic's sum, and 0 at 0.

The state is each topic's sum, then the term's value.
"""

from collections.abc import Callable

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.jit import merged
from streamdiv.problem.parts import Table

Curve = Callable[[Table, int, float], float]


@merged
def load_sums(curve: Curve, table: Table, state: Floats, members: Ints) -> float:
    state[:] = 0.0
    for item in members:
        for entry in range(table.start[item], table.start[item + 1]):
            topic = table.column[entry]
            state[-1] += curve(table, topic, state[topic] + table.amount[entry]) - curve(table, topic, state[topic])
            state[topic] += table.amount[entry]
    return float(state[-1])


@merged
def probe_sums(curve: Curve, table: Table, state: Floats, leaving: Ints, entering: Ints) -> float:
    shift = table.scratch
    for items, sign in ((leaving, -1.0), (entering, 1.0)):
        for item in items:
            for entry in range(table.start[item], table.start[item + 1]):
                shift[table.column[entry]] += sign * table.amount[entry]
    total: float = state[-1]
    for items in (leaving, entering):
        for item in items:
            for topic in table.column[table.start[item] : table.start[item + 1]]:
                total += curve(table, topic, max(0.0, state[topic] + shift[topic])) - curve(table, topic, state[topic])
                shift[topic] = 0.0
    return total
