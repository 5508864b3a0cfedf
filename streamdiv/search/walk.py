"""The tabu walk, which keeps its place and its tabus between rounds. `tabu` and `drop_add` take its steps."""

from typing import NamedTuple

import numpy as np

from streamdiv.problem.arrays import NOTHING, Ints, State, grown
from streamdiv.problem.places import blanked
from streamdiv.problem.sets import members_of
from streamdiv.search import drop_add, tabu
from streamdiv.search.random import Generator
from streamdiv.search.tabu_state import RECORD_STEP, STEP, new_walker
from streamdiv.search.workspace import Scored, Workspace


class Walked(NamedTuple):
    best: Scored
    evaluations: int
    # About how many of them it took to find `best`.
    found_after: int


class Walk:
    def __init__(self, state: State | None = None) -> None:
        # Slots. `clock` and `until` are as in `Walker`, by place in the matrix.
        self.position: Ints = state["position"] if state else NOTHING
        self._clock: Ints = state["clock"] if state else np.zeros(3, np.int64)
        self._until: Ints = state["until"] if state else NOTHING

    def state(self) -> State:
        return {"position": self.position, "clock": self._clock, "until": self._until}

    def forget(self, gone: Ints) -> None:
        self.position = blanked(self.position, gone)

    def move_to(self, basis: Ints) -> None:
        self.position = basis

    def go_on(self, space: Workspace, best: Scored, generator: Generator, evaluations: int) -> Walked:
        """Walk among the sets that are as large as `best`, and try to beat it."""
        size = len(best.slots)
        if not len(space.problem.pins) < size < len(space.slots):
            return Walked(best, 0, 0)
        problem = space.problem if size == space.problem.rank else space.problem._replace(rank=size)
        one = space.load(np.concatenate([self.position, best.slots]), problem)
        if one.size[0] < size:
            one = space.load(best.slots, problem)
        if (here := space.scored(one)).beats(best):
            best = here
        self._until = grown(self._until, len(space.slots))
        walker = new_walker(generator, self._clock, self._until, space.places(best.slots), best.value)
        first = int(self._clock[STEP])
        spent = (tabu if space.objective.is_quadratic else drop_add).walk(problem, walker, one, evaluations)
        self.position = space.slots[members_of(one)]
        if (record := int(self._clock[RECORD_STEP])) <= first:
            return Walked(best, spent, 0)
        found_after = spent * (record - first) // (int(self._clock[STEP]) - first)
        return Walked(space.score(space.slots[walker.best]), spent, found_after)
