"""The items that a search chooses among: a small pool whole, or a working set of a large one."""

import math
import sys
from abc import ABC, abstractmethod

from streamdiv.problem.arrays import NOTHING, Ints
from streamdiv.problem.largest import largest
from streamdiv.problem.measures.base import Goal
from streamdiv.problem.objective import Objective
from streamdiv.problem.places import distinct
from streamdiv.search.bound import Bound
from streamdiv.search.budget import Budget, default_budget
from streamdiv.search.improving import improving
from streamdiv.search.matrix import Matrix
from streamdiv.search.pricing import Prices, is_near
from streamdiv.search.workspace import Scored, Workspace

# The last eighth of the budget is a check. A large pool is priced again before it, and a search has converged if it
# finds nothing better in it, or in a large pool nothing much different.
_LAST_ONE_IN = 8
# A working set has at least so many outsiders by price, and a rotating sample. A quadratic objective takes a quarter
# of the sample, since `improving` finds its swaps.
_OUTSIDERS, _SAMPLE = 256, 64
# A quick start chooses among a twelfth of the pool. In a very large one it takes a smaller share, up to a limit.
_ONE_IN_FEW, _ONE_IN_MANY, _MOST_FIRST = 12, 64, 2048
# A long search gets a new sample after so many evaluations.
_RESAMPLE_AFTER = 2**19


class Candidates(ABC):
    """For one round."""

    def __init__(self, objective: Objective, matrix: Matrix, budget: Budget, roams: bool) -> None:
        """A search that `roams` visits most items, so it is cheaper to compute all distances at once."""
        self.objective, self.budget, self._matrix, self._roams = objective, budget, matrix, roams
        self._space: Workspace | None = None
        # What `quick_start` gave.
        self.start: Scored | None = None

    @abstractmethod
    def workspace(self, incumbent: Scored, others: Ints, rough: bool = False) -> Workspace:
        """One for improving `incumbent`. It also holds `others`. A `rough` one may lack the very best outsiders."""

    @abstractmethod
    def complete(self, slots: Ints) -> Scored:
        """The greedy set from what still fits of `slots`. No item of the pool can be added to it. It is not charged."""

    @abstractmethod
    def longest_slice(self) -> int:
        """The evaluations after which the workspace should be renewed."""

    @abstractmethod
    def converged(self, incumbent: Scored, improved_at: int) -> bool:
        """Whether the search ended with nothing more to find, as far as it can tell."""

    def quick_start(self) -> Scored | None:
        """A basis for local search to begin with, where there is one that costs much less than the greedy set."""
        return None

    def rules_out_swaps(self, incumbent: Scored) -> bool:
        """Whether it is certain that no item outside the last workspace improves `incumbent` by a swap."""
        return False

    def holding(self, slots: Ints) -> Workspace | None:
        """The last workspace, if it has all of `slots`, which are eligible."""
        return self._space

    def _build(self, slots: Ints, complete: bool = False) -> Workspace:
        # Only the sum of distances can do without the rows of outsiders.
        complete |= self.objective.measure.dispersion is not None or (self._roams and self.budget.total > len(slots))
        distances = self._matrix.hold(self.objective.ground, slots, complete)
        self._space = Workspace(self.objective, self._matrix.slots, *distances)
        return self._space


class WholePool(Candidates):
    def workspace(self, incumbent: Scored, others: Ints, rough: bool = False) -> Workspace:
        return self._whole()

    def complete(self, slots: Ints) -> Scored:
        return self._whole().complete(slots)

    def longest_slice(self) -> int:
        return sys.maxsize

    def converged(self, incumbent: Scored, improved_at: int) -> bool:
        return not improved_at or improved_at < self.budget.spent - self.budget.spent // _LAST_ONE_IN

    def _whole(self) -> Workspace:
        return self._space or self._build(self.objective.ground.eligible.nonzero()[0])


