"""A set of pools that are loaded, committed and unloaded together: a state folder, or one Kafka partition.

THE COMMIT ORDER, for every home:

1. `submit`: changes wait in their pool's queue. Nothing is promised yet.
2. A round applies them and searches, in memory only. The pool's next round need not wait for the steps below.
3. `take`: the rounds finished since the last commit, their rejections and their journal records.
4. The home makes all of that durable at once, or none of it: one synced frame in the state folder, or one Kafka
   transaction that also holds the selections, the rejections and the input offsets.
5. `committed`: only now do the board, its listeners and the metrics see the selections.
6. The home acknowledges the changes to whoever sent them.

If step 4 fails or its outcome is unknown, memory is ahead of the journal: `close` the shard, and restore a new one.
"""

import asyncio
import threading
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING, TypeVar

import structlog

from streamdiv.pool.core import PoolCore
from streamdiv.schema.changes import Drop, Optimize
from streamdiv.schema.codec import encode_change
from streamdiv.schema.errors import Damaged, show
from streamdiv.service.home import NotHere
from streamdiv.service.journal.reader import Journal
from streamdiv.service.worker.dropped import Dropped
from streamdiv.service.worker.lane import Lane
from streamdiv.service.worker.outbox import Outbox
from streamdiv.service.worker.rounds import Commit, Incoming, Rejection
from streamdiv.service.worker.threads import Job, settle

if TYPE_CHECKING:
    from streamdiv.service.worker.worker import Worker

T = TypeVar("T")
Reread = Callable[[str], Awaitable[Journal]]

_GATHER_SECONDS, _BACKLOG = 0.016, 256

log = structlog.get_logger()


