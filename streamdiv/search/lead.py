"""`lead`: the most relevant item that the rules allow beside the pins. It holds until outdone by `stickiness`."""

import numpy as np

from streamdiv.problem.arrays import NOTHING, Ints
from streamdiv.problem.largest import largest
from streamdiv.problem.objective import Objective
from streamdiv.problem.places import without
from streamdiv.search.allowed import allowed_beside


def choose_lead(objective: Objective, holder: Ints, unchanged: bool) -> Ints:
    """One slot, or none. `holder` is the last round's, and `unchanged` says that it is certain to be allowed still."""
    ground = objective.ground
    if len(objective.pins) >= objective.rank:
        return NOTHING
    if len(holder) and holder[0] >= 0 and (unchanged or len(_first_allowed(objective, holder))):
        margin = objective.relevance_of(holder).item() + objective.settings.stickiness
        if objective.scale.of(ground.relevances.extremes(ground.eligible)[1]) <= margin:
            return holder
        rivals = ground.relevances.rivals(ground.eligible, holder.item())
        relevance = objective.relevance_of(rivals)
        order = largest(relevance, int(np.count_nonzero(relevance > margin)))
        return lead if len(lead := _first_allowed(objective, rivals[order])) else holder
    count, seen = len(objective.pins) + 1, 0
    while seen < ground.count:
        if len(lead := _first_allowed(objective, largest(objective.relevance, count)[seen:])):
            return lead
        count, seen = 16 * count, count
    return NOTHING


def _first_allowed(objective: Objective, slots: Ints) -> Ints:
    pins, slots = objective.pins, slots[objective.ground.eligible[slots]]
    if len(pins):
        slots = without(slots, pins)
    return slots[allowed_beside(objective, pins, slots)][:1] if len(slots) else NOTHING
