"""GSEMO's populations, which outlive rounds. Items are slots, and a set is a row padded with -1."""

import numpy as np

from streamdiv.problem.arrays import NOTHING, Ints, State
from streamdiv.problem.places import blanked, distinct
from streamdiv.search.gsemo import evolve
from streamdiv.search.random import Generator
from streamdiv.search.workspace import Scored, Workspace

# What the place -1 looks up.
_PADDING = np.array([-1])
_EMPTY_SET = NOTHING[None]
# Rescoring reads a row of distances for each item of each member, and cannot be halted. So a population is thinned to
# about this many cells, which only a k in the hundreds can reach.
_MOST_CELLS = 2**27


class Population:
    def __init__(self, state: State | None = None) -> None:
        # One array for each population that the formulation has, with its smallest member first.
        self.members: list[Ints] = list(state.values()) if state else []
        # Sets that the populations have not seen yet.
        self._newcomers: list[Ints] = []

    def state(self) -> State:
        return {str(number): rows for number, rows in enumerate(self.members)}

    def forget(self, gone: Ints) -> None:
        self.members = [blanked(rows, gone) for rows in self.members]

    def begin_round(self) -> None:
        self._newcomers = []

    def offer(self, basis: Ints) -> None:
        self._newcomers.append(basis)

    def items(self, most: int) -> Ints:
        """Those of the largest members first."""
        return distinct(NOTHING, *(rows[::-1].ravel() for rows in self.members))[:most] if self.members else NOTHING

    def evolve(self, space: Workspace, incumbent: Scored, generator: Generator, evaluations: int) -> list[Scored]:
        """Gives each population's largest member, completed greedily."""
        goals, stored, newcomers = space.objective.populations, self.members, self._newcomers
        if not stored:
            newcomers = [] if space.objective.settings.start == "empty" else [incumbent.slots]
        if len(stored) != len(goals):
            stored = [_stacked(NOTHING, *stored) if stored else _EMPTY_SET] * len(goals)
        self.members, self._newcomers = [], []
        for number, (goal, rows) in enumerate(zip(goals, stored, strict=True)):
            # The theorems build up from the empty set. Where a formulation has no use for it, it is dominated.
            places = space.places(_stacked(_thinned(rows, len(space.slots)), NOTHING, *newcomers))
            iterations = (evaluations + number) // len(goals)
            places = evolve(space.problem_of(goal.dispersion), goal, places, generator, iterations)
            self.members.append(np.concatenate([space.slots, _PADDING])[places])
        scored = set(incumbent.slots.tolist()) if len(incumbent.slots) == space.problem.rank else None
        return [incumbent if set(rows[-1].tolist()) == scored else space.complete(rows[-1]) for rows in self.members]


def _thinned(rows: Ints, row_length: int) -> Ints:
    """Evenly, and keeping the largest member."""
    if rows.size * row_length <= _MOST_CELLS:
        return rows
    step = int(np.count_nonzero(rows >= 0)) * row_length // _MOST_CELLS + 1
    return rows[(len(rows) - 1) % step :: step]


def _stacked(*sets: Ints) -> Ints:
    """Sets, and arrays of sets, as the rows of one array."""
    blocks = [members if members.ndim == 2 else members[None] for members in sets]
    rows, at = np.empty((sum(map(len, blocks)), max([block.shape[1] for block in blocks])), np.int64), 0
    rows.fill(-1)
    for block in blocks:
        if block.size:
            rows[at : at + len(block), : block.shape[1]] = block
        at += len(block)
    return rows
