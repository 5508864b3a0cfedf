"""The root of each topic's sum."""

import math

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.coverage.base import Term
from streamdiv.problem.coverage.sums import clear, gather
from streamdiv.problem.jit import routine
from streamdiv.problem.parts import QUALITY, Part, Table
from streamdiv.problem.topics import Rows, Topics


@routine
def _load(table: Table, state: Floats, members: Ints) -> float:
    clear(state)
    for item in members:
        for entry in range(table.start[item], table.start[item + 1]):
            topic = table.column[entry]
            state[-1] += math.sqrt(state[topic] + table.amount[entry]) - math.sqrt(state[topic])
            state[topic] += table.amount[entry]
    return float(state[-1])


@routine
def _probe(table: Table, state: Floats, members: Ints, leaving: Ints, entering: Ints) -> float:
    gather(table, leaving, -1.0)
    gather(table, entering, 1.0)
    total: float = state[-1]
    for items in (leaving, entering):
        for item in items:
            for topic in table.column[table.start[item] : table.start[item + 1]]:
                total += math.sqrt(max(0.0, state[topic] + table.scratch[topic])) - math.sqrt(state[topic])
                table.scratch[topic] = 0.0
    return total


class Sqrt(Term, tag="sqrt", frozen=True):
    def part(self, rows: Rows, topics: Topics, rank: int) -> Part:
        size = len(rows.topics) + 1
        return Part(QUALITY, _load, _probe, size, start=rows.start, column=rows.column, amount=rows.amount)
