"""Whether the daemon is ready, and whether it still makes progress."""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import structlog

log = structlog.get_logger()


class Stalled(Exception):
    """Some work has shown no progress for too long. Only a restart can free a stuck thread."""


@dataclass(eq=False, slots=True)
class Job:
    """Work that has to show progress: a round, a restore or a write. Its times are on the monotonic clock."""

    label: str
    started: float = field(default_factory=time.monotonic)
    progressed_at: float = field(default_factory=time.monotonic)

    def progress(self) -> float:
        """Show that the job is alive. Returns how long it has run."""
        self.progressed_at = time.monotonic()
        return self.progressed_at - self.started


class Health:
    def __init__(self, jobs: Callable[[], Iterable[Job]]) -> None:
        self._jobs = jobs
        self._watched: set[Job] = set()
        self._reasons: dict[str, tuple[str, bool]] = {}
        self._stalled_since: dict[str, float] = {}
        self._ready = asyncio.Event()

    def report(self, part: str, reason: str | None, vital: bool = True) -> None:
        """Say why a part is not working, or None once it is. Only a vital part makes the daemon not ready."""
        if reason is None:
            self._reasons.pop(part, None)
        else:
            self._reasons[part] = reason, vital
        if self.reasons(vital_only=True):
            self._ready.clear()
        else:
            self._ready.set()

    def report_stall(self, part: str, reason: str | None) -> None:
        """Say why a part that has work gets none done, or None once it does. It feeds `last_progress` too."""
        if reason is None:
            self._stalled_since.pop(part, None)
        elif part not in self._stalled_since:
            self._stalled_since[part] = time.monotonic()
            log.warning("not ready, since some work is stalled", part=part, cause=reason)
        self.report(part, reason)

    def reasons(self, vital_only: bool = False) -> dict[str, str]:
        return {part: reason for part, (reason, vital) in self._reasons.items() if vital or not vital_only}

    @property
    def ready(self) -> bool:
        return self._ready.is_set()

    async def until_ready(self) -> None:
        # A part may clear its reason just before another gives one.
        while not self.ready:
            await self._ready.wait()

    @contextmanager
    def watch(self, label: str) -> Iterator[Job]:
        """The block must end, or call `progress` on what it is given, within the stall limit."""
        watched = Job(label)
        self._watched.add(watched)
        try:
            yield watched
        finally:
            self._watched.remove(watched)

    def last_progress(self) -> float:
        """Of all work under way, the oldest time of last progress. With none under way, now."""
        now = time.monotonic()
        times = [now, *self._stalled_since.values(), *(work.progressed_at for work in self._work())]
        return time.time() - (now - min(times))

    async def guard(self, stall_seconds: float) -> None:
        """A job that is silent for a tenth of `stall_seconds` makes the daemon not ready. At the whole, raises Stalled.

        It counts its own wake-ups rather than seconds, so time spent frozen does not count.
        """
        steps = 100
        silent: dict[tuple[Job, float], int] = {}
        while True:
            await asyncio.sleep(stall_seconds / steps)
            silent = {(job, job.progressed_at): silent.get((job, job.progressed_at), 0) + 1 for job in self._work()}
            reason = None
            for (job, _), count in silent.items():
                if count > steps:
                    raise Stalled(f"{job.label} has shown no progress for {stall_seconds:g} s")
                if count > steps // 10:
                    reason = f"{job.label} has shown no progress for over {stall_seconds / 10:g} s"
            self.report_stall("stalled", reason)

    def _work(self) -> list[Job]:
        return [*self._watched, *self._jobs()]
