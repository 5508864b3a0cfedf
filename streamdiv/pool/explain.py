"""Why an item is in the latest selection, or is not."""

import math

import msgspec
import numpy as np

from streamdiv.pool.contents import Contents
from streamdiv.pool.eligibility import BELOW, EXPIRED, HIDDEN
from streamdiv.pool.event_time import EventTime
from streamdiv.pool.items import Items
from streamdiv.problem.arrays import NOTHING, Ints
from streamdiv.problem.objective import Objective
from streamdiv.schema.errors import show
from streamdiv.schema.selection import Explanation, Swap
from streamdiv.schema.settings import Settings
from streamdiv.search.published import score_any
from streamdiv.search.workspace import Workspace

_TOO_OLD = "it is too old: it was removed at its max_age"


def ineligibility(items: Items, settings: Settings, slot: int) -> str | None:
    eligibility = items.eligibility
    if items.ground.eligible[slot]:
        return None
    if eligibility.has(slot, EXPIRED):
        return _TOO_OLD if eligibility.is_too_old(slot, items.clock or 0.0) else "it is too old: its ttl has run out"
    if eligibility.has(slot, HIDDEN):
        return "it is hidden"
    if eligibility.has(slot, BELOW):
        return f"its relevance is below min_relevance, {settings.min_relevance:g}"
    return "it is still waiting for its vector"


def explain(contents: Contents, objective: Objective, shown: Ints, lead: Ints, item: str) -> Explanation:
    """Raises KeyError for an item that the pool knows nothing of."""
    items, ground = contents.items, objective.ground
    if (slot := items.slot.get(item)) is None:
        return _absent(contents, item)
    facts = Explanation(
        item=item,
        selected=slot in shown,
        relevance=objective.scale.of(ground.relevances.at(slot, ground.relevances.clock)),
        group=ground.groups.path(slot),
        pinned=slot in items.pinned,
        meta=msgspec.json.decode(items.meta[slot]) if slot in items.meta else None,
        rule=ineligibility(items, objective.settings, slot),
    )
    if facts.rule:
        return facts
    now = score_any(objective, shown)
    if facts.selected:
        return msgspec.structs.replace(facts, adds=now.value - score_any(objective, shown[shown != slot]).value)

    def broken(others: Ints, matroids_too: bool = True) -> str | None:
        rules = (rule for rule in objective.rules if matroids_too or not rule.matroid)
        return next(
            filter(None, (rule.broken(others, slot, lambda other: show(items.ids[other])) for rule in rules)), None
        )

    if not len(shown):
        return msgspec.structs.replace(facts, rule=broken(shown))
    entering, fixed = np.array([slot]), objective.steered(lead[np.isin(lead, shown)], NOTHING)
    free = Workspace.around(objective.unruled(len(shown)), shown, entering).best_swap(shown, shown, entering)
    space = Workspace.around(fixed, shown, entering)
    allowed, gain, rule = space.best_swap(shown, shown, entering), -math.inf, None
    if allowed.value > -math.inf:
        gain = score_any(objective, allowed.applied(shown)).value - now.value
    if gain <= now.rounding:
        rule = broken(shown, matroids_too=len(shown) < objective.settings.k)
    if not rule and (gain == -math.inf or free.value > now.value + max(gain, 0) + now.rounding):
        rule = broken(shown[shown != free.leaving])
        if free.leaving in fixed.pins:
            rule = f"{show(items.ids[free.leaving])} is {'pinned' if free.leaving in ground.pins else 'the lead'}"
    elif not rule and gain > now.rounding:
        rule = broken(shown[shown != allowed.leaving]) or _too_little(objective.settings, gain, now.value)
    swap = Swap(items.ids[allowed.leaving], gain) if gain > -math.inf else None
    return msgspec.structs.replace(facts, best_swap=swap, rule=rule)


def _too_little(settings: Settings, gain: float, value: float) -> str | None:
    if gain <= settings.stickiness:
        return f"the gain is within stickiness, {settings.stickiness:g}"
    if gain <= settings.stickiness + settings.min_gain * abs(value):
        return f"the gain is within min_gain, {settings.min_gain:g} of the value"
    return None


def _absent(contents: Contents, item: str) -> Explanation:
    waiting = contents.order.held.count_for(item) if isinstance(contents.order, EventTime) else 0
    if item in contents.items.too_old:
        rule = _TOO_OLD
    elif waiting:
        rule = f"it has not come yet: {waiting:,} {'event is' if waiting == 1 else 'events are'} still waiting for it"
    else:
        raise KeyError(item)
    return Explanation(item=item, selected=False, relevance=0.0, group=None, pinned=False, meta=None, rule=rule)
