"""Decides which of a shard's pools runs a round next, and when a long round has to end.

Each pool has a queue of changes, and at most one job queued or running, so only one thread at a time touches it. A job
is one round, after which the pool goes to the back of the line. So a busy pool starves no other.
Reads of a pool run in its job too: before the round, or between two slices of its search if they allow that. A
brief one of an idle pool runs on the event loop; see pauses.py.
"""

import asyncio
import threading
from collections.abc import Callable, Coroutine, Hashable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import structlog

from streamdiv.pool.core import PoolCore
from streamdiv.schema.changes import Drop
from streamdiv.schema.selection import Selection
from streamdiv.schema.settings import Settings
from streamdiv.service.engine.backlog import Backlog
from streamdiv.service.engine.commit import PoolStats
from streamdiv.service.engine.context import Context
from streamdiv.service.engine.crashes import ROUND_CHANGES
from streamdiv.service.engine.messages import Incoming, NotHere
from streamdiv.service.engine.outbox import Outbox, Snapshot
from streamdiv.service.engine.runner import Abandoned, PoolRunner
from streamdiv.service.engine.threads import LONG_SECONDS, MOST_THREADS, settle
from streamdiv.service.journal.reader import History
from streamdiv.service.telemetry.health import Job

T = TypeVar("T")
# Gives a pool's committed history, or None if it has none.
FetchHistory = Callable[[str], Coroutine[Any, Any, History | None]]
IsBrief = Callable[[PoolCore], bool]

log = structlog.get_logger()

# How long a round may run before it can be cut short, and before a full backlog is reason enough.
_GRACE_SECONDS = 1.0
_BACKLOG_GRACE_SECONDS = 5.0


@dataclass(eq=False, slots=True)
class PoolQueue:
    runner: PoolRunner
    changes: list[Incoming] = field(default_factory=list)
    # Each with whether it may run during a round.
    reads: list[tuple[Callable[[], None], bool]] = field(default_factory=list)
    # Who sent its oldest waiting change. Senders take turns at the threads; see threads.py.
    sender: Hashable = None
    # Whether it has a job queued or running.
    scheduled: bool = False
    # The settings of the last brief read on a thread, which has loaded or compiled the kernels for them.
    warm_for: Settings | None = None


