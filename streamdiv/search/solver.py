"""One round, in slots: repair the incumbent, search if need be, choose what to publish, and bound it."""

from typing import NamedTuple

import numpy as np

from streamdiv.problem.arrays import NOTHING, Ints, State, distinct
from streamdiv.problem.ground import GONE, LINKED, MOVED, TOUCHED, Changed
from streamdiv.problem.objective import Objective
from streamdiv.schema.settings import Settings
from streamdiv.search.algorithms import ALGORITHMS
from streamdiv.search.bound import Bound
from streamdiv.search.greedy import best_basis
from streamdiv.search.memory import Memory
from streamdiv.search.pricing import Prices
from streamdiv.search.random import seeded
from streamdiv.search.run import Halt, Run
from streamdiv.search.working_set import WorkingSet
from streamdiv.search.workspace import Scored, Workspace

# Small changes add up to another landscape. A settled pool searches again when this share of it has changed.
_MOST_DRIFT = 1 / 16
# With more changed items than this, checking each costs about as much as searching.
_MOST_CHECKED = 512


class Result(NamedTuple):
    selected: Scored
    bound: float
    evaluations: int


def default_budget(settings: Settings, items: int) -> int:
    """The budget of a round for which none is asked."""
    return 10 * settings.k * min(items, 2000) if settings.budget is None else settings.budget


class Solver:
    def __init__(self, seed: int) -> None:
        self.memory = Memory(seeded(seed))
        self._working, self._prices, self._bound = WorkingSet(), Prices(), Bound()

    def reconfigure(self, old: Settings, new: Settings) -> None:
        self.memory.settled = False
        if new.seed != old.seed:
            self.memory.generator = seeded(new.seed)
        if (new.metric, new.default_distance, new.measure) != (old.metric, old.default_distance, old.measure):
            self.forget_distances()

    def forget_distances(self) -> None:
        self._working.forget_distances()
        self._prices, self._bound = Prices(), Bound()

    def round(self, objective: Objective, drift: float, budget: int | None, halt: Halt | None) -> Result:
        """`drift` is how far relevances have moved as a whole. A `budget` that is given is spent in full."""
        ground, settings, memory = objective.ground, objective.settings, self.memory
        changed = self._take_changes(objective)
        memory.drift += drift + len(changed.slots) / max(1, ground.count)
        objective.rank = min(settings.k, ground.count)
        if objective.whole().parts.constraints:
            objective.rank = len(best_basis(objective.whole(), objective.relevance))
        if not objective.rank:
            memory.incumbent = memory.published = NOTHING
            return Result(Scored(NOTHING, 0.0, 0.0, 0.0), 0.0, 0)

        ceiling = default_budget(settings, ground.count)
        run = Run(
            objective,
            memory,
            (self._working, self._prices, self._bound),
            ceiling if budget is None else budget,
            halt,
        )
        touched = changed.slots[ground.alive[changed.slots]]
        known = distinct(memory.incumbent, memory.published)
        near = Workspace.around(objective, known[known >= 0], touched if len(touched) <= _MOST_CHECKED else NOTHING)
        self._repair(run, near, touched, changed.having(TOUCHED | LINKED | MOVED))
        optimum = _read_off(objective)
        algorithm = ALGORITHMS[settings.algorithm]
        resting = algorithm.rests and memory.settled and memory.drift < _MOST_DRIFT
        if budget is not None or not (optimum or resting):
            algorithm.search(run)
            # A round with less than the usual budget is no evidence that there is nothing to find.
            if run.spent >= ceiling or not algorithm.rests:
                memory.settled, memory.drift = run.settled, 0.0
            elif run.improved_at:
                memory.settled = False
        if optimum:
            run.offer(optimum)

        selected = self._choose(run, near)
        bound = optimum.value if optimum else self._bound.of(objective, run.incumbent)
        return Result(selected, max(bound, selected.value), run.spent)

    def _take_changes(self, objective: Objective) -> Changed:
        changed = objective.ground.take_changed()
        if len(distant := changed.having(MOVED | LINKED | GONE)):
            if len(gone := changed.having(GONE)):
                self.memory.forget(gone, objective.ground.span)
            self._working.note(objective.ground, changed)
            self._prices.note(objective, changed, distant)
            self._bound.note(objective.ground, distant)
        return changed

    def _repair(self, run: Run, near: Workspace, touched: Ints, altered: Ints) -> None:
        """Make the incumbent a basis again, and unsettle the pool if the changes bear on it."""
        objective, memory = run.objective, self.memory
        before = memory.incumbent.tolist()
        run.incumbent = near.score(memory.incumbent)
        basis = run.incumbent.slots
        if len(basis) < objective.rank or set(basis.tolist()) != set(before):
            run.incumbent = run.complete(basis)
            if objective.settings.start == "best-pair" and not before:
                run.incumbent = run.complete(run.space.best_pair())
            run.newcomers.append(run.incumbent.slots)
        elif not (ALGORITHMS[objective.settings.algorithm].rests and _bears_on(run, near, touched, altered)):
            return
        memory.settled, memory.walker = False, run.incumbent.slots

    def _choose(self, run: Run, near: Workspace) -> Scored:
        """What to publish: the items on show, unless the incumbent is enough of a gain."""
        objective, memory, best = run.objective, self.memory, run.incumbent
        shown = memory.published[memory.published >= 0]
        if set(best.slots.tolist()) != set(shown.tolist()):
            near = run.space_for(np.concatenate([shown, best.slots]))
            best = _with_ties_kept(near, best, shown)
        memory.incumbent = basis = best.slots
        if (min_gain := objective.settings.min_gain) and len(shown) == objective.rank:
            kept = near.score(shown)
            if set(kept.slots.tolist()) == set(shown.tolist()) and best.value - kept.value <= min_gain * abs(
                kept.value
            ):
                basis = shown
        members = set(basis.tolist())
        selected = near.in_order(np.array([slot for slot in distinct(shown, basis).tolist() if slot in members]))
        memory.published = selected.slots
        return selected

    def state(self) -> State:
        memory, prices, bound = self.memory.state(), self._prices.state(), self._bound.state()
        return {"memory": memory, "prices": prices, "bound": bound, "working": self._working.slots}

    def restore(self, state: State) -> None:
        self.memory, self._working = Memory.restore(state["memory"]), WorkingSet(state["working"])
        self._prices, self._bound = Prices(state["prices"]), Bound(state["bound"])


