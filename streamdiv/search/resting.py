"""When a pool may skip its search. This file owns that decision, by these rules:

1. A pool has settled when a search with the whole of its usual budget ended with nothing more to find.
2. It is disturbed when a member changes other than by gaining relevance, when the rules, pins or unit change, or when a
   changed outsider can be added or offers an improving swap.
3. Small changes add up. It searches again when a sixteenth of it has changed, counting decay and rescaling.

None of this looks at an item that has not changed.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamdiv.problem.arrays import NOTHING, Floats, Ints, State
from streamdiv.problem.ground import LOWERED, RESHAPED, Changed
from streamdiv.problem.jit import kernel
from streamdiv.problem.objective import Objective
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
        return {name.removeprefix("_"): value for name, value in vars(self).items()}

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

    def review(self, objective: Objective, incumbent: Ints, changed: Changed, space: Workspace | None) -> Review:
        """Take in one round's changes. `space` holds just the incumbent, if such a one is at hand."""
        self._drift += self._rescaling(objective) + len(changed.slots) / objective.ground.count
        before, self._rules = (
            self._rules,
            [objective.rank, objective.lambda_, objective.pins.tolist(), objective.rules_key],
        )
        review = _review(objective, incumbent, changed, space) if before == self._rules else _DISTURBED
        self._settled &= not review.disturbed
        return review

    def _rescaling(self, objective: Objective) -> float:
        """What decay and `normalize` have done since the last round, as a share of the pool changed."""
        scale = objective.scale
        drift = abs(math.log2(scale.spread) - math.log2(self._spread))
        if self._clock is not None:
            drift += min(1.0, abs(scale.clock - self._clock) / scale.half_life)
        self._clock, self._spread = scale.clock, scale.spread
        # Rescaling keeps the order of relevances, so it disturbs a selection less than changed items do.
        return drift / 4


def _review(objective: Objective, incumbent: Ints, changed: Changed, space: Workspace | None) -> Review:
    if len(changed.slots) > MOST_CHECKED:
        return _DISTURBED
    members, eligible, outsiders = set(incumbent.tolist()), objective.ground.eligible, []
    for slot, flags in zip(changed.slots.tolist(), changed.flags.tolist(), strict=True):
        if slot not in members:
            outsiders += [slot] * eligible.item(slot)
        elif flags & (RESHAPED | LOWERED):
            return _DISTURBED
    if -1 in members:
        return _DISTURBED
    if not outsiders:
        return _CALM
    touched, short = np.array(outsiders), len(members) < objective.rank
    if space is not None and objective.is_quadratic and not short:
        touched = _promising(objective, space, touched)
    return _challenge(objective, incumbent, touched, short) if len(touched) else _CALM


def _challenge(objective: Objective, incumbent: Ints, touched: Ints, short: bool) -> Review:
    near = Workspace.around(objective, incumbent, touched)
    if short and len(near.score(np.concatenate([incumbent, touched])).slots) > len(incumbent):
        return _DISTURBED
    now, outgoing = near.score(incumbent), near.worth_weighing(incumbent, touched)
    swap = near.best_swap(incumbent, outgoing, touched)
    if swap.value == -math.inf and not objective.matroid:
        # It takes the place of several members at once, which only a search can weigh. See if it is worth one.
        swap = Workspace.around(objective.relaxed(), incumbent, touched).best_swap(incumbent, outgoing, touched)
    return Review(True, np.array([swap.entering])) if swap.value > now.value + now.rounding else _CALM


def _promising(objective: Objective, space: Workspace, touched: Ints) -> Ints:
    """Those that might improve the set in `space` by a swap, were there no rules. It only saves time."""
    members = space.slots
    relevance = objective.relevance_of(np.concatenate([members, touched]))
    if len(objective.pins):
        relevance[space.places(objective.pins)] = math.inf
    across = objective.ground.distances.block(touched, members)
    return touched[: _screen(touched, relevance, space.problem.distance, across, objective.lambda_)]


@kernel
def _screen(touched: Ints, relevance: Floats, within: Floats, across: Floats, lambda_: float) -> int:
    """Move the promising ones to the front, and count them. The members' relevances are overwritten."""
    size, count = len(within), 0
    for member in range(size):
        for other in range(size):
            relevance[member] += lambda_ * within[member, other]
    for at in range(len(touched)):
        gain, cost = relevance[size + at], math.inf
        for member in range(size):
            gain += lambda_ * across[at, member]
            cost = min(cost, relevance[member] + lambda_ * across[at, member])
        touched[count] = touched[at]
        count += cost < math.inf and gain > cost - _ROUNDING * (abs(gain) + abs(cost))
    return count