class WorkingSet(Candidates):
    """The most promising outsiders, by their prices and by the bound's weights, and a sample that rotates."""

    def __init__(
        self, objective: Objective, matrix: Matrix, budget: Budget, roams: bool, prices: Prices, bound: Bound
    ) -> None:
        super().__init__(objective, matrix, budget, roams)
        self._prices, self._bound = prices, bound
        self._heaviest: Ints | None = None
        # The incumbent that the workspace was priced against exactly, and what had been spent by then.
        self._priced: tuple[Scored, int] | None = None
        # The last set that was checked for swaps, and the outsiders that improve it.
        self._checked: tuple[Scored, Ints] | None = None

    def quick_start(self) -> Scored | None:
        """The greedy set of the most relevant items. Over the whole pool, each greedy step would take a pass."""
        objective, count = self.objective, self.objective.ground.count
        ample = self.budget.total >= default_budget(objective.settings, count) >= objective.rank * _OUTSIDERS
        if self._roams or objective.rules or objective.rank < 3 or not (ample and objective.is_priced_in_one_pass):
            return None
        size = max(min(count // _ONE_IN_FEW, _OUTSIDERS), min(count // _ONE_IN_MANY, _MOST_FIRST), 2 * objective.rank)
        slots = largest(objective.relevance, size)
        # The bound can use a complete matrix. That is cheaper if it costs no more than the members' rows, which are
        # twice as slow one by one, and the three passes that the bound would spend on a matrix of its own.
        complete = size**2 / 2 <= 2 * objective.rank * size + 3 * count
        space = self._build(distinct(objective.pins, slots) if len(objective.pins) else slots, complete)
        self.start = space.complete(NOTHING, (Goal(None),))
        return self.start

    def rules_out_swaps(self, incumbent: Scored) -> bool:
        return self.objective.is_quadratic and not len(self._improving(incumbent, self._space))

    def holding(self, slots: Ints) -> Workspace | None:
        return self._space if self._space and -1 not in self._space.places(slots).tolist() else None

    def _improving(self, incumbent: Scored, swept: Workspace | None = None) -> Ints:
        if not (self._checked and self._checked[0] is incumbent):
            prices = self._prices.of(self.objective, incumbent.slots)
            if swept:
                prices[swept.slots] = -math.inf
            count = max(_OUTSIDERS, 2 * self.objective.rank) // 4
            self._checked = incumbent, improving(self.objective, incumbent.slots, prices, count)
        return self._checked[1]

    def workspace(self, incumbent: Scored, others: Ints, rough: bool = False) -> Workspace:
        fresh = self._priced and self._priced[0] is incumbent and self.budget.spent - self._priced[1] < _RESAMPLE_AFTER
        if self._space and (fresh or (rough and incumbent is self.start)):
            return self._space
        objective, count = self.objective, max(_OUTSIDERS, 2 * self.objective.rank)
        if self._heaviest is None:
            self._heaviest = self._bound.heaviest(objective, count) if self._roams else NOTHING
        heaviest = self._heaviest
        first = NOTHING if rough or objective.measure.dispersion else self._improving(incumbent)
        outsiders = self._prices.outsiders(objective, incumbent.slots, count - len(heaviest) // 2, rough, first)
        sample = self._prices.sample(objective.ground.span, math.ceil(_SAMPLE / (4 if objective.is_quadratic else 1)))
        wanted = distinct(incumbent.slots, others, outsiders, heaviest, sample, *objective.targets())
        self._priced = None if rough else (incumbent, self.budget.spent)
        return self._build(wanted[(wanted >= 0) & objective.ground.eligible[wanted]])

    def complete(self, slots: Ints) -> Scored:
        return self._prices.complete(self.objective, slots, self.budget)

    def longest_slice(self) -> int:
        last = self.budget.total // _LAST_ONE_IN
        # Prices say less of the other measures, so those are taken more often.
        return self.budget.total - last if self.objective.measure.dispersion is None else last + 1

    def converged(self, incumbent: Scored, improved_at: int) -> bool:
        return is_near(incumbent.slots, self._priced[0].slots if self._priced else self._prices.members)