class Scheduler:
    """The public methods are for the event loop, except `load`. Most private ones run on round threads."""

    def __init__(self, context: Context, backlog: Backlog, outbox: Outbox, history: FetchHistory) -> None:
        self._context, self._threads, self._backlog, self._outbox = context, context.threads, backlog, outbox
        self._history = history
        self._loop = asyncio.get_running_loop()
        # Guards `queues`, `busy` and the fields of each PoolQueue.
        self._lock = threading.Lock()
        self.queues: dict[str, PoolQueue] = {}
        # How many queues are scheduled.
        self.busy = 0
        # Once ending, no round starts. Once closed, the result of none is wanted.
        self.ending = self.closed = False
        # Why a pool could not be opened, or rebuilt after a crash. It ends the shard.
        self.failure: Exception | None = None

    def load(self, runner: PoolRunner, history: History, job: Job) -> tuple[Selection, PoolStats] | None:
        """On a round thread: give a pool its history. Gives what it last published. Raises Damaged."""
        with suppress(Abandoned):
            return runner.load(history, partial(self._progress, job))
        return None

    def add(self, runner: PoolRunner) -> None:
        self.queues[runner.name] = PoolQueue(runner)
        self._count(runner)

    def submit(self, pool: str, changes: list[Incoming], sender: Hashable) -> None:
        with self._lock:
            if (queue := self.queues.get(pool)) is None:
                queue = self.queues[pool] = PoolQueue(PoolRunner(pool, self._context))
            if not queue.changes:
                queue.sender = sender
            queue.changes += changes
            self._schedule(queue, queue.sender)

    async def read(self, pool: str, look: Callable[[PoolCore], T], during_round: bool, is_brief: IsBrief | None) -> T:
        if is_brief is not None:
            await self._context.pauses.turn()
        if (queue := self.queues.get(pool)) is None:
            raise NotHere(pool)
        # Only the loop schedules an idle pool, so no thread can touch one until this returns.
        idle, core = not queue.scheduled, queue.runner.core
        if core is None or is_brief is None or not is_brief(core):
            return await asyncio.wrap_future(self._queue_read(pool, look, during_round))
        if (settings := core.settings) is queue.warm_for and idle:
            return look(core)
        self._context.pauses.wait(future := self._queue_read(pool, look, during_round))
        found = future.result() if future.done() else await asyncio.wrap_future(future)
        queue.warm_for = settings
        return found

    def _queue_read(self, pool: str, look: Callable[[PoolCore], T], during_round: bool) -> Future[T]:
        future: Future[T] = Future()

        def read() -> T:
            if queue is None or queue.runner.core is None:
                raise NotHere(pool)
            return look(queue.runner.core)

        with self._lock:
            if (queue := self.queues.get(pool)) is None:
                raise NotHere(pool)
            queue.reads.append((partial(settle, future, read), during_round))
            self._schedule(queue, "reads")
        return future

    def move_to_back(self, pool: str) -> None:
        with self._lock:
            self.queues[pool] = self.queues.pop(pool)

    def close(self) -> None:
        with self._lock:
            self.closed = True
            queues, self.queues = self.queues, {}
        for queue in queues.values():
            self._count(queue.runner)

    def _schedule(self, queue: PoolQueue, sender: Hashable) -> None:
        if not queue.scheduled:
            queue.scheduled = True
            self.busy += 1
            self._threads.schedule(f"pool {queue.runner.name}", partial(self._run, queue), sender)

    def _run(self, queue: PoolQueue, job: Job) -> None:
        runner = queue.runner
        try:
            runner.open(job.progress)
        except Exception as error:
            self._fail(error)
        self._run_reads(queue, job, in_round=False)
        with self._lock:
            changes = [] if self.ending else _take_round(queue.changes)
        if changes:
            with suppress(Abandoned):
                self._run_round(queue, changes, job)
        with self._lock:
            if queue.reads or (queue.changes and not self.ending):
                self._threads.schedule(job.label, partial(self._run, queue), queue.sender or "reads")
                return
            queue.scheduled, queue.sender = False, None
            self.busy -= 1
            if runner.core is None and not runner.broken and not runner.tombstone:
                self.queues.pop(runner.name, None)
        # After mere reads the store has nothing to commit, and waking it would cost each request a turn of the loop.
        if not self.busy and (changes or self._outbox or self.ending):
            self._outbox.wake()

    def _run_reads(self, queue: PoolQueue, job: Job, in_round: bool) -> None:
        """Only those that wait now, and only for a short while, so that a flood of reads cannot hold up a round."""
        deadline = job.progress() + LONG_SECONDS
        for waiting in list(queue.reads):
            read, during_round = waiting
            if during_round or not in_round:
                with self._lock:
                    queue.reads.remove(waiting)
                read()
                if job.progress() > deadline:
                    return

    def _run_round(self, queue: PoolQueue, changes: list[Incoming], job: Job) -> None:
        runner = queue.runner
        finished = runner.run(changes, partial(self._halt, queue, changes, job), partial(self._progress, job))
        self._threads.leave_turns(job)
        if finished is None:
            with self._lock:
                queue.changes[:0] = changes
            self._rebuild(runner, job)
            return
        self._count(runner)
        self._outbox.put(finished)
        # Only after a journalled round, so that no two snapshots of a pool ever share a number.
        if finished.entry and not self.closed and (data := runner.snapshot_if_due()):
            self._outbox.put(Snapshot(runner.name, data, runner.snapshot_written))

    def _rebuild(self, runner: PoolRunner, job: Job) -> None:
        """After a crash the pool in memory may be half changed, so read it from the journal again."""
        self._progress(job)
        reading = asyncio.run_coroutine_threadsafe(self._history(runner.name), self._loop)
        try:
            while not wait([reading], timeout=0.1).done:
                self._progress(job)
            if history := reading.result():
                runner.restore(history, partial(self._progress, job))
        except Abandoned:
            reading.cancel()
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        self.failure, self.ending = error, True
        self._outbox.wake()

    def _count(self, runner: PoolRunner) -> None:
        with self._lock:
            self._context.capacity.count(runner, 0 if self.closed else runner.nbytes)

    def _progress(self, job: Job) -> None:
        job.progress()
        if self.ending:
            raise Abandoned

    def _halt(self, queue: PoolQueue, changes: list[Incoming], job: Job) -> bool:
        """Called between the slices of a search. True ends it, and the best found so far is published."""
        seconds = job.progress()
        if self.closed:
            return True
        if seconds > _GRACE_SECONDS and (cause := self._why_cut_short(queue, changes, job, seconds)):
            log.warning("cutting a long round short", pool=queue.runner.name, cause=cause, seconds=round(seconds, 1))
            return True
        self._run_reads(queue, job, in_round=True)
        if seconds > LONG_SECONDS:
            self._threads.wait_turn(job)
        return False

    def _why_cut_short(self, queue: PoolQueue, changes: list[Incoming], job: Job, seconds: float) -> str | None:
        if self.ending or self._context.stopping.is_set():
            return "the pool is being unloaded"
        if self._threads.needs_thread_of(job):
            return "too many long rounds are running"
        if cause := self._context.cut_short.get(queue.runner.name):
            return cause
        if self._backlog.full and seconds > _BACKLOG_GRACE_SECONDS:
            # If running rounds fill the backlog between them, at least one holds a thread's share of it.
            threads = MOST_THREADS + self._context.options.threads
            if queue.changes or self._backlog.share(changes) * threads >= 1:
                return "the queue is full"
        return "a drop is waiting" if any(type(each.change) is Drop for each in queue.changes) else None


def _take_round(waiting: list[Incoming]) -> list[Incoming]:
    """Remove and return the changes of the next round: those up to a drop, which is a round of its own."""
    changes = waiting[:ROUND_CHANGES]
    kinds = [type(each.change) for each in changes]
    if Drop in kinds:
        del changes[kinds.index(Drop) or 1 :]
    del waiting[: len(changes)]
    return changes
