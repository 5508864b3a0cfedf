"""Search results that are relevant and do not repeat each other."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamdiv.applications.one_shot import named
from streamdiv.pool.api import select
from streamdiv.pool.arrays import as_array
from streamdiv.problem.metrics import METRICS
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.presets import PRESETS
from streamdiv.schema.selection import Selection


def diversify_results(results: Iterable[Any], scores: ArrayLike, vectors: ArrayLike, **settings: Any) -> Selection:
    """The best page of `results`, which may be any objects or the rows of a data frame.

    Each has a score, higher being better, and a vector. Search engines score on scales of their own, so `normalize` is
    on unless it is turned off. Of results with the same vector, one is kept, unless `min_distance` is 0.
    """
    hits, relevance = _rows(results), as_array("scores", scores)
    if relevance.shape != (len(hits),):
        raise Rejected(f"scores: the shape is {relevance.shape}, but there are {len(hits):,} results")
    if len(faulty := np.flatnonzero(~np.isfinite(relevance))):
        raise Rejected(f"scores[{faulty[0]}]: {show(float(relevance[faulty[0]]))} is not a finite number")
    preset = PRESETS.get(str(settings.get("preset")), {})
    defaults = {"normalize": True, "min_distance": METRICS.get(str(settings.get("metric")), METRICS["cosine"]).noise}
    unset: dict[str, Any] = {name: value for name, value in defaults.items() if name not in preset}
    return named(select(relevance, _vectors(vectors), **unset | settings), hits)


def _vectors(vectors: ArrayLike | None) -> ArrayLike:
    if vectors is None:
        raise Rejected("vectors: there are none, and without them no two results differ")
    return vectors


def _rows(results: Any) -> list[Any]:
    """Iterating over a data frame gives its columns, so the rows of pandas, polars and Arrow are asked for by name."""
    if hasattr(results, "columns"):
        for method, arguments in (("to_dicts", ()), ("to_pylist", ()), ("to_dict", ("records",))):
            if hasattr(results, method):
                return list(getattr(results, method)(*arguments))
    if isinstance(results, str) or not isinstance(results, Iterable):
        raise Rejected(f"results: {show(results)} is not a list of results")
    return list(results)
