"""A set of pools that are loaded, committed and unloaded together: a state folder, or one Kafka partition.

THE COMMIT ORDER, for every store:

1. `submit`: changes wait in their pool's queue. Nothing is promised yet.
2. A round applies them and searches, in memory only. The pool's next round need not wait for the steps below.
3. `next_commit`: the rounds finished since the last commit, their rejections and their journal records.
4. The store makes all of that durable at once, or none of it: one synced frame in the state folder, or one Kafka
   transaction that also holds the selections, the rejections and the input offsets.
5. `committed`: only now are the selections published, and counted in the metrics.
6. The store acknowledges the changes to whoever sent them.

If step 4 fails or its outcome is unknown, memory is ahead of the journal: close the shard, and restore a new one.
"""

import time
from collections.abc import Awaitable, Callable, Hashable

import structlog

from streamdiv.schema.changes import Drop, Optimize
from streamdiv.schema.codec import encode_change
from streamdiv.schema.errors import Damaged, show
from streamdiv.schema.selection import Selection
from streamdiv.service.engine.backlog import Backlog
from streamdiv.service.engine.commit import Commit, PoolStats
from streamdiv.service.engine.context import Context
from streamdiv.service.engine.messages import Incoming, Rejection
from streamdiv.service.engine.metrics import EngineMetrics
from streamdiv.service.engine.outbox import Outbox
from streamdiv.service.engine.runner import PoolRunner
from streamdiv.service.engine.scheduler import Scheduler
from streamdiv.service.engine.selections import Selections
from streamdiv.service.engine.tombstones import Tombstones
from streamdiv.service.journal.reader import History, Journal
from streamdiv.service.runtime.tasks import Signal, within
from streamdiv.service.telemetry.health import Job

log = structlog.get_logger()

Reread = Callable[[str], Awaitable[Journal]]


