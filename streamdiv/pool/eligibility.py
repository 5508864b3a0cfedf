"""Which stored items the search may see, and which have expired.

Each item has a time at which that can next change by itself, so a change looks only at the items that are due.
"""

import math

import numpy as np

from streamdiv.problem.arrays import NO_BYTES, NO_FLOATS, NOTHING, Bools, Bytes, Floats, Ints, State, grown
from streamdiv.problem.ground import Ground
from streamdiv.problem.jit import kernel
from streamdiv.problem.min_tree import MinTree
from streamdiv.problem.relevance import decayed
from streamdiv.schema.settings import Settings

# What changes say of an item.
STORED, PINNED, HIDDEN, NO_VECTOR = 1, 2, 4, 8
# What follows from the settings and the clock. With `lateness` an expired item is kept that much longer, unseen, since
# a late event may show that it had not expired. Then it is dead.
BELOW, EXPIRED, DEAD = 16, 32, 64
_DERIVED = BELOW | EXPIRED | DEAD
# An item falls due this share early, so that rounding never makes it late.
_EARLY = 1e-13


class Eligibility:
    def __init__(self, ground: Ground) -> None:
        self._ground = ground
        self.marks: Bytes = NO_BYTES
        # By slot: the time of the last `upsert` or `relevance`, and `published`. They are NaN until there is a clock.
        self.touched: Floats = NO_FLOATS
        self.published: Floats = NO_FLOATS
        self.expired: set[int] = set()
        # `ttl`, `max_age`, `min_relevance` and `lateness`, as the kernel takes them.
        self._limits = (math.inf, math.inf, -math.inf, 0.0)
        # Whether any of the first three is set, and whether the third is.
        self.automatic = self.floored = False
        # When each item falls due; None until all have been reviewed.
        self._due: MinTree | None = None

    def reserve(self, slots: int) -> None:
        self.marks = grown(self.marks, slots)
        self.touched, self.published = grown(self.touched, slots), grown(self.published, slots)

    def configure(self, settings: Settings) -> None:
        least = -math.inf if settings.min_relevance is None else settings.min_relevance
        self._limits = settings.ttl or math.inf, settings.max_age or math.inf, least, settings.lateness or 0.0
        self.floored = settings.min_relevance is not None
        self.automatic, self._due = bool(settings.ttl or settings.max_age or self.floored), None

    def mark(self, slot: int, mark: int, on: bool) -> None:
        marks = self.marks.item(slot)
        self.marks[slot] = marks | mark if on else marks & ~mark

    def has(self, slot: int, mark: int) -> bool:
        return bool(self.marks.item(slot) & mark)

    def marked(self, mark: int) -> set[int]:
        return set((self.marks & mark).nonzero()[0].tolist()) if _count(self.marks, mark, mark) else set()

    def count_vectors(self) -> int:
        return _count(self.marks, STORED | NO_VECTOR, STORED)

    def expiry(self, slot: int) -> float:
        """When the item expires, unless something renews it."""
        ttl, max_age, *_ = self._limits
        ends = self.touched.item(slot) + ttl, self.published.item(slot) + max_age
        return math.inf if self.has(slot, PINNED) else min((end for end in ends if end == end), default=math.inf)

    def is_too_old(self, slot: int, clock: float) -> bool:
        return bool(clock - self.published.item(slot) >= self._limits[1])

    def allowed(self, marks: Bytes, ignoring: int = 0) -> Bools:
        return marks & (self._barring() & ~ignoring) == STORED  # type: ignore[no-any-return]

    def _barring(self) -> int:
        return STORED | HIDDEN | BELOW | EXPIRED | NO_VECTOR * bool(self._ground.distances.dimensions)

    def due(self, clock: float | None) -> Ints:
        if not self.automatic or clock is None:
            return NOTHING
        return self._ground.slots if self._due is None else self._due.at_most(clock)

    def dead_by(self, clock: float | None) -> Ints:
        """The slots that a review at `clock` would give. It changes nothing."""
        slots = self.due(clock)
        return slots[self._assess(slots, clock)[0] & DEAD != 0] if len(slots) else NOTHING

    def review(self, slots: Ints, clock: float | None) -> list[int]:
        """Tell the ground set which of `slots` are eligible now. Gives those that are to be removed."""
        ground, everything = self._ground, len(slots) == self._ground.span
        marks, due = self._assess(slots, clock)
        self.marks[slots] = marks
        if everything and self.automatic:
            self._due = MinTree()
        if self._due is not None:
            self._due.set(slots, due, ground.span)
        if len(slots) < 16:
            for slot in slots.tolist():
                self.publish(slot)
        else:
            ground.set_eligible_many(slots, allowed := self.allowed(marks))
            ground.pins = (ground.pins - set(slots.tolist() if ground.pins else ())) | set(
                slots[allowed & (marks & PINNED != 0)].tolist()
            )
            self.expired = (self.expired - set(slots.tolist() if self.expired else ())) | set(
                slots[marks & EXPIRED != 0].tolist()
            )
        return [] if marks.max(initial=0) < DEAD else slots[marks >= DEAD].tolist()

    def publish(self, slot: int) -> None:
        """All that one item needs where nothing is `automatic`."""
        marks, ground = self.marks.item(slot), self._ground
        ground.set_eligible(slot, eligible := marks & self._barring() == STORED)
        (ground.pins.add if eligible and marks & PINNED else ground.pins.discard)(slot)
        (self.expired.add if marks & EXPIRED else self.expired.discard)(slot)

    def _assess(self, slots: Ints, clock: float | None) -> tuple[Bytes, Floats]:
        marks, due, relevances = self.marks[slots], np.empty(len(slots)), self._ground.relevances
        if not self.automatic:
            marks &= 0xFF - _DERIVED
            return marks, due
        now, half_life = (math.nan, math.inf) if clock is None else (clock, relevances.half_life)
        _assess(
            slots,
            relevances.stored,
            relevances.since,
            self.touched,
            self.published,
            now,
            half_life,
            *self._limits,
            marks,
            due,
        )
        return marks, due

    def state(self, span: int) -> State:
        return {"marks": self.marks[:span], "touched": self.touched[:span], "published": self.published[:span]}

    def restore(self, state: State) -> None:
        self.marks, self.touched, self.published = state["marks"], state["touched"], state["published"]
        self.expired = self.marked(EXPIRED)


