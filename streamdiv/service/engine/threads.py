"""The threads that rounds run on. Two rules keep them fair.

1. Senders take turns. Each has a line of jobs, and the threads serve one job from each line in rotation. So a request
   that touches 10,000 pools delays another sender by one job.
2. A long job does not hold up a short one. Short jobs need few threads, since they mostly hold the GIL. When all of
   those are in a long job another thread is started, and long searches take turns at the remaining cores.
"""

import asyncio
import threading
from collections import deque
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from queue import SimpleQueue
from time import monotonic
from typing import TypeVar

from streamdiv.service.runtime.machine import cpu_count
from streamdiv.service.telemetry.health import Job

T = TypeVar("T")

LONG_SECONDS = 0.05
# For long jobs, beside those for short ones.
MOST_THREADS = 64


class Threads:
    def __init__(self, count: int) -> None:
        self._wanted, self._count = count, 0
        self._spare_cores = max(1, cpu_count() - count)
        self._lock = threading.Lock()
        # The waiting jobs by sender, and those senders in turn. None tells a thread to end.
        self._lines: dict[Hashable, deque[tuple[str, Callable[[Job], None]]]] = {}
        self._senders: SimpleQueue[Hashable | None] = SimpleQueue()
        self._running: set[Job] = set()
        # The long searches, in turn. The first `_spare_cores` of them may run, and have their events set.
        self._searches: dict[Job, threading.Event] = {}
        self._busy = asyncio.Event()
        self._failures: list[BaseException] = []

    def schedule(self, label: str, work: Callable[[Job], None], sender: Hashable = "engine") -> None:
        """From the event loop, or from a running job."""
        with self._lock:
            if sender not in self._lines:
                self._lines[sender] = deque()
                self._senders.put(sender)
            self._lines[sender].append((label, work))
        # This is safe on a round thread too: while any job runs, the event is set already.
        self._busy.set()

    async def call(self, label: str, work: Callable[[Job], T]) -> T:
        future: Future[T] = Future()
        self.schedule(label, lambda job: settle(future, lambda: work(job)))
        return await asyncio.wrap_future(future)

    def running(self) -> list[Job]:
        with self._lock:
            return list(self._running)

    def wait_turn(self, job: Job) -> None:
        """Between two slices of a long search: wait until the other long searches have had a slice."""
        turn = threading.Event()
        self.leave_turns(job, rejoin=turn)
        # Slices are short. The timeout is for when one is not, which must not stop all the others.
        turn.wait(timeout=1)

    def leave_turns(self, job: Job, rejoin: threading.Event | None = None) -> None:
        """Give up the job's core to the next long search. With `rejoin`, queue for it again."""
        with self._lock:
            self._searches.pop(job, None)
            if rejoin:
                self._searches[job] = rejoin
            for turn in list(self._searches.values())[: self._spare_cores]:
                turn.set()

    def needs_thread_of(self, job: Job) -> bool:
        """Whether jobs wait, no further thread may be started, and this is the oldest of the long searches."""
        with self._lock:
            exhausted = self._lines and self._count >= MOST_THREADS + self._wanted and self._free() < self._wanted
            return bool(exhausted) and job is min(self._searches, key=lambda each: each.started, default=None)

    async def run(self) -> None:
        """Keep enough threads for short jobs. Raises what a job raised, since that is a bug of ours."""
        try:
            while True:
                await self._busy.wait()
                with self._lock:
                    if self._free() < self._wanted and self._count < MOST_THREADS + self._wanted:
                        self._count += 1
                        # A daemon thread, so that a stuck kernel cannot keep the process alive.
                        threading.Thread(target=self._serve, name="round", daemon=True).start()
                await asyncio.sleep(LONG_SECONDS / 2)
                if self._failures:
                    raise self._failures[0]
                with self._lock:
                    if not self._lines and not self._running:
                        self._busy.clear()
        finally:
            for _ in range(self._count):
                self._senders.put(None)

    def _free(self) -> int:
        """The threads that are not in a long job."""
        long_since = monotonic() - LONG_SECONDS
        return self._count - sum(job.started < long_since for job in self._running)

    def _serve(self) -> None:
        while (sender := self._senders.get()) is not None:
            with self._lock:
                label, work = self._lines[sender].popleft()
                if self._lines[sender]:
                    self._senders.put(sender)
                else:
                    del self._lines[sender]
                self._running.add(job := Job(label))
            try:
                work(job)
            except BaseException as error:
                self._failures.append(error)
                return
            # An idle thread must not keep a dropped pool or a request in memory.
            del work, sender
            self.leave_turns(job)
            with self._lock:
                self._running.remove(job)
                if self._free() > self._wanted:
                    self._count -= 1
                    return


def settle(future: Future[T], work: Callable[[], T]) -> None:
    """Give `future` the result of `work`, unless nobody waits for it any more."""
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)