class Shard:
    """Made by `Worker.open`. Its public methods are for the event loop."""

    def __init__(
        self, label: str, reread: Reread, context: Context, selections: Selections, metrics: EngineMetrics
    ) -> None:
        self._label, self._reread, self._context = label, reread, context
        self._threads, self._selections, self._metrics = context.threads, selections, metrics
        self._outbox = Outbox()
        self.backlog = Backlog(context.options.max.queue_changes, context.options.max.queue_bytes)
        self.scheduler = Scheduler(context, self.backlog, self._outbox, self._history_after_crash)
        # Set by a store while its input holds unread changes, which a tick must not overtake.
        self.behind = False
        self._published: set[str] = set()
        self._tombstones = Tombstones()
        self._commit_requested = False
        # After each commit, and when the shard begins to end.
        self._changed = Signal()

    @property
    def ending(self) -> bool:
        return self.scheduler.ending

    async def restore(self, journal: Journal) -> None:
        """Load the pools before anything is submitted. Raises Damaged, and writes nothing."""
        started = time.monotonic()
        loaded = await self._threads.call(f"restoring {self._label}", lambda job: self._restore(journal, job))
        if self.ending:
            return
        for runner, published in loaded.items():
            self.scheduler.add(runner)
            if published:
                self._published.add(runner.name)
                self._selections.restored(*published)
        dropped = {runner.name: runner.tombstone for runner in loaded if runner.tombstone}
        for name in sorted(dropped, key=lambda name: dropped[name].time):
            self._tombstones.note(name, dropped[name])
        seconds = time.monotonic() - started
        self._metrics.restored(seconds)
        log.info("restored", source=self._label, pools=len(loaded) - len(dropped), seconds=round(seconds, 3))

    def submit(self, pool: str, changes: list[Incoming], sender: Hashable = "store") -> None:
        """Queue changes, having awaited `room`. Each `sender`, such as one request, gets its turn at the threads."""
        self.backlog.add(changes)
        self.scheduler.submit(pool, changes, sender)

    def reject(self, rejection: Rejection) -> None:
        """Commit the rejection of a message that reached no pool."""
        self.backlog.add([rejection])
        self._outbox.put(rejection)

    async def room(self) -> None:
        """Wait until the backlog is not full, or the shard is ending."""
        await self._until(lambda: not self.backlog.full)

    async def drained(self) -> None:
        """Wait until all that was submitted is committed, or the shard is ending."""
        await self._until(lambda: not self.backlog.changes)

    async def commit_ended(self) -> None:
        """Wait for the commit that is under way, if one is, or until the shard is ending."""
        if (commit := self._outbox.in_flight) is not None:
            await self._until(lambda: self._outbox.in_flight is not commit)

    def request_commit(self) -> None:
        """Make `next_commit` return, even if no round has finished."""
        self._commit_requested = True
        self._outbox.wake()

    async def next_commit(self, linger: float = 0.0) -> Commit | None:
        """Wait for something to commit. None once `finish` has been called and nothing is left.

        Rounds that are queued or running get `linger` seconds to join the commit.
        """
        while not self.scheduler.closed:
            if self.scheduler.failure is not None:
                raise self.scheduler.failure
            # Read this before the outbox: a round is put there before it stops counting as busy.
            over = self.ending and not self.scheduler.busy
            if self._outbox or self._commit_requested:
                self._commit_requested = False
                if linger and self.scheduler.busy:
                    await within(linger, self._rounds_finished())
                return self._outbox.gather()
            if over:
                break
            await self._outbox.wait()
        return None

    def committed(self, commit: Commit) -> None:
        """Publish what is now durable."""
        self.backlog.add(commit.rejections, sign=-1)
        for finished in commit.rounds:
            self.backlog.add(finished.changes, sign=-1)
            # These are among both the round's changes and the commit's rejections, so they were taken off twice.
            self.backlog.add(finished.rejections)
            if finished.dropped:
                self._published.discard(finished.pool)
            elif finished.selection is not None:
                self._published.add(finished.pool)
            if finished.tombstone or finished.selection:
                self._tombstones.note(finished.pool, finished.tombstone)
        self._outbox.in_flight = None
        self._tombstones.trim(self._erase_tombstone)
        self._selections.publish(commit)
        self._metrics.count(commit)
        self._changed.notify()

    def finish(self) -> None:
        """Start no more rounds, and cut long ones short. Changes that still wait are left undone."""
        self.scheduler.ending = True
        self._changed.notify()
        self._outbox.wake()

    def close(self, keep_selections: bool) -> None:
        self.finish()
        self.scheduler.close()
        self._outbox.clear()
        for pool in () if keep_selections else self._published:
            self._selections.release(pool)

    def has_pool(self, pool: str) -> bool:
        return pool in self._published and pool in self.scheduler.queues

    def tick(self, least_idle: float) -> None:
        """For --tick: advance each idle pool's clock by the time since it last moved."""
        for name, queue in list(self.scheduler.queues.items()):
            core, idle = queue.runner.core, time.monotonic() - queue.runner.clock_moved
            if self.behind or self.ending or self.backlog.full:
                return
            if queue.scheduled or core is None or idle < least_idle:
                continue
            if core.clock is not None:
                heartbeat = Optimize(time=min(core.clock + idle, self._context.latest_time()))
            elif core.settings.ttl or core.settings.half_life or core.settings.max_age:
                heartbeat = Optimize(time=time.time())
            else:
                continue
            self._submit_own(name, heartbeat)
            # So that pools take turns when the backlog cannot hold a tick for each.
            self.scheduler.move_to_back(name)

    async def _until(self, condition: Callable[[], bool]) -> None:
        await self._changed.until(lambda: condition() or self.ending)

    async def _rounds_finished(self) -> None:
        while self.scheduler.busy:
            await self._outbox.wait()

    def _restore(self, journal: Journal, job: Job) -> dict[PoolRunner, tuple[Selection, PoolStats] | None]:
        loaded = {}
        for name in journal.pools():
            if self.ending:
                break
            history = journal.pop(name)
            self._outbox.writers[name] = history.writer
            runner = PoolRunner(name, self._context)
            loaded[runner] = self.scheduler.load(runner, history, job)
            job.progress()
        return loaded

    async def _history_after_crash(self, pool: str) -> History | None:
        self._metrics.crashes.inc()
        # The pool's earlier rounds must be in the journal before it is read.
        await self._until(lambda: not self._outbox.has_round_of(pool))
        if pool not in self._outbox.writers or self.ending:
            return None
        journal = await self._reread(pool)
        if pool not in journal.pools():
            raise Damaged(f"the journal has lost pool {show(pool)}")
        history, committed = journal.pop(pool), self._outbox.writers[pool].number
        if history.writer.number != committed:
            raise Damaged(f"the journal of pool {show(pool)} ends at round {history.writer.number}, not {committed}")
        return history

    def _erase_tombstone(self, pool: str) -> bool:
        """Submit a drop with no id, which erases it. Gives False, and does nothing, if the pool is in use again."""
        queue = self.scheduler.queues.get(pool)
        if queue is None or queue.scheduled or not queue.runner.tombstone or self.ending:
            return False
        self._submit_own(pool, Drop())
        return True

    def _submit_own(self, pool: str, change: Drop | Optimize) -> None:
        self.submit(pool, [Incoming(change, encode_change(change), None, time.time())], sender="engine")
