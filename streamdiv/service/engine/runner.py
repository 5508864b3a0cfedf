"""One pool's rounds and snapshots. All of it runs on a round thread, one call at a time."""

import time

import structlog

from streamdiv.pool.core import LEAST_BYTES, PoolCore
from streamdiv.pool.drops import ids_after
from streamdiv.pool.snapshot import Summary, summarize
from streamdiv.schema.changes import Drop
from streamdiv.schema.codec import encode_change
from streamdiv.schema.errors import Damaged, Rejected
from streamdiv.schema.selection import Outcome, Selection, encode_selection
from streamdiv.service.engine.commit import FinishedRound, PoolStats
from streamdiv.service.engine.context import Context
from streamdiv.service.engine.messages import Incoming
from streamdiv.service.engine.quarantine import Quarantine
from streamdiv.service.engine.trial import Case, Progress, ShouldStop, Trial
from streamdiv.service.journal.reader import History
from streamdiv.service.journal.records import RoundEntry, Tombstone, encode_round
from streamdiv.service.journal.restore import rebuild

log = structlog.get_logger()

# A restore repeats the rounds since each pool's last snapshot. Snapshots are timed so that this takes a worker about
# 2 s in all. A pool's share of that has a floor, or with very many pools every round would cause a snapshot.
_WORKER_REPLAY_SECONDS = 2.0
_LEAST_SHARE_SECONDS = 0.0003
# However slow its rounds, a pool writes at most this many bytes of snapshot for each second that they take.
_SNAPSHOT_BYTES_A_SECOND = 30e6
# A snapshot up to this size is opened in about a millisecond, so that can wait until its pool is first used.
_SMALL_SNAPSHOT_BYTES = 2**16


class Abandoned(Exception):
    """Raised by a `progress` callback when the work under way is no longer wanted."""


