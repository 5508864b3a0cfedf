"""Many upserts at once, from arrays."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamdiv.pool import draft
from streamdiv.pool.items import Items
from streamdiv.pool.settings import check_limit
from streamdiv.problem.constraints.quotas import check_quotas
from streamdiv.problem.ground import LINKED, MOVED, TOUCHED
from streamdiv.schema.changes import LARGEST_COORDINATE
from streamdiv.schema.codec import plain
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.limits import Limits
from streamdiv.schema.reasons import convert
from streamdiv.schema.settings import LARGEST_NUMBER, Settings

# Arrays are read this many rows at a time, so that no second copy of a large one is made.
_ROWS = 4096


class Bulk:
    """Checked in full when it is built, so that `apply` cannot fail."""

    def __init__(
        self,
        ids: Iterable[str | int],
        relevance: ArrayLike | None,
        vectors: ArrayLike | None,
        distances: ArrayLike | None,
        groups: Sequence[str | None] | None,
        meta: Sequence[dict[str, Any] | None] | None,
    ) -> None:
        self.ids = _ids(ids)
        count = len(self.ids)
        self.relevance = self._array("relevance", relevance, (count,), -LARGEST_NUMBER, LARGEST_NUMBER)
        self.vectors = self._array("vectors", vectors, (count, None), -LARGEST_COORDINATE, LARGEST_COORDINATE)
        # Computed matrices often have a diagonal a hair below 0, and the diagonal is not read.
        self.distances = self._array("distances", distances, (count, count), 0, LARGEST_NUMBER, diagonal=False)
        self.groups: list[str | None] | None = convert(plain(groups), list[str | None] | None, "groups")
        self._given_meta: list[dict[str, Any] | None] | None = convert(meta, list[dict[str, Any] | None] | None, "meta")
        self._meta: list[bytes | None] = []
        for name, values in {"groups": groups, "meta": meta}.items():
            if values is not None and len(values) != count:
                raise Rejected(f"{name}: there are {len(values):,} for {count:,} ids")
        if self.distances is not None:
            self._check_symmetry(self.distances)

    def _array(
        self,
        name: str,
        given: ArrayLike | None,
        shape: tuple[int | None, ...],
        low: float,
        high: float,
        diagonal: bool = True,
    ) -> NDArray[Any] | None:
        if given is None or not self.ids:
            return None
        try:
            array = np.asarray(given)
            array = array if array.dtype.kind in "fiub" else np.asarray(array.tolist(), float)
        except (TypeError, ValueError, OverflowError) as error:
            raise Rejected(f"{name}: not an array of numbers ({error})") from None
        if array.ndim != len(shape) or any(
            want not in (None, has) or not has for want, has in zip(shape, array.shape, strict=True)
        ):
            wanted = " x ".join(str(length or "d") for length in shape)
            raise Rejected(f"{name}: the shape is {array.shape}, but {len(self.ids):,} ids need {wanted}")
        if not low <= float(array.min()) <= float(array.max()) <= high:
            faulty = ~((array >= np.float64(low)) & (array <= np.float64(high)))
            if not diagonal:
                np.fill_diagonal(faulty, False)
            if faulty.any():
                at = tuple(map(int, np.unravel_index(faulty.argmax(), array.shape)))
                fault = f"{show(float(array[at]))} is not a finite number from {low:g} to {high:g}"
                raise Rejected(f"{name}{list(at)}: {fault} (item {show(self.ids[at[0]])})")
        return array

    def _check_symmetry(self, square: NDArray[Any]) -> None:
        for first in range(0, len(square), 256):
            here, there = square[first : first + 256], square[:, first : first + 256].T
            if len(unequal := np.argwhere(~np.isclose(here, there, rtol=1e-5, atol=1e-7, equal_nan=True))):
                i, j = first + unequal[0, 0], unequal[0, 1]
                pair = f"{show(self.ids[i])} and {show(self.ids[j])}"
                raise Rejected(f"distances: {pair} are {square[i, j]} apart one way and {square[j, i]} the other")

    def check(self, items: Items, settings: Settings, limits: Limits) -> int:
        """Raise Rejected unless the pool can take these items. Gives the length that its vectors will have."""
        ground, ids = items.ground, self.ids
        known = items.slot.keys() & ids if items.slot else set()
        check_limit("items", ground.count + len(ids) - len(known), limits, "the pool", " items")
        self._check_sizes(items, settings, limits)
        if self.groups is not None:
            for group in set(self.groups):
                draft.check_text(group or "", "groups", limits)
            moved = dict(zip(ids, self.groups, strict=True)) if ground.pins else {}
            check_quotas(settings, [moved.get(items.ids[slot], ground.groups.path(slot)) for slot in ground.pins])
        dimensions = ground.distances.dimensions
        if self.vectors is None:
            if len(known) < len(ids) and ground.count:
                draft.check_length(next(item for item in ids if item not in known), 0, dimensions)
            return dimensions if ground.count else 0
        check_limit("dimensions", self.vectors.shape[1], limits, "vectors", " coordinates")
        if ground.count > len(known):
            draft.check_length(ids[0], self.vectors.shape[1], dimensions)
        for first in range(0, len(ids), _ROWS):
            rows = slice(first, first + _ROWS)
            draft.check_vectors(self.vectors[rows].astype(np.float32, copy=False), settings.metric, ids[rows])
        return int(self.vectors.shape[1])

    def _check_sizes(self, items: Items, settings: Settings, limits: Limits) -> None:
        if self._given_meta is not None:
            self._meta = [
                draft.encode_meta(meta, item, limits) for item, meta in zip(self.ids, self._given_meta, strict=True)
            ]
        # A character is at most four bytes, or six when escaped. Only near a limit is each item looked at.
        longest, largest = max(map(len, self.ids), default=0), max(map(len, filter(None, self._meta)), default=0)
        if 4 * longest > limits.id_bytes or settings.k * (24 * longest + 12 + largest) > limits.selection_bytes:
            for number, item in enumerate(self.ids):
                draft.check_text(item, "ids", limits)
                draft.check_publishable(item, len(self._meta[number] or b"") if self._meta else 0, settings.k, limits)

    def apply(self, items: Items) -> None:
        ground, now = items.ground, items.clock or 0.0
        items.add_many([item for item in self.ids if item not in items.slot] if items.slot else self.ids)
        slots = np.fromiter(map(items.slot.__getitem__, self.ids), np.int64, len(self.ids))
        items.touched[slots] = now
        ground.flags[slots] |= TOUCHED
        if self.relevance is not None:
            items.relevance[slots], items.scored[slots] = self.relevance, now
        if self.vectors is not None:
            for first in range(0, len(slots), _ROWS):
                rows = slice(first, first + _ROWS)
                ground.distances.set_vectors(slots[rows], np.array(self.vectors[rows], np.float32, order="C"))
            ground.flags[slots] |= MOVED
        if self.distances is not None:
            ground.distances.pairs.set_square(slots, self.distances)
            ground.flags[slots] |= LINKED
        for slot, group in zip(slots.tolist() if self.groups else (), self.groups or (), strict=True):
            ground.groups.set(slot, group)
        for slot, meta in zip(slots.tolist() if self._meta else (), self._meta, strict=True):
            items.set_meta(slot, meta)


def _ids(given: Iterable[str | int]) -> list[str]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise Rejected(f"ids: {show(given)} is one value, not a list of ids")
    ids = list(given.tolist() if hasattr(given, "tolist") else given)
    if strange := {
        kind for kind in set(map(type, ids)) if kind is bool or not issubclass(kind, str | int | np.integer)
    }:
        raise Rejected(
            f"ids: {show(next(item for item in ids if type(item) in strange))} is not a string or an integer"
        )
    names = list(map(str, ids))
    if len(unique := set(names)) < len(names):
        raise Rejected(f"ids: {show(Counter(names).most_common(1)[0][0])} is given more than once")
    if "" in unique:
        raise Rejected(f"ids[{names.index('')}]: an id cannot be empty")
    try:
        msgspec.json.encode(names)
    except UnicodeEncodeError as error:
        raise Rejected(f"ids: {show(error.object)} is not valid Unicode") from None
    return names
