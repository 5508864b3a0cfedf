"""Each topic's sum, capped at a share of its sum over the whole pool."""

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.context import Context
from streamdiv.problem.coverage.base import TopicTerm
from streamdiv.problem.coverage.sums import load_sums, probe_sums
from streamdiv.problem.jit import inline, routine
from streamdiv.problem.parts import QUALITY, Part, Table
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


def saturating(start: Ints, column: Ints, amount: Floats, caps: Floats) -> Part:
    return Part(QUALITY, _load, _probe, len(caps) + 1, start=start, column=column, amount=amount, limit=caps)


class Saturate(TopicTerm, tag="saturate", frozen=True, kw_only=True):
    share: Share

    def part(self, context: Context, slots: Ints, rank: int, targets: Ints) -> Part:
        rows = context.ground.topics.rows(slots, self.prefix)
        totals = context.ground.topics.totals(context.ground.eligible)
        return saturating(rows.start, rows.column, rows.amount, self.share * totals[rows.topics])
