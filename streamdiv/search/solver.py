"""One round, in slots: take in the changes, search unless the pool may rest, choose what to publish, and bound it."""

import msgspec
import numpy as np

from streamdiv.problem.arrays import NOTHING, Ints, State, shallow
from streamdiv.problem.ground import EDITED, GONE, LINKED, MOVED, Changed
from streamdiv.problem.objective import Objective
from streamdiv.problem.places import blanked, distinct, places_in
from streamdiv.problem.unit import AutoUnit
from streamdiv.schema.settings import Settings
from streamdiv.search.algorithms import ALGORITHMS
from streamdiv.search.bound import Bound
from streamdiv.search.budget import Budget, Halt, default_budget
from streamdiv.search.candidates import Candidates, WholePool, WorkingSet
from streamdiv.search.greedy import best_basis
from streamdiv.search.lead import choose_lead
from streamdiv.search.matrix import Matrix
from streamdiv.search.pricing import Prices
from streamdiv.search.published import Shown, score_any
from streamdiv.search.random import seeded
from streamdiv.search.resting import MOST_CHECKED, Resting, Review
from streamdiv.search.run import Memory, Run
from streamdiv.search.workspace import EMPTY, Scored, Workspace

_NO_SLOTS: State = dict.fromkeys(["incumbent", "lead", "published", "matrix"], NOTHING)


class Result(msgspec.Struct, frozen=True, eq=False):
    selected: Scored
    bound: float
    evaluations: int
    # False for a round in which the pool rested.
    searched: bool = True


