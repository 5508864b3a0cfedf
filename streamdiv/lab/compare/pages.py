"""What a reader would have seen: how relevant, how varied and how steady a variant's selections were.

Settings such as `normalize` and `unit` rescale a selection's own figures. These are instead measured in a reference
pool, as raw relevance after decay and as raw distance, so they are on one scale for every variant.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

import msgspec
import numpy as np

from streamdiv.lab.compare.trace import Trace
from streamdiv.pool.core import PoolCore
from streamdiv.problem.arrays import Floats, Ints

# Two items are twins if they are closer than this share of the mean distance within the plain top k.
TWINS = 0.2
_MOST_SAMPLES = 64


@dataclass(frozen=True)
class Line:
    item: str
    title: str
    # Its place by relevance alone, from 1. None if the reference pool does not hold it.
    rank: int | None
    is_twin: bool


@dataclass(frozen=True)
class Sample:
    """One round's page."""

    time: float | None
    lines: list[Line]


@dataclass
class Pages:
    """The counts are of all rounds. The curves have a step for each round in which they are defined."""

    rounds: int = 0
    entries: int = 0
    returns: int = 0
    reorders: int = 0
    twins: int = 0
    kept: Trace = field(default_factory=Trace)
    top_first: Trace = field(default_factory=Trace)
    closest: Trace = field(default_factory=Trace)
    distance: Trace = field(default_factory=Trace)
    # By how many entries of the log had been read, and the pool.
    samples: dict[tuple[int, str], Sample] = field(default_factory=dict)

    def figure(self, name: str) -> float | None:
        """A count, or the mean of a curve."""
        found: Trace | int = getattr(self, name)
        return found.mean() if isinstance(found, Trace) else found


def mean_figure(runs: Iterable[Pages], name: str) -> float | None:
    found = [figure for pages in runs if (figure := pages.figure(name)) is not None]
    return fmean(found) if found else None


class Moment:
    """The reference pool as it is in one round, and its plain top k."""

    def __init__(self, reference: PoolCore, k: int, entries_read: int) -> None:
        self.pool, self.entries_read = reference, entries_read
        self._items = items = reference.contents.items
        self._relevance = items.ground.decayed(items.stored())
        self.top = reference.top(k)
        slots = self.slots(self.top)
        self.top_relevance = self.relevance(slots)
        self.twins_below = TWINS * float(self.distances(slots).sum()) / max(1, len(slots) * (len(slots) - 1))

    def slots(self, ids: list[str]) -> Ints:
        return np.array([self._items.slot[item] for item in ids if item in self._items.slot], np.int64)

    def relevance(self, slots: Ints) -> float:
        return float(self._relevance[slots].sum())

    def distances(self, slots: Ints) -> Floats:
        return self._items.ground.distances.block(slots, slots)

    def line(self, item: str, meta: dict[str, Any] | None, twins: set[int]) -> Line:
        slot = self._items.slot.get(item)
        if meta is None and slot in self._items.meta:
            meta = msgspec.json.decode(self._items.meta[slot])
        rank = None if slot is None else 1 + int((self._relevance > self._relevance[slot]).sum())
        return Line(item, str((meta or {}).get("title") or item), rank, slot in twins)


class Observer:
    """Follows the pages of all pools, round by round."""

    def __init__(self) -> None:
        self.pages = Pages()
        self._stride = 1
        self._last: dict[str, list[str]] = {}
        self._seen: dict[str, set[str]] = {}

    def see(self, moment: Moment, ids: list[str], meta: dict[str, dict[str, Any]]) -> None:
        pages, slots = self.pages, moment.slots(ids)
        self._count_changes(moment.pool, ids)
        if moment.top_relevance > 0:
            pages.kept.add(moment.relevance(slots) / moment.top_relevance)
        if len(slots) and moment.top:
            pages.top_first.add(float(moment.relevance(slots[:1]) >= moment.relevance(moment.slots(moment.top[:1]))))
        twins: set[int] = set()
        if len(slots) > 1:
            distances = moment.distances(slots)
            pages.distance.add(float(distances.sum()) / (len(slots) * (len(slots) - 1)))
            np.fill_diagonal(distances, np.inf)
            pages.closest.add(float(distances.min()))
            twins = set(slots[distances.min(axis=1) <= moment.twins_below].tolist())
            pages.twins += bool(twins)
        if pages.rounds % self._stride == 0:
            self._keep(moment, [moment.line(item, meta.get(item), twins) for item in ids])
        pages.rounds += 1

    def _count_changes(self, pool: PoolCore, ids: list[str]) -> None:
        before, seen = self._last.get(pool.name, []), self._seen.setdefault(pool.name, set())
        entering = set(ids).difference(before)
        self.pages.entries += len(entering)
        self.pages.returns += len(entering & seen)
        self.pages.reorders += not entering and len(ids) == len(before) and ids != before
        self._last[pool.name] = ids
        seen |= entering
        # Forget items that have left the pool, so that memory does not grow with the log.
        if len(seen) > 10_000 + 2 * len(pool):
            seen.intersection_update(pool.contents.items.slot)

    def _keep(self, moment: Moment, lines: list[Line]) -> None:
        if len(self.pages.samples) == _MOST_SAMPLES:
            self.pages.samples = dict(list(self.pages.samples.items())[::2])
            self._stride *= 2
        self.pages.samples[moment.entries_read, moment.pool.name] = Sample(moment.pool.clock, lines)
