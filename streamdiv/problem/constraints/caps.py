"""`caps`: at most so many selected items share any one value of a facet."""

from collections import Counter

import numpy as np

from streamdiv.problem.arrays import Ints
from streamdiv.problem.constraints.base import Namer, Rule
from streamdiv.problem.constraints.counts import counting
from streamdiv.problem.context import Context
from streamdiv.problem.facets import facet_and_value, prefix_of
from streamdiv.problem.parts import Part
from streamdiv.schema.errors import show


class Caps(Rule):
    setting = "caps"
    remedy = "raise the caps, or add items with other values"

    @staticmethod
    def applies(context: Context) -> bool:
        return bool(context.settings.caps)

    def part(self, slots: Ints) -> Part:
        facets, caps = self.ground.facets, {prefix_of(facet): cap for facet, cap in self.settings.caps.items()}
        rows = facets.rows(slots, tuple(caps))
        most = np.zeros(len(rows.topics))
        for prefix, cap in caps.items():
            most[facets.starting(prefix)[rows.topics]] = cap
        return counting(rows.start, rows.column, most, np.zeros(len(most)), 0, self.settings.k)

    def broken(self, others: Ints, slot: int, name: Namer) -> str | None:
        weights = self.ground.facets.weights
        counts = Counter(label for other in others.tolist() for label in weights(other))
        for label in weights(slot):
            facet, value = facet_and_value(label)
            if (cap := self.settings.caps.get(facet)) is not None and counts[label] >= cap:
                return f"{show(facet)} {show(value)} is at its cap of {cap}"
        return None
