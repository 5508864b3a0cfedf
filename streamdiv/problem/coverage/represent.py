"""How well the selection stands for the most relevant items: facility location.

It is k times the mean, over those items, of max(0, 1 - d)^2, where d is the distance to the nearest selected item.
"""

from collections.abc import Callable
from typing import Annotated

import numpy as np
from msgspec import Meta

from streamdiv.problem.arrays import Floats, Ints
from streamdiv.problem.context import Context
from streamdiv.problem.coverage.base import Term
from streamdiv.problem.jit import kernel, vectorised_routine
from streamdiv.problem.largest import largest
from streamdiv.problem.parts import QUALITY, Part, Table, neighbour

# `amount` has a row of `parameter` worths for each item, one for each target. The state is each target's best worth
# among the members, then each one's second best, then room for a list of items.


@vectorised_routine
def _load(table: Table, state: Floats, members: Ints) -> float:
    count, total = table.parameter, 0.0
    best, second = state[:count], state[count : 2 * count]
    if not table.kept:
        for target in range(count):
            best[target] = second[target] = 0.0
    for item in members[table.kept :]:
        worths = table.amount[item * count :]
        for target in range(count):
            worth, top = worths[target], best[target]
            lesser = worth if worth < top else top
            second[target] = lesser if lesser > second[target] else second[target]
            best[target] = worth if worth > top else top
    for target in range(count):
        total += best[target]
    return total


@vectorised_routine
def _probe(table: Table, state: Floats, members: Ints, leaving: Ints, entering: Ints) -> float:
    count, total = table.parameter, 0.0
    best, second, covered = state[:count], state[count : 2 * count], table.scratch[:count]
    if not len(leaving) and len(entering) == 1:
        worths = table.amount[entering[0] * count :]
        for target in range(count):
            total += worths[target] if worths[target] > best[target] else best[target]
        return total
    if len(leaving) > 1:
        # The second best covers one removal only.
        entering = neighbour(members, leaving, entering, table.scratch[2 * count :])
        for target in range(count):
            covered[target] = 0.0
    elif len(leaving):
        worths = table.amount[leaving[0] * count :]
        for target in range(count):
            top, next_best = best[target], second[target]
            covered[target] = next_best if worths[target] >= top else top
    else:
        for target in range(count):
            covered[target] = best[target]
    for item in entering:
        worths = table.amount[item * count :]
        for target in range(count):
            covered[target] = worths[target] if worths[target] > covered[target] else covered[target]
    for target in range(count):
        total += covered[target]
    return total


@kernel
def _to_worths(distances: Floats, unit: float, share: float) -> None:
    for at in range(len(distances)):
        nearness = 1 - distances[at] / unit
        distances[at] = share * nearness * nearness if nearness > 0 else 0.0


class Represent(Term, tag="represent", frozen=True, kw_only=True):
    among: Annotated[int, Meta(ge=1, le=5000)] = 200

    def targets(self, relevance: Callable[[], Floats]) -> Ints:
        return np.sort(largest(relevance(), self.among))

    def ceiling(self, k: int) -> float:
        return k

    def part(self, context: Context, slots: Ints, rank: int, targets: Ints) -> Part:
        # Given the very same list twice, `block` computes only a triangle.
        columns = slots if slots.tobytes() == targets.tobytes() else targets
        worths, count = context.ground.distances.block(slots, columns).ravel(), len(targets)
        _to_worths(worths, context.unit, context.settings.k / max(1, count))
        return Part(QUALITY, _load, _probe, 2 * count + rank + 1, parameter=count, amount=worths)
