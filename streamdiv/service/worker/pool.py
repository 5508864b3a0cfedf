"""One pool's rounds and snapshots. All of it runs on a round thread, one call at a time."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING
from zlib import crc32

import structlog

from streamdiv.pool.core import PoolCore
from streamdiv.pool.drops import ids_after
from streamdiv.schema.changes import Drop
from streamdiv.schema.errors import Rejected
from streamdiv.schema.selection import Outcome, encode_selection
from streamdiv.service.journal.reader import History
from streamdiv.service.journal.records import Remains, RoundEntry, encode_round
from streamdiv.service.journal.restore import rebuild
from streamdiv.service.worker.rounds import Figures, Finished, Incoming, Rejection
from streamdiv.service.worker.suspects import MOST_CRASHES
from streamdiv.service.worker.trial import Case, Trial

if TYPE_CHECKING:
    from streamdiv.service.worker.worker import Worker

log = structlog.get_logger()

# Repeating the rounds since the snapshots should take a worker about this long in all, and no pool too long. Past
# 10,000 pools the least share wins, or every round would cause a snapshot: 100,000 pools may take 100 s.
_WORKER_REPLAY_SECONDS = 10.0
_POOL_REPLAY_SECONDS = (0.001, 2.0)
# However slow its rounds, a pool writes no more snapshot than this for each second of them.
_SNAPSHOT_BYTES_A_SECOND = 30e6

# Whoever sent one change that kills the process may send more, so all the pool's rounds get a trial for this long.
_PROBATION_SECONDS = 600
# Past this many the pool itself is at fault, and more trials would only hold up its partition.
_MOST_CULPRITS = 5


class Crashed(Exception):
    """A round failed half way, and the pool must be rebuilt from its journal."""


class HeldPool:
    def __init__(self, name: str, worker: "Worker") -> None:
        self.name = name
        self.core: PoolCore | None = None
        # What is kept while the pool is dropped.
        self.remains: Remains | None = None
        # Why every change but `drop` is refused, if the journal could not be repeated.
        self.broken: str | None = None
        # When the pool's clock last moved, on the monotonic clock.
        self.clock_moved = time.monotonic()
        self._worker = worker
        self._probation_ends = 0.0
        self._snapshot_bytes = 0
        self._bytes_since = 0
        self._seconds_since = 0.0

    def restore(self, history: History, progress: Callable[[], object]) -> None:
        self.remains = history.remains
        if self.remains:
            return
        self._snapshot_bytes = sum(map(len, history.snapshot))
        self._bytes_since = sum(len(entry.selection) + sum(map(len, entry.changes)) for entry in history.rounds)
        started = time.thread_time()
        self.core = rebuild(history, self._worker.limits, progress)
        self._seconds_since = time.thread_time() - started

    def play(self, changes: list[Incoming], halt: Callable[[], bool], progress: Callable[[], object]) -> Finished:
        """One round. A `drop` comes alone."""
        finished = Finished(self.name, changes)
        if isinstance(drop := changes[0].change, Drop):
            self._drop(finished, drop)
            return finished
        if self.broken:
            self._reject(finished, changes, self.broken)
            return finished

        suspects, marks = self._worker.suspects, self._marks(changes)
        suspected = suspects.include_any(marks)
        if suspected or time.monotonic() < self._probation_ends:
            changes = self._try_out(finished, Trial(self._worker.options.stall_seconds, halt, progress))
            changes = self._give_up(finished, changes)
            if not changes:
                return finished
            marks = self._marks(changes)
        try:
            with suspects.running(marks):
                self._round(finished, changes, halt)
        except Exception as error:
            log.exception("a round crashed; rebuilding the pool from its journal", pool=self.name)
            suspects.add(marks)
            self.core = None
            raise Crashed from error
        if suspected:
            suspects.clear(marks)
        return finished

    def snapshot_if_due(self) -> bytes | None:
        """A snapshot, once the rounds since the last would take too much room, or too long to repeat."""
        least, most = _POOL_REPLAY_SECONDS
        share = min(max(_WORKER_REPLAY_SECONDS / max(self._worker.capacity.pools, 1), least), most)
        slow = self._seconds_since > max(share, self._snapshot_bytes / _SNAPSHOT_BYTES_A_SECOND)
        bulky = self._bytes_since > max(self._snapshot_bytes, self._worker.options.snapshot_bytes)
        if self.core is None or not (slow or bulky):
            return None
        try:
            return self._snapshot(self.core)
        except Exception:
            # The journal is whole without it, only longer.
            log.exception("cannot take a snapshot; trying again later", pool=self.name)
            self._bytes_since, self._seconds_since = 0, 0.0
            return None

    def figures(self) -> Figures:
        core = self.core
        assert core is not None
        return Figures(len(core), core.population_size, core.budget)

    def _snapshot(self, core: PoolCore) -> bytes:
        snapshot = core.snapshot()
        self._snapshot_bytes, self._bytes_since, self._seconds_since = len(snapshot), 0, 0.0
        return snapshot

    def _new_core(self) -> PoolCore:
        core = PoolCore(self.name, defaults=self._worker.options.settings, limits=self._worker.limits)
        core.remember(*self._recent_ids())
        return core

    def _recent_ids(self) -> list[str]:
        if self.core is not None:
            return self.core.recent_ids
        return self.remains.ids if self.remains else []

    def _drop(self, finished: Finished, drop: Drop) -> None:
        try:
            ids = ids_after(drop, self._recent_ids(), self._worker.limits)
        except Rejected as error:
            self._reject(finished, finished.changes, str(error))
            return
        if ids is None:
            finished.remarks.append((finished.changes[0], Outcome(repeated=True)))
        elif (drop.seconds or 0) > self._worker.latest_time():
            reason = f"time: {drop.seconds} is further ahead of now than --max-skew allows"
            self._reject(finished, finished.changes, reason)
        else:
            finished.dropped = self.core is not None or self.broken is not None
            finished.remains = Remains(time.time(), ids)
            self.remains = finished.remains if ids else None
            self.core = self.broken = None
            self._probation_ends = 0.0

    def _reject(self, finished: Finished, changes: list[Incoming], reason: str) -> None:
        finished.rejections += [Rejection(self.name, reason, each.raw, each.origin) for each in changes]

    def _marks(self, changes: list[Incoming]) -> list[int]:
        """No two ticks have the same bytes, so all of a pool's ticks count as one suspect."""
        pool = crc32(self.name.encode())
        return [pool if each.origin is None else crc32(each.raw, pool) for each in changes]

    def _give_up(self, finished: Finished, changes: list[Incoming]) -> list[Incoming]:
        """Reject the changes that keep failing here though not in a trial, as when memory is short. Return the rest."""
        suspects = self._worker.suspects
        kept: list[Incoming] = []
        hopeless: list[Incoming] = []
        for each, mark in zip(changes, self._marks(changes), strict=True):
            (kept if suspects.crashes(mark) < MOST_CRASHES else hopeless).append(each)
        if hopeless:
            self._reject(finished, hopeless, f"its round crashed the search {MOST_CRASHES} times")
            suspects.clear(self._marks(hopeless))
        return kept

    def _try_out(self, finished: Finished, trial: Trial) -> list[Incoming]:
        """Reject the changes that crash a copy of the pool, and return the others."""
        worker, changes = self._worker, list(finished.changes)
        snapshot = (self._new_core() if self.core is None else self.core).snapshot()
        log.info("trying a round out in a child process, after a crash", pool=self.name, changes=len(changes))
        while changes:
            found = trial.find_culprit(
                Case(snapshot, [each.raw for each in changes], worker.limits, worker.latest_time())
            )
            if found is None:
                break
            if len(finished.rejections) == _MOST_CULPRITS:
                self._reject(finished, changes, f"over {_MOST_CULPRITS} changes in its round crash the search")
                return []
            position, failure = found
            self._reject(finished, [changes.pop(position)], f"it crashes the search ({failure.cause})")
            if failure.fatal:
                self._probation_ends = time.monotonic() + _PROBATION_SECONDS
        return changes

    def _round(self, finished: Finished, changes: list[Incoming], halt: Callable[[], bool]) -> None:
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
        self.core, self.remains = core, None
        finished.figures = self.figures()
        finished.figures.seconds = time.perf_counter() - started
        if budget is not None:
            finished.figures.budget = budget
        if core.clock != clock:
            self.clock_moved = time.monotonic()
        self._bytes_since += len(finished.entry)
        self._seconds_since += time.thread_time() - started_cpu
        for warning in core.take_warnings():
            log.warning(warning, pool=self.name)

    def _apply(self, core: PoolCore, finished: Finished, changes: list[Incoming]) -> list[bytes]:
        accepted = []
        latest_time = self._worker.latest_time()
        check_room = self._worker.capacity.guard(new_pool=self.core is None)
        for each in changes:
            try:
                if check_room:
                    check_room(core, each.change)
                outcome = core.apply(each.change, latest_time)
            except Rejected as error:
                self._reject(finished, [each], str(error))
                continue
            if outcome.repeated or outcome.skipped:
                finished.remarks.append((each, outcome))
            if not outcome.repeated:
                accepted.append(each.raw)
        return accepted
