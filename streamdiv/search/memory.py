"""All that the search carries from one round to the next. Items are slots."""

from dataclasses import dataclass, field, fields

import numpy as np

from streamdiv.problem.arrays import NOTHING, Ints, State
from streamdiv.search.random import Generator


@dataclass
class Memory:
    generator: Generator
    # The best basis known, and the one on show, which `min_gain` may hold back.
    incumbent: Ints = field(default_factory=NOTHING.copy)
    published: Ints = field(default_factory=NOTHING.copy)
    # One array for each population: a row for each member, padded with -1.
    populations: list[Ints] = field(default_factory=list)
    # Where the tabu walker stands; `clock` and `until` are as in `Walker`, by place in the working set.
    walker: Ints = field(default_factory=NOTHING.copy)
    clock: Ints = field(default_factory=lambda: np.zeros(3, np.int64))
    until: Ints = field(default_factory=NOTHING.copy)
    # The next slot of the sample that rotates through a large pool's working set.
    cursor: int = 0
    # The last search ended with nothing more to find, as far as it could tell.
    settled: bool = False
    # The share of the pool that has changed since then.
    drift: float = 0.0

    def forget(self, gone: Ints, span: int) -> None:
        """Mark the places of removed items with -1, before their slots are read as other items."""

        # One longer than the slots, so that -1 stays -1.
        renamed = np.arange(span + 1)
        renamed[gone] = renamed[-1] = -1
        self.incumbent, self.published = renamed[self.incumbent], renamed[self.published]
        self.walker, self.populations = renamed[self.walker], [renamed[members] for members in self.populations]

    def state(self) -> State:
        state = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        return state | {"populations": {str(number): rows for number, rows in enumerate(self.populations)}}

    @classmethod
    def restore(cls, state: State) -> "Memory":
        values: State = state | {"populations": list(state["populations"].values())}
        return cls(**values)
