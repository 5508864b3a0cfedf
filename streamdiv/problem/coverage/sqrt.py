"""The root of each topic's sum."""

import math

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.context import Context
from streamdiv.problem.coverage.base import TopicTerm
from streamdiv.problem.coverage.sums import load_sums, probe_sums
from streamdiv.problem.jit import inline, routine
from streamdiv.problem.parts import QUALITY, Part, Table


@inline
def _curve(table: Table, topic: int, total: float) -> float:
    return math.sqrt(total)


@routine
def _load(table: Table, state: Floats, members: Ints) -> float:
    return load_sums(_curve, table, state, members)


@routine
def _probe(table: Table, state: Floats, members: Ints, leaving: Ints, entering: Ints) -> float:
    return probe_sums(_curve, table, state, leaving, entering)


class Sqrt(TopicTerm, tag="sqrt", frozen=True):
    def part(self, context: Context, slots: Ints, rank: int, targets: Ints) -> Part:
        rows = context.ground.topics.rows(slots, self.prefix)
        size = len(rows.topics) + 1
        return Part(QUALITY, _load, _probe, size, start=rows.start, column=rows.column, amount=rows.amount)
