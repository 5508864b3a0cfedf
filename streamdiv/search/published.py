"""What is on show: which set to publish, given the incumbent, and in what order."""

import numpy as np

from streamdiv.problem.arrays import NOTHING, Ints, distinct
from streamdiv.problem.ground import RESHAPED, Changed
from streamdiv.problem.objective import Objective
from streamdiv.problem.places import blanked, without
from streamdiv.problem.sets import Set, adopt, new_set
from streamdiv.search.order import arrange
from streamdiv.search.workspace import Scored, Workspace

# Putting items back one by one stops after about so many steps of work, which only a k in the hundreds can reach.
_TIES_WORK = 2**26


class Published:
    def __init__(self, slots: Ints = NOTHING) -> None:
        # In their order, with -1 for an item that has gone.
        self.slots = slots
        self._members = set(slots.tolist())
        # A workspace of just these items, with room for a set of them, for as long as only their relevances change.
        self.space: Workspace | None = None
        self._one: Set | None = None

    def note(self, changed: Changed) -> None:
        if changed.kinds & RESHAPED and self.space and not self._members.isdisjoint(changed.having(RESHAPED).tolist()):
            self.space = None

    def forget(self, gone: Ints) -> None:
        self.slots = blanked(self.slots, gone)
        self._members = set(self.slots.tolist())

    @property
    def present(self) -> Ints:
        return self.slots[self.slots >= 0] if -1 in self._members else self.slots

    def shows(self, basis: Ints) -> bool:
        return self._members == set(basis.tolist())

    def with_ties_kept(self, space: Workspace, best: Scored) -> Scored:
        """Put shown items back wherever that costs nothing. `space` holds both sets."""
        shown, size = self.present, len(best.slots)
        floor, ceiling = best.value - best.rounding, best.value + best.rounding
        if len(shown) == size and floor <= (kept := space.score(shown)).value <= ceiling and self.shows(kept.slots):
            return kept
        work = 0
        while len(new := without(best.slots, shown)) and len(back := without(shown, best.slots)) and work < _TIES_WORK:
            new = space.worth_weighing(new, back)
            work += len(new) * size * (1 if space.problem.pairwise else size) + size * len(space.slots)
            swap = space.best_swap(best.slots, new, back)
            # A gain is left to the search: taking it here would lend the baselines a memory that they do not have.
            if not floor <= swap.value <= ceiling:
                break
            best = space.score(swap.applied(best.slots))
        return best

    def holds_against(self, space: Workspace, best: Scored, objective: Objective) -> bool:
        """Whether `min_gain` keeps the shown items. The gain is a share of the value under the plain `objective`."""
        if not (min_gain := objective.settings.min_gain) or len(self.present) != len(best.slots):
            return False
        if not self.shows((kept := space.score(self.slots)).slots):
            return False
        worth = kept.value if space.objective is objective else score_any(objective, self.slots).value
        return best.value - kept.value <= min_gain * abs(worth)

    def show(self, objective: Objective, basis: Ints, lead: Ints) -> Scored:
        """Publish `basis`, and give it in its order with its true figures.

        Pins come first, then the lead, then the rest. Pins with a position then move to it.
        """
        items, held = self.slots, len(basis)
        if not self.shows(basis):
            staying = self.slots[np.isin(self.slots, basis)] if len(self.slots) else NOTHING
            items, held, self.space = distinct(staying, basis) if len(staying) else basis, len(staying), None
        space, one = self._workspace(objective, items)
        stickiness, tiers = np.zeros(len(items)), [len(items)]
        stickiness[:held] = objective.settings.stickiness
        if len(objective.pins) or len(lead):
            ranks = dict.fromkeys(objective.pins.tolist(), 0) | dict.fromkeys(lead.tolist(), 1)
            order = np.array([ranks.get(slot, 2) for slot in items.tolist()]).argsort(kind="stable")
            items, stickiness, tiers = items[order], stickiness[order], [len(objective.pins), len(ranks), len(items)]
        adopt(space.problem, one, NOTHING)
        scratch = np.empty((2, len(items)))
        arrange(space.problem, one, space.places(items), np.array(tiers), stickiness, objective.measure.growth, scratch)
        selected = space.scored(one)
        if objective.ground.positions:
            selected = selected._replace(slots=_positioned(objective, selected.slots))
        self.slots, self._members = selected.slots, set(selected.slots.tolist())
        return selected

    def _workspace(self, objective: Objective, items: Ints) -> tuple[Workspace, Set]:
        space = self.space
        if space and self._one and objective.modular and space.problem.lambda_ == objective.lambda_:
            space.problem.relevance[:] = objective.relevance_of(space.slots)
            return space, self._one
        slots = np.sort(items)
        self.space = Workspace(objective.unruled(len(slots)), slots, objective.ground.distances.block(slots, slots))
        self._one = new_set(self.space.problem)
        return self.space, self._one


def score_any(objective: Objective, slots: Ints) -> Scored:
    """The true figures of any items, within the rules or not."""
    return Workspace.around(objective.unruled(len(slots)), slots).score(slots)


def _positioned(objective: Objective, slots: Ints) -> Ints:
    """Pins whose position is beyond the end of the list come as late as they can."""
    ground = objective.ground
    placed = {ground.positions[pin]: pin for pin in objective.pins.tolist() if pin in ground.positions}
    fixed = set(placed.values())
    beyond = [pin for place, pin in sorted(placed.items()) if place > len(slots)]
    rest = iter([slot for slot in slots.tolist() if slot not in fixed] + beyond)
    return np.array([placed[place] if place in placed else next(rest) for place in range(1, len(slots) + 1)], np.int64)
