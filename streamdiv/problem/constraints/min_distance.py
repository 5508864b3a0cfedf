"""`min_distance`: no two selected items are twins, that is, closer than so many units."""

from typing import Any

import numpy as np

from streamdiv.problem.arrays import Bools, Floats, Ints
from streamdiv.problem.constraints.base import Namer, Rule
from streamdiv.problem.context import Context
from streamdiv.problem.jit import routine
from streamdiv.problem.parts import CONSTRAINT, Part, Table

# `limit[0]` is the least distance. In a request for a later page, `limit[1 + item]` is the item's distance to the
# earlier pages. There is no state.


@routine
def _load(table: Table, state: Floats, members: Ints) -> float:
    return 0.0


@routine
def _probe(table: Table, state: Floats, members: Ints, leaving: Ints, entering: Ints) -> float:
    least = table.limit[0]
    for at in range(len(entering)):
        item = entering[at]
        if len(table.limit) > 1 and table.limit[1 + item] < least:
            return 1.0
        for other in entering[:at]:
            if table.distance[other, item] < least:
                return 1.0
        for member in members:
            if table.distance[member, item] < least:
                stays = True
                for other in leaving:
                    stays &= other != member
                if stays:
                    return 1.0
    return 0.0


class MinDistance(Rule):
    reads_distances = True
    setting = "min_distance"
    remedy = "lower min_distance, or add items that are less alike"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._unit, self._after = context.unit, context.after
        self._least = context.settings.min_distance * context.unit

    @staticmethod
    def applies(context: Context) -> bool:
        return context.settings.min_distance > 0

    @property
    def key(self) -> list[Any]:
        return [self._least]

    def part(self, slots: Ints) -> Part:
        limit = np.array([self._least])
        if len(self._after):
            limit = np.concatenate([limit, self.ground.distances.fold(np.minimum, slots, self._after)])
        return Part(CONSTRAINT, _load, _probe, state_size=0, limit=limit)

    def barred(self, members: Ints, slots: Ints) -> Bools:
        if not len(others := np.concatenate([members, self._after])):
            return np.zeros(len(slots), bool)
        return self.ground.distances.fold(np.minimum, slots, others) < self._least

    def broken(self, others: Ints, slot: int, name: Namer) -> str | None:
        others = np.concatenate([others, self._after])
        distances = self.ground.distances.block(others, np.array([slot]))[:, 0]
        if not len(others) or distances.min() >= self._least:
            return None
        twin, apart = name(int(others[distances.argmin()])), distances.min() / self._unit
        return f"it is a twin of {twin}: they are {apart:.3g} apart, and min_distance is {self.settings.min_distance:g}"
