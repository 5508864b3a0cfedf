"""What a table of items holds, and which of its columns are which."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Columns:
    """Names of columns. None is the field's own name, and "" does without it. `vector` may hold patterns."""

    item: str | None = None
    relevance: str | None = None
    group: str | None = None
    title: str | None = None
    vector: tuple[str, ...] = ()
    hidden: str | None = None
    position: str | None = None
    # These are read only if they are named.
    text: str | None = None
    published: str | None = None
    facets: tuple[str, ...] = ()

    def name(self, field: str) -> str:
        given: str | None = getattr(self, field)
        return field if given is None else given


@dataclass
class Items:
    ids: list[str]
    relevance: Floats | None = None
    vectors: Floats | None = None
    distances: Floats | None = None
    groups: list[str | None] | None = None
    titles: list[str] | None = None
    texts: list[str] | None = None
    # The rows that were left out for an empty cell, counting from 0.
    skipped: list[int] = field(default_factory=list)
    # For each facet, the values of the rows that have any.
    facets: dict[str, dict[int, Any]] = field(default_factory=dict)
    # What else an upsert says of an item, such as `pinned`.
    extras: dict[str, dict[str, Any]] = field(default_factory=dict)
