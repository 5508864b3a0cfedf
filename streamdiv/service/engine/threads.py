"""The threads that rounds run on.

Short jobs run first come, first served, on few threads, since they mostly hold the GIL. When every thread is deep in
a long job another is started, and long searches take turns at the remaining cores, so none holds up a short one.
"""

import asyncio
import os
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from time import monotonic
from typing import TypeVar

T = TypeVar("T")

LONG_SECONDS = 0.05
MOST_THREADS = 64


class Job:
    """A job's handle on the thread that runs it."""

    __slots__ = ("_turns", "evictable", "evicted", "label", "progressed_at", "started")

    def __init__(self, label: str, turns: "_Turns") -> None:
        self.label = label
        self.started = self.progressed_at = monotonic()
        # Set by a job that heeds `evicted`. A restore cannot.
        self.evictable = False
        # Set when its thread is needed for others.
        self.evicted = False
        self._turns = turns

    def progress(self) -> float:
        """Show that the job is alive. Returns how long it has run."""
        self.progressed_at = monotonic()
        return self.progressed_at - self.started

    def take_turn(self) -> None:
        """Between two slices of a long search: wait until the other long ones have had theirs."""
        self._turns.rejoin(self)

    def step_aside(self) -> None:
        self._turns.leave(self)


class _Turns:
    """A semaphore that is strictly first come, first served, which threading's is not."""

    def __init__(self, places: int) -> None:
        self._places = places
        self._lock = threading.Lock()
        self._line: dict[Job, threading.Event] = {}

    def rejoin(self, job: Job) -> None:
        turn = threading.Event()
        with self._lock:
            self._line.pop(job, None)
            self._line[job] = turn
            self._admit()
        # A slice is short. If the one ahead is not, it must not hold up the line.
        turn.wait(timeout=1)

    def leave(self, job: Job) -> None:
        with self._lock:
            if self._line.pop(job, None):
                self._admit()

    def _admit(self) -> None:
        for turn in list(self._line.values())[: self._places]:
            turn.set()


class Threads:
    def __init__(self, count: int) -> None:
        self._wanted = count
        self._count = 0
        self._jobs: SimpleQueue[tuple[str, Callable[[Job], None]] | None] = SimpleQueue()
        self._running: set[Job] = set()
        self._lock = threading.Lock()
        self._turns = _Turns(max(1, (os.cpu_count() or 1) - count))
        self._busy = asyncio.Event()
        self._failures: deque[BaseException] = deque()

    def schedule(self, label: str, work: Callable[[Job], None]) -> None:
        """From the event loop."""
        self.requeue(label, work)
        self._busy.set()

    def requeue(self, label: str, work: Callable[[Job], None]) -> None:
        """From a running job."""
        self._jobs.put((label, work))

    async def call(self, label: str, work: Callable[[Job], T]) -> T:
        future: Future[T] = Future()
        self.schedule(label, lambda job: settle(future, lambda: work(job)))
        return await asyncio.wrap_future(future)

    def running(self) -> list[Job]:
        with self._lock:
            return list(self._running)

    async def run(self) -> None:
        """Keep enough threads for short jobs. Raises what a job raised, since that is a bug of ours."""
        try:
            while True:
                await self._busy.wait()
                self._adjust()
                await asyncio.sleep(LONG_SECONDS / 2)
                if self._failures:
                    raise self._failures[0]
                if self._jobs.empty() and not self._running:
                    self._busy.clear()
        finally:
            for _ in range(self._count):
                self._jobs.put(None)

    def _adjust(self) -> None:
        with self._lock:
            if self._free() >= self._wanted:
                return
            if self._count < MOST_THREADS + self._wanted:
                self._count += 1
                # A daemon thread, so that a stuck kernel cannot keep the process alive.
                threading.Thread(target=self._serve, name="round", daemon=True).start()
            elif not self._jobs.empty() and (evictable := [job for job in self._running if job.evictable]):
                min(evictable, key=lambda job: job.started).evicted = True

    def _free(self) -> int:
        """The threads that are not deep in a long job."""
        long_since = monotonic() - LONG_SECONDS
        return self._count - sum(job.started < long_since for job in self._running)

    def _serve(self) -> None:
        while (waiting := self._jobs.get()) is not None:
            job = Job(waiting[0], self._turns)
            with self._lock:
                self._running.add(job)
            try:
                waiting[1](job)
            except BaseException as error:
                self._failures.append(error)
                return
            del waiting
            job.step_aside()
            with self._lock:
                self._running.remove(job)
                if self._count > self._wanted and self._free() > self._wanted:
                    self._count -= 1
                    return


def settle(future: Future[T], work: Callable[[], T]) -> None:
    """Give `future` the result of `work`, unless nobody waits for it any more."""
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)
