"""Drives pools from a log, as the daemon drives them from a topic.

A pool gets a round after every `round_size` changes that it accepts, or with `round_every` whenever the changes' times
pass a multiple of that many seconds, and one at the end for any left over. A pool that came from a snapshot line gets
its rounds where the exported log says that the daemon ran them.
"""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from time import process_time
from typing import Any

from streamdiv.lab.logs import Entry
from streamdiv.pool.core import PoolCore
from streamdiv.pool.drops import ids_after
from streamdiv.pool.settings import check_settings
from streamdiv.schema.changes import DEFAULT_POOL, Change, Drop, Envelope
from streamdiv.schema.errors import Damaged, Rejected, show
from streamdiv.schema.exported import DroppedLine, RoundLine, SnapshotLine
from streamdiv.schema.limits import DEFAULT_LIMITS, NO_LIMITS
from streamdiv.schema.selection import Selection, encode_selection

# Late updates are routine, so only the first few are named; all are counted.
_SKIPS_NAMED = 5

_log = logging.getLogger(__name__)


@dataclass(slots=True)
class Tally:
    """What has become of a log's changes."""

    accepted: int = 0
    rejected: int = 0
    repeated: int = 0
    skipped: int = 0
    rounds: int = 0
    evaluations: int = 0
    swaps: int = 0
    search_seconds: float = 0
    # Rounds of an exported log that were held against the published selection, and those that were unlike it.
    checked: int = 0
    differing: int = 0


