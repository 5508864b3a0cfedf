"""`Pool` and `select`: the Python API."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sized
from itertools import repeat
from typing import Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamdiv.pool import insight
from streamdiv.pool.arrays import Arrays, Column
from streamdiv.pool.core import PoolCore
from streamdiv.pool.drops import ids_after
from streamdiv.pool.functions import Functions
from streamdiv.pool.one_shot import RowIds, select_once, settings_of
from streamdiv.pool.settings import check_limit, whole
from streamdiv.problem.oracles import OracleFailed
from streamdiv.schema.changes import DEFAULT_POOL, Drop
from streamdiv.schema.codec import convert_change, plain
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.limits import DEFAULT_LIMITS
from streamdiv.schema.reasons import convert
from streamdiv.schema.requests import Request
from streamdiv.schema.selection import Explanation, Outcome, Selection
from streamdiv.schema.settings import Count

T = TypeVar("T")


class Pool:
    """A changing set of items, and the search for its best few. Use it from one thread at a time.

    Settings are keywords, with `lambda_` for `lambda`. `quality` is a monotone submodular function that is added to
    the relevances, `distance` is asked once for each pair with no set distance, and `independent` tells the sets of a
    matroid. All three take item ids.
    """

    def __init__(
        self,
        *,
        quality: Callable[[list[str]], float] | None = None,
        distance: Callable[[str, str], float] | None = None,
        independent: Callable[[list[str]], bool] | None = None,
        **settings: Any,
    ) -> None:
        self._defaults, self._functions = _as_json_names(settings), Functions(quality, distance, independent)
        self._start()

    def _start(self) -> None:
        self._use(PoolCore(DEFAULT_POOL, self._defaults))

    def _use(self, core: PoolCore) -> None:
        self._core, items = core, core.contents.items
        self._functions.attach(items.ground, items.ids, core.settings)

    def __getstate__(self) -> tuple[dict[str, Any], Functions, bytes]:
        """Copies go through a snapshot, since the core holds addresses and cache entries of its own."""
        return self._defaults, self._functions, self._core.snapshot()

    def __setstate__(self, state: tuple[dict[str, Any], Functions, bytes]) -> None:
        self._defaults, self._functions, snapshot = state
        self._use(PoolCore.restore(snapshot))

    def __len__(self) -> int:
        return len(self._core)

    def __contains__(self, item: object) -> bool:
        return self._core.contents.items.present(str(item)) is not None

    def apply(self, change: Mapping[str, Any]) -> Outcome:
        """Apply one change whole, or raise `Rejected` and leave the pool as it was."""
        typed = convert_change(change)
        if not isinstance(typed, Drop):
            outcome = self._core.apply(typed)
            self._core.name = typed.pool or self._core.name
            return outcome
        if (ids := ids_after(typed, self._core.recent_ids, self._core.limits)) is None:
            return Outcome(repeated=True)
        self._start()
        self._core.remember(*ids)
        return Outcome()

    def extend(
        self,
        ids: Iterable[str | int],
        relevance: ArrayLike | None = None,
        vectors: ArrayLike | None = None,
        distances: ArrayLike | None = None,
        *,
        groups: Column | None = None,
        facets: Mapping[str, Column] | None = None,
    ) -> None:
        """Upsert many items as one change. `vectors` has a row for each id, and `distances` is square and symmetric."""
        self._core.extend(ids, relevance, vectors, distances, groups, facets=facets)

    def optimize(self, budget: int | None = None) -> Selection:
        """Run one round. A `budget` that is given is spent in full."""
        if budget is not None:
            budget = convert(whole(plain(budget)), Count, "budget")
            check_limit("budget", budget or 0, self._core.limits)
        selection = self._with_own_functions(self._core.optimize, budget)
        for warning in self._core.take_warnings():
            warnings.warn(warning, stacklevel=2)
        # The pool compares its next selection with this list.
        return msgspec.structs.replace(selection, items=list(selection.items))

    def select(
        self,
        *,
        exclude: Iterable[str | int] = (),
        after: Iterable[str | int] = (),
        where: Mapping[str, Any] | None = None,
        boost: Mapping[Any, float] | None = None,
        query: Mapping[str, Any] | None = None,
        **settings: Any,
    ) -> Selection:
        """A selection for one reader, which leaves the pool as it was. Any setting given wins over the pool's."""
        fields = {"exclude": _listed(exclude), "after": _listed(after), "where": where or {}, "boost": boost or {}}
        fields |= {name: whole(value) for name, value in _as_json_names(settings).items()} | {"query": query}
        return self._with_own_functions(self._core.select, convert(plain(fields), Request))

    def explain(self, item: str | int) -> Explanation:
        """Why `item` is in the latest selection, or is not. Raises KeyError for an unknown one."""
        return self._with_own_functions(self._core.explain, str(item))

    def alpha(self, sample: int = 500) -> float:
        """How far the distances break the triangle inequality: 1 for a metric. Above `sample` items, a lower bound."""
        return self._with_own_functions(insight.alpha, self._core.current_objective(), sample)

    def _with_own_functions(self, call: Callable[..., T], *arguments: Any) -> T:
        items = self._core.contents.items
        self._functions.prepare(items.ground, items.ids, items.stored)
        return _unwinding(call, *arguments)


def select(
    scores: ArrayLike,
    vectors: ArrayLike | None = None,
    distances: ArrayLike | None = None,
    *,
    groups: Column | None = None,
    facets: Mapping[str, Column] | None = None,
    **settings: Any,
) -> Selection:
    """One selection from arrays, spending the whole budget. Its `items` are row numbers."""
    if not isinstance(scores, (np.ndarray, Sized)) or getattr(scores, "ndim", 1) == 0:
        raise Rejected(f"scores: {show(scores)} is not a list with one score for each row")
    functions = Functions(*map(settings.pop, Functions._fields, repeat(None)))
    resolved, rows = settings_of(_as_json_names(settings)), getattr(scores, "shape", None) or [len(scores)]
    arrays = Arrays(RowIds(range(rows[0])), scores, vectors, distances, groups, facets, DEFAULT_LIMITS)
    selection, found = _unwinding(select_once, arrays, resolved, functions)
    for warning in found:
        warnings.warn(warning, stacklevel=2)
    return selection


def _unwinding(call: Callable[..., T], *arguments: Any) -> T:
    """What the user's own function raised inside a kernel comes out of this."""
    try:
        return call(*arguments)
    except OracleFailed as failure:
        raise failure.cause() from None


def _as_json_names(settings: dict[str, Any]) -> dict[str, Any]:
    if "lambda_" in settings:
        settings["lambda"] = settings.pop("lambda_")
    return settings


def _listed(ids: Any) -> Any:
    """A set or a generator as a list. Anything else is left for the error that names it."""
    return list(ids) if isinstance(ids, Iterable) and not isinstance(ids, str) else ids
