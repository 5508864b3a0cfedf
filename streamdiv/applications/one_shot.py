"""What the applications share: a pool that is filled once and asked once."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamdiv.pool.api import Pool
from streamdiv.problem.arrays import Floats
from streamdiv.schema.errors import Rejected
from streamdiv.schema.selection import Selection
from streamdiv.schema.settings import Settings
from streamdiv.search.budget import default_budget


def covering_pool(terms: list[dict[str, Any]], settings: Mapping[str, Any]) -> Pool:
    """An empty pool whose quality is the application's own `terms`."""
    if "coverage" in settings:
        raise Rejected("coverage: this function sets its own terms; use streamdiv.Pool for others")
    return Pool(coverage=terms, **settings)


def set_topics(pool: Pool, topics: Iterable[dict[str, float]]) -> None:
    """Give topics to the items 0, 1, 2 and so on."""
    for item, weights in enumerate(topics):
        pool.apply({"type": "upsert", "item": item, "topics": weights})


def best_of(pool: Pool, settings: Mapping[str, Any], effort: int) -> Selection:
    """The only round. The default budget counts on later rounds, so this one gets `effort` times as much."""
    if settings.get("budget") is None:
        usual = default_budget(Settings(k=int(settings.get("k") or Settings().k)), len(pool))
        pool.apply({"type": "configure", "budget": effort * usual})
    return pool.optimize()


def sparse_topics(prefix: str, weights: Floats) -> dict[str, float]:
    columns = np.flatnonzero(weights)
    return dict(zip([f"{prefix}{column}" for column in columns.tolist()], weights[columns].tolist(), strict=True))


def named(selection: Selection, names: Sequence[Any]) -> Selection:
    """The selection with `names` in place of the items 0, 1, 2 and so on."""
    items = [names[int(item)] for item in selection.items]
    return msgspec.structs.replace(selection, items=items, added=list(items))


def as_array(name: str, given: ArrayLike, dtype: type | None = None) -> NDArray[Any]:
    """Takes SciPy's sparse matrices too."""
    try:
        return np.asarray(given.toarray() if hasattr(given, "toarray") else given, dtype)
    except (TypeError, ValueError) as error:
        raise Rejected(f"{name}: not an array of numbers ({error})") from None


def check_count(name: str, count: int, most: int, unit: str) -> None:
    if count > most:
        raise Rejected(f"{name}: {count:,} {unit} are above the limit of {most:,}, since every pair is compared")
