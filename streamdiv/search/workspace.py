"""A dense problem over some slots. Its methods take and give slots; kernels see only places."""

import sys
from typing import NamedTuple

import numpy as np

from streamdiv.problem.arrays import NOTHING, Floats, Ints, distinct
from streamdiv.problem.measures.base import Dispersion
from streamdiv.problem.objective import Objective, Scope
from streamdiv.problem.sets import FARTHEST, Problem, Set, adopt, figures_of, members_of, new_set
from streamdiv.schema.errors import Rejected
from streamdiv.search import greedy, swaps

# Relative to the terms of the value. Anything less is a tie.
_ROUNDING = 1e-12


class Scored(NamedTuple):
    slots: Ints
    quality: float
    dispersion: float
    value: float

    @property
    def rounding(self) -> float:
        return _ROUNDING * (abs(self.quality) + abs(self.value - self.quality))

    def beats(self, other: "Scored") -> bool:
        return self.value > other.value + other.rounding


class Swap(NamedTuple):
    value: float
    leaving: int
    entering: int
    evaluations: int

    def applied(self, slots: Ints) -> Ints:
        return np.append(slots[slots != self.leaving], self.entering)


def checked(objective: Objective, basis: Ints) -> Ints:
    """Kernels rely on every basis having the same size, which only the user's own oracle can break."""
    if len(basis) != objective.rank:
        raise Rejected(f"independent: not a matroid, as it has maximal sets of {len(basis)} and {objective.rank} items")
    return basis


class Workspace:
    def __init__(self, objective: Objective, slots: Ints, matrix: Floats, diameter: float = FARTHEST) -> None:
        """`slots` must include the pins."""
        self.objective, self.slots, self._matrix, self._diameter = objective, slots, matrix, diameter
        self._scope = Scope(objective, slots, objective.rank)
        self._relevance = objective.relevance[slots]
        # One more than each slot's place, by slot. Zeros cost nothing until written, and the last serves slot -1.
        self._places = np.zeros(objective.ground.span + 1, np.int64)
        self._places[slots] = np.arange(1, len(slots) + 1)
        self.problem = self.problem_of(objective.measure.dispersion)

    @classmethod
    def around(cls, objective: Objective, members: Ints, others: Ints = NOTHING) -> "Workspace":
        """A small one, for sets that have at most one item that is not among `members`."""
        members = distinct(members, np.array(sorted(objective.ground.pins), np.int64))
        slots = distinct(members, others) if len(others) else members
        matrix = block = objective.ground.distances.block(slots, members)
        if len(slots) > len(members):
            matrix = np.zeros((len(slots), len(slots)))
            matrix[:, : len(members)], matrix[: len(members)] = block, block.T
        return cls(objective, slots, matrix)

    def problem_of(self, dispersion: Dispersion) -> Problem:
        scope, lambda_, pairwise = self._scope, self.objective.lambda_, dispersion is None
        parts = scope.packed(dispersion)
        return Problem(self._relevance, self._matrix, pairwise, lambda_, scope.rank, scope.pins, parts, self._diameter)

    def places(self, slots: Ints) -> Ints:
        """-1 for a slot that is not here."""
        return self._places[slots] - 1

    def load(self, slots: Ints, problem: Problem | None = None) -> Set:
        problem = problem or self.problem
        one = new_set(problem)
        adopt(problem, one, self.places(slots))
        return one

    def scored(self, one: Set) -> Scored:
        quality, dispersion = figures_of(one)
        return Scored(self.slots[members_of(one)], quality, dispersion, quality + self.objective.lambda_ * dispersion)

    def score(self, slots: Ints) -> Scored:
        """The pins and as many of `slots` as fit, by true value."""
        return self.scored(self.load(slots))

    def complete(self, slots: Ints) -> Scored:
        """The basis that the paper's greedy algorithm grows from `slots`."""
        if len(slots) == self.objective.rank == len((whole := self.score(slots)).slots):
            return whole
        results = []
        for goal in self.objective.measure.greedy:
            problem = self.problem_of(goal.dispersion)
            one = self.load(slots, problem)
            weight = problem.lambda_ if goal.weight is None else goal.weight
            # Candidates go by relevance, which then settles ties, such as over the first of the farthest points.
            greedy.grow(problem, one, np.argsort(-self._relevance, kind="stable"), goal.quality, weight)
            results.append(self.score(checked(self.objective, self.slots[members_of(one)])))
        return max(results, key=lambda result: result.value)

    def best_pair(self) -> Ints:
        pair, best = np.empty((2, 2), np.int64)
        return self.slots[best] if greedy.best_pair(self.problem, self.load(NOTHING), pair, best) else NOTHING

    def best_swap(self, basis: Ints, outgoing: Ints, incoming: Ints, budget: int = sys.maxsize) -> Swap:
        """Its value is -inf when no swap is allowed."""
        one, rest = self.load(basis), new_set(self.problem)
        worth, leaving, entering, spent = swaps.best_swap(
            self.problem, one, rest, self.places(outgoing), self.places(incoming), budget
        )
        return Swap(worth, int(self.slots[leaving]), int(self.slots[entering]), spent)

    def in_order(self, basis: Ints) -> Scored:
        """Pins first, then each next item the one that adds most. Ties keep the order given."""
        one, places = new_set(self.problem), self.places(basis)
        pins = self.problem.pins
        # Pins are put in order by the same rule, as candidates of their own.
        problem = self.problem._replace(pins=NOTHING) if len(pins) else self.problem
        adopt(problem, one, NOTHING)
        for candidates in (places[np.isin(places, pins)], places) if len(pins) else (places,):
            greedy.grow(problem, one, candidates, 1.0, problem.lambda_)
        adopt(problem, one, members_of(one).copy())
        return self.scored(one)
