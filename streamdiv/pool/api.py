"""`Pool` and `select`: the Python API."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from typing import Any

import msgspec
from numpy.typing import ArrayLike

from streamdiv.pool import insight
from streamdiv.pool.core import PoolCore
from streamdiv.pool.drops import ids_after
from streamdiv.pool.functions import Functions
from streamdiv.pool.settings import check_limit, whole
from streamdiv.problem.oracles import OracleFailed
from streamdiv.schema.changes import DEFAULT_POOL, Drop
from streamdiv.schema.codec import convert_change, plain
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.reasons import convert
from streamdiv.schema.selection import Explanation, Outcome, Selection
from streamdiv.schema.settings import Count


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
        if "lambda_" in settings:
            settings["lambda"] = settings.pop("lambda_")
        self._defaults, self._functions = settings, Functions(quality, distance, independent)
        self._start()

    def _start(self) -> None:
        self._core = PoolCore(DEFAULT_POOL, self._defaults)
        self._functions.attach(self._core.contents)

    def __getstate__(self) -> tuple[dict[str, Any], Functions, bytes]:
        """Copies go through a snapshot, since the core holds addresses and cache entries of its own."""
        return self._defaults, self._functions, self._core.snapshot()

    def __setstate__(self, state: tuple[dict[str, Any], Functions, bytes]) -> None:
        self._defaults, self._functions, snapshot = state
        self._core = PoolCore.restore(snapshot)
        self._functions.attach(self._core.contents)

    def __len__(self) -> int:
        return len(self._core)

    def __contains__(self, item: object) -> bool:
        return str(item) in self._core.contents.items.slot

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
        groups: Sequence[str | None] | None = None,
    ) -> None:
        """Upsert many items as one change. `vectors` has a row for each id, and `distances` is square and symmetric."""
        self._core.extend(ids, relevance, vectors, distances, groups)

    def optimize(self, budget: int | None = None) -> Selection:
        """Run one round. A `budget` that is given is spent in full."""
        if budget is not None:
            budget = convert(whole(plain(budget)), Count, "budget")
            check_limit("budget", budget or 0, self._core.limits)
        with self._own_functions():
            selection = self._core.optimize(budget)
        for warning in self._core.take_warnings():
            warnings.warn(warning, stacklevel=2)
        # The pool compares its next selection with this list.
        return msgspec.structs.replace(selection, items=list(selection.items))

    def explain(self, item: str | int) -> Explanation:
        """Why `item` is in the latest selection, or is not. Raises KeyError for an unknown one."""
        with self._own_functions():
            return self._core.explain(str(item))

    def alpha(self, sample: int = 500) -> float:
        """How far the distances break the triangle inequality: 1 for a metric. Above `sample` items, a lower bound."""
        with self._own_functions():
            return insight.alpha(self._core.current_objective(), sample)

    @contextmanager
    def _own_functions(self) -> Iterator[None]:
        self._functions.prepare(self._core.contents)
        try:
            yield
        except OracleFailed as failure:
            raise failure.cause() from None


def select(
    scores: ArrayLike,
    vectors: ArrayLike | None = None,
    distances: ArrayLike | None = None,
    *,
    groups: Sequence[str | None] | None = None,
    **settings: Any,
) -> Selection:
    """One selection from arrays, spending the whole budget. Its `items` are row numbers."""
    if not isinstance(scores, Sized):
        raise Rejected(f"scores: {show(scores)} is not a list with one score for each row")
    pool = Pool(**settings)
    pool.extend(range(len(scores)), scores, vectors, distances, groups=groups)
    selection = pool.optimize(pool._core.budget)
    rows = list(map(int, selection.items))
    return msgspec.structs.replace(selection, items=rows, added=list(rows))
