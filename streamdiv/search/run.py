"""One round's search: the best set so far, and what the algorithms use to improve it."""

from collections.abc import Iterator

import numpy as np

from streamdiv.problem.arrays import Ints, State
from streamdiv.search.budget import slice_for
from streamdiv.search.candidates import Candidates
from streamdiv.search.population import Population
from streamdiv.search.random import Generator, seeded
from streamdiv.search.walk import Walk
from streamdiv.search.workspace import Scored, Workspace, checked


class Memory:
    """What the algorithms carry from one round to the next."""

    def __init__(self, seed: int, state: State | None = None) -> None:
        self.generator: Generator = state["generator"] if state else seeded(seed)
        self.population, self.walk = Population(state and state["population"]), Walk(state and state["walk"])

    def state(self) -> State:
        return {"generator": self.generator, "population": self.population.state(), "walk": self.walk.state()}

    def forget(self, gone: Ints) -> None:
        self.population.forget(gone)
        self.walk.forget(gone)


class Run:
    def __init__(self, candidates: Candidates, memory: Memory, incumbent: Scored, challengers: Ints) -> None:
        """`challengers` are outsiders that are known to improve the incumbent."""
        self.candidates, self.memory, self.incumbent = candidates, memory, incumbent
        self.objective, self.budget = candidates.objective, candidates.budget
        # What had been spent when the incumbent last improved.
        self.improved_at = 0
        self._challengers = challengers

    def slices(self, rough_first: bool = False) -> Iterator[tuple[Workspace, int]]:
        """Until the round is over: a workspace, and the most evaluations to spend in it."""
        memory, rough = self.memory, rough_first
        while left := self.budget.left():
            others = self._challengers
            if self.objective.is_large:
                others = np.concatenate(
                    [others, memory.walk.position, memory.population.items(4 * self.objective.rank)]
                )
            space, rough = self.candidates.workspace(self.incumbent, others, rough), False
            yield space, min(left, slice_for(self.objective), self.candidates.longest_slice())

    def offer(self, found: Scored, evaluations_ago: int = 0) -> bool:
        """Make `found` the incumbent if it is better."""
        if found is self.incumbent:
            return False
        checked(self.objective, found.slots)
        if not found.beats(self.incumbent):
            return False
        # Where the rules are not a matroid, a swap can make room for one more item.
        self.incumbent = self.candidates.complete(found.slots) if len(found.slots) < self.objective.rank else found
        self.improved_at = self.budget.spent - evaluations_ago
        return True