class Solver:
    def __init__(self, seed: int, state: State | None = None, persistent: bool = True) -> None:
        """One that is not `persistent` is for a single round, and keeps nothing in the cache that pools share."""
        part, slots = (state or {}).get, state or _NO_SLOTS
        # The best set known, which `min_gain` may hold back from being published; and the lead, if there is one.
        self._incumbent: Ints = slots["incumbent"]
        self.lead: Ints = slots["lead"]
        # The last round's, or 0 where the settings have changed since.
        self._rank: int = state["rank"] if state else 0
        self.memory, self.unit = Memory(seed, part("memory")), AutoUnit(part("unit"))
        self._published, self._resting = Shown(slots["published"]), Resting(part("resting"))
        self._matrix, self._prices = Matrix(slots["matrix"], persistent), Prices(part("prices"))
        self._bound = Bound(part("bound"), persistent)
        # Whether a request has given every item another relevance, so that the incumbent is a poor start.
        self._rescored = False

    def state(self) -> State:
        owners = {
            "memory": self.memory,
            "unit": self.unit,
            "resting": self._resting,
            "prices": self._prices,
            "bound": self._bound,
        }
        slots = {
            "incumbent": self._incumbent,
            "lead": self.lead,
            "published": self._published.slots,
            "matrix": self._matrix.slots,
        }
        return {name: owner.state() for name, owner in owners.items()} | slots | {"rank": self._rank}  # type: ignore[attr-defined]

    def fork(self, seed: int, rescored: bool) -> "Solver":
        """One for a single request, which starts from what this one knows and never alters it."""
        fork = shallow(self)
        fork.memory, fork.lead, fork._rank, fork._rescored = Memory(seed), NOTHING, 0, rescored
        fork._published, fork._resting, fork._matrix = Shown(), Resting(), self._matrix.fork()
        fork._incumbent = self._published.slots if self._published.shows(self._incumbent) else self._incumbent
        fork._prices, fork._bound, fork.unit = self._prices.fork(), self._bound.fork(), shallow(self.unit)
        return fork

    def reconfigure(self, old: Settings, new: Settings) -> None:
        self._start_over()
        if new.seed != old.seed:
            self.memory.generator = seeded(new.seed)
        if (new.metric, new.default_distance, new.measure) != (old.metric, old.default_distance, old.measure):
            self.forget_distances()
        if new.unit != old.unit:
            self.unit = AutoUnit()

    def forget_distances(self) -> None:
        self._start_over()
        self._matrix.forget_distances()
        self._prices, self.unit = Prices(), AutoUnit()
        self._bound.forget_distances()

    def adopt(self, slots: Ints) -> None:
        """Take it that `slots` were published."""
        self._start_over()
        self._incumbent, self._published = slots, Shown(slots)

    def _start_over(self) -> None:
        self._resting.disturb()
        self._bound.skip_round()
        self._published.space, self._rank = None, 0

    def round(self, objective: Objective, budget: int | None, halt: Halt | None) -> Result:
        """With a `budget` the pool searches even if it could rest. A halt, greedy or local search may spend less."""
        ground, settings, published = objective.ground, objective.settings, self._published
        changed = self._take_changes(objective)
        objective.refresh(
            self.unit.follow(ground, changed, self._incumbent) if settings.unit == "auto" else settings.unit
        )
        same_items = bool(self._rank) and not changed.kinds & (EDITED | MOVED | GONE)
        objective.rank = self._rank = self._rank if same_items else self._new_rank(objective, changed)
        if not objective.rank:
            self.adopt(NOTHING)
            return Result(EMPTY, 0.0, 0)
        unchanged = same_items and not changed.kinds & LINKED
        self.lead = choose_lead(objective, self.lead, unchanged) if settings.lead else NOTHING
        # The search takes the lead for a pin, and counts stickiness.
        steered = objective.steered(self.lead, published.present)

        on_show = published.shows(self._incumbent)
        review = self._resting.review(steered, self._incumbent, changed, published if on_show else None)
        rests = budget is None and self._resting.rests and ALGORITHMS[settings.algorithm].rests
        basis, spent, space = published.slots, 0, None
        if not (rests and on_show):
            spending = Budget(default_budget(settings, ground.count) if budget is None else budget, halt)
            candidates = self._candidates(steered, spending)
            best = None if rests else self._search(candidates, review, budget is not None)
            basis, spent = self._choose(objective, candidates, best), spending.spent
            on_show = basis is self._incumbent
            # A pool needs a small workspace of what it shows, for its next rounds. A single round does not.
            if not (self._matrix.persistent or len(objective.pins)) and steered is objective:
                space = candidates.holding(basis)
        selected = published.show(objective, basis, self.lead, space) if len(basis) else self._show_nothing()

        incumbent = selected if on_show else score_any(objective, self._incumbent)
        if _needs_no_search(objective) and not settings.stickiness:
            self._bound.skip_round()
            bound = incumbent.value
        else:
            bound = self._bound.of(objective, incumbent, changed, self._prices, space if on_show else None)
        return Result(selected, max(bound, selected.value), spent, not rests)

    def _show_nothing(self) -> Scored:
        self._published = Shown()
        return EMPTY

    def _take_changes(self, objective: Objective) -> Changed:
        changed = objective.ground.take_changed()
        self._published.note(changed)
        if changed.kinds & (MOVED | LINKED | GONE):
            moved = changed.having(MOVED | LINKED | GONE)
            if len(gone := changed.having(GONE)):
                self._incumbent, self.lead = blanked(self._incumbent, gone), blanked(self.lead, gone)
                self._published.forget(gone)
                self.memory.forget(gone)
            self._matrix.note(changed)
            self._prices.note(objective, changed, moved)
            self._bound.note(objective.ground, moved)
        return changed

    def _new_rank(self, objective: Objective, changed: Changed) -> int:
        """The size of a basis under the rules that form a matroid."""
        ground, incumbent = objective.ground, self._incumbent
        objective.rank = most = min(objective.settings.k, ground.count)
        if not most or not (relaxed := objective.relaxed()).rules:
            return most
        if len(incumbent) == self._rank > 0 and _untouched(incumbent, changed):
            # The incumbent left no room for any item that has not changed.
            if self._rank == most:
                return most
            slots = distinct(incumbent, objective.pins, changed.slots[ground.eligible[changed.slots]])
            scope, weights = relaxed.rules_over(slots), np.zeros(len(slots))
            return len(best_basis(scope.weighted(weights, most), weights))
        return len(best_basis(relaxed.whole(), objective.relevance))

    def _candidates(self, objective: Objective, budget: Budget) -> Candidates:
        roams = ALGORITHMS[objective.settings.algorithm].roams
        if objective.is_large:
            return WorkingSet(objective, self._matrix, budget, roams, self._prices, self._bound)
        return WholePool(objective, self._matrix, budget, roams)

    def _search(self, candidates: Candidates, review: Review, budget_given: bool) -> Scored:
        objective, memory, budget = candidates.objective, self.memory, candidates.budget
        algorithm, obvious = ALGORITHMS[objective.settings.algorithm], _needs_no_search(objective)
        if obvious:
            basis = best_basis(objective.whole(), objective.relevance)
            optimum = Workspace.around(objective, basis).score(basis)
            if not budget_given:
                self._resting.searched(thoroughly=True, converged=True, improved=True)
                return optimum
        run = Run(candidates, memory, self._repaired(candidates, review), review.challengers)
        algorithm.search(run)
        if obvious:
            run.offer(optimum)
        thoroughly = budget.spent >= default_budget(objective.settings, objective.ground.count) or not algorithm.rests
        converged = algorithm.rests and candidates.converged(run.incumbent, run.improved_at)
        self._resting.searched(thoroughly, converged, run.improved_at > 0)
        return run.incumbent

    def _repaired(self, candidates: Candidates, review: Review) -> Scored:
        """The incumbent without what has gone or breaks a rule, completed greedily."""
        objective, before, memory = candidates.objective, self._incumbent, self.memory
        start = before[(before >= 0) & objective.ground.eligible[before]] if len(before) else before
        quick = candidates.quick_start() if self._rescored or not len(before) else None
        incumbent = quick or candidates.complete(start)
        if objective.settings.start == "best-pair" and not len(before):
            incumbent = candidates.complete(candidates.workspace(incumbent, NOTHING).best_pair())
        memory.population.begin_round()
        if len(incumbent.slots) != len(before) or set(incumbent.slots.tolist()) != set(before.tolist()):
            memory.population.offer(incumbent.slots)
        if review.disturbed:
            memory.walk.move_to(incumbent.slots)
        return incumbent

    def _choose(self, objective: Objective, candidates: Candidates, best: Scored | None) -> Ints:
        """Settle on the incumbent, and give what to publish: that, or the items on show if it gains too little."""
        published = self._published
        self._incumbent = self._incumbent if best is None else best.slots
        if not len(published.present) or published.shows(self._incumbent):
            return self._incumbent
        space = Workspace.around(candidates.objective, np.concatenate([published.present, self._incumbent]))
        best = published.with_ties_kept(space, space.score(self._incumbent))
        short = len(best.slots) < objective.rank
        self._incumbent = candidates.complete(best.slots).slots if short else best.slots
        holds = len(self._incumbent) == len(best.slots) and published.holds_against(space, best, objective)
        if holds and not (short and len(candidates.complete(published.slots).slots) > len(best.slots)):
            return published.slots
        return self._incumbent


def _untouched(members: Ints, changed: Changed) -> bool:
    """Whether the members are all there, in the same groups, among few changes."""
    few = len(changed.slots) <= MOST_CHECKED
    return few and members.min() >= 0 and places_in(members, changed.having(EDITED | MOVED | GONE)).max(initial=-1) < 0


def _needs_no_search(objective: Objective) -> bool:
    """Whether the best basis is the most relevant one, so that it takes no search."""
    dispersion_counts = objective.lambda_ and objective.rank > 1
    return objective.matroid and (
        objective.ground.count <= objective.rank or (objective.modular and not dispersion_counts)
    )
