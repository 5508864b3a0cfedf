"""Prices every item of a large pool against a set, so that none is out of the search's reach."""

import math

import numpy as np

from streamdiv.problem.arrays import NO_FLOATS, NOTHING, Floats, Ints, State, filled, grown, shallow
from streamdiv.problem.ground import GONE, MOVED, Changed
from streamdiv.problem.largest import largest
from streamdiv.problem.measures.base import Goal
from streamdiv.problem.objective import Objective
from streamdiv.problem.places import distinct, places_in, without
from streamdiv.problem.sweeps import combined
from streamdiv.search.allowed import allowed_beside
from streamdiv.search.budget import Budget
from streamdiv.search.greedy import best_basis, marginal_quality
from streamdiv.search.workspace import Scored, Workspace, best_of, checked

_CHECKED = 256
# A greedy start that reads more coordinates than this, about half a second's worth, can be halted.
_LONG_START = 2**32


class Prices:
    """Keeps each slot's reach, the sum or least of its distances to `members`, which costs a pass over the pool.

    Under `cosine`, a reach may be a little too high.
    """

    def __init__(self, state: State | None = None) -> None:
        self.members: Ints = state["members"] if state else NOTHING
        self._reach: Floats = state["reach"] if state else NO_FLOATS
        # The next slot of the sample that rotates through the pool.
        self._cursor: int = state["cursor"] if state else 0

    def state(self) -> State | None:
        if not (len(self.members) or len(self._reach) or self._cursor):
            return None
        return {"members": self.members, "reach": self._reach, "cursor": self._cursor}

    def fork(self) -> "Prices":
        fork = shallow(self)
        fork._reach = self._reach.copy()
        return fork

    def sketched_reach(self, objective: Objective) -> Floats | None:
        """In a pool that is priced from its sketch: the sums of distances to `members`, or a little more."""
        at_hand = objective.is_sketched and len(self.members) and len(self._reach) >= objective.ground.span
        return self._reach[: objective.ground.span] if at_hand else None

    def sample(self, span: int, count: int) -> Ints:
        slots = (self._cursor + np.arange(count)) % span
        self._cursor = int(slots[-1]) + 1
        return slots

    def note(self, objective: Objective, changed: Changed, stale: Ints) -> None:
        """`stale` has the slots whose distances have changed."""
        if not len(self.members):
            return
        if places_in(self.members, changed.having(MOVED | GONE)).max(initial=-1) >= 0:
            self.members, self._reach = NOTHING, NO_FLOATS
        else:
            self._reach = grown(self._reach, len(objective.ground.eligible))
            self._reach[stale] = objective.ground.distances.fold(objective.measure.reach, stale, self.members)

    def reach(self, objective: Objective, members: Ints) -> Floats:
        ground, operation = objective.ground, objective.measure.reach
        distances, known = ground.distances, grown(self._reach, ground.span)[: ground.span]
        came, went = without(members, self.members), without(self.members, members)
        if operation is np.add and not distances.costs_a_pass_each:
            if len(came) or len(went):
                anchor = distances.anchor(members, filled(len(members), 1, float))
                known = distances.field_at_most(ground.slots, *anchor, objective.is_sketched)
        elif len(self.members) and not len(went):
            if len(came):
                added = distances.fold(operation, ground.slots, came)
                known = operation(known, added, out=added)
        elif operation is np.add and 0 < 3 * len(went) < len(members):
            known = (
                known + distances.fold(operation, ground.slots, came) - distances.fold(operation, ground.slots, went)
            )
        else:
            known = distances.fold(operation, ground.slots, members)
        self.members, self._reach = members, known
        return known

    def of(self, objective: Objective, members: Ints, quality: float = 1.0, weight: float | None = None) -> Floats:
        """What each outsider would add to `members`; -inf for themselves and for what is not eligible."""
        plain = objective.modular and not any(rule.prefers for rule in objective.rules)
        gains = objective.relevance if plain else marginal_quality(objective.whole(), members)[1]
        # With no weight on quality it still marks the empty slots, and settles ties.
        quality, weight = quality or 1e-30, objective.lambda_ if weight is None else weight
        gains = gains if quality == 1 else quality * gains
        prices = combined(gains, weight, self.reach(objective, members)) if weight and len(members) else gains.copy()
        prices[members] = -math.inf
        return prices

    def complete(self, objective: Objective, slots: Ints, budget: Budget) -> Scored:
        """The set that the paper's greedy algorithm grows from `slots`, over the whole pool."""
        ground, start = objective.ground, Workspace.around(objective, slots).score(slots)
        if not (missing := objective.rank - len(start.slots)):
            return start
        long = not budget.spent and missing * ground.span * max(16, ground.distances.dimensions) > _LONG_START
        results = [
            self._grow(objective, start.slots, goal, budget if long else None) for goal in objective.measure.greedy
        ]
        if long and budget.halted:
            # What a halted round publishes must not depend on when it was halted, or it could not be repeated.
            self.members, self._reach = NOTHING, NO_FLOATS
            results = [self._grow(objective, start.slots, Goal(None, weight=0.0), None)]
        return best_of([Workspace.around(objective, checked(objective, members)).score(members) for members in results])

    def _grow(self, objective: Objective, members: Ints, goal: Goal, budget: Budget | None) -> Ints:
        if goal.weight == 0 and objective.matroid and objective.modular:
            return best_basis(objective.whole(), objective.relevance, members)
        barred = np.zeros(objective.ground.span, bool) if objective.rules else None
        while len(members) < objective.rank and not (budget and budget.ask()):
            prices = self.of(objective, members, goal.quality, goal.weight)
            if objective.is_sketched and len(members) and goal.weight != 0:
                # The highest-priced items get their true prices, so that the sketch does not choose among them.
                close = largest(prices, _CHECKED)
                true = objective.ground.distances.fold(np.add, close, members)
                prices[close] += objective.lambda_ * (true - self._reach[close])
            if barred is None:
                chosen = prices.argmax(axis=0, keepdims=True)
            else:
                prices[barred] = -math.inf
                chosen = _best_allowed(objective, members, prices)
                barred = prices == -math.inf
            if not len(chosen):
                break
            members = np.concatenate([members, chosen])
        return members

    def outsiders(self, objective: Objective, basis: Ints, count: int, rough: bool, first: Ints) -> Ints:
        """The most promising `count` items outside `basis`, from `first` on. `rough` spares passes over the vectors."""
        priced = self.members if rough and is_near(basis, self.members) else basis
        prices, lists = self.of(objective, priced), [first] if len(first) else []
        if objective.measure.dispersion is not None:
            # Distance beyond the set's own closest pairs adds little here, so reach overrates the farthest items.
            lists.append(largest(self.of(objective, priced, weight=objective.lambda_ / 8), count // 2))
        if objective.whole().parts.constraints:
            groups = objective.ground.groups
            nodes, best = groups.node[: len(prices)], np.full(len(groups.parent), -math.inf)
            np.maximum.at(best, nodes, prices)
            lists += [
                best_basis(objective.whole(), prices),
                largest(np.where(prices == best[nodes], prices, -math.inf), count // 4),
                largest(np.where(np.isin(nodes, nodes[basis]), prices, -math.inf), count // 4),
            ]
        if not objective.matroid:
            # The highest-priced items may all be barred by the members.
            lists.append(_best_allowed(objective, basis, prices.copy(), count // 4))
        return distinct(*lists, largest(prices, count))[:count] if lists else largest(prices, count)


def is_near(basis: Ints, other: Ints) -> bool:
    """Whether they are nearly the same set."""
    return 8 * len(set(basis.tolist()).symmetric_difference(other.tolist())) <= 2 * len(basis)


def _best_allowed(objective: Objective, members: Ints, prices: Floats, count: int = 1) -> Ints:
    """Up to `count` of the highest-priced items that can each stand beside `members`. Others that it meets get -inf."""
    found, size = NOTHING, 4 * count
    while len(found) < count and len(batch := largest(prices, size)):
        allowed = allowed_beside(objective, members, batch)
        prices[batch[~allowed]] = -math.inf
        found = batch[allowed]
        if len(batch) < size:
            break
        size *= 4
    return found[:count]