def _read_off(objective: Objective) -> Scored | None:
    """The best basis, where it takes no search."""
    dispersion_counts = objective.lambda_ and objective.rank > 1
    if objective.ground.count > objective.rank and (dispersion_counts or not objective.modular):
        return None
    best = best_basis(objective.whole(), objective.relevance)
    return Workspace.around(objective, best).score(best)


def _bears_on(run: Run, near: Workspace, touched: Ints, altered: Ints) -> bool:
    """Whether the changes alter a member, or offer an improving swap. A member's rise favours no other set."""
    incumbent, basis = run.incumbent, run.incumbent.slots
    if len(touched) > _MOST_CHECKED or not set(basis.tolist()).isdisjoint(altered.tolist()):
        return True
    if len(touched) and (swap := near.best_swap(basis, basis, touched)).value > incumbent.value + incumbent.rounding:
        run.invited = np.array([swap.entering])
    return len(run.invited) > 0


def _with_ties_kept(space: Workspace, best: Scored, shown: Ints) -> Scored:
    """Put shown items back wherever that costs nothing."""
    old = set(shown.tolist())
    floor, ceiling = best.value - best.rounding, best.value + best.rounding
    if len(old) == len(best.slots):
        kept = space.score(shown)
        if floor <= kept.value <= ceiling and set(kept.slots.tolist()) == old:
            return kept
    while True:
        new = np.array([slot for slot in best.slots.tolist() if slot not in old], np.int64)
        swap = space.best_swap(best.slots, new, shown)
        # A gain is left to the search: taking it here would lend the baselines a memory that they do not have.
        if not floor <= swap.value <= ceiling:
            return best
        best = space.score(swap.applied(best.slots))
