"""Many upserts at once, from arrays."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
import numpy as np

from streamdiv.pool.arrays import Arrays
from streamdiv.pool.checks import check_length, check_publishable, check_text, encode_meta
from streamdiv.pool.eligibility import NO_VECTOR
from streamdiv.pool.items import Items
from streamdiv.pool.settings import check_limit
from streamdiv.problem.arrays import Ints
from streamdiv.problem.constraints.quotas import check_quotas
from streamdiv.problem.ground import EDITED, LINKED, MOVED
from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.limits import Limits
from streamdiv.schema.reasons import convert
from streamdiv.schema.settings import Settings

# Vectors are read this many rows at a time, so that no second copy of a large array is made.
_ROWS = 4096


class Bulk:
    """`check` looks at everything, so that `apply` cannot fail."""

    def __init__(self, ids: list[str], arrays: Arrays, meta: Sequence[dict[str, Any] | None] | None) -> None:
        self.ids, self.arrays = ids, arrays
        self._given_meta: list[dict[str, Any] | None] | None = convert(meta, list[dict[str, Any] | None] | None, "meta")
        self._meta: list[bytes | None] = []
        if meta is not None and len(meta) != len(ids):
            raise Rejected(f"meta: there are {len(meta):,} for {len(ids):,} ids")
        given = {
            "relevance": arrays.relevance,
            "vector": arrays.vectors,
            "group": arrays.groups,
            "facets": arrays.facets,
            "meta": meta,
        }
        self.fields = [name for name, values in given.items() if values is not None]

    def check(self, items: Items, settings: Settings, limits: Limits) -> int:
        """Raise Rejected unless the pool can take these items. Gives the length that its vectors will have."""
        ground, ids, arrays = items.ground, self.ids, self.arrays
        known = items.slot.keys() & ids if items.slot else set()
        check_limit("items", ground.stored + len(ids) - len(known), limits, "the pool", " items")
        self._check_sizes(settings, limits)
        if arrays.groups is not None:
            moved = dict(zip(ids, arrays.groups, strict=True)) if items.pinned else {}
            groups = {slot: moved.get(items.ids[slot], ground.groups.path(slot)) for slot in items.pinned}
            if any(group != ground.groups.path(slot) for slot, group in groups.items()):
                check_quotas(settings, groups.values())
        dimensions, patient = ground.distances.dimensions, settings.lateness is not None
        if arrays.vectors is None:
            if len(known) < len(ids) and ground.stored and not patient:
                check_length(next(item for item in ids if item not in known), 0, dimensions)
            return dimensions if ground.stored else 0
        renewed = np.count_nonzero(items.eligibility.marks[[items.slot[item] for item in known]] & NO_VECTOR == 0)
        if items.with_vectors > renewed or (ground.stored > len(known) and not dimensions and not patient):
            check_length(ids[0], arrays.vectors.shape[1], dimensions)
        for first in range(0, len(ids), _ROWS):
            arrays.points(slice(first, first + _ROWS), settings.metric)
        return int(arrays.vectors.shape[1])

    def _check_sizes(self, settings: Settings, limits: Limits) -> None:
        if self._given_meta is not None:
            self._meta = [
                encode_meta(meta, item, limits) for item, meta in zip(self.ids, self._given_meta, strict=True)
            ]
        # A character is at most four bytes, or six when escaped. Only near a limit is each item looked at.
        longest, largest = max(map(len, self.ids), default=0), max(map(len, filter(None, self._meta)), default=0)
        if 4 * longest > limits.id_bytes or settings.k * (24 * longest + 12 + largest) > limits.selection_bytes:
            for number, item in enumerate(self.ids):
                check_text(item, "ids", limits)
                check_publishable(item, len(self._meta[number] or b"") if self._meta else 0, settings.k, limits)

    def apply(self, items: Items) -> tuple[Ints, Ints]:
        """Gives the slots of all the items, and of the new ones."""
        ground, arrays = items.ground, self.arrays
        for item in (
            [item for item in self.ids if items.slot.get(item) in items.eligibility.expired]
            if items.eligibility.expired
            else ()
        ):
            items.remove(items.slot[item])
        new = [item for item in self.ids if item not in items.slot] if items.slot else self.ids
        items.add_many(new)
        slots = np.fromiter(map(items.slot.__getitem__, self.ids), np.int64, len(self.ids))
        items.touch(slots)
        if arrays.relevance is not None:
            ground.relevances.stored[slots], ground.relevances.since[slots] = arrays.relevance, items.clock or 0.0
            ground.relevances.note_all()
        if arrays.vectors is not None:
            for first in range(0, len(slots), _ROWS):
                rows = slice(first, first + _ROWS)
                ground.distances.set_vectors(slots[rows], np.array(arrays.vectors[rows], np.float32, order="C"))
            items.gave_vectors(slots)
        arrays.write_labels(ground, slots)
        ground.flag_many(slots, EDITED | MOVED * (arrays.vectors is not None) | LINKED * (arrays.distances is not None))
        for slot, meta in zip(slots.tolist() if self._meta else (), self._meta, strict=True):
            items.set_meta(slot, meta)
        return slots, slots if len(new) == len(slots) else np.array([items.slot[item] for item in new], np.int64)


def checked_ids(given: Iterable[str | int]) -> list[str]:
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
