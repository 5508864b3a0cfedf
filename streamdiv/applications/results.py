"""Search results that are relevant and do not repeat each other."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamdiv.applications.one_shot import as_array, named
from streamdiv.pool.api import select
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.selection import Selection


def diversify_results(results: Iterable[Any], scores: ArrayLike, vectors: ArrayLike, **settings: Any) -> Selection:
    """The best page of `results`, which may be any objects. Each has a score, higher being better, and a vector.

    Search engines score on scales of their own, so `normalize` is on unless it is turned off.
    """
    if isinstance(results, str) or not isinstance(results, Iterable):
        raise Rejected(f"results: {show(results)} is not a list of results")
    hits, relevance = list(results), as_array("scores", scores, float)
    if relevance.shape != (len(hits),):
        raise Rejected(f"scores: the shape is {relevance.shape}, but there are {len(hits):,} results")
    if len(faulty := np.flatnonzero(~np.isfinite(relevance))):
        raise Rejected(f"scores[{faulty[0]}]: {show(float(relevance[faulty[0]]))} is not a finite number")
    return named(select(relevance, as_array("vectors", vectors), **{"normalize": True, **settings}), hits)
