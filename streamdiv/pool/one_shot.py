"""One selection from arrays. It has no ids, no clock and no later round, so it fills a ground set directly."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, overload

import numpy as np

from streamdiv.pool.advice import findings
from streamdiv.pool.arrays import Arrays
from streamdiv.pool.functions import Functions
from streamdiv.pool.publishing import selection_of
from streamdiv.pool.settings import check_limit, check_settings, resolve
from streamdiv.problem.arrays import filled
from streamdiv.problem.ground import Ground
from streamdiv.problem.metrics import METRICS
from streamdiv.problem.objective import Objective
from streamdiv.schema.changes import DEFAULT_POOL
from streamdiv.schema.limits import DEFAULT_LIMITS
from streamdiv.schema.selection import Selection
from streamdiv.schema.settings import Settings
from streamdiv.search.budget import default_budget
from streamdiv.search.solver import Solver

_SIMPLE = frozenset({bool, int, float, str, type(None)})


class RowIds(Sequence[str]):
    """Row numbers as ids, for messages and for the user's own functions."""

    def __init__(self, rows: range) -> None:
        self._rows = rows

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, at: int) -> str: ...
    @overload
    def __getitem__(self, at: slice) -> "RowIds": ...
    def __getitem__(self, at: int | slice) -> "str | RowIds":
        return RowIds(self._rows[at]) if isinstance(at, slice) else str(self._rows[at])


def settings_of(given: Mapping[str, Any]) -> Settings:
    """A server asks with the same few settings again and again, so the simple ones are checked once."""
    return (_checked if _SIMPLE.issuperset(map(type, given.values())) else _checked.__wrapped__)(**given)


@lru_cache(maxsize=64, typed=True)
def _checked(**given: Any) -> Settings:
    return resolve(check_settings(given), {}, {})


def select_once(arrays: Arrays, settings: Settings, functions: Functions) -> tuple[Selection, list[str]]:
    """Spends the whole budget. Gives the selection, whose items are row numbers, and the warnings."""
    ground, count = Ground(), len(arrays.ids)
    check_limit("items", count, DEFAULT_LIMITS, "the pool", " items")
    ground.distances.metric, ground.distances.default = METRICS[settings.metric], settings.default_distance
    relevance = np.zeros(count) if arrays.relevance is None else arrays.relevance
    eligible = filled(count, True, bool) if settings.min_relevance is None else relevance >= settings.min_relevance
    ground.fill(relevance, eligible, None if arrays.vectors is None else arrays.points(slice(count), settings.metric))
    arrays.write_labels(ground, ground.slots)
    if any(function is not None for function in functions):
        functions.attach(ground, arrays.ids, settings)
        functions.prepare(ground, arrays.ids, lambda: np.ones(count, bool))
    objective = Objective(ground, settings, once=settings.budget is None)
    result = Solver(settings.seed, persistent=False).round(objective, default_budget(settings, ground.count), None)
    selection = selection_of(result, objective, range(count), {}, [], pool=DEFAULT_POOL, seq=1, changes=1)
    return selection, [*arrays.noticed.values(), *findings(objective, result.selected.slots).values()]
