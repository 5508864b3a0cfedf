"""Each topic's sum, capped at a share of its sum over the whole pool."""

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.coverage.base import Term
from streamdiv.problem.coverage.sums import clear, gather
from streamdiv.problem.jit import routine
from streamdiv.problem.parts import QUALITY, Part, Table
from streamdiv.problem.topics import Rows, Topics
from streamdiv.schema.settings import Share


@routine
def _load(table: Table, state: Floats, members: Ints) -> float:
    clear(state)
    for item in members:
        for entry in range(table.start[item], table.start[item + 1]):
            topic = table.column[entry]
            state[-1] += min(table.amount[entry], max(0.0, table.limit[topic] - state[topic]))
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
                cap = table.limit[topic]
                total += min(cap, state[topic] + table.scratch[topic]) - min(cap, state[topic])
                table.scratch[topic] = 0.0
    return total


class Saturate(Term, tag="saturate", frozen=True, kw_only=True):
    share: Share

    def part(self, rows: Rows, topics: Topics, rank: int) -> Part:
        size, caps = len(rows.topics) + 1, self.share * topics.totals()[rows.topics]
        return Part(QUALITY, _load, _probe, size, start=rows.start, column=rows.column, amount=rows.amount, limit=caps)
