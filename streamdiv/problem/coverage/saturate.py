"""Each topic's sum, capped at a share of its sum over the whole pool."""

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.coverage.base import Term
from streamdiv.problem.coverage.sums import load_sums, probe_sums
from streamdiv.problem.jit import inline, routine
from streamdiv.problem.parts import QUALITY, Part, Table
from streamdiv.problem.topics import Rows, Topics
from streamdiv.schema.settings import Share


@inline
def _curve(table: Table, topic: int, total: float) -> float:
    return min(total, float(table.limit[topic]))


@routine
def _load(table: Table, state: Floats, members: Ints) -> float:
    return load_sums(_curve, table, state, members)


@routine
def _probe(table: Table, state: Floats, members: Ints, leaving: Ints, entering: Ints) -> float:
    return probe_sums(_curve, table, state, leaving, entering)


class Saturate(Term, tag="saturate", frozen=True, kw_only=True):
    share: Share

    def part(self, rows: Rows, topics: Topics, rank: int) -> Part:
        size, caps = len(rows.topics) + 1, self.share * topics.totals()[rows.topics]
        return Part(QUALITY, _load, _probe, size, start=rows.start, column=rows.column, amount=rows.amount, limit=caps)
