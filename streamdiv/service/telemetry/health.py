"""Whether the daemon is ready, and whether it still makes progress."""

import asyncio
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol


class Stalled(Exception):
    """Some work has shown no progress for too long. Only a restart can free a stuck thread."""


class Work(Protocol):
    label: str
    # When it last showed progress, on the monotonic clock.
    progressed_at: float


@dataclass(eq=False)
class Watched:
    label: str
    progressed_at: float = field(default_factory=time.monotonic)

    def progress(self) -> None:
        self.progressed_at = time.monotonic()


class Health:
    def __init__(self, jobs: Callable[[], Iterable[Work]]) -> None:
        self._jobs = jobs
        self._watched: set[Watched] = set()
        self._reasons: dict[str, tuple[str, bool]] = {}
        self._ready = asyncio.Event()

    def report(self, part: str, reason: str | None, vital: bool = True) -> None:
        """Say why a part is not working, or None once it is. Only a vital part makes the daemon not ready."""
        if reason is None:
            self._reasons.pop(part, None)
        else:
            self._reasons[part] = reason, vital
        if any(vital for _, vital in self._reasons.values()):
            self._ready.clear()
        else:
            self._ready.set()

    def reasons(self) -> dict[str, str]:
        return {part: reason for part, (reason, _) in self._reasons.items()}

    @property
    def ready(self) -> bool:
        return self._ready.is_set()

    async def until_ready(self) -> None:
        # A part may clear its reason just before another gives one.
        while not self.ready:
            await self._ready.wait()

    @contextmanager
    def watch(self, label: str) -> Iterator[Watched]:
        """The block must end, or call `progress` on what it is given, within the stall limit."""
        watched = Watched(label)
        self._watched.add(watched)
        try:
            yield watched
        finally:
            self._watched.remove(watched)

    def last_progress(self) -> float:
        """Of all work under way, the oldest time of last progress. With none under way, now."""
        now = time.monotonic()
        return time.time() - (now - min((work.progressed_at for work in self._work()), default=now))

    async def guard(self, stall_seconds: float) -> None:
        """Raises Stalled. It counts its own wake-ups rather than seconds, so time spent frozen does not count."""
        steps = 20
        silent: dict[tuple[int, float], int] = {}
        while True:
            await asyncio.sleep(stall_seconds / steps)
            before, silent = silent, {}
            for work in self._work():
                moment = id(work), work.progressed_at
                silent[moment] = before.get(moment, 0) + 1
                if silent[moment] > steps:
                    raise Stalled(f"{work.label} has shown no progress for {stall_seconds:g} s")

    def _work(self) -> list[Work]:
        return [*self._watched, *self._jobs()]
