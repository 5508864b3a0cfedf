"""Prices every item of a large pool against a set, so that none is out of the search's reach."""

import math

import numpy as np

from streamdiv.problem.arrays import NOTHING, Floats, Ints, State, distinct, grown
from streamdiv.problem.ground import GONE, MOVED, Changed
from streamdiv.problem.objective import Objective
from streamdiv.problem.sets import adopt, members_of, new_set
from streamdiv.search.greedy import best_basis, marginal_quality
from streamdiv.search.largest import largest
from streamdiv.search.workspace import Scored, Workspace, checked

_HOPEFULS_A_BLOCK = 512


class Prices:
    """Keeps each slot's reach, the sum or least of its distances to `members`, which costs a pass over the pool."""

    def __init__(self, state: State | None = None) -> None:
        self._members: Ints = state["members"] if state else NOTHING
        self._reach: Floats = state["reach"] if state else np.zeros(0)

    def state(self) -> State:
        return {"members": self._members, "reach": self._reach}

    def note(self, objective: Objective, changed: Changed, stale: Ints) -> None:
        """`stale` has the slots whose distances have changed."""
        if not len(self._members):
            return
        if np.isin(self._members, changed.having(MOVED | GONE)).any():
            self._members, self._reach = NOTHING, np.zeros(0)
        else:
            self._reach = grown(self._reach, len(objective.ground.alive))
            self._reach[stale] = objective.ground.distances.fold(objective.measure.reach, stale, self._members)

    def reach(self, objective: Objective, members: Ints) -> Floats:
        ground, operation = objective.ground, objective.measure.reach
        distances, known = ground.distances, self._reach[: ground.span]
        came, went = np.setdiff1d(members, self._members), np.setdiff1d(self._members, members)
        if len(self._members) and not len(went):
            if len(came):
                known = operation(known, distances.fold(operation, ground.slots, came))
        elif operation is np.add and 0 < 3 * len(went) < len(members) and distances.costs_a_pass_each:
            known = (
                known + distances.fold(operation, ground.slots, came) - distances.fold(operation, ground.slots, went)
            )
        else:
            known = distances.fold(operation, ground.slots, members)
        self._members, self._reach = members, known
        return known

    def of(self, objective: Objective, members: Ints, quality: float = 1.0, weight: float | None = None) -> Floats:
        """What each outsider would add to `members`; -inf for themselves and for empty slots."""
        gains = objective.relevance if objective.modular else marginal_quality(objective.whole(), members)[1]
        # With no weight on quality it still marks the empty slots, and settles ties.
        prices = (quality or 1e-30) * gains
        if weight := objective.lambda_ if weight is None else weight:
            prices += weight * self.reach(objective, members)
        prices[members] = -math.inf
        return prices

    def complete(self, objective: Objective, slots: Ints) -> Scored:
        """The basis that the paper's greedy algorithm grows from `slots`, over the whole pool."""
        whole, results = objective.whole(), []
        for goal in objective.measure.greedy:
            adopt(whole, one := new_set(whole), slots)
            members = members_of(one)
            while len(members) < objective.rank:
                prices = self.of(objective, members, goal.quality, goal.weight)
                members = checked(objective, best_basis(whole, prices, members))[: len(members) + 1]
            results.append(Workspace.around(objective, members).score(members))
        return max(results, key=lambda result: result.value)

    def is_near(self, basis: Ints) -> bool:
        """Whether the reach that is kept is that of nearly the same set."""
        return 8 * len(np.setxor1d(basis, self._members)) <= 2 * len(basis)

    def outsiders(self, objective: Objective, basis: Ints, count: int, roughly: bool) -> Ints:
        """The most promising `count` items outside `basis`, or fewer. `roughly` spares passes over the vectors."""
        priced = self._members if roughly and self.is_near(basis) else basis
        prices = self.of(objective, priced)
        if objective.measure.dispersion is not None:
            # Distance beyond the set's own closest pairs adds little here, so reach overrates the farthest items.
            lists = [largest(self.of(objective, priced, weight=objective.lambda_ / 8), count // 2)]
        else:
            lists = [] if roughly else [_hidden_swaps(objective, basis, prices, count // 4)]
        if objective.whole().parts.constraints:
            groups = objective.ground.groups
            nodes, best = groups.node[: len(prices)], np.full(len(groups.parent), -math.inf)
            np.maximum.at(best, nodes, prices)
            lists += [
                best_basis(objective.whole(), prices),
                largest(np.where(prices == best[nodes], prices, -math.inf), count // 4),
                largest(np.where(np.isin(nodes, nodes[basis]), prices, -math.inf), count // 4),
            ]
        return distinct(*lists, largest(prices, count))[:count]


def _hidden_swaps(objective: Objective, basis: Ints, prices: Floats, count: int) -> Ints:
    """The best improving swaps. A price counts the distance to the member that leaves, so it hides a better twin."""
    distances, lambda_ = objective.ground.distances, objective.lambda_
    worth = objective.relevance[basis] + lambda_ * distances.block(basis, basis).sum(axis=1)
    worth[np.isin(basis, list(objective.ground.pins))] = math.inf
    hopeful = np.flatnonzero(prices > worth.min())
    hopeful, gains = hopeful[prices[hopeful].argsort(kind="stable")], np.empty(len(hopeful))
    for first in range(0, len(hopeful), _HOPEFULS_A_BLOCK):
        these = hopeful[first : first + _HOPEFULS_A_BLOCK]
        cheaper = worth < prices[these[-1]]
        lost = (worth[cheaper] + lambda_ * distances.block(these, basis[cheaper])).min(axis=1)
        gains[first : first + len(these)] = prices[these] - lost
    return hopeful[largest(np.where(gains > 0, gains, -math.inf), count)]
