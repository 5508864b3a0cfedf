"""A dense problem over some slots. Its methods take and give slots; kernels see only places."""

import math
import sys
from typing import NamedTuple

import msgspec
import numpy as np

from streamdiv.problem.arrays import NOTHING, Floats, Ints, first_numbers
from streamdiv.problem.largest import largest
from streamdiv.problem.measures.base import Dispersion, Goal
from streamdiv.problem.objective import Objective, Scope
from streamdiv.problem.places import distinct, places_in
from streamdiv.problem.rows import COMPLETE, Source
from streamdiv.problem.sets import FARTHEST, Problem, Set, adopt, figures_of, members_of, new_set
from streamdiv.schema.errors import Rejected
from streamdiv.search import greedy, swaps

# Relative to the terms of the value. Anything less is a tie.
_ROUNDING = 1e-12
# Taking a member out of a set of k can cost k squared. In a set of more than so many, uncharged steps do so for few.
_MANY, _FEW = 64, 16


class Scored(msgspec.Struct, frozen=True, eq=False):
    slots: Ints
    quality: float
    dispersion: float
    value: float

    @property
    def rounding(self) -> float:
        return _ROUNDING * (abs(self.quality) + abs(self.value - self.quality))

    def beats(self, other: "Scored") -> bool:
        """More items come first, and then more value."""
        return (len(self.slots), self.value) > (len(other.slots), other.value + other.rounding)


EMPTY = Scored(NOTHING, 0.0, 0.0, 0.0)


class Swap(NamedTuple):
    value: float
    leaving: int
    entering: int

    def applied(self, slots: Ints) -> Ints:
        return np.append(slots[slots != self.leaving], self.entering)


def checked(objective: Objective, basis: Ints) -> Ints:
    """On a matroid every basis has the same size, which only the user's own oracle can break."""
    if objective.matroid and len(basis) != objective.rank:
        raise Rejected(f"independent: not a matroid, as it has maximal sets of {len(basis)} and {objective.rank} items")
    return basis


def best_of(sets: list[Scored]) -> Scored:
    return sets[0] if len(sets) == 1 else max(sets, key=lambda one: (len(one.slots), one.value))


class Workspace:
    def __init__(
        self, objective: Objective, slots: Ints, matrix: Floats, diameter: float = FARTHEST, source: Source = COMPLETE
    ) -> None:
        """`slots` must include the pins."""
        self.objective, self.slots = objective, slots
        self._scope = scope = Scope(objective.tables(slots, objective.rules), len(slots), self.places(objective.pins))
        dispersion, rank = objective.measure.dispersion, objective.rank
        relevance, parts = objective.relevance_of(slots), scope.packed(dispersion, rank)
        pairwise, lambda_ = dispersion is None, objective.lambda_
        self.problem = Problem(relevance, matrix, pairwise, lambda_, rank, scope.pins, parts, diameter, source)

    @classmethod
    def around(cls, objective: Objective, members: Ints, others: Ints = NOTHING) -> "Workspace":
        """A small one, for sets that have at most one item that is not among `members`."""
        members = distinct(members, objective.pins)
        slots = distinct(members, others) if len(others) else members
        matrix = block = objective.ground.distances.block(slots, members)
        if len(slots) > len(members):
            matrix = np.zeros((len(slots), len(slots)))
            matrix[:, : len(members)], matrix[: len(members)] = block, block.T
        return cls(objective, slots, matrix)

    def problem_of(self, dispersion: Dispersion) -> Problem:
        """The problem with another measure. Unless that is the sum, the matrix must be complete."""
        if dispersion is self.objective.measure.dispersion:
            return self.problem
        return self.problem._replace(
            pairwise=dispersion is None, parts=self._scope.packed(dispersion, self.problem.rank)
        )

    def places(self, slots: Ints) -> Ints:
        """-1 for a slot that is not here."""
        return places_in(self.slots, slots) if slots.size else slots

    def load(self, slots: Ints, problem: Problem | None = None) -> Set:
        problem = problem or self.problem
        one = new_set(problem)
        adopt(problem, one, self.places(slots))
        return one

    def scored(self, one: Set) -> Scored:
        quality, dispersion = figures_of(one)
        return Scored(self.slots[members_of(one)], quality, dispersion, quality + self.objective.lambda_ * dispersion)

    def score(self, slots: Ints) -> Scored:
        """The pins and as many of `slots` as fit."""
        return self.scored(self.load(slots))

    def complete(self, slots: Ints, goals: tuple[Goal, ...] = ()) -> Scored:
        """The set that the paper's greedy algorithm grows from what fits of `slots`, until nothing more does."""
        problem, results = self.problem, []
        for goal in goals or self.objective.measure.greedy:
            one = self.load(slots)
            if one.size[0] == problem.rank:
                return self.scored(one)
            weight = problem.lambda_ if goal.weight is None else goal.weight
            greedy.grow(problem, one, first_numbers(len(self.slots)), np.empty(len(self.slots)), goal.quality, weight)
            results.append(self.scored(one))
            checked(self.objective, results[-1].slots)
        return best_of(results)

    def best_pair(self) -> Ints:
        pair, best = np.empty((2, 2), np.int64)
        return self.slots[best] if greedy.best_pair(self.problem, self.load(NOTHING), pair, best) else NOTHING

    def best_swap(self, basis: Ints, outgoing: Ints, incoming: Ints) -> Swap:
        """Its value is -inf when no swap is allowed."""
        one, rest = self.load(basis), new_set(self.problem)
        worth, leaving, entering, _ = swaps.best_swap(
            self.problem, one, rest, self.places(outgoing), self.places(incoming), -math.inf, sys.maxsize
        )
        return Swap(worth, int(self.slots[leaving]), int(self.slots[entering]))

    def swap_candidates(self, members: Ints, incoming: Ints) -> Ints:
        """The members that an uncharged step tries to replace: all, or of many, the least relevant and the nearest."""
        if self.problem.pairwise or len(members) <= _MANY:
            return members
        places, half = self.places(members), _FEW // 2
        nearness = -self.problem.distance[places[:, None], self.places(incoming)].min(axis=1, initial=np.inf)
        return members[distinct(largest(-self.problem.relevance[places], half), largest(nearness, half))]
