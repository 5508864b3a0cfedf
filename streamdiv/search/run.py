"""One round's search: its budget, its view of the pool and its incumbent. The algorithms are loops over this."""

from collections.abc import Callable

import numpy as np

from streamdiv.problem.arrays import NOTHING, Ints, distinct
from streamdiv.problem.objective import Objective
from streamdiv.search.bound import Bound
from streamdiv.search.memory import Memory
from streamdiv.search.pricing import Prices
from streamdiv.search.working_set import WorkingSet
from streamdiv.search.workspace import Scored, Workspace, checked

# A pool up to this size, or with no more than so many items for each one selected, is its own working set.
SMALL_POOL, _ROOM_A_MEMBER = 2048, 4
# Between slices the round can be halted, and running sums start afresh, so they do not drift.
SLICE, _MANY = 2**20, 64
# The last eighth of a budget checks the result: a large pool is priced again before it, and a pool whose incumbent
# holds through it, or nearly so if it is large, has settled.
_LAST_ONE_IN = 8
_OUTSIDERS, _SAMPLE = 256, 64

Halt = Callable[[int], bool]


# What is kept up of the pool's distances between rounds.
Views = tuple[WorkingSet, Prices, Bound]


class Run:
    def __init__(self, objective: Objective, memory: Memory, views: Views, budget: int, halt: Halt | None) -> None:
        self.objective, self.memory, self.budget = objective, memory, budget
        self.spent = 0
        # What had been spent when the incumbent last improved.
        self.improved_at = 0
        # Sets that the populations have not seen yet.
        self.newcomers: list[Ints] = []
        self.incumbent = Scored(NOTHING, 0.0, 0.0, 0.0)
        # The incumbent only stands in until the search offers a basis of its own.
        self.provisional = False
        # A large pool's first working set may come from rough prices, since exact ones follow. It has `invited` too.
        self.roughly, self.invited = False, NOTHING
        (self._working, self._prices, self._bound), self._halt = views, halt
        self._large = objective.ground.count > max(SMALL_POOL, _ROOM_A_MEMBER * objective.rank)
        self._space: Workspace | None = None
        self._priced: Scored | None = None

    @property
    def space(self) -> Workspace:
        if self._space is None:
            ground = self.objective.ground
            wanted = self._promising() if self._large else np.flatnonzero(ground.alive)
            matrix = self._working.hold(ground, wanted)
            self._space = Workspace(self.objective, self._working.slots, matrix, self._working.diameter)
            self._priced, self.roughly = None if self.roughly else self.incumbent, False
        return self._space

    def space_for(self, slots: Ints) -> Workspace:
        """The working set where it is ready and has everything, since another would have to be built."""
        return self._space if self._space and not self._large else Workspace.around(self.objective, slots)

    def _promising(self) -> Ints:
        objective, memory, basis = self.objective, self.memory, self.incumbent.slots
        ground = objective.ground
        sample = (memory.cursor + np.arange(_SAMPLE)) % ground.span
        memory.cursor = int(sample[-1]) + 1
        evolved = distinct(NOTHING, *(members[::-1].ravel() for members in memory.populations))
        count = max(_OUTSIDERS, 2 * objective.rank)
        favourites = self._bound.favourites(objective, count)
        outsiders = self._prices.outsiders(objective, basis, count - len(favourites) // 2, self.roughly)
        wanted = distinct(
            basis, memory.walker, self.invited, outsiders, favourites, sample, evolved[: 4 * objective.rank]
        )
        return wanted[(wanted >= 0) & ground.alive[wanted]]

    def next_slice(self) -> int:
        """The evaluations to spend before asking again: 0 when the round is over."""
        left = self.budget - self.spent
        if not left or (self.spent and self._halt and self._halt(self.spent)):
            return 0
        rank, pairwise = self.objective.rank, self.objective.measure.dispersion is None
        # With many members, rescoring the population outweighs a slice of sums, and other measures cost more each.
        most = max(SLICE, SLICE * rank**2 // _MANY**2) if pairwise else min(SLICE, SLICE * _MANY // rank)
        if not self._large:
            return min(left, most)
        # Prices say less of the other measures, so those are taken more often.
        share = min(most, self.budget - self.budget // _LAST_ONE_IN if pairwise else self.budget // _LAST_ONE_IN + 1)
        if self._priced is not self.incumbent or share == most:
            self._space, basis = None, self.incumbent.slots
            if self.space.best_swap(basis, basis, self.space.slots).value > self.incumbent.value:
                self.memory.walker = basis
        return min(left, share)

    @property
    def settled(self) -> bool:
        if self._large:
            return self._prices.is_near(self.incumbent.slots)
        return not self.improved_at or self.improved_at < self.spent - self.spent // _LAST_ONE_IN

    def complete(self, slots: Ints) -> Scored:
        """The greedy basis from what still fits of `slots`. This is not charged."""
        return self._prices.complete(self.objective, slots) if self._large else self.space.complete(slots)

    def offer(self, basis: Scored) -> bool:
        checked(self.objective, basis.slots)
        better = self.provisional or basis.beats(self.incumbent)
        if better:
            self.incumbent, self.improved_at, self.provisional = basis, self.spent, False
        return better
