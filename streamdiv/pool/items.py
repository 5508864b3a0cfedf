"""Items by id: which slot each has, and what only the pool knows of it: its age, its raw relevance and its `meta`."""

import math
from collections.abc import Sequence

import numpy as np

from streamdiv.problem.arrays import NOTHING, Floats, Ints, State, grown, room_for
from streamdiv.problem.ground import Ground
from streamdiv.schema.settings import Settings


class Items:
    def __init__(self) -> None:
        self.ground = Ground()
        self.slot: dict[str, int] = {}
        # By slot; "" in an empty one.
        self.ids: list[str] = []
        self.meta: dict[int, bytes] = {}
        self.clock: float | None = None
        # The relevance as last set or shifted (-inf in an empty slot), and when that was.
        self.relevance: Floats = np.zeros(0)
        self.scored: Floats = np.zeros(0)
        # The time of the last `upsert` or `relevance`.
        self.touched: Floats = np.zeros(0)
        self._free: list[int] = []
        self._text_bytes = 0
        # No item that can expire was touched before this.
        self._oldest = -math.inf

    @property
    def nbytes(self) -> int:
        ground = self.ground
        arrays = ground.distances.points.vectors.nbytes + 128 * len(self.relevance)
        objects = 160 * ground.count + 100 * len(self.meta) + 160 * len(ground.groups.by_path) + self._text_bytes
        return arrays + objects + ground.distances.pairs.nbytes + ground.topics.nbytes

    def _reserve(self, slots: int) -> None:
        if slots > len(self.relevance):
            room = room_for(slots, len(self.relevance))
            self.relevance = grown(self.relevance, room)
            self.scored, self.touched = grown(self.scored, room), grown(self.touched, room)
            self.ground.reserve(room)

    def add(self, item: str) -> int:
        if self._free:
            slot = self._free.pop()
            self.ids[slot] = item
        else:
            slot = len(self.ids)
            self.ids.append(item)
            self._reserve(slot + 1)
            self.ground.span = slot + 1
        self.slot[item] = slot
        self._text_bytes += len(item)
        self.relevance[slot], self.scored[slot] = 0.0, self.clock or 0.0
        self.ground.add(slot, 1)
        return slot

    def add_many(self, items: Sequence[str]) -> None:
        reused = min(len(items), len(self._free))
        for item in items[:reused]:
            self.add(item)
        new = slice(len(self.ids), len(self.ids) + len(items) - reused)
        self.ids += items[reused:]
        self.slot.update(zip(items[reused:], range(new.start, new.stop), strict=True))
        self._text_bytes += sum(map(len, items[reused:]))
        self._reserve(new.stop)
        self.ground.span = new.stop
        self.relevance[new], self.scored[new] = 0.0, self.clock or 0.0
        self.ground.add(new, new.stop - new.start)

    def remove(self, slot: int) -> None:
        self.set_meta(slot, None)
        self._text_bytes -= len(self.ids[slot])
        del self.slot[self.ids[slot]]
        self.ids[slot], self.relevance[slot] = "", -math.inf
        self._free.append(slot)
        self.ground.remove(slot)

    def set_meta(self, slot: int, meta: bytes | None) -> None:
        self._text_bytes += len(meta or b"") - len(self.meta.pop(slot, b""))
        if meta is not None:
            self.meta[slot] = meta

    def set_pinned(self, slot: int, pinned: bool) -> None:
        (self.ground.pins.add if pinned else self.ground.pins.discard)(slot)

    def advance(self, time: float) -> None:
        if self.clock is None:
            self.clock = self.scored[:] = self.touched[:] = time
        elif time > self.clock:
            self.clock = time

    def due(self, time: float | None, ttl: float | None) -> Ints:
        """The slots that have expired once the clock has seen `time`."""
        if ttl is None or self.clock is None:
            return NOTHING
        now = self.clock if time is None else max(self.clock, time)
        if now - self._oldest < ttl:
            return NOTHING
        ages = np.where(self.ground.alive, self.touched, math.inf)
        ages[list(self.ground.pins)] = math.inf
        # Whatever is touched from here on, unpinning included, is dated no earlier than the clock.
        self._oldest = min(self.clock, ages.min(initial=math.inf))
        return np.flatnonzero(now - ages >= ttl)

    def decayed(self, slots: int | slice, half_life: float | None) -> Floats:
        if half_life is None or self.clock is None:
            return self.relevance[slots]
        # Capped, so that the factor is never 0, which would turn an empty slot into NaN.
        halvings = np.minimum(self.clock - self.scored[slots], 1070 * half_life) / half_life
        decayed: Floats = self.relevance[slots] * np.exp2(-halvings)
        return decayed

    def effective(self, settings: Settings) -> tuple[Floats, float]:
        """Relevance by slot as the objective sees it, and the range that `normalize` divided it by."""
        relevance = self.decayed(slice(self.ground.span), settings.half_life)
        if not settings.normalize or not self.slot:
            return relevance, 1.0
        least = relevance.min(where=self.ground.alive[: self.ground.span], initial=math.inf)
        spread = float(relevance.max() - least) or 1.0
        return (relevance - least) / spread, spread

    def state(self) -> State:
        span = self.ground.span
        return {
            "ids": self.ids,
            "free": np.array(self._free, np.int64),
            "meta": [[slot, meta.decode()] for slot, meta in sorted(self.meta.items())],
            "clock": self.clock,
            "relevance": self.relevance[:span],
            "scored": self.scored[:span],
            "touched": self.touched[:span],
            "ground": self.ground.state(),
        }

    def restore(self, state: State) -> None:
        self.ids, self._free, self.clock = state["ids"], state["free"].tolist(), state["clock"]
        self.slot = dict(zip(self.ids, range(len(self.ids)), strict=True))
        self.slot.pop("", None)
        self._text_bytes = sum(map(len, self.ids))
        for slot, meta in state["meta"]:
            self.set_meta(slot, meta.encode())
        self.relevance, self.scored, self.touched = state["relevance"], state["scored"], state["touched"]
        self.ground.restore(state["ground"])
