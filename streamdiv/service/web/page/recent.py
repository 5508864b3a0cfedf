"""What the page shows of the past: a sample a second, the latest moves and the latest rejections. All bounded."""

import time
from collections import deque
from itertools import takewhile

import msgspec

from streamdiv.schema.selection import Selection
from streamdiv.service.engine.messages import Rejection
from streamdiv.service.engine.selections import Listener, Published, Selections
from streamdiv.service.web.page.titles import title_of

MOST_POOLS = 32
SAMPLES = 900
_DEPARTURES = 12
_REJECTIONS = 20
_EXCERPT_BYTES = 160


class Sample(msgspec.Struct, gc=False):
    """The last value and bound of one second, and the sums over its rounds."""

    time: int
    value: float
    bound: float
    changes: int = 0
    # These count only the rounds of this worker. `delay` is the longest.
    rounds: int = 0
    evaluations: int = 0
    budget: int = 0
    delay: float = 0.0


class Departure(msgspec.Struct, gc=False):
    item: str
    title: str
    time: float


class Refused(msgspec.Struct, gc=False):
    pool: str | None
    reason: str
    excerpt: str
    time: float


class PoolHistory:
    """One pool's recent past, from the selection that it had when recording began."""

    def __init__(self, first: Selection) -> None:
        self.samples = deque([Sample(int(time.time()), first.value, first.bound)], maxlen=SAMPLES)
        # When the selected items entered, if that was seen.
        self.entered: dict[str, float] = {}
        self.left: deque[Departure] = deque(maxlen=_DEPARTURES)
        self.rejections: deque[Refused] = deque(maxlen=_REJECTIONS)
        self._last = first

    def add(self, published: Published) -> None:
        last, selection, second = self._last, published.selection, int(published.time)
        if second > self.samples[-1].time:
            self.samples.append(Sample(second, selection.value, selection.bound))
        sample = self.samples[-1]
        sample.value, sample.bound = selection.value, selection.bound
        if published.cause != "restore":
            sample.changes += max(0, selection.changes - last.changes)
        if published.cause == "round" and published.stats:
            sample.rounds += 1
            sample.evaluations += selection.evaluations
            sample.budget += published.stats.budget
            sample.delay = max(sample.delay, published.stats.delay)
        if selection.items != last.items:
            self._note_moves(selection, published.time)
        self._last = selection

    def since(self, second: float) -> list[Sample]:
        return list(takewhile(lambda sample: sample.time >= second, reversed(self.samples)))[::-1]

    def _note_moves(self, selection: Selection, now: float) -> None:
        """Not from `added` and `removed`, since a worker that follows another may miss selections."""
        before, after = set(self._last.items), set(selection.items)
        self.entered = {item: when for item, when in self.entered.items() if item in after}
        self.entered |= dict.fromkeys(after - before, now)
        gone = [item for item in self._last.items if item not in after][:_DEPARTURES]
        self.left = deque((each for each in self.left if each.item not in after), maxlen=_DEPARTURES)
        self.left.extend(Departure(item, title_of(str(item), self._last.meta.get(item)), now) for item in gone)


class Recent(Listener):
    """Records the first pools to appear. Looking at another one displaces the pool least recently looked at."""

    def __init__(self, selections: Selections) -> None:
        self._selections = selections
        self._histories: dict[str, PoolHistory] = {}
        # Those of no pool, or of a pool that is not being recorded.
        self._rejections: deque[Refused] = deque(maxlen=_REJECTIONS)

    def watch(self, selection: Selection) -> PoolHistory:
        history = self._histories.pop(selection.pool) if selection.pool in self._histories else PoolHistory(selection)
        self._histories[selection.pool] = history
        if len(self._histories) > MOST_POOLS:
            del self._histories[next(iter(self._histories))]
        return history

    def rejections(self, pool: str) -> list[Refused]:
        """Newest first: the pool's own, and those of no pool, such as broken JSON or a refused first change."""
        own = self._histories[pool].rejections if pool in self._histories else ()
        others = (
            each
            for each in self._rejections
            if each.pool in (pool, None) or not self._selections.latest(each.pool or "")
        )
        return sorted([*own, *others], key=lambda each: each.time, reverse=True)[:_REJECTIONS]

    def selected(self, published: Published) -> None:
        history = self._histories.get(published.selection.pool)
        if history is None and len(self._histories) < MOST_POOLS:
            history = self.watch(published.selection)
        if history is not None:
            history.add(published)

    def dropped(self, pool: str, here: bool) -> None:
        self._histories.pop(pool, None)

    def rejected(self, rejection: Rejection) -> None:
        raw = rejection.raw or b""
        excerpt = bytes(raw[:_EXCERPT_BYTES]).decode(errors="replace") + ("..." if len(raw) > _EXCERPT_BYTES else "")
        history = self._histories.get(rejection.pool or "")
        kept = history.rejections if history else self._rejections
        kept.append(Refused(rejection.pool, rejection.reason, excerpt, rejection.time))