@kernel
def _count(marks: Bytes, among: int, wanted: int) -> int:
    count = 0
    for at in range(len(marks)):
        count += marks[at] & among == wanted
    return count


@kernel
def _assess(
    slots: Ints,
    stored: Floats,
    since: Floats,
    touched: Floats,
    published: Floats,
    clock: float,
    half_life: float,
    ttl: float,
    max_age: float,
    least: float,
    lateness: float,
    marks: Bytes,
    due: Floats,
) -> None:
    """Without a clock, `clock` is NaN."""
    for at in range(len(slots)):
        slot, mark, when = slots[at], marks[at] & ~_DERIVED, math.inf
        if mark & (STORED | PINNED) == STORED:
            relevance = stored[slot]
            below = decayed(relevance, since[slot], clock, half_life) < least or relevance < least == 0
            mark |= BELOW * below
            # Decay takes a relevance toward 0: down through a positive least, or up through a negative one.
            if half_life < math.inf and ((least > 0 and not below) or (least < 0 and below)):
                when = since[slot] + half_life * (math.log2(abs(relevance)) - math.log2(abs(least)) - 1e-9)
            if clock == clock:
                # An item that came before any time was seen has NaN for both, and is not old at the first one.
                idle, aged = clock - touched[slot] - ttl, clock - published[slot] - max_age
                overdue = idle if idle > aged or aged != aged else aged
                mark |= EXPIRED * (overdue >= 0) | DEAD * (overdue >= lateness)
                when = min(when, min(touched[slot] + ttl, published[slot] + max_age) + lateness * (overdue >= 0))
            if when < math.inf:
                when -= _EARLY * (abs(when) + abs(touched[slot]) + abs(clock))
        marks[at], due[at] = mark, when