class Shard:
    """The methods before `end_turn` are for homes, on the event loop."""

    def __init__(self, label: str, reread: Reread, worker: "Worker") -> None:
        self.label = label
        self.worker = worker
        self.outbox = Outbox()
        self.lock = threading.Lock()
        self.ending = self.closed = False
        # Set by a home whose source holds changes that it has not submitted yet.
        self.behind = False
        # Set by a home whose commits are slow: pools then wait for the commit before their next round. Its result
        # could not go out sooner, and rounds would take the GIL from the commit at each of its many system calls.
        self.paced = False
        self._parked: list[Lane] = []
        # The changes submitted and not yet committed.
        self.pending = 0
        self._pending_bytes = 0
        self._reread = reread
        self._lanes: dict[str, Lane] = {}
        self._turns = 0
        self._published: set[str] = set()
        self._dropped = Dropped()
        self._nudged = False
        self._moved = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        self._recoveries: set[asyncio.Task[None]] = set()
        self._failure: BaseException | None = None

    async def restore(self, journal: Journal) -> None:
        """Load the pools before anything is submitted. Raises Damaged, and writes nothing."""
        started = time.monotonic()
        lanes = await self.worker.threads.call(f"restoring {self.label}", lambda job: self._restore(journal, job))
        if self.ending:
            return
        for lane in lanes:
            self._lanes[lane.pool.name] = lane
            lane.count()
            if (core := lane.pool.core) is not None and core.selection is not None:
                self._published.add(lane.pool.name)
                self.worker.board.restored(core.selection, lane.pool.figures())
        dropped = {lane.pool.name: lane.pool.remains for lane in lanes if lane.pool.remains}
        for name in sorted(dropped, key=lambda name: dropped[name].time):
            self._dropped.note(name, dropped[name])
        seconds = time.monotonic() - started
        self.worker.metrics.restored(seconds)
        log.info("restored", source=self.label, pools=len(lanes) - len(dropped), seconds=round(seconds, 3))

    def submit(self, pool: str, changes: list[Incoming]) -> None:
        """Queue changes. The caller keeps the queues bounded by heeding `full`."""
        self.pending += len(changes)
        self._pending_bytes += sum([len(each.raw) for each in changes])
        with self.lock:
            if (lane := self._lanes.get(pool)) is None:
                lane = self._lanes[pool] = Lane(pool, self)
            lane.changes += changes
            self._schedule(lane)

    def reject(self, rejection: Rejection) -> None:
        """Set aside a message that reached no pool."""
        self.pending += 1
        self._pending_bytes += len(rejection.raw or b"")
        self.outbox.put(rejection)

    @property
    def full(self) -> bool:
        most = self.worker.options.max
        return self.pending >= most.queue_changes or self._pending_bytes >= most.queue_bytes

    def share(self, changes: list[Incoming]) -> float:
        """How much of the queue these take up."""
        most = self.worker.options.max
        return max(len(changes) / most.queue_changes, sum(len(each.raw) for each in changes) / most.queue_bytes)

    async def room(self) -> None:
        """Wait until the shard is not full, or is ending."""
        await self._until(lambda: not self.full)

    async def drained(self) -> None:
        """Wait until all that was submitted is committed, or the shard is ending."""
        await self._until(lambda: not self.pending)

    def nudge(self) -> None:
        """Make `take` return, even with an empty commit."""
        self._nudged = True
        self.outbox.wake()

    async def take(self) -> Commit | None:
        """Wait for the next commit. None once `finish` has been called and nothing is left."""
        while not self.closed:
            if self._failure is not None:
                raise self._failure
            # Read first: a turn puts its round in the outbox before it ends.
            over = self.ending and not self._turns
            if self.outbox or self._nudged:
                self._nudged = False
                await self._let_rounds_finish()
                return self.outbox.gather()
            if over:
                break
            await self.outbox.wait()
        return None

    def committed(self, commit: Commit) -> None:
        """Publish what is now durable."""
        self.pending -= len(commit.rejections)
        self._pending_bytes -= sum(len(each.raw or b"") for each in commit.rejections)
        for finished in commit.rounds:
            # Its rejections were counted above.
            self.pending -= len(finished.changes) - len(finished.rejections)
            self._pending_bytes -= sum([len(each.raw) for each in finished.changes])
            self._pending_bytes += sum(len(each.raw or b"") for each in finished.rejections)
            if finished.dropped:
                self._published.discard(finished.pool)
            elif finished.selection is not None:
                self._published.add(finished.pool)
            if finished.remains or finished.selection:
                self._dropped.note(finished.pool, finished.remains)
        self.outbox.in_hand = None
        self._unpark()
        self._dropped.trim(self._forget)
        self.worker.publish(commit)
        self._moved.set()

    def finish(self) -> None:
        """Start no more rounds, and cut long ones short. Changes that still wait are left undone."""
        self.ending = True
        self._unpark()
        for task in self._recoveries:
            task.cancel()
        self._moved.set()
        self.outbox.wake()

    def close(self, keep_selections: bool = False) -> None:
        """Discard the pools. Their last selections may stay on the board until a new shard has restored them."""
        if self.closed:
            return
        self.finish()
        with self.lock:
            self.closed = True
            lanes, self._lanes = self._lanes, {}
        for lane in lanes.values():
            lane.count()
        self.outbox.clear()
        self.worker.shards.remove(self)
        for pool in () if keep_selections else self._published:
            self.worker.board.release(pool)

    def holds(self, pool: str) -> bool:
        return pool in self._published and pool in self._lanes

    async def read(self, pool: str, look: Callable[[PoolCore], T]) -> T:
        """Run `look` on a pool that the shard holds, between two rounds."""
        future: Future[T] = Future()

        def read() -> T:
            if lane is None or lane.pool.core is None:
                raise NotHere(pool)
            return look(lane.pool.core)

        with self.lock:
            if (lane := self._lanes.get(pool)) is None:
                raise NotHere(pool)
            lane.reads.append(lambda: settle(future, read))
            self._schedule(lane)
        return await asyncio.wrap_future(future)

    def tick(self, least_idle: float) -> None:
        """Move the clock of each pool with no backlog on by the time it has stood still."""
        for name, lane in list(self._lanes.items()):
            core, idle = lane.pool.core, time.monotonic() - lane.pool.clock_moved
            if self.behind or self.ending or self.full:
                return
            if lane.scheduled or core is None or idle < least_idle:
                continue
            if core.clock is not None:
                heartbeat = Optimize(time=min(core.clock + idle, self.worker.latest_time()))
            elif core.settings.ttl or core.settings.half_life:
                heartbeat = Optimize(time=time.time())
            else:
                continue
            self._submit_own(name, heartbeat)
            with self.lock:
                # To the back, so that pools take turns when the queue cannot hold a tick for each.
                self._lanes[name] = self._lanes.pop(name)

    def end_turn(self, lane: Lane) -> None:
        """From a round thread: queue the pool's next turn, or let it rest."""
        with self.lock:
            if lane.reads or (lane.changes and not self.ending):
                if not self._parks(lane):
                    self.worker.threads.requeue(lane.label, lane.turn)
                return
            lane.scheduled = False
            self._turns -= 1
            if lane.pool.core is None and not lane.pool.broken and not lane.pool.remains:
                self._lanes.pop(lane.pool.name, None)
        if self.ending:
            self.outbox.wake()

    def recover(self, lane: Lane) -> None:
        """From a round thread: rebuild a pool whose round crashed, and then end its turn."""

        def start() -> None:
            task = asyncio.create_task(self._recover(lane))
            self._recoveries.add(task)
            task.add_done_callback(end)

        def end(task: asyncio.Task[None]) -> None:
            self._recoveries.remove(task)
            if not task.cancelled() and (failure := task.exception()):
                self._failure = failure
                self.finish()
            self.worker.threads.schedule(lane.label, lambda _job: self.end_turn(lane))

        self._loop.call_soon_threadsafe(start)

    async def _recover(self, lane: Lane) -> None:
        name = lane.pool.name
        self.worker.metrics.crashes.inc()
        # The pool's earlier rounds must be in the journal before it is read.
        await self._until(lambda: not self.outbox.owes(name))
        if name in self.outbox.ledgers and not self.ending:
            journal = await self._reread(name)
            if name not in journal.pools():
                raise Damaged(f"the journal has lost pool {show(name)}")
            history, committed = journal.pop(name), self.outbox.ledgers[name].number
            if history.ledger.number != committed:
                raise Damaged(
                    f"the journal of pool {show(name)} ends at round {history.ledger.number}, not {committed}"
                )
            await self.worker.threads.call(lane.label, lambda job: lane.restore(history, job))

    def _restore(self, journal: Journal, job: Job) -> list[Lane]:
        lanes = []
        for name in journal.pools():
            if self.ending:
                break
            history = journal.pop(name)
            self.outbox.ledgers[name] = history.ledger
            lanes.append(Lane(name, self))
            lanes[-1].restore(history, job)
            job.progress()
        return lanes

    def _forget(self, pool: str) -> bool:
        """Erase a dropped pool's ids, unless it is in use again."""
        lane = self._lanes.get(pool)
        if lane is None or lane.scheduled or not lane.pool.remains or self.ending:
            return False
        self._submit_own(pool, Drop())
        return True

    def _submit_own(self, pool: str, change: Drop | Optimize) -> None:
        self.submit(pool, [Incoming(change, encode_change(change), None, time.time())])

    def _schedule(self, lane: Lane) -> None:
        if not lane.scheduled:
            lane.scheduled = True
            self._turns += 1
            if not self._parks(lane):
                self.worker.threads.schedule(lane.label, lane.turn)

    def _parks(self, lane: Lane) -> bool:
        """Under the lock: set the turn aside until the commit that is due, unless there is a backlog to work off."""
        due = self.outbox or self.outbox.in_hand is not None
        if parks := bool(self.paced and due and not (self.ending or lane.reads or len(lane.changes) >= _BACKLOG)):
            self._parked.append(lane)
        return parks

    def _unpark(self) -> None:
        with self.lock:
            parked, self._parked = self._parked, []
        for lane in parked:
            self.worker.threads.schedule(lane.label, lane.turn)

    async def _let_rounds_finish(self) -> None:
        """Give the other pools' short rounds the time to join this commit."""
        deadline = time.monotonic() + _GATHER_SECONDS
        while self.paced and self._turns > len(self._parked) and time.monotonic() < deadline:  # noqa: ASYNC110  # brief
            await asyncio.sleep(_GATHER_SECONDS / 8)

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition() and not self.ending:
            self._moved.clear()
            await self._moved.wait()
