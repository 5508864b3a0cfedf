"""Notices when one term of the objective swamps the other, which is nearly always a matter of units."""

from typing import NamedTuple

import numpy as np

from streamdiv.problem.arrays import Ints
from streamdiv.problem.objective import Objective

_SAMPLE = 64
# Distances vary much less than their size, so it takes more for them to swamp relevance than the other way round.
_RELEVANCE_SWAMPS, _DISPERSION_SWAMPS = 100, 1000


class Imbalance(NamedTuple):
    swamped: str
    message: str


def imbalance(objective: Objective, selected: Ints) -> Imbalance | None:
    ground, settings = objective.ground, objective.settings
    if ground.count < 3 or len(selected) < 2 or not objective.lambda_ or not objective.modular:
        return None
    slots = np.flatnonzero(ground.alive)
    spread = float(np.ptp(objective.relevance[slots]))
    sample = slots[:: len(slots) // _SAMPLE + 1]
    distance = float(ground.distances.block(sample, selected[:2]).mean())
    # An extreme `diversity` is a choice, so only an explicit lambda counts toward the balance.
    weighted = distance * (1 if settings.lambda_ is None else objective.lambda_ / objective.measure.scale(settings.k))
    facts = f"relevances span {spread:.3g}, and distances are about {distance:.3g}"
    if spread > _RELEVANCE_SWAMPS * weighted > 0:
        advice = "scale the distances up" if settings.normalize else "set normalize = true, or rescale the relevances"
        return Imbalance("dispersion", f"dispersion cannot matter: {facts}; {advice}")
    if weighted > _DISPERSION_SWAMPS * spread > 0:
        advice = "scale the distances down, or lower lambda" if distance > 10 else "set normalize = true"
        return Imbalance("relevance", f"relevance cannot matter: {facts}; {advice}")
    return None