class PoolRunner:
    def __init__(self, name: str, context: Context) -> None:
        self.name = name
        # None before its first round, and while it is dropped, broken or unopened.
        self.core: PoolCore | None = None
        # What `open` restores it from.
        self._unopened: History | None = None
        self.tombstone: Tombstone | None = None
        # Why every change but `drop` is refused, if its journal could not be repeated.
        self.broken: str | None = None
        # When the pool's clock last moved, on the monotonic clock.
        self.clock_moved = time.monotonic()
        self._context = context
        self._quarantine = Quarantine(name, context.crash_log)
        self._writing_snapshot = False
        # The size of the last snapshot, and the size and CPU time of the rounds since.
        self._snapshot_bytes = 0
        self._bytes_since = 0
        self._seconds_since = 0.0

    @property
    def nbytes(self) -> int:
        """An estimate. An unopened pool counts as about what it will take, so that there is room to open it."""
        if self._unopened is not None:
            return LEAST_BYTES + 2 * sum(map(len, self._unopened.snapshot))
        return 0 if self.core is None else self.core.nbytes

    def load(self, history: History, progress: Progress) -> tuple[Selection, PoolStats] | None:
        """As `restore`, but a small pool with no round to repeat is left for `open`. Gives what it last published."""
        small = 0 < sum(map(len, history.snapshot)) <= _SMALL_SNAPSHOT_BYTES
        # With --tick every pool is about to be used.
        can_wait = small and not history.rounds and not self._context.options.tick
        if can_wait and (found := summarize(b"".join(history.snapshot))):
            self._unopened = history
            return found[0], _stats(found[1])
        self.restore(history, progress)
        core = self.core
        return None if core is None or core.selection is None else (core.selection, _stats(core.summary()))

    def open(self, progress: Progress) -> None:
        """Before each read or round. Raises as `restore` does."""
        if (history := self._unopened) is not None:
            self._unopened = None
            self.restore(history, progress)

    def restore(self, history: History, progress: Progress) -> None:
        """Raises Damaged. If the journal is sound but its rounds fail now, only this pool is out of service."""
        self.tombstone = history.tombstone
        if self.tombstone:
            return
        self._snapshot_bytes = sum(map(len, history.snapshot))
        self._bytes_since = sum(len(entry.selection) + sum(map(len, entry.changes)) for entry in history.rounds)
        started = time.thread_time()
        try:
            self.core = rebuild(history, self._context.limits, progress)
        except (Abandoned, Damaged, MemoryError, OSError):
            # None of these is the pool's fault, so its changes must not be rejected for them.
            raise
        except Exception as error:
            log.exception("the pool cannot be restored; it refuses every change but drop", pool=self.name)
            self.broken = f"the pool could not be restored ({type(error).__name__}); only drop is accepted"
        self._seconds_since = time.thread_time() - started

    def run(self, changes: list[Incoming], halt: ShouldStop, progress: Progress) -> FinishedRound | None:
        """One round; a `drop` comes alone. None if it crashed half way: rebuild the pool from its journal."""
        finished, context = FinishedRound(self.name, changes), self._context
        if isinstance(drop := changes[0].change, Drop):
            self._drop(finished, drop)
            return finished
        if self.broken:
            finished.reject(changes, self.broken)
            return finished
        if self._quarantine.applies_to(changes):
            trial = Trial(context.options.stall_seconds, halt, progress)
            changes = self._quarantine.screen(finished, trial, self._case())
            if not changes:
                return finished
        try:
            with self._quarantine.watching(changes):
                self._round(finished, changes, halt)
        except Exception:
            log.exception("a round crashed; rebuilding the pool from its journal", pool=self.name)
            self.core = None
            return None
        return finished

    def snapshot_if_due(self) -> bytes | None:
        """A snapshot, once the rounds since the last would take too much room, or too long to repeat."""
        if self.core is None or self._writing_snapshot:
            return None
        # A new pool may be one of many that are loaded and then left idle, each keeping the share that it has now.
        # Shares of 1/n would add up without limit, and those of 1/n^2 do not.
        shares = max(self._context.capacity.pools, 1) ** (2 if self.core.seq == 1 else 1)
        share = max(_WORKER_REPLAY_SECONDS / shares, _LEAST_SHARE_SECONDS)
        slow = self._seconds_since > max(share, self._snapshot_bytes / _SNAPSHOT_BYTES_A_SECOND)
        bulky = self._bytes_since > max(self._snapshot_bytes, self._context.options.snapshot_bytes)
        if not (slow or bulky):
            return None
        try:
            snapshot = self._snapshot(self.core)
        except Exception:
            # The journal is whole without it, only longer.
            log.exception("cannot take a snapshot; trying again later", pool=self.name)
            self._bytes_since, self._seconds_since = 0, 0.0
            return None
        self._writing_snapshot = True
        return snapshot

    def snapshot_written(self) -> None:
        self._writing_snapshot = False

    def _case(self) -> Case | None:
        try:
            snapshot = (self._new_core() if self.core is None else self.core).snapshot()
        except Exception as error:
            log.warning("cannot hold a trial; running the round without one", error=repr(error))
            return None
        return Case(snapshot, [], self._context.limits, self._context.latest_time())

    def _snapshot(self, core: PoolCore) -> bytes:
        snapshot = core.snapshot()
        self._snapshot_bytes, self._bytes_since, self._seconds_since = len(snapshot), 0, 0.0
        return snapshot

    def _new_core(self) -> PoolCore:
        core = PoolCore(self.name, defaults=self._context.options.settings, limits=self._context.limits)
        core.remember(*self._recent_ids())
        return core

    def _recent_ids(self) -> list[str]:
        if self.core is not None:
            return self.core.recent_ids
        return self.tombstone.ids if self.tombstone else []

    def _drop(self, finished: FinishedRound, drop: Drop) -> None:
        try:
            ids = ids_after(drop, self._recent_ids(), self._context.limits)
        except Rejected as error:
            finished.reject(finished.changes, str(error))
            return
        if ids is None:
            finished.outcomes.append((finished.changes[0], Outcome(repeated=True)))
        elif (drop.seconds or 0) > self._context.latest_time():
            reason = f"time: {drop.seconds} is further ahead of now than --max-skew allows"
            finished.reject(finished.changes, reason)
        else:
            finished.dropped = self.core is not None or self.broken is not None
            finished.tombstone = Tombstone(time.time(), ids)
            self.tombstone = finished.tombstone if ids else None
            self.core = self.broken = None
            self._quarantine.lift()

    def _round(self, finished: FinishedRound, changes: list[Incoming], halt: ShouldStop) -> None:
        started, started_cpu = time.perf_counter(), time.thread_time()
        core = self.core
        if core is None:
            core = self._new_core()
            finished.first_snapshot = self._snapshot(core)
        clock = core.clock
        accepted = self._apply(core, finished, changes)
        if not accepted:
            return

        def halted(_spent: int) -> bool:
            finished.halted = halt()
            return finished.halted

        budget = core.requested_budget
        finished.selection = core.optimize(halt=halted)
        finished.encoded = encode_selection(finished.selection)
        finished.entry = encode_round(RoundEntry(accepted, budget, finished.halted, finished.encoded))
        self.core, self.tombstone = core, None
        finished.stats = _stats(core.summary())
        finished.stats.seconds = time.perf_counter() - started
        if budget is not None:
            finished.stats.budget = budget
        if core.clock != clock:
            self.clock_moved = time.monotonic()
        self._bytes_since += len(finished.entry)
        self._seconds_since += time.thread_time() - started_cpu
        for warning in core.take_warnings():
            log.warning(warning, pool=self.name)

    def _apply(self, core: PoolCore, finished: FinishedRound, changes: list[Incoming]) -> list[bytes]:
        accepted = []
        now, latest_time = time.time(), self._context.latest_time()
        check_room = self._context.capacity.guard(new_pool=self.core is None)
        for each in changes:
            change = each.change
            try:
                if check_room:
                    check_room(core, change)
                if (change.seconds or now) > now:
                    change = core.as_read_at(change, now)
                outcome = core.apply(change, latest_time)
            except Rejected as error:
                finished.reject([each], str(error))
                continue
            if outcome.repeated or outcome.skipped:
                finished.outcomes.append((each, outcome))
            if not outcome.repeated:
                accepted.append(each.raw if change is each.change else encode_change(change))
        return accepted


def _stats(summary: Summary) -> PoolStats:
    return PoolStats(summary.items, summary.population, summary.budget, waiting=summary.waiting)
