"""The evaluations that a round may spend, handed out in slices. Between slices the round can be halted."""

from collections.abc import Callable

from streamdiv.problem.objective import Objective
from streamdiv.schema.settings import Settings

# Running sums also start afresh with each slice, so they do not drift.
SLICE = 2**20
_LARGE_RANK, _LONGEST_SLICE = 64, 4 * SLICE
# A step changes a sum for every item in the search, and their number grows with the rank.
_MOST_WORK = 2**30

# Is told the evaluations so far, and says whether to publish now.
Halt = Callable[[int], bool]


def default_budget(settings: Settings, items: int) -> int:
    """The budget of a round for which none is asked."""
    return 10 * settings.k * min(items, 2000) if settings.budget is None else settings.budget


def slice_for(objective: Objective) -> int:
    """So many evaluations take well under a second."""
    rank = objective.rank
    if objective.measure.dispersion is None:
        # With many members, rescoring the population for each slice would outweigh a short one.
        return min(_LONGEST_SLICE, max(SLICE, SLICE * rank**2 // _LARGE_RANK**2), _MOST_WORK // rank)
    # Under the other measures, an evaluation takes time in proportion to the members.
    return min(SLICE, SLICE * _LARGE_RANK // (2 * rank))


class Budget:
    def __init__(self, total: int, halt: Halt | None) -> None:
        self.total, self.spent, self.halted = total, 0, False
        self._halt, self._asked_at = halt, 0

    def left(self) -> int:
        """0 when the round is over. A restore halts at the recorded count, so `halt` is asked once for each."""
        if self._asked_at < self.spent < self.total:
            self._asked_at = self.spent
            self.ask()
        return 0 if self.halted else self.total - self.spent

    def ask(self) -> bool:
        self.halted = self.halted or (self._halt is not None and self._halt(self.spent))
        return self.halted
