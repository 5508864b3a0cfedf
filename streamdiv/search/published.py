"""What is on show: which set to publish, given the incumbent, and in what order."""

from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamdiv.problem.arrays import NOTHING, Bools, Floats, Ints
from streamdiv.problem.ground import RESHAPED, Changed
from streamdiv.problem.objective import Objective
from streamdiv.problem.places import blanked, distinct, places_in, without
from streamdiv.problem.relevance import Scale, fill_scaled
from streamdiv.problem.sets import Set, new_set
from streamdiv.search.order import arrange
from streamdiv.search.workspace import Scored, Workspace

# Putting items back one by one stops after about so many steps of work, which only a k in the hundreds can reach.
_TIES_WORK = 2**26


class _Layout(NamedTuple):
    """What `arrange` is called with."""

    space: Workspace
    one: Set
    places: Ints
    tiers: Ints
    sticky: Bools
    scratch: Floats


class Shown:
    def __init__(self, slots: Ints = NOTHING) -> None:
        self._hold(slots)
        # Caches. A workspace of just these items, and their layout for `_key`, while only their relevances change.
        self.space: Workspace | None = None
        self._layout: _Layout | None = None
        self._key: Any = None
        # The last answer with its key and scale, while not even those change.
        self._last: tuple[Any, Scale, Scored] | None = None

    def _hold(self, slots: Ints) -> None:
        # In their order, with -1 for an item that has gone.
        self.slots = slots
        self.members = set(slots.tolist())
        # The array that was last found to hold the same items. A resting round asks about the same one each time.
        self._same = slots

    def note(self, changed: Changed) -> None:
        if self.space and not self.members.isdisjoint(changed.slots.tolist()):
            self._last = None
            if not self.members.isdisjoint(changed.having(RESHAPED).tolist()):
                self.space = None

    def forget(self, gone: Ints) -> None:
        self._hold(blanked(self.slots, gone))

    @property
    def present(self) -> Ints:
        return self.slots[self.slots >= 0] if -1 in self.members else self.slots

    def shows(self, basis: Ints) -> bool:
        if basis is not self._same and self.members == set(basis.tolist()):
            self._same = basis
        return basis is self._same

    def with_ties_kept(self, space: Workspace, best: Scored) -> Scored:
        """Put shown items back wherever that costs nothing. `space` holds both sets."""
        shown, size = self.present, len(best.slots)
        floor, ceiling = best.value - best.rounding, best.value + best.rounding
        if len(shown) == size and floor <= (kept := space.score(shown)).value <= ceiling and self.shows(kept.slots):
            return kept
        work = 0
        while len(new := without(best.slots, shown)) and len(back := without(shown, best.slots)) and work < _TIES_WORK:
            new = space.swap_candidates(new, back)
            work += len(new) * size * (1 if space.problem.pairwise else size) + size * len(space.slots)
            swap = space.best_swap(best.slots, new, back)
            # Taking a gain here would make greedy and local search look better than they are.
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

    def show(self, objective: Objective, basis: Ints, lead: Ints, space: Workspace | None = None) -> Scored:
        """Publish `basis`, and give it in its order with its true figures.

        Pins come first, then the lead, then the rest. Pins with a position then move to it.
        A `space` that holds `basis` spares making one. It must have no pins and no steering.
        """
        items, held, key = self.slots, len(basis), (objective.lambda_, objective.rules_key, lead.tolist())
        if basis is not self.slots and not self.shows(basis):
            staying = self.slots[places_in(basis, self.slots) >= 0] if len(self.slots) else NOTHING
            items, held, self.space = distinct(staying, basis) if len(staying) else basis, len(staying), None
        elif self.space and self._last and self._last[:2] == (key, objective.scale) and objective.modular:
            return self._last[2]
        if not (self.space and self._layout and objective.modular and key == self._key):
            self._key, self._layout = key, self._lay_out(objective, items, held, lead, space)
        space, one, places, tiers, sticky, scratch = self._layout
        ground, problem = objective.ground, space.problem
        fill_scaled(
            ground.relevances.stored,
            ground.relevances.since,
            ground.eligible,
            space.slots,
            objective.scale,
            problem.relevance,
        )
        arrange(problem, one, places, tiers, sticky, objective.settings.stickiness, objective.measure.growth, scratch)
        selected = space.scored(one)
        if ground.positions:
            selected = msgspec.structs.replace(selected, slots=_positioned(objective, selected.slots))
        # The next round starts from this order, with every item held. If this one did too, it will give the same.
        settled = held == len(items) and selected.slots.tolist() == self.slots.tolist()
        self._last = (key, objective.scale, selected) if settled else None
        if not settled:
            self._hold(selected.slots)
            self._layout = None
        return selected

    def _lay_out(self, objective: Objective, items: Ints, held: int, lead: Ints, space: Workspace | None) -> _Layout:
        """The first `held` of `items` were on show."""
        if not space and self.space and objective.modular and self.space.problem.lambda_ == objective.lambda_:
            space = self.space
        if not space:
            slots = np.array(sorted(items.tolist()))
            space = Workspace(objective.unruled(len(slots)), slots, objective.ground.distances.block(slots, slots))
        self.space, places, sticky, tiers = space, space.places(items), np.zeros(len(space.slots), bool), [len(items)]
        sticky[places[:held]] = True
        if len(objective.pins) or len(lead):
            ranks = dict.fromkeys(objective.pins.tolist(), 0) | dict.fromkeys(lead.tolist(), 1)
            places = places[np.array([ranks.get(slot, 2) for slot in items.tolist()]).argsort(kind="stable")]
            tiers = [len(objective.pins), len(ranks), len(items)]
        return _Layout(space, new_set(space.problem), places, np.array(tiers), sticky, np.empty((4, len(sticky))))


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
