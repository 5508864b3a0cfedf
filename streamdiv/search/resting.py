"""When a pool may rest, that is, skip its search. It then does, if its algorithm rests and no budget is given.

1. A pool has settled when a search with the whole of its usual budget ended with nothing more to find.
2. It is disturbed when a member changes other than by gaining relevance, when the rules, pins or unit change, or when a
   changed outsider can be added or offers an improving swap.
3. Small changes add up. It searches again when a sixteenth of it has changed, counting decay and rescaling.

None of this looks at an item that has not changed.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamdiv.problem.arrays import NOTHING, Bools, Floats, Ints, State
from streamdiv.problem.ground import LOWERED, RESHAPED, Changed
from streamdiv.problem.jit import direct_kernel
from streamdiv.problem.objective import Objective
from streamdiv.problem.relevance import Scale, scaled
from streamdiv.search.published import Shown
from streamdiv.search.workspace import Workspace

_MOST_DRIFT = 1 / 16
# With more changed items than this, checking each costs about as much as searching.
MOST_CHECKED = 512
_ROUNDING = 1e-9


class Review(NamedTuple):
    disturbed: bool
    # Outsiders that are known to improve the incumbent.
    challengers: Ints = NOTHING


_CALM, _DISTURBED = Review(False), Review(True)


class Resting:
    def __init__(self, state: State | None = None) -> None:
        self._settled: bool = state["settled"] if state else False
        # The share of the pool that has changed since it settled.
        self._drift: float = state["drift"] if state else 0.0
        # As of the last round: what the incumbent had to fit, the clock and the range of relevance.
        self._rules: list[Any] | None = state["rules"] if state else None
        self._clock: float | None = state["clock"] if state else None
        self._spread: float = state["spread"] if state else 1.0

    def state(self) -> State:
        return {name: getattr(self, f"_{name}") for name in ("settled", "drift", "rules", "clock", "spread")}

    @property
    def rests(self) -> bool:
        return self._settled and self._drift < _MOST_DRIFT

    def disturb(self) -> None:
        self._settled, self._rules = False, None

    def searched(self, thoroughly: bool, converged: bool, improved: bool) -> None:
        # A round with less than the usual budget is no evidence that there is nothing to find.
        if thoroughly:
            self._settled, self._drift = converged, 0.0
        elif improved:
            self._settled = False

    def review(self, objective: Objective, incumbent: Ints, changed: Changed, shown: Shown | None) -> Review:
        """Take in one round's changes. `shown` is given if it is the incumbent."""
        self._drift += self._rescaling(objective) + len(changed.slots) / objective.ground.count
        before, self._rules = (
            self._rules,
            [objective.rank, objective.lambda_, objective.rules_key],
        )
        review = _review(objective, incumbent, changed, shown) if before == self._rules else _DISTURBED
        self._settled &= not review.disturbed
        return review

    def _rescaling(self, objective: Objective) -> float:
        """What decay and `normalize` have done since the last round, as a share of the pool changed."""
        scale = objective.scale
        if scale.clock == self._clock and scale.spread == self._spread:
            return 0.0
        drift = abs(math.log2(scale.spread) - math.log2(self._spread))
        if self._clock is not None:
            drift += min(1.0, abs(scale.clock - self._clock) / scale.half_life)
        self._clock, self._spread = scale.clock, scale.spread
        # Rescaling keeps the order of relevances, so it disturbs a selection less than changed items do.
        return drift / 4


def _review(objective: Objective, incumbent: Ints, changed: Changed, shown: Shown | None) -> Review:
    if len(changed.slots) > MOST_CHECKED:
        return _DISTURBED
    members, eligible, outsiders = shown.members if shown else set(incumbent.tolist()), objective.ground.eligible, []
    for slot, flags in zip(changed.slots.tolist(), changed.flags.tolist(), strict=True):
        if slot not in members:
            # One that has only lost relevance offers no swap that it did not offer before.
            if flags != LOWERED and eligible.item(slot):
                outsiders.append(slot)
        elif flags & (RESHAPED | LOWERED):
            return _DISTURBED
    if -1 in members:
        return _DISTURBED
    if not outsiders:
        return _CALM
    touched, short = np.array(outsiders), len(members) < objective.rank
    if shown and shown.space and objective.is_quadratic and not short:
        touched = _promising(objective, shown.space, touched)
    return _challenge(objective, incumbent, touched, short) if len(touched) else _CALM


def _challenge(objective: Objective, incumbent: Ints, touched: Ints, short: bool) -> Review:
    near = Workspace.around(objective, incumbent, touched)
    if short and len(near.score(np.concatenate([incumbent, touched])).slots) > len(incumbent):
        return _DISTURBED
    now, outgoing = near.score(incumbent), near.swap_candidates(incumbent, touched)
    swap = near.best_swap(incumbent, outgoing, touched)
    if swap.value == -math.inf and not objective.matroid:
        # It takes the place of several members at once, which only a search can weigh. See if it is worth one.
        swap = Workspace.around(objective.relaxed(), incumbent, touched).best_swap(incumbent, outgoing, touched)
    return Review(True, np.array([swap.entering])) if swap.value > now.value + now.rounding else _CALM


def _promising(objective: Objective, space: Workspace, touched: Ints) -> Ints:
    """Those that might improve the set in `space` by a swap, were there no rules. It only saves time."""
    ground, members = objective.ground, space.slots
    across, stored, since = ground.distances.block(members, touched), ground.relevances.stored, ground.relevances.since
    terms = objective.scale, objective.settings.stickiness, objective.lambda_, objective.pins
    count = _screen(touched, members, space.problem.distance, across, stored, since, ground.eligible, *terms)
    return touched[:count] if count else NOTHING


@direct_kernel
def _screen(
    touched: Ints,
    members: Ints,
    within: Floats,
    across: Floats,
    stored: Floats,
    since: Floats,
    eligible: Bools,
    scale: Scale,
    stickiness: float,
    lambda_: float,
    pins: Ints,
) -> int:
    """Move the promising ones to the front of `touched`, and count them. `across` has a column for each."""
    count = 0
    for at in range(len(touched)):
        gain, cost = scaled(stored, since, eligible, touched[at], scale), math.inf
        for member in range(len(members)):
            gain += lambda_ * across[member, at]
            lost = across[member, at]
            for other in range(len(members)):
                lost += within[member, other]
            lost = lambda_ * lost + stickiness + scaled(stored, since, eligible, members[member], scale)
            for pin in pins:
                lost = math.inf if pin == members[member] else lost
            cost = min(cost, lost)
        touched[count] = touched[at]
        count += cost < math.inf and gain > cost - _ROUNDING * (abs(gain) + abs(cost))
    return count
