"""Items by id: which slot each has, their fields, and the clock. `settle` ends each change."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import UNSET

from streamdiv.pool.eligibility import HIDDEN, NO_VECTOR, PINNED, STORED, Eligibility
from streamdiv.problem.arrays import Bools, Ints, Singles, State, room_for
from streamdiv.problem.ground import EDITED, LOWERED, MOVED, RAISED, Ground
from streamdiv.problem.metrics import METRICS
from streamdiv.schema.changes import Upsert
from streamdiv.schema.settings import Settings

# `explain` can say of so many removed items that they were too old.
_REMEMBERED_TOO_OLD = 1000


class Items:
    def __init__(self) -> None:
        self.ground = Ground()
        self.eligibility = Eligibility(self.ground)
        self.slot: dict[str, int] = {}
        # By slot; "" in an empty one.
        self.ids: list[str] = []
        self.meta: dict[int, bytes] = {}
        # Eligible or not.
        self.pinned: set[int] = set()
        self.with_vectors = 0
        self.clock: float | None = None
        self.too_old: dict[str, None] = {}
        # Rises whenever all vectors were replaced by ones of another length.
        self.reshapes = 0
        self._half_life = math.inf
        self._free: list[int] = []
        self._text_bytes = 0
        # The slots whose eligibility the change under way may have altered. None stands for all.
        self._unsettled: set[int] | None = set()

    @property
    def nbytes(self) -> int:
        ground = self.ground
        arrays = ground.distances.points.vectors.nbytes + ground.distances.sketch.nbytes + 128 * len(ground.eligible)
        objects = 160 * ground.stored + 100 * len(self.meta) + 400 * len(ground.groups.by_path) + self._text_bytes
        return arrays + objects + ground.distances.pairs.nbytes + ground.topics.nbytes + ground.facets.nbytes

    def stored(self) -> Bools:
        """By slot, whether it holds an item."""
        return self.eligibility.marks[: self.ground.span] & STORED != 0  # type: ignore[no-any-return]

    def present(self, item: str) -> int | None:
        """Its slot, unless it is unknown or has expired."""
        slot = self.slot.get(item)
        return None if slot in self.eligibility.expired else slot

    def configure(self, settings: Settings) -> None:
        distances = self.ground.distances
        distances.metric, distances.default = METRICS[settings.metric], settings.default_distance
        self._half_life = settings.half_life or math.inf
        self.eligibility.configure(settings)
        self._tell_the_time()
        self.unsettle_all()

    def unsettle_all(self) -> None:
        self._unsettled = None

    def unsettle(self, slot: int) -> None:
        if self._unsettled is not None:
            self._unsettled.add(slot)

    def settle(self) -> None:
        """Remove what has expired, and bring the ground set's eligible items up to date."""
        eligibility, ground, slots = self.eligibility, self.ground, self._unsettled
        self._unsettled = set()
        if slots is None:
            dead = eligibility.review(ground.slots, self.clock) if ground.span else []
        elif not eligibility.automatic:
            dead = []
            for slot in slots:
                eligibility.publish(slot)
        elif len(due := eligibility.due(self.clock)) or slots:
            dead = eligibility.review(np.array(sorted({*slots, *due.tolist()})), self.clock)
        else:
            dead = []
        for slot in dead:
            if eligibility.is_too_old(slot, self.clock or 0.0):
                self.too_old[self.ids[slot]] = None
                if len(self.too_old) > _REMEMBERED_TOO_OLD:
                    del self.too_old[next(iter(self.too_old))]
            self.remove(slot)
        if ground.stored and not self.with_vectors and ground.distances.dimensions:
            # Those that were waiting for a vector are all that is left.
            self.reshape(0)
            self.settle()

    def advance(self, time: float) -> None:
        if self.clock is None:
            published = self.eligibility.published
            self.clock = self.ground.relevances.since[:] = self.eligibility.touched[:] = time
            published[np.isnan(published)] = time
            if self._half_life < math.inf:
                self.ground.flag_many(self.ground.eligible.nonzero()[0], RAISED)
                self.ground.relevances.note_all()
            self.unsettle_all()
            self._tell_the_time()
        elif time > self.clock:
            self.clock = self.ground.relevances.clock = time

    def _tell_the_time(self) -> None:
        relevances = self.ground.relevances
        relevances.clock, relevances.half_life = (
            (0.0, math.inf) if self.clock is None else (self.clock, self._half_life)
        )

    def reshape(self, dimensions: int) -> None:
        """Forget all vectors, and hold ones of another length."""
        if dimensions != self.ground.distances.dimensions:
            self.ground.distances.reshape(dimensions)
            self.eligibility.marks |= NO_VECTOR
            self.with_vectors, self.reshapes = 0, self.reshapes + 1
            self.unsettle_all()

    def _reserve(self, slots: int) -> None:
        if slots > len(self.ground.eligible):
            room = room_for(slots, len(self.ground.eligible))
            self.ground.reserve(room)
            self.eligibility.reserve(room)
        self.ground.span = slots

    def add(self, item: str, time: float | None) -> int:
        if self._free:
            slot = self._free.pop()
            self.ids[slot] = item
        else:
            slot = len(self.ids)
            self.ids.append(item)
            self._reserve(slot + 1)
        self.slot[item] = slot
        self._text_bytes += len(item)
        self.too_old.pop(item, None)
        self._begin(slot, 1, time)
        self.ground.relevances.note(slot)
        self.ground.flag(slot, MOVED)
        self.unsettle(slot)
        return slot

    def add_many(self, items: Sequence[str]) -> None:
        reused = min(len(items), len(self._free))
        for item in items[:reused]:
            self.add(item, self.clock)
        new = slice(len(self.ids), len(self.ids) + len(items) - reused)
        self.ids += items[reused:]
        self.slot.update(zip(items[reused:], range(new.start, new.stop), strict=True))
        self._text_bytes += sum(map(len, items[reused:]))
        self._reserve(new.stop)
        self._begin(new, new.stop - new.start, self.clock)
        self.ground.flag_many(new, MOVED)
        self.unsettle_all()

    def _begin(self, slots: int | slice, count: int, time: float | None) -> None:
        eligibility, relevances = self.eligibility, self.ground.relevances
        eligibility.published[slots] = eligibility.touched[slots] = math.nan if time is None else time
        eligibility.marks[slots], relevances.stored[slots], relevances.since[slots] = (
            STORED | NO_VECTOR,
            0.0,
            time or 0.0,
        )
        self.ground.stored += count

    def remove(self, slot: int) -> None:
        self.set_meta(slot, None)
        self.drop_vector(slot)
        self._text_bytes -= len(self.ids[slot])
        del self.slot[self.ids[slot]]
        self.ids[slot], self.eligibility.marks[slot] = "", 0
        self.eligibility.expired.discard(slot)
        self.pinned.discard(slot)
        self._free.append(slot)
        self.ground.remove(slot)

    def touch(self, slots: int | Ints) -> None:
        """Renew the items, for `ttl`."""
        if self.clock is not None:
            self.eligibility.touched[slots] = self.clock

    def set_relevance(self, slot: int, relevance: float, time: float) -> None:
        """`relevance` is as of `time`."""
        lowered = self.ground.relevances.set(slot, relevance, time)
        self.ground.flag(slot, LOWERED if lowered else RAISED)
        if self.eligibility.floored:
            self.unsettle(slot)

    def write(self, slot: int, event: Upsert, vector: Singles | None, meta: bytes | None) -> None:
        """Replace the fields that `event` gives, but for its relevance and distances."""
        ground, eligibility, flags = self.ground, self.eligibility, EDITED
        # A vector of another length is one that a later event of this change replaces or removes.
        if vector is not None and vector.shape[1] == ground.distances.dimensions:
            ground.distances.set_vectors(slice(slot, slot + 1), vector)
            self.with_vectors += eligibility.has(slot, NO_VECTOR)
            eligibility.mark(slot, NO_VECTOR, False)
            flags |= MOVED
        if event.meta is not UNSET:
            self.set_meta(slot, meta)
        if event.group is not UNSET:
            ground.set_group(slot, event.group)
        if isinstance(event.topics, dict):
            ground.topics.set(slot, event.topics)
        if event.facets is not UNSET:
            ground.facets.set_values(slot, event.facets or {})
        if event.pinned is not UNSET:
            (self.pinned.add if event.pinned else self.pinned.discard)(slot)
            eligibility.mark(slot, PINNED, event.pinned)
        if event.position is None:
            ground.positions.pop(slot, None)
        elif event.position is not UNSET:
            ground.positions[slot] = event.position
        if event.hidden is not UNSET:
            eligibility.mark(slot, HIDDEN, event.hidden)
        if event.published is not UNSET:
            eligibility.published[slot] = event.published
        ground.flag(slot, flags)
        ground.version += 1
        self.unsettle(slot)

    def gave_vectors(self, slots: Ints) -> None:
        marks = self.eligibility.marks
        self.with_vectors += int(np.count_nonzero(marks[slots] & NO_VECTOR))
        marks[slots] &= 0xFF - NO_VECTOR

    def drop_vector(self, slot: int) -> None:
        self.with_vectors -= not self.eligibility.has(slot, NO_VECTOR)
        self.eligibility.mark(slot, NO_VECTOR, True)

    def set_meta(self, slot: int, meta: bytes | None) -> None:
        self._text_bytes += len(meta or b"") - len(self.meta.pop(slot, b""))
        if meta is not None:
            self.meta[slot] = meta

    def state(self) -> State:
        return {
            "ids": self.ids,
            "free": self._free,
            "meta": [[slot, meta.decode()] for slot, meta in sorted(self.meta.items())],
            "clock": self.clock,
            "too_old": list(self.too_old),
            "reshapes": self.reshapes,
            "eligibility": self.eligibility.state(self.ground.span),
            "ground": self.ground.state(),
        }

    def restore(self, state: State, settings: Settings) -> None:
        self.ids, self._free, self.clock = state["ids"], state["free"], state["clock"]
        self.too_old, self.reshapes = dict.fromkeys(state["too_old"]), state["reshapes"]
        self.slot = dict(zip(self.ids, range(len(self.ids)), strict=True))
        self.slot.pop("", None)
        self._text_bytes = sum(map(len, self.ids))
        for slot, meta in state["meta"]:
            self.set_meta(slot, meta.encode())
        self.ground.restore(state["ground"])
        self.ground.stored = len(self.slot)
        self.eligibility.restore(state["eligibility"])
        self.pinned, self.with_vectors = self.eligibility.marked(PINNED), self.eligibility.count_vectors()
        self.configure(settings)
        self._unsettled = set()
