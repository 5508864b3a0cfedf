"""The pool as the daemon, the lab and `streamdiv.Pool` all drive it: typed changes in, selections out."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamdiv.pool import insight, requests, snapshot
from streamdiv.pool.advice import Advice
from streamdiv.pool.arrays import Arrays, Column
from streamdiv.pool.bulk import Bulk, checked_ids
from streamdiv.pool.contents import Contents
from streamdiv.pool.explain import explain
from streamdiv.pool.listing import describe, page_of_items
from streamdiv.pool.publishing import selection_of
from streamdiv.pool.settings import check_resolved, check_settings, parse_settings, without_defaults
from streamdiv.problem.arrays import Ints
from streamdiv.problem.constraints.quotas import check_quotas
from streamdiv.problem.largest import largest
from streamdiv.problem.measures import MEASURES
from streamdiv.problem.objective import SMALL_POOL, Objective
from streamdiv.problem.sketch import LEAST_COORDINATES, LEAST_DIMENSIONS
from streamdiv.schema.changes import Batch, Change, Configure, Drop, Relevance
from streamdiv.schema.errors import Damaged
from streamdiv.schema.limits import DEFAULT_LIMITS, NO_LIMITS, Limits
from streamdiv.schema.presets import PRESETS
from streamdiv.schema.requests import Request
from streamdiv.schema.selection import Explanation, Item, Outcome, Selection, encode_selection
from streamdiv.schema.settings import Settings
from streamdiv.search.algorithms import ALGORITHMS
from streamdiv.search.budget import Halt, default_budget
from streamdiv.search.published import score_any
from streamdiv.search.solver import Solver

# The memory that an empty pool takes.
LEAST_BYTES = 24_000

_decode_selection = msgspec.json.Decoder(Selection | None).decode


class PoolCore:
    """For one thread at a time. `defaults` yield to `configure` changes, and `overrides` win over them.

    The methods that only read may also be called from the `halt` of a round under way.
    """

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
        self._solver, self._advice = Solver(self.settings.seed), Advice()
        # As of the last round: the objective, and the count of reshapes.
        self._objective, self._reshapes = Objective(self.contents.items.ground, self.settings), 0

    def __len__(self) -> int:
        """Eligible or not."""
        return self.contents.items.ground.stored - len(self.contents.items.eligibility.expired)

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
        return default_budget(self.settings, self.contents.items.ground.count)

    @property
    def warnings(self) -> list[str]:
        """Those that held when the pool last looked."""
        return list(self._advice.standing.values())

    @property
    def population_size(self) -> int:
        return sum(map(len, self._solver.memory.population.members))

    @property
    def nbytes(self) -> int:
        """An estimate, without the matrix cache that all pools share."""
        contents, population = self.contents, sum(rows.nbytes for rows in self._solver.memory.population.members)
        return LEAST_BYTES + contents.items.nbytes + contents.order.nbytes + 150 * len(contents.recent) + population

    def summary(self) -> snapshot.Summary:
        return snapshot.Summary(len(self), self.population_size, self.budget, self.contents.order.waiting)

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

    def as_read_at(self, change: Change, now: float) -> Change:
        """Under `lateness`, a time ahead of `now` is read as `now`. Otherwise this gives `change` itself."""
        if (time := change.seconds) is None or time <= now:
            return change
        events = change.events if isinstance(change, Batch) else [] if isinstance(change, Drop) else [change]
        configures = [event for event in events if isinstance(event, Configure)]
        if self.contents.settings_after(configures, self.limits).lateness is None:
            return change
        return msgspec.structs.replace(change, time=now)

    def extend(
        self,
        ids: Iterable[str | int],
        relevance: ArrayLike | None = None,
        vectors: ArrayLike | None = None,
        distances: ArrayLike | None = None,
        groups: Column | None = None,
        meta: Sequence[dict[str, Any] | None] | None = None,
        facets: Mapping[str, Column] | None = None,
    ) -> None:
        """Upsert many items as one change."""
        arrays = Arrays(names := checked_ids(ids), relevance, vectors, distances, groups, facets, self.limits)
        self.contents.extend(Bulk(names, arrays, meta), self.limits)

    def optimize(self, budget: int | None = None, halt: Halt | None = None) -> Selection:
        """One round. `halt` is asked between slices, with the evaluations so far, whether to publish now."""
        contents, items, before = self.contents, self.contents.items, self.selection
        reconfigured = self._catch_up(self._solver)
        if reconfigured:
            self._objective = Objective(items.ground, contents.settings)
        objective, self._reshapes = self._objective, items.reshapes
        result = self._solver.round(objective, contents.requested_budget if budget is None else budget, halt)
        contents.requested_budget, seq, shown = None, before.seq + 1 if before else 1, before.items if before else []
        self.selection = selection_of(
            result, objective, items.ids, items.meta, shown, pool=self.name, seq=seq, changes=contents.changes
        )
        if result.searched:
            self._advice.after_round(objective, result.selected.slots, seq, reconfigured)
        if contents.noticed:
            self._advice.give(contents.noticed)
            contents.noticed = {}
        return self.selection

    def _catch_up(self, solver: Solver) -> bool:
        """Tell `solver` of new settings, and of vectors of a new length. Gives whether there are new settings."""
        before, settings = self._objective.settings, self.contents.settings
        if reconfigured := before is not settings and before != settings:
            solver.reconfigure(before, settings)
        if self._reshapes != self.contents.items.reshapes:
            solver.forget_distances()
        return reconfigured

    def select(self, request: Request, halt: Halt | None = None) -> Selection:
        """A selection for this request alone, which leaves the pool exactly as it was. Raises Rejected."""
        items, solver = self.contents.items, self._solver.fork(self.settings.seed, request.query is not None)
        self._catch_up(solver)
        result, objective = requests.answer(self.contents, solver, request, self.limits, halt)
        shown = self.selection.items if self.selection else []
        return selection_of(
            result, objective, items.ids, items.meta, shown, pool=self.name, seq=self.seq, changes=self.changes
        )

    def is_brief(self, request: Request) -> bool:
        """Whether `select` takes milliseconds for it, once the kernels for the present settings are loaded."""
        return requests.is_brief(self.contents, request)

    def take_warnings(self) -> list[str]:
        return self._advice.take()

    def adopt(self, selection: Selection) -> None:
        """Make `selection` the published one, after a round that another machine or release searched differently."""
        if self.selection is None or selection.items != self.selection.items:
            self._solver.adopt(self._slots(selection.items))
        self.selection = selection

    def _slots(self, ids: Iterable[str]) -> Ints:
        """Of those that are eligible."""
        items = self.contents.items
        slots = np.array([items.slot[item] for item in ids if item in items.slot], np.int64)
        return slots[items.ground.eligible[slots]]

    def _shown(self) -> Ints:
        return self._slots(self.selection.items if self.selection else ())

    def current_objective(self) -> Objective:
        """For looking at the pool as it is now, without disturbing its rounds."""
        ground, settings = self.contents.items.ground, self.settings
        objective = Objective(ground, settings)
        objective.refresh(self._solver.unit.unit or 1.0 if settings.unit == "auto" else settings.unit)
        objective.rank = min(settings.k, ground.count)
        return objective

    def explain(self, item: str) -> Explanation:
        """Raises KeyError for an unknown item."""
        return explain(self.contents, self.current_objective(), self._shown(), self._solver.lead, item)

    def items(self, offset: int, limit: int, search: str = "") -> tuple[list[Item], int]:
        """A page of the items, most relevant first, and the number of all that match `search`."""
        shown = set(self.selection.items if self.selection else ())
        return page_of_items(self.contents.items, self.settings, shown, offset, limit, search)

    def item(self, item: str) -> Item | None:
        """None for one that is unknown or has expired."""
        items, shown = self.contents.items, set(self.selection.items if self.selection else ())
        return None if (slot := items.present(item)) is None else describe(items, self.settings, slot, shown)

    def layout(self, most: int) -> insight.Layout:
        return insight.layout(self.contents.items, self.current_objective(), self._shown(), most)

    def top(self, count: int) -> list[str]:
        """The plain top by relevance."""
        return [self.contents.items.ids[slot] for slot in largest(self.current_objective().relevance, count).tolist()]

    def figures(self, items: Iterable[str]) -> tuple[float, float, float]:
        """The value, quality and dispersion of any eligible items, within the rules or not."""
        scored = score_any(objective := self.current_objective(), self._slots(items))
        return scored.value, scored.quality, scored.dispersion / objective.context.unit

    def snapshot(self) -> bytes:
        """All that later rounds depend on."""
        return snapshot.encode(
            {
                "name": self.name,
                "selection": encode_selection(self.selection).decode(),
                "summary": self.summary(),
                "contents": self.contents.state(),
                "last_round": [without_defaults(self._objective.settings), self._reshapes],
                "advice": self._advice.state(),
                "search": self._solver.state(),
            }
        )

    @classmethod
    def restore(
        cls, data: bytes, overrides: Mapping[str, Any] | None = None, limits: Limits = DEFAULT_LIMITS
    ) -> "PoolCore":
        core = cls.__new__(cls)
        try:
            state = snapshot.decode(data)
            core.name, core.limits, core.selection = state["name"], limits, _decode_selection(state["selection"])
            core.contents = Contents({}, parse_settings(overrides) if overrides else {}, state["contents"])
            settings, core._reshapes = state["last_round"]
            last = msgspec.convert(settings, Settings)
            core._objective = Objective(core.contents.items.ground, core.settings if last == core.settings else last)
            core._solver, core._advice = Solver(0, state["search"]), Advice(state["advice"])
        except (KeyError, TypeError, IndexError, msgspec.MsgspecError) as error:
            raise Damaged(f"the snapshot passes its checksum, but is not a pool: {error!r}") from error
        if overrides:
            items = core.contents.items
            check_resolved(core.settings, NO_LIMITS)
            check_quotas(core.settings, map(items.ground.groups.path, items.pinned))
            items.unsettle_all()
            items.settle()
        return core


def warm_up(everything: bool = False) -> None:
    """Compile or load the default problem's kernels, or all. Any others follow when a pool first needs them."""
    variants: list[dict[str, Any]] = [{}]
    if everything:
        terms = [{"kind": "top", "p": 1}, {"kind": "sqrt"}, {"kind": "saturate", "share": 1}]
        variants += [{"measure": measure, "metric": "euclidean"} for measure in MEASURES]
        variants += [{"algorithm": algorithm, "start": "best-pair"} for algorithm in ALGORITHMS]
        variants += [{"preset": preset, "min_relevance": 0} for preset in PRESETS]
        variants += [{"coverage": terms, "quotas": {"*": {"max": 1}}, "lead": True}]
    for settings in variants:
        core = PoolCore("warm-up", {"k": 2, **settings})
        # With enough coordinates for the bound to take its pass in float32.
        core.extend(range(32), np.arange(32), np.eye(32, 2048))
        core.optimize()
        core.extend(range(4), distances=np.ones((4, 4)) - np.eye(4))
        core.optimize()
        core.explain("0")
        core.select(Request(where={"facet": "value"} if settings else {}))
    if everything:
        _warm_up_large()


def _warm_up_large() -> None:
    """The kernels of resting rounds, and of pools that are searched through a working set or a sketch."""
    random = np.random.default_rng(0)
    for count, dimensions in ((SMALL_POOL + 1, 2), (LEAST_COORDINATES // LEAST_DIMENSIONS, LEAST_DIMENSIONS)):
        core = PoolCore("warm-up", {"k": 2})
        core.extend(range(count), random.random(count), random.random((count, dimensions), np.float32))
        for item in range(4):
            core.optimize()
            core.apply(Relevance(item=item, value=0.99))
