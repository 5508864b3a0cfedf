"""The pool as the daemon, the lab and `streamdiv.Pool` all drive it: typed changes in, selections out."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamdiv.pool import insight, snapshot
from streamdiv.pool.balance import imbalance
from streamdiv.pool.bulk import Bulk
from streamdiv.pool.contents import Contents
from streamdiv.pool.settings import check_resolved, check_settings, parse_settings
from streamdiv.problem.arrays import Ints
from streamdiv.problem.constraints.quotas import check_quotas
from streamdiv.problem.measures import MEASURES
from streamdiv.problem.objective import Objective
from streamdiv.schema.changes import Change
from streamdiv.schema.errors import Damaged
from streamdiv.schema.limits import DEFAULT_LIMITS, NO_LIMITS, Limits
from streamdiv.schema.selection import Explanation, Outcome, Selection
from streamdiv.schema.settings import Settings
from streamdiv.search.algorithms import ALGORITHMS
from streamdiv.search.run import Halt
from streamdiv.search.solver import Solver, default_budget

_BALANCE_EVERY = 64


class PoolCore:
    """For one thread at a time. `defaults` yield to `configure` changes, and `overrides` win over them."""

    def __init__(
        self,
        name: str,
        defaults: Mapping[str, Any] | None = None,
        overrides: Mapping[str, Any] | None = None,
        limits: Limits = DEFAULT_LIMITS,
    ) -> None:
        self.name, self.limits = name, limits
        self.selection: Selection | None = None
        self.contents = Contents(*(check_settings(given, limits) if given else {} for given in (defaults, overrides)))
        self._solver = Solver(self.settings.seed)
        # As of the last round: the objective, the count of reshapes, the clock and the range of relevance.
        self._objective = Objective(self.contents.items.ground, self.settings)
        self._reshapes, self._clock, self._range = 0, self.clock, 1.0
        self._warned: set[str] = set()
        self._warnings: list[str] = []

    def __len__(self) -> int:
        return self.contents.items.ground.count

    @property
    def settings(self) -> Settings:
        return self.contents.settings

    @property
    def seq(self) -> int:
        return self.selection.seq if self.selection else 0

    @property
    def changes(self) -> int:
        return self.contents.changes

    @property
    def clock(self) -> float | None:
        return self.contents.items.clock

    @property
    def requested_budget(self) -> int | None:
        """The largest budget among the `optimize` changes that wait for the next round."""
        return self.contents.requested_budget

    @property
    def budget(self) -> int:
        """The most that a round may spend when none is asked for."""
        return default_budget(self.settings, len(self))

    @property
    def population_size(self) -> int:
        return sum(map(len, self._solver.memory.populations))

    @property
    def nbytes(self) -> int:
        """An estimate, without the matrix cache that all pools share."""
        population = sum(members.nbytes for members in self._solver.memory.populations)
        return 16_000 + self.contents.items.nbytes + 150 * len(self.contents.recent) + population

    def has_accepted(self, change_id: str | int | None) -> bool:
        return change_id is not None and str(change_id) in self.contents.recent

    @property
    def recent_ids(self) -> list[str]:
        """The ids that `has_accepted` knows, oldest first."""
        return list(self.contents.recent_in_order)

    def remember(self, *change_ids: str) -> None:
        """Count these as accepted. It is how ids outlive a drop."""
        for change_id in change_ids:
            if change_id not in self.contents.recent:
                self.contents.remember(change_id)

    def apply(self, change: Change, now: float | None = None) -> Outcome:
        """Apply the whole change, or raise Rejected. A change may be dated no later than `now`."""
        return self.contents.apply(change, self.limits, now)

    def extend(
        self,
        ids: Iterable[str | int],
        relevance: ArrayLike | None = None,
        vectors: ArrayLike | None = None,
        distances: ArrayLike | None = None,
        groups: Sequence[str | None] | None = None,
        meta: Sequence[dict[str, Any] | None] | None = None,
    ) -> None:
        """Upsert many items as one change."""
        self.contents.extend(Bulk(ids, relevance, vectors, distances, groups, meta), self.limits)

    def optimize(self, budget: int | None = None, halt: Halt | None = None) -> Selection:
        """One round. `halt` is asked between slices, with the evaluations so far, whether to publish now."""
        contents, items, settings = self.contents, self.contents.items, self.settings
        reconfigured = self._objective.settings != settings
        if reconfigured:
            self._solver.reconfigure(self._objective.settings, settings)
            self._objective = Objective(items.ground, settings)
        if self._reshapes != contents.reshapes:
            self._solver.forget_distances()
            self._reshapes = contents.reshapes
        objective = self._objective
        objective.relevance, spread = items.effective(settings)
        budget = contents.requested_budget if budget is None else budget
        selected, bound, evaluations = self._solver.round(objective, self._drift(spread), budget, halt)
        contents.requested_budget = None

        slots, before = selected.slots.tolist(), self.selection.items if self.selection else []
        ids = [items.ids[slot] for slot in slots]
        old, new = set(before), set(ids)
        self.selection = Selection(
            pool=self.name,
            seq=self.seq + 1,
            changes=contents.changes,
            items=ids,
            added=[item for item in ids if item not in old],
            removed=[item for item in before if item not in new],
            value=selected.value,
            quality=selected.quality,
            dispersion=selected.dispersion,
            lambda_=objective.lambda_,
            bound=bound,
            evaluations=evaluations,
            meta={items.ids[slot]: msgspec.json.decode(items.meta[slot]) for slot in slots if slot in items.meta},
        )
        if reconfigured or self.seq < _BALANCE_EVERY or self.seq % _BALANCE_EVERY == 0:
            self._check_balance(selected.slots)
        return self.selection

    def _drift(self, spread: float) -> float:
        """What the rescaling by decay and `normalize` since the last round counts as, in shares of the pool changed."""
        drift = abs(math.log2(spread) - math.log2(self._range))
        if self.settings.half_life and self._clock is not None and self.clock is not None:
            drift += min(1.0, (self.clock - self._clock) / self.settings.half_life)
        self._clock, self._range = self.clock, spread
        # Rescaling keeps the order of relevances, so it disturbs a selection less than changed items do.
        return drift / 4

    def _check_balance(self, selected: Ints) -> None:
        if (found := imbalance(self._objective, selected)) and found.swamped not in self._warned:
            self._warned.add(found.swamped)
            self._warnings.append(found.message)

    def take_warnings(self) -> list[str]:
        warnings, self._warnings = self._warnings, []
        return warnings

    def adopt(self, selection: Selection) -> None:
        """Make `selection` the published one, after a round that another machine or release searched differently."""
        if self.selection is None or selection.items != self.selection.items:
            memory = self._solver.memory
            memory.incumbent = memory.published = self._slots(selection.items)
            memory.settled = False
        self.selection = selection

    def _slots(self, ids: Iterable[str]) -> Ints:
        slot = self.contents.items.slot
        return np.array([slot[item] for item in ids if item in slot], np.int64)

    def current_objective(self) -> Objective:
        """For looking at the pool as it is now, without disturbing its rounds."""
        objective = Objective(self.contents.items.ground, self.settings)
        objective.relevance, objective.rank = (
            self.contents.items.effective(self.settings)[0],
            min(self.settings.k, len(self)),
        )
        return objective

    def explain(self, item: str) -> Explanation:
        """Raises KeyError for an unknown item."""
        shown = self._slots(self.selection.items if self.selection else ())
        return insight.explain(self.contents.items, self.current_objective(), shown, item)

    def layout(self, most: int) -> insight.Layout:
        shown = self._slots(self.selection.items if self.selection else ())
        return insight.layout(self.contents.items, self.current_objective(), shown, most)

    def top(self, count: int) -> list[str]:
        """The plain top by relevance."""
        return insight.top(self.contents.items, self.current_objective(), count)

    def figures(self, items: Iterable[str]) -> tuple[float, float, float]:
        """The value, quality and dispersion of any items, within the rules or not."""
        scored = insight.unconstrained(self.current_objective(), self._slots(items))
        return scored.value, scored.quality, scored.dispersion

    def snapshot(self) -> bytes:
        """All that later rounds depend on."""
        return snapshot.encode(
            {
                "name": self.name,
                "selection": msgspec.json.encode(self.selection).decode(),
                "contents": self.contents.state(),
                "last_round": [self._objective.settings, self._reshapes, self._clock, self._range],
                "warned": sorted(self._warned),
                "search": self._solver.state(),
            }
        )

    @classmethod
    def restore(
        cls, data: bytes, overrides: Mapping[str, Any] | None = None, limits: Limits = DEFAULT_LIMITS
    ) -> "PoolCore":
        try:
            state = snapshot.decode(data)
            core = cls(state["name"], limits=limits)
            core.contents.overrides = parse_settings(overrides or {})
            core.contents.restore(state["contents"])
            core.selection = msgspec.json.decode(state["selection"], type=Selection | None)
            settings, core._reshapes, core._clock, core._range = state["last_round"]
            core._objective = Objective(core.contents.items.ground, msgspec.convert(settings, Settings))
            core._warned = set(state["warned"])
            core._solver.restore(state["search"])
        except (KeyError, TypeError, IndexError, msgspec.MsgspecError) as error:
            raise Damaged(f"the snapshot passes its checksum, but is not a pool: {error!r}") from error
        if overrides:
            ground = core.contents.items.ground
            check_resolved(core.settings, NO_LIMITS)
            check_quotas(core.settings, map(ground.groups.path, ground.pins))
        return core


def warm_up(everything: bool = False) -> None:
    """Compile or load the default problem's kernels, or all. Any others follow when a pool first needs them."""
    variants: list[dict[str, Any]] = [{}]
    if everything:
        terms = [{"kind": "top", "p": 1}, {"kind": "sqrt"}, {"kind": "saturate", "share": 1}]
        variants += [{"measure": measure} for measure in MEASURES]
        variants += [{"algorithm": algorithm, "start": "best-pair"} for algorithm in ALGORITHMS]
        variants += [{"coverage": terms, "quotas": {"*": {"max": 1}}}]
    for settings in variants:
        core = PoolCore("warm-up", {"k": 2, **settings})
        core.extend(range(4), np.arange(4), np.eye(4), np.ones((4, 4)))
        core.optimize()
        core.explain("0")
