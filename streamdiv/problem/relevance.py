"""Each item's relevance: as it was last set, after decay, and on the scale that `normalize` gives."""

import math
from typing import Literal, NamedTuple

import numpy as np

from streamdiv.problem.arrays import Bools, Floats, Ints, grown
from streamdiv.problem.jit import direct_kernel, inline, kernel
from streamdiv.problem.min_tree import MinTree

# Decay scales all relevances alike, so they are ranked by their worth at a fixed time, the epoch. That moves on after
# so many half-lives, before the numbers can overflow.
_HALF_LIVES_AN_EPOCH = 256
# Under decay, relevances that differ by less than this share are equal but for rounding.
_ROUNDING = 1e-12
_FEW, _MOST_UNRANKED = 8, 256


class Scale(NamedTuple):
    """How a stored relevance becomes the one that the objective sees."""

    # Without decay these are 0 and infinite, so that equal scales have the same effect.
    clock: float = 0.0
    half_life: float = math.inf
    log: bool = False
    least: float = 0.0
    spread: float = 1.0

    def of(self, decayed: float) -> float:
        return (_compressed(decayed, self.log) - self.least) / self.spread


_UNSCALED = Scale()


def _compressed(relevance: float, log: bool) -> float:
    return math.copysign(math.log1p(abs(relevance)), relevance) if log else relevance


_compressed_inline = inline(_compressed)


@inline
def decayed(stored: float, since: float, clock: float, half_life: float) -> float:
    return stored if half_life == math.inf else float(stored * np.exp2((since - clock) / half_life))


class Relevances:
    def __init__(self, stored: Floats, since: Floats) -> None:
        # By slot: the relevance as last set or shifted, and when that was.
        self.stored, self.since = stored, since
        self.clock, self.half_life = 0.0, math.inf
        # The eligible items by relevance, both ways, once something has asked; and the slots they have yet to hear of.
        self._trees: tuple[MinTree, MinTree] | None = None
        self._epoch = (0.0, math.inf)
        self._unranked: list[int] = []
        # So many of those are known not to be extremes, which lets the trees wait.
        self._ordinary = 0
        # The last answer of `extremes`, with its clock and half-life, until a relevance changes.
        self._extremes: tuple[tuple[float, float], tuple[float, float]] | None = None

    def reserve(self, slots: int) -> None:
        self.stored, self.since = grown(self.stored, slots), grown(self.since, slots)

    def set(self, slot: int, relevance: float, time: float) -> bool:
        """Gives whether that lowers it."""
        before: float = self.stored.item(slot)
        after = relevance
        if self.half_life < math.inf:
            # Both as of the later time, since decay backward can overflow.
            later = max(time, self.since.item(slot))
            before, after = self.at(slot, later), relevance * math.exp2((time - later) / self.half_life)
        self.stored[slot], self.since[slot] = relevance, time
        if self._trees is not None:
            self.note(slot)
        return after < before

    def note(self, slot: int) -> None:
        """The slot's relevance has changed, or whether it is eligible."""
        self._extremes = None
        if self._trees is not None:
            self._unranked.append(slot)
            if len(self._unranked) > len(self.stored) + _MOST_UNRANKED:
                self.note_all()

    def note_all(self) -> None:
        self._trees, self._unranked, self._ordinary, self._extremes = None, [], 0, None

    def at(self, slot: int, time: float) -> float:
        """The relevance after decay up to `time`."""
        stored: float = self.stored.item(slot)
        if self.half_life == math.inf:
            return stored
        return stored * math.exp2((self.since.item(slot) - time) / self.half_life)

    def scaled(self, slots: Ints, eligible: Bools, scale: Scale) -> Floats:
        """-inf for those that are not eligible."""
        values, slots = np.empty(len(slots)), np.ascontiguousarray(slots)
        fill_scaled(self.stored, self.since, eligible, slots, scale, values)
        return values

    def scale(self, eligible: Bools, normalize: bool | Literal["log"]) -> Scale:
        if not normalize:
            return _UNSCALED if self.half_life == math.inf else Scale(self.clock, self.half_life)
        log, (least, greatest) = normalize == "log", self.extremes(eligible)
        least, greatest = _compressed(least, log), _compressed(greatest, log)
        equal = greatest - least <= (self.half_life < math.inf) * _ROUNDING * abs(greatest)
        return Scale(
            self.clock if self.half_life < math.inf else 0.0,
            self.half_life,
            log,
            least,
            1.0 if equal else greatest - least,
        )

    def extremes(self, eligible: Bools) -> tuple[float, float]:
        """The least and the greatest relevance of an eligible item, after decay."""
        when = self.clock, self.half_life
        if self._extremes is None or self._extremes[0] != when:
            rising, falling = self._ranked(eligible, extremes_only=True)
            if rising.least == math.inf:
                return 0.0, 0.0
            self._extremes = when, (self.at(rising.first, self.clock), self.at(falling.first, self.clock))
        return self._extremes[1]

    def rivals(self, eligible: Bools, slot: int) -> Ints:
        """The eligible items that are at least as relevant as the one in `slot`."""
        falling = self._ranked(eligible)[1]
        return falling.at_most(-self.at(slot, self._epoch[0]))

    def _ranked(self, eligible: Bools, extremes_only: bool = False) -> tuple[MinTree, MinTree]:
        start = self.clock - self.clock % (_HALF_LIVES_AN_EPOCH * self.half_life) if self.half_life < math.inf else 0.0
        if self._trees is None or self._epoch != (start, self.half_life):
            self._trees, self._epoch, slots = (MinTree(), MinTree()), (start, self.half_life), np.arange(len(eligible))
        elif self._unranked and not (extremes_only and self._only_ordinary(*self._trees)):
            slots = np.array(self._unranked)
        else:
            return self._trees
        self._unranked, self._ordinary, keys = [], 0, np.empty((2, len(slots)))
        _keys(self.stored, self.since, eligible, slots, start, self.half_life, keys)
        self._trees[0].set(slots, keys[0], len(eligible))
        self._trees[1].set(slots, keys[1], len(eligible))
        return self._trees

    def _only_ordinary(self, rising: MinTree, falling: MinTree) -> bool:
        """Whether no item that the trees have yet to hear of was an extreme, or can have become one."""
        if len(self._unranked) > min(self._ordinary + _FEW, _MOST_UNRANKED):
            return False
        least, greatest = rising.least, -falling.least
        margin = _ROUNDING * (abs(least) + abs(greatest))
        for slot in self._unranked[self._ordinary :]:
            if (
                slot in (rising.first, falling.first)
                or not least + margin < self.at(slot, self._epoch[0]) < greatest - margin
            ):
                return False
        self._ordinary = len(self._unranked)
        return True