class Replay:
    """`overrides` win over the log's settings. `on_rejected` hears of each bad entry, and the rest still runs.

    A replay that is not `searching` only keeps the pools' contents up to date.
    """

    def __init__(
        self,
        overrides: Mapping[str, Any] | None = None,
        round_size: int = 1,
        on_rejected: Callable[[Entry, Rejected], None] = lambda _entry, _reason: None,
        clock: Callable[[], float] = process_time,
        *,
        round_every: float | None = None,
        searching: bool = True,
    ) -> None:
        self._overrides = dict(overrides or {})
        check_settings(self._overrides)
        self._round_size = round_size if searching and not round_every else math.inf
        self._round_every, self._searching = round_every, searching
        self._period = -math.inf
        self._on_rejected = on_rejected
        self._clock = clock
        self._waiting: dict[str, int] = {}
        self._exported: set[str] = set()
        self._chunks: dict[str, list[bytes]] = {}
        self._dropped_ids: dict[str, list[str]] = {}
        self.pools: dict[str, PoolCore] = {}
        self.tally = Tally()

    def run(self, entries: Iterable[Entry], on_entry: Callable[[Entry], object] | None = None) -> Iterator[Selection]:
        """`on_entry` hears of each entry at the moment when it is applied."""
        for entry in entries:
            if self._round_every and self._starts_period(entry, self._round_every):
                yield from map(self._round, [name for name in self._waiting if name not in self._exported])
            if on_entry:
                on_entry(entry)
            if (selection := self.take(entry)) is not None:
                yield selection
        if self._chunks:
            raise Damaged(f"the log ends inside the snapshot of pool {show(next(iter(self._chunks)))}")
        if self._round_every and self._period == -math.inf:
            _log.warning("no change has a time, so --round-every gives only one round, at the end")
        for name in list(self._waiting):
            yield self._round(name)

    def take(self, entry: Entry) -> Selection | None:
        """Apply one entry, and give the selection of the round that it ends, if any."""
        content = entry.content
        try:
            if isinstance(content, Rejected):
                self._reject(entry, content)
            elif isinstance(content, SnapshotLine):
                self._restore(content, entry)
            elif isinstance(content, DroppedLine):
                self._dropped_ids[content.pool] = content.ids
            elif isinstance(content, Envelope):
                return self._apply(content, entry)
            elif isinstance(content, RoundLine) and self._searching:
                return self._repeat_round(content, entry)
        except Rejected as reason:
            self._reject(entry, reason)
        return None

    def _starts_period(self, entry: Entry, length: float) -> bool:
        if not isinstance(entry.content, Envelope) or entry.content.seconds is None:
            return False
        before, self._period = self._period, max(self._period, entry.content.seconds // length)
        return -math.inf < before < self._period

    def _reject(self, entry: Entry, reason: Rejected) -> None:
        self.tally.rejected += 1
        self._on_rejected(entry, reason)

    def _apply(self, change: Change, entry: Entry) -> Selection | None:
        name = change.pool or DEFAULT_POOL
        if isinstance(change, Drop):
            self._drop(name, change)
            return None
        core = self.pools.get(name)
        if core is None:
            core = PoolCore(name, overrides=self._overrides)
            core.remember(*self._dropped_ids.get(name, ()))
        outcome = core.apply(change)
        if outcome.repeated:
            self.tally.repeated += 1
            return None
        self.pools[name] = core
        self.tally.accepted += 1
        if outcome.skipped:
            if self._searching and self.tally.skipped < _SKIPS_NAMED:
                _log.warning("%s: skipped, as there is no item %s", entry.place, show(outcome.skipped[0]))
            self.tally.skipped += len(outcome.skipped)
        waiting = self._waiting[name] = self._waiting.get(name, 0) + 1
        return self._round(name) if waiting >= self._round_size and name not in self._exported else None

    def _drop(self, name: str, change: Drop) -> None:
        before = self.pools[name].recent_ids if name in self.pools else self._dropped_ids.get(name, [])
        if (ids := ids_after(change, before, DEFAULT_LIMITS)) is None:
            self.tally.repeated += 1
            return
        self.tally.accepted += 1
        self._dropped_ids[name] = ids
        self.pools.pop(name, None)
        self._waiting.pop(name, None)
        self._exported.discard(name)

    def _round(self, name: str, budget: int | None = None, halt: Callable[[int], bool] | None = None) -> Selection:
        core, tally = self.pools[name], self.tally
        self._waiting.pop(name, None)
        started = self._clock()
        selection = core.optimize(budget, halt)
        tally.search_seconds += self._clock() - started
        tally.rounds += 1
        tally.evaluations += selection.evaluations
        tally.swaps += len(selection.removed)
        for warning in core.take_warnings():
            _log.warning("pool %s: %s", show(name), warning)
        return selection

    def _restore(self, line: SnapshotLine, entry: Entry) -> None:
        chunks = self._chunks.setdefault(line.pool, [])
        whose = f"{entry.place}: the snapshot of pool {show(line.pool)}"
        if line.part != len(chunks):
            raise Damaged(f"{whose} has part {line.part} where part {len(chunks)} should be")
        chunks.append(line.data)
        if len(chunks) < line.parts:
            return
        try:
            # The daemon accepted all of this once, under whatever limits it had.
            core = PoolCore.restore(b"".join(self._chunks.pop(line.pool)), self._overrides or None, NO_LIMITS)
        except (Damaged, Rejected) as error:
            raise Damaged(f"{whose} cannot be restored: {error}") from None
        self.pools[line.pool] = core
        self._waiting.pop(line.pool, None)
        self._exported.add(line.pool)

    def _repeat_round(self, line: RoundLine, entry: Entry) -> Selection:
        if line.pool not in self._exported:
            raise Rejected(f"a round of pool {show(line.pool)} has no snapshot before it")
        if self._overrides:
            return self._round(line.pool, line.budget)
        published = line.selection
        halt = (lambda spent: spent >= published.evaluations) if line.halted else None
        selection = self._round(line.pool, line.budget, halt)
        self.tally.checked += 1
        if encode_selection(selection) != encode_selection(published):
            if not self.tally.differing:
                _log.warning(
                    "%s: selection %d of pool %s is not the one that was published; "
                    "another machine or release may search differently",
                    *(entry.place, published.seq, show(line.pool)),
                )
            self.tally.differing += 1
        return selection
