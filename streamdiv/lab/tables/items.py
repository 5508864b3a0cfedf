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
    # Read only if it is named.
    text: str | None = None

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
    # What else an upsert may say of an item: `pinned` and `topics`.
    extras: dict[str, dict[str, Any]] = field(default_factory=dict)