@inline
def _rescaled(scale: Scale, relevance: float) -> float:
    return (_compressed_inline(relevance, scale.log) - scale.least) / scale.spread


@inline
def scaled(stored: Floats, since: Floats, eligible: Bools, slot: int, scale: Scale) -> float:
    if not eligible[slot]:
        return -math.inf
    return _rescaled(scale, decayed(stored[slot], since[slot], scale.clock, scale.half_life))


@inline
def greatest_rise(old: Scale, new: Scale, least: float, greatest: float) -> float:
    """The most by which the new scale puts an item above the old one, of those now from `least` to `greatest`."""
    undone, turn, rise = float(np.exp2((new.clock - old.clock) / new.half_life)), least, -math.inf
    if new.log and new.spread != old.spread:
        # The difference of two logarithms has at most one turning point on each side of 0.
        turn = (undone * new.spread - old.spread) / (undone * (old.spread - new.spread))
    for point in (least, greatest, turn, -turn):
        if least <= point <= greatest:
            now, then = _rescaled(new, point), _rescaled(old, point * undone)
            rise = max(rise, now - then + _ROUNDING * (abs(now) + abs(then) + abs(new.least / new.spread)))
    return rise


@direct_kernel
def fill_scaled(stored: Floats, since: Floats, eligible: Bools, slots: Ints, scale: Scale, out: Floats) -> None:
    for at in range(len(slots)):
        out[at] = scaled(stored, since, eligible, slots[at], scale)


@kernel
def _keys(stored: Floats, since: Floats, eligible: Bools, slots: Ints, epoch: float, life: float, out: Floats) -> None:
    for at in range(len(slots)):
        key = decayed(stored[slots[at]], since[slots[at]], epoch, life)
        out[0, at], out[1, at] = (key, -key) if eligible[slots[at]] else (math.inf, math.inf)
